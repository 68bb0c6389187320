"""From NetworkX, igraph and SciPy, to the rows of an ingest or to the engine's Graph. None of them is imported."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from leidendb.errors import InputError

if TYPE_CHECKING:
    from leidendb.engine import Graph
    from leidendb.sources.options import ReadOptions

_CLASSES = ("networkx.Graph", "igraph.Graph", "scipy.sparse.sparray", "scipy.sparse.spmatrix")


@dataclass(frozen=True)
class AdjacencyMatrix:
    """A graph as SciPy holds it. Row and column `i` belong to `nodes[i]`, which is in `communities[i]`."""

    matrix: Any  # a symmetric scipy.sparse.csr_array
    nodes: list[str]
    communities: np.ndarray


class _Edges(NamedTuple):
    nodes: Sequence[Any]
    ends: np.ndarray  # shape (edges, 2), as positions in `nodes`
    attribute: Callable[[str], Any]  # one value or None for each edge
    attributes: Callable[[], Iterable[Any]] = tuple  # their names


def from_networkx(graph: Any, weight: str | None = "weight") -> Graph:
    """The engine's Graph, in which vertex `i` is `list(graph)[i]`. Parallel and opposite edges sum."""
    return _engine_graph(_edges_of(graph, "networkx"), weight)


def from_igraph(graph: Any, weight: str | None = "weight") -> Graph:
    """The engine's Graph on the same vertex numbers. Parallel and opposite edges sum."""
    return _engine_graph(_edges_of(graph, "igraph"), weight)


def from_scipy(matrix: Any) -> Graph:
    """The engine's Graph of a sparse adjacency matrix, which must be symmetric or triangular."""
    return _engine_graph(_edges_of(matrix, "scipy"), "weight")


def is_graph(given: object) -> bool:
    return _library(given) is not None


def edge_table(given: object, options: ReadOptions) -> pa.Table:
    """A graph's edges, with the attributes that the options name."""
    if options.at is None and options.time is None:
        raise InputError(
            "A graph needs a time. Give at= for all of it, or name an edge attribute with time=."
        )
    if options.src is not None or options.dst is not None:
        raise InputError(
            "A graph's edges have their ends already, so src= or dst= does not apply. Leave it out."
        )
    edges = _edges_of(given, str(_library(given)))
    names = [str(node) for node in edges.nodes]
    for node, name in zip(edges.nodes, names, strict=True):
        if not isinstance(node, str) and " at 0x" in name and re.search(r" at 0x[0-9A-Fa-f]+>", name):
            raise InputError(
                f"The node {name[:100]} has no text but its address in memory, which is another in each snapshot. "
                "Give its class a __str__, or give the nodes ids, as networkx.relabel_nodes does."
            )
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"Two nodes of the graph have the id {twice!r}, and would become one. Rename one.")
    ids = pa.array(names, pa.string())
    columns = {"src": ids.take(edges.ends[:, 0]), "dst": ids.take(edges.ends[:, 1])}
    for column in filter(None, (options.time, options.op, options.key, options.until)):
        columns[str(column)] = _column(_attribute(edges, str(column)))
    weight = str(options.weight or "weight")
    columns[weight] = _column(_weights(edges, weight))
    return pa.table(columns)


def edge_attributes(given: object) -> dict[str, Callable[[], Any]]:
    """For `--keep`: by name, what gives each attribute's values in the order of `edge_table`."""
    edges = _edges_of(given, str(_library(given)))
    return {str(name): partial(edges.attribute, name) for name in sorted(edges.attributes(), key=str)}


def _library(given: object) -> str | None:
    for module, _, kind in (name.rpartition(".") for name in _CLASSES):
        if isinstance(given, getattr(sys.modules.get(module), kind, ())):
            return module.partition(".")[0]
    return "scipy" if isinstance(given, AdjacencyMatrix) else None


