"""Saved states of the engine and the tracker, so that a replay need not start at version 1.

They are only a cache. A `state` file is an Arrow file of plain arrays, a few for each vertex. The newest
also has a `graph` file; for the others, the graph is read from the log again.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.progress import logger
from leidendb.store import disk
from leidendb.store.layout import File
from leidendb.store.records.stored_timeline import Arrays, StoredTimeline

# Raise this when the arrays of the engine, the tracker or the loader change their meaning.
STATE_FORMAT = "2"
KINDS = ("state", "graph")


class Checkpoint(NamedTuple):
    version: int
    state: dict[str, Arrays]  # by owner
    graph: Arrays | None


def save(stored: StoredTimeline, checkpoint: Checkpoint) -> None:
    stored.transaction.drop(file for file in stored.files_of(*KINDS) if file.first == checkpoint.version)
    _write(stored, "state", checkpoint.version, checkpoint.state)
    if checkpoint.graph is not None:
        stored.transaction.drop(stored.files_of("graph"))
        _write(stored, "graph", checkpoint.version, {"graph": checkpoint.graph})


def nearest(stored: StoredTimeline, before: int) -> Checkpoint | None:
    """The newest sound checkpoint of a version below `before`."""
    states = [file for file in stored.files_of("state") if file.first < before]
    for file in sorted(states, key=lambda file: -file.first):
        if state := _read(stored, file):
            beside = [other for other in stored.files_of("graph") if other.first == file.first]
            graph = _read(stored, beside[0]) if beside else None
            return Checkpoint(file.first, state, graph["graph"] if graph else None)
    return None


def rename(stored: StoredTimeline, renamed: Callable[[pa.Array], pa.Array]) -> None:
    """Gives vertices other names. A state in which `renamed` leaves some out is dropped."""
    for file in stored.files_of("state"):
        if (state := _read(stored, file)) is None:
            continue
        offsets = np.r_[0, np.cumsum(state["names"]["lengths"], dtype=np.int64)]
        text = pa.py_buffer(state["names"]["text"])
        old = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, [None, pa.py_buffer(offsets), text])
        if (new := renamed(old)).equals(old):
            continue
        stored.transaction.drop([file])
        if len(new) == len(old):
            lengths = pc.binary_length(new).to_numpy().astype(np.int32)
            # A copy, which begins with its first name.
            state["names"] = {
                "text": np.frombuffer(pa.concat_arrays([new]).buffers()[2], np.uint8, lengths.sum()),
                "lengths": lengths,
            }
            _write(stored, "state", file.first, state)


def drop_from(stored: StoredTimeline, version: int) -> None:
    stored.transaction.drop(file for file in stored.files_of(*KINDS) if file.first >= version)


def thin_out(stored: StoredTimeline, open_version: int) -> None:
    """Keeps the newest, and the oldest of each band of ages: 1 to 3, 4 to 15, 16 to 63 versions, and so on."""
    versions = sorted({file.first for file in stored.files_of("state")}, reverse=True)
    kept = {*versions[:1], *{_band(open_version - version): version for version in versions}.values()}
    stored.transaction.drop(file for file in stored.files_of(*KINDS) if file.first not in kept)


def waypoints(open_version: int) -> Iterator[int]:
    """Where a long run should leave checkpoints: one in each band."""
    age = 3
    while age < open_version:
        yield open_version - age
        age *= 4


def _band(age: int) -> int:
    return (age.bit_length() + 1) // 2


def _write(stored: StoredTimeline, kind: str, version: int, owners: dict[str, Arrays]) -> None:
    arrays = {f"{owner}.{name}": array for owner, named in owners.items() for name, array in named.items()}
    columns = {  # copies, as the owners go on
        name: pa.LargeListArray.from_arrays([0, array.size], pa.array(array.flatten()))
        for name, array in arrays.items()
    }
    shapes = json.dumps({name: array.shape for name, array in arrays.items()})
    table = pa.table(columns, metadata={"format": STATE_FORMAT, "shapes": shapes})

    def write(path: Path) -> int:
        disk.write_arrow(path, table)
        return 1

    transaction = stored.transaction
    transaction.in_background(
        lambda: transaction.add_file(kind, version, version, write, timeline=stored.name)
    )


def _read(stored: StoredTimeline, file: File) -> dict[str, Arrays] | None:
    """Drops the file, and returns None, if it cannot be used. The arrays may be read-only."""
    path = stored.transaction.root / file.path
    try:
        if disk.checksum(path) != file.sha256:
            raise OSError("its checksum is wrong")
        with pa.OSFile(str(path)) as source:
            table = pa.ipc.open_file(source).read_all()
        if table.schema.metadata[b"format"].decode() != STATE_FORMAT:
            raise OSError("another release wrote it")
    except OSError as error:
        logger.warning(
            "%s cannot be used (%s), so it is rebuilt from the log.", path, error.strerror or error
        )
        stored.transaction.drop([file])
        return None
    owners: dict[str, Arrays] = {}
    for name, shape in json.loads(table.schema.metadata[b"shapes"]).items():
        owner, _, field = name.partition(".")
        array = table[name].chunk(0).values.to_numpy(zero_copy_only=False).reshape(shape)
        owners.setdefault(owner, {})[field] = array if file.kind == "graph" else array.copy()
    return owners
