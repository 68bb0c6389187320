"""Turns a list of `(node, node, weight)` into a graph. Arrow reads and numbers the nodes, far quicker than a dict."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..graph import Graph
from ..graph.adjacency import Adjacency
from ..value_bounds import MAX_WEIGHT, MIN_WEIGHT

if TYPE_CHECKING:
    import pyarrow as pa

Edge = tuple[Any, Any, float]


def numbered_graph(edges: Iterable[Edge]) -> tuple[np.ndarray, Graph]:
    """The nodes by vertex, and their graph. The first of a repeated pair counts; a weight of 0 only names nodes."""
    import pyarrow as pa

    edges = edges if isinstance(edges, list) else list(edges)
    if not edges:
        raise ValueError("edges is empty. Give at least one (node, node, weight).")
    src, dst, weights = _columns(edges)
    weight = weights.to_numpy().copy()
    if not (is_valid := (weight == 0) | ((weight >= MIN_WEIGHT) & (weight <= MAX_WEIGHT))).all():
        position = int(is_valid.argmin())
        raise ValueError(
            f"edges[{position}] has the weight {weight[position]}. "
            f"A weight must be 0, or from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}."
        )
    nodes = pa.concat_arrays([src, dst]).dictionary_encode()
    ends = nodes.indices.to_numpy().reshape(2, -1)
    lower, higher = ends.min(axis=0), ends.max(axis=0)
    keys = lower.astype(np.int64) << 32 | higher
    if not (weight.all() and np.diff(np.sort(keys)).all()):
        first = np.unique(keys, return_index=True)[1]
        first = first[weight[first] > 0]
        lower, higher, weight = lower[first], higher[first], weight[first]
    adjacency = Adjacency.from_edges(lower, higher, weight, len(nodes.dictionary))
    names = nodes.dictionary.to_numpy(zero_copy_only=False).astype(object, copy=False)
    return names, Graph(adjacency, len(weight))


def _columns(edges: list[Edge]) -> list[pa.Array]:
    import pyarrow as pa

    kind = type(_plain(edges, 0, None)[0])
    node = pa.large_string() if kind is str else pa.int64()
    row = pa.struct([("src", node), ("dst", node), ("weight", pa.float64())])
    # Arrow would round a float to make it a whole number, so only text is left to its judgement.
    if kind is str:
        with suppress(TypeError, ValueError, LookupError, pa.ArrowException):
            columns = pa.array(edges, row).flatten()
            if not any(column.null_count for column in columns):
                return columns
    return pa.array([_plain(edges, position, kind) for position in range(len(edges))], row).flatten()


def _plain(edges: list[Edge], position: int, kind: type | None) -> Edge:
    """The edge as a tuple of built-in values, with nodes of this kind."""
    with suppress(TypeError, ValueError, OverflowError):
        src, dst, weight = edges[position]
        if kind is not int and isinstance(src, str) and isinstance(dst, str):
            return str(src), str(dst), float(+weight)
        if kind is not str:
            return int(np.int64(operator.index(src))), int(np.int64(operator.index(dst))), float(+weight)
    raise ValueError(
        f"edges[{position}] is {edges[position]!r}. "
        "Give each edge as (node, node, weight), with all nodes text or all whole numbers."
    )
