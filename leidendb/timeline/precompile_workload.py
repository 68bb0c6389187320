"""A small run that calls every kernel with the types that real work gives it, and so has them all compiled.

Its parts take about equally long, and each needs the other's kernels only near its end. By then they are cached.
"""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from leidendb.engine import DynamicLeiden, Graph, leiden
from leidendb.engine.core import METHODS, Engine
from leidendb.progress import on_compilation

if TYPE_CHECKING:
    from leidendb.timeline.loader import Loader, Rows

_GROUPS, _GROUP_SIZE = 12, 12


def _ring_of_cliques() -> tuple[np.ndarray, np.ndarray]:
    """Sorted pairs."""
    src, dst = np.triu_indices(_GROUPS * _GROUP_SIZE, 1)
    linked = (src // _GROUP_SIZE == dst // _GROUP_SIZE) | (dst == src + 1)
    return src[linked], dst[linked]


def _updates() -> None:
    src, dst = _ring_of_cliques()
    weight, size = np.ones(len(src)), _GROUPS * _GROUP_SIZE
    state = Engine.starting_from(src, dst, weight, np.arange(size) // _GROUP_SIZE).state()
    for method, steady in [*((method, False) for method in METHODS), ("adaptive", True)]:
        engine = Engine.restore(src, dst, weight, size, state, method=method, steady=steady)
        engine.graph.copy()
        engine.members(np.arange(1))
        for lost in (1, 2 * _GROUP_SIZE, len(src) // 2):
            engine.savepoint()
            engine.assign(src[:lost], dst[:lost], np.zeros(lost), size)
            engine.rollback()


def _static() -> None:
    path = np.arange(20_000)  # too long to be done in one kernel
    leiden(Graph.from_edges(path, path + 1), threads=1)


def _rows(loader: Loader) -> Rows:
    # The loader and the store are imported late, so that the worker that needs neither starts sooner.
    import pyarrow as pa

    from leidendb.timeline.loader.log_rows import Rows, pack

    pairs = pack(
        *(loader.names.keys(pa.chunked_array([end.astype(str).tolist()])) for end in _ring_of_cliques())
    )
    count = len(pairs)
    return Rows(np.zeros(count, np.int64), pairs, np.ones(count), np.zeros(count), np.zeros(count, np.int8))


def _loading() -> None:
    from leidendb.settings import Settings
    from leidendb.timeline.loader import NO_ROWS, Loader, StepRows

    loader = Loader(Settings())
    loader.savepoint()
    loader.apply(StepRows(1, _rows(loader), NO_ROWS))
    loader.graph()
    loader.rollback()
    projecting = Loader(Settings(project="src"))
    rows = _rows(projecting)
    projecting.apply(StepRows(1, rows._replace(pair=2 * rows.pair + 1), NO_ROWS))


def _tracking() -> None:
    from leidendb.tracking import Chronicle, Rules

    vertices, none = np.arange(_GROUP_SIZE, dtype=np.int32), np.zeros(0, np.int32)
    partition: Any = SimpleNamespace(
        members=lambda _: vertices,
        totals=lambda labels: np.ones((3, len(labels))),
        pair_totals=lambda labels: np.ones((2, len(labels)), np.int64),
        num_live_vertices=_GROUP_SIZE,
        num_pairs=1,
    )
    chronicle = Chronicle(Rules(evidence="pairs"))  # weights need a graph, which `_levels` has
    for version in (1, 2):
        chronicle.step(version, vertices, np.full_like(vertices, version), none, partition, (none, none))


def _levels() -> None:
    from leidendb.settings import Settings
    from leidendb.timeline.follower import Follower
    from leidendb.timeline.loader import NO_ROWS, StepRows, chosen

    follower = Follower.at_start(Settings(max_size=2 * _GROUP_SIZE, resolution=0.01, steady=False))
    rows = _rows(follower.loader)
    follower.step(follower.load(StepRows(1, rows, NO_ROWS)))
    follower.step(follower.load(StepRows(2, NO_ROWS, chosen(rows, slice(2 * _GROUP_SIZE)))))
    # The counts of a lone clique show nothing, so it is measured.
    follower = Follower.at_start(Settings(steady=False))
    clique = chosen(_rows(follower.loader), slice(_GROUP_SIZE * (_GROUP_SIZE - 1) // 2))
    follower.step(follower.load(StepRows(1, clique, NO_ROWS)))
    DynamicLeiden(Graph.from_edges([0], [1])).update([0], [1], 1.0)


PARTS = {"updates": [_updates], "rest": [_tracking, _static, _loading, _levels]}


def rehearse(parts: Sequence[str]) -> None:
    for part in parts:
        for run in PARTS[part]:
            run()


def _refuse_unused(name: str, *_: object) -> None:
    """Arrow and Numba import these if they can."""
    if name in ("pandas", "scipy"):
        raise ModuleNotFoundError(name, name=name)


def work(parts: Sequence[str]) -> None:
    """All that a worker process does."""
    gc.disable()
    sys.meta_path.insert(0, SimpleNamespace(find_spec=_refuse_unused))
    with on_compilation(lambda: os.write(1, b"\n")):
        rehearse(parts)
    os._exit(0)  # taking the compiler's objects apart would take a second
