"""Turns a caller's arrays into what kernels may trust, or says what is wrong with them."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike

from leidendb.kernels.jit import kernel

from .value_bounds import MAX_VERTICES, MAX_WEIGHT, MIN_WEIGHT


def whole_number(name: str, value: object, least: int | None = None) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def _column(name: str, values: ArrayLike, kinds: str, content: str) -> np.ndarray:
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them in or drop them.")
    array = np.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a one-dimensional sequence, but its shape is {array.shape}.")
    if len(array) and array.dtype.kind not in kinds:
        raise TypeError(f"{name} must hold {content}, but its type is {array.dtype}.")
    return array


def _check_length(name: str, array: np.ndarray, length: int, of: str) -> None:
    if len(array) != length:
        raise ValueError(f"{name} has {len(array):,} entries; it needs one for each of the {length:,} {of}.")


def pair_keys(src: ArrayLike, dst: ArrayLike) -> np.ndarray:
    """`lower end << 32 | higher end` for each pair."""
    first = _column("src", src, "iu", "integer vertex ids")
    second = _column("dst", dst, "iu", "integer vertex ids")
    _check_length("dst", second, len(first), "entries of src")
    keys = first.astype(np.int64)
    if (position := _pack_pairs(keys, second.astype(np.int64))) >= 0:
        name, ids = ("dst", second) if 0 <= first[position] < MAX_VERTICES else ("src", first)
        raise ValueError(
            f"{name}[{position}] is {ids[position]}. Vertex ids run from 0 to {MAX_VERTICES - 1:,}; "
            "number the vertices first, as numpy.unique(..., return_inverse=True) does."
        )
    return keys


@kernel
def _pack_pairs(first: np.ndarray, second: np.ndarray) -> int:
    """Overwrite `first` with the keys. Return the first position with an id out of range, or -1."""
    for position in range(len(first)):
        lower, higher = min(first[position], second[position]), max(first[position], second[position])
        if lower < 0 or higher >= MAX_VERTICES:
            return position
        first[position] = lower << 32 | higher
    return -1


def weights(name: str, values: ArrayLike, length: int, signed: bool) -> np.ndarray:
    """One weight for each pair; a single number stands for all of them."""
    if isinstance(values, int | float | np.number):
        values = np.full(length, values)
    array = _column(name, values, "iuf", "numbers").astype(np.float64)
    _check_length(name, array, length, "entries of src")
    if (position := _first_bad_weight(array, signed)) >= 0:
        rule = "A change must be 0, or of a size" if signed else "A weight must be positive,"
        raise ValueError(
            f"{name}[{position}] is {array[position]}. {rule} from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}."
        )
    return array


@kernel
def _first_bad_weight(values: np.ndarray, signed: bool) -> int:
    for position in range(len(values)):
        size = abs(values[position]) if signed else values[position]
        if not (MIN_WEIGHT <= size <= MAX_WEIGHT or (signed and size == 0.0)):
            return position
    return -1


def dense_labels(values: ArrayLike, num_vertices: int) -> np.ndarray:
    """Any integer labels, renumbered from 0."""
    if isinstance(values, list | tuple) and all(type(value) is int for value in values):
        array = np.array(values, object)  # NumPy would round a mix of huge and negative ones to floats
    else:
        array = _column("initial", values, "iu", "integer labels")
    _check_length("initial", array, num_vertices, "vertices")
    return np.unique(array, return_inverse=True)[1].astype(np.uint32)
