"""Follow the communities of a changing graph, and query their history in SQL.

The names listed here, and those that `leidendb.engine` lists, are the public API. Every other module is private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from leidendb._version import __version__
from leidendb.errors import (
    InputError,
    LeidenDBError,
    SettingsError,
    SourceUnavailableError,
    StoreError,
    StoreLockedError,
)
from leidendb.results import (
    Analysis,
    Check,
    Commit,
    Compaction,
    ConfirmedEvent,
    EventFeed,
    Preview,
    Publication,
    Recovery,
    Status,
)

if TYPE_CHECKING:
    from leidendb.api import Store, create, open, recover
    from leidendb.api.analysis import analyze
    from leidendb.api.timeline import Timeline
    from leidendb.demonstration.walkthrough import demo
    from leidendb.export.peer_objects import to_igraph, to_networkx, to_scipy
    from leidendb.settings import Settings
    from leidendb.sources.graph_objects import AdjacencyMatrix, from_igraph, from_networkx, from_scipy
    from leidendb.store.reading import connect
    from leidendb.timeline.compilation import compile

__all__ = [
    "AdjacencyMatrix",
    "Analysis",
    "Check",
    "Commit",
    "Compaction",
    "ConfirmedEvent",
    "EventFeed",
    "InputError",
    "LeidenDBError",
    "Preview",
    "Publication",
    "Recovery",
    "Settings",
    "SettingsError",
    "SourceUnavailableError",
    "Status",
    "Store",
    "StoreError",
    "StoreLockedError",
    "Timeline",
    "__version__",
    "analyze",
    "compile",
    "connect",
    "create",
    "demo",
    "from_igraph",
    "from_networkx",
    "from_scipy",
    "open",
    "recover",
    "to_igraph",
    "to_networkx",
    "to_scipy",
]

# Imported on first use, so that `leidendb.engine` and `leidendb --help` do not load DuckDB.
_HOMES = {
    "api": ("Store", "create", "open", "recover"),
    "api.timeline": ("Timeline",),
    "api.analysis": ("analyze",),
    "demonstration.walkthrough": ("demo",),
    "export.peer_objects": ("to_igraph", "to_networkx", "to_scipy"),
    "timeline.compilation": ("compile",),
    "settings": ("Settings",),
    "sources.graph_objects": ("AdjacencyMatrix", "from_igraph", "from_networkx", "from_scipy"),
    "store.reading": ("connect",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"leidendb.{home}"), name)
    raise AttributeError(f"module 'leidendb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