def _edges_of(graph: Any, library: str) -> _Edges:
    if _library(graph) != library:
        wanted = "a SciPy sparse matrix" if library == "scipy" else f"a {library}.Graph"
        raise InputError(f"This is a {type(graph).__module__}.{type(graph).__name__}. Give {wanted}.")
    if library == "networkx":
        place = {node: index for index, node in enumerate(graph)}
        edges = list(graph.edges(data=True))
        ends = np.array([(place[one], place[other]) for one, other, _ in edges], np.int64).reshape(-1, 2)
        return _Edges(
            list(place),
            ends,
            lambda name: [values.get(name) for *_, values in edges],
            lambda: {name for *_, values in edges for name in values},
        )
    if library == "igraph":
        return _Edges(
            _vertex_names(graph),
            np.array(graph.get_edgelist(), np.int64).reshape(-1, 2),
            lambda name: graph.es[name] if name in graph.es.attributes() else [None] * graph.ecount(),
            graph.es.attributes,
        )
    if isinstance(graph, AdjacencyMatrix):
        return _matrix_edges(graph.matrix)._replace(nodes=graph.nodes)
    return _matrix_edges(graph)


def _vertex_names(graph: Any) -> list[Any]:
    """igraph's own are in `name`. It puts those from NetworkX in `_nx_name`, and those of GraphML and GML in `id`."""
    if "name" in graph.vs.attributes():
        return [index if name is None else name for index, name in enumerate(graph.vs["name"])]
    for wanted in ("_nx_name", "name", "id"):
        for attribute in (one for one in graph.vs.attributes() if str(one).lower() == wanted):
            names = [
                int(one) if isinstance(one, float) and one.is_integer() else one
                for one in graph.vs[attribute]
            ]
            if None not in names and len(set(map(str, names))) == len(names):
                return names
    return list(range(graph.vcount()))


def _matrix_edges(matrix: Any) -> _Edges:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"The matrix is {matrix.shape} of {matrix.dtype}. Give a square one of real numbers."
        )
    rows = matrix.astype(np.float64).tocsr()  # a copy, with repeated entries summed
    rows.eliminate_zeros()
    entries = rows.tocoo()
    if not np.isfinite(entries.data).all():
        raise InputError("The matrix holds NaN or infinity. Weights must be finite and above 0.")
    kept = np.ones(entries.nnz, bool)
    if (entries.row < entries.col).any() and (entries.row > entries.col).any():
        if not _nearly_symmetric(rows, matrix.dtype):
            raise InputError(
                "The matrix is neither symmetric nor triangular. To sum both directions, give `matrix + matrix.T`."
            )
        mean = rows + (rows.T - rows) / 2
        entries = mean.multiply((rows != 0).multiply(rows.T != 0)).tocsr().tocoo()  # one-sided ones are noise
        kept = entries.row <= entries.col
    ends = np.column_stack([entries.row[kept], entries.col[kept]])
    return _Edges(
        range(matrix.shape[0]),
        ends,
        lambda name: entries.data[kept] if name == "weight" else [None] * len(ends),
    )


def _nearly_symmetric(rows: Any, kind: np.dtype) -> bool:
    """Up to what rounding does to a computed matrix: to half of each entry's digits, or the largest one's last."""
    precision = np.finfo(kind).eps if kind.kind == "f" else 0.0
    sizes = abs(rows)
    excess = abs(rows - rows.T) - sizes.maximum(sizes.T) * float(np.sqrt(precision))
    return bool(excess.max() <= sizes.max() * precision)


def _attribute(edges: _Edges, name: str) -> Any:
    values = edges.attribute(name)
    if len(values) and all(value is None for value in values):
        raise InputError(f"No edge of the graph has the attribute {name!r}. Check its name.")
    return values


def _weights(edges: _Edges, name: str) -> Any:
    """An edge without one weighs 1, as in NetworkX. A name that no edge has is a slip, unless it is the default."""
    if name == "weight":  # Gephi writes Weight
        name = max((one for one in edges.attributes() if str(one).lower() == name), default=name)
    values = edges.attribute(name) if name == "weight" else _attribute(edges, name)
    return values if isinstance(values, np.ndarray) else [1 if value is None else value for value in values]


def _column(values: Any) -> pa.Array:
    """Arrow would give mixed values, or times in several zones, the type of the first. So those go as text."""
    if isinstance(values, np.ndarray) or set(map(type, values)) in ({float}, {int, float}):
        return pa.array(np.asarray(values, np.float64))
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _engine_graph(edges: _Edges, weight: str | None) -> Graph:
    from leidendb.engine import Graph

    weights = None if weight is None else _weights(edges, weight)
    return Graph.from_edges(edges.ends[:, 0], edges.ends[:, 1], weights, len(edges.nodes))
