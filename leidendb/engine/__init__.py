"""Leiden community detection on graphs that change: arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import Clustering, DynamicLeiden, UpdateReport, leiden
    from .graph import Graph
    from .hierarchy.from_scratch import HierarchicalCluster, hierarchical_leiden

__all__ = [
    "Clustering",
    "DynamicLeiden",
    "Graph",
    "HierarchicalCluster",
    "UpdateReport",
    "hierarchical_leiden",
    "leiden",
]
_HOMES = {
    "Graph": "graph",
    "HierarchicalCluster": "hierarchy.from_scratch",
    "hierarchical_leiden": "hierarchy.from_scratch",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that what needs only `value_bounds` does not load LLVM."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
