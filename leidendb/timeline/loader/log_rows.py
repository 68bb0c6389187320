"""Rows of the log as columns of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.int64]
Reals = NDArray[np.float64]

# In memory only, beside the ops of the files: an add that leaves by its own end, and not with the window.
ADD_UNTIL = 3


class Rows(NamedTuple):
    ts: Words
    pair: Words  # the lower key << 32 | the higher key
    weight: Reals
    residue: Reals
    op: NDArray[np.int8]


class Ends(NamedTuple):
    """The rows whose op is ADD_UNTIL."""

    ts: Words
    pair: Words
    weight: Reals
    residue: Reals
    last: Words  # the last instant that the row covers, or FOREVER


NO_ROWS = Rows(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, np.int8))
NO_ENDS = Ends(*NO_ROWS[:-1], np.empty(0, np.int64))
Table = TypeVar("Table", Rows, Ends)


def chosen(table: Table, index: Any) -> Table:
    return type(table)(*[column[index] for column in table])


def joined(tables: Sequence[Table]) -> Table:
    """Always a plain, writable copy, so that the kernels see one signature."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def pack(one: NDArray[np.int32], other: NDArray[np.int32]) -> Words:
    pairs = np.minimum(one, other).astype(np.int64)
    pairs <<= 32
    pairs |= np.maximum(one, other)
    return pairs


def unpack(pairs: Words) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    return (pairs >> 32).astype(np.int32), pairs.astype(np.int32)
