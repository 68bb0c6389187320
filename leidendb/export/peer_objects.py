"""To NetworkX, igraph and SciPy, from a store or from the engine's Graph. Each library is optional."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from leidendb.errors import SettingsError

if TYPE_CHECKING:
    from leidendb.engine import Graph


def to_networkx(graph: Graph, membership: ArrayLike | None = None) -> Any:
    """A `networkx.Graph` on the same vertex numbers, with `weight`, and `membership` as `community`."""
    return build_networkx(range(graph.num_vertices), _labels(graph, membership), *graph.edges())


def to_igraph(graph: Graph, membership: ArrayLike | None = None) -> Any:
    """An `igraph.Graph` on the same vertex numbers, with `weight`, and `membership` as `community`."""
    return build_igraph(range(graph.num_vertices), _labels(graph, membership), *graph.edges())


def to_scipy(graph: Graph) -> Any:
    """The symmetric adjacency matrix as a `scipy.sparse.csr_array`. A self-loop's weight is on the diagonal."""
    return build_matrix(graph.num_vertices, *graph.edges())


def build_networkx(
    nodes: Sequence[Any],
    communities: np.ndarray | None,
    src: np.ndarray,
    dst: np.ndarray,
    weight: np.ndarray,
    attributes: Mapping[str, list[Any]] | None = None,
) -> Any:
    networkx = _optional("networkx")
    graph, names = networkx.Graph(), np.array(nodes, object)
    graph.add_nodes_from(nodes)
    if communities is not None:
        networkx.set_node_attributes(graph, dict(zip(nodes, communities.tolist(), strict=True)), "community")
    for name, values in (attributes or {}).items():
        known = {node: value for node, value in zip(nodes, values, strict=True) if value is not None}
        networkx.set_node_attributes(graph, known, name)
    graph.add_weighted_edges_from(zip(names[src], names[dst], weight.tolist(), strict=True))
    return graph


def build_igraph(
    nodes: Sequence[Any],
    communities: np.ndarray | None,
    src: np.ndarray,
    dst: np.ndarray,
    weight: np.ndarray,
    attributes: Mapping[str, list[Any]] | None = None,
) -> Any:
    graph = _optional("igraph").Graph(len(nodes), np.column_stack([src, dst]))
    graph.es["weight"] = weight.tolist()
    if not isinstance(nodes, range):
        graph.vs["name"] = nodes
    if communities is not None:
        graph.vs["community"] = communities.tolist()
    for name, values in (attributes or {}).items():
        graph.vs[name] = values
    return graph


def build_matrix(size: int, src: np.ndarray, dst: np.ndarray, weight: np.ndarray) -> Any:
    mirrored = src != dst
    entries = np.r_[weight, weight[mirrored]], (np.r_[src, dst[mirrored]], np.r_[dst, src[mirrored]])
    return _optional("scipy.sparse").csr_array(entries, shape=(size, size))


def _labels(graph: Graph, membership: ArrayLike | None) -> np.ndarray | None:
    labels = None if membership is None else np.asarray(membership)
    if labels is not None and labels.shape != (graph.num_vertices,):
        raise SettingsError(
            f"membership has the shape {labels.shape}. Give one label for each of {graph.num_vertices:,} vertices."
        )
    return labels


def _optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This conversion needs {package}. Install it with `pip install {package}`."
        ) from error
