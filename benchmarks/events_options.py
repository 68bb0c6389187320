"""What the parts of `benchmarks.events` share."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

import leidendb
from benchmarks.engine_data import THREADS


class Options(NamedTuple):
    seeds: range
    sizes: tuple[int, ...]
    kinds: tuple[str, ...]  # of nuisance
    with_rival: bool
    release: Path | None

    def seeds_for(self, nodes: int) -> range:
        """A large stream holds many times the groups and events of a small one, and takes as much longer."""
        return self.seeds[: max(1, len(self.seeds) * 20_000 // max(nodes, 20_000))]


@contextlib.contextmanager
def ingested(rows: pa.Table, **settings: Any) -> Iterator[leidendb.Store]:
    with (
        tempfile.TemporaryDirectory() as folder,
        leidendb.create(folder, threads=THREADS, **settings) as store,
    ):
        store.ingest(rows)
        yield store
