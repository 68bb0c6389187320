"""Turns a caller's arrays into what kernels may trust, or says what is wrong with them."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike

MAX_VERTICES = 2**30
# Within these bounds no sum, product or quotient that the kernels form overflows or vanishes.
MIN_WEIGHT, MAX_WEIGHT = 1e-100, 1e100


def whole_number(name: str, value: object, least: int | None = None) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def _column(name: str, values: ArrayLike, kinds: str, content: str) -> np.ndarray:
    if np.ma.is_masked(values):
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


def _vertex_ids(name: str, values: ArrayLike) -> np.ndarray:
    array = _column(name, values, "iu", "integer vertex ids")
    if len(array) and not 0 <= array.min() <= array.max() < MAX_VERTICES:
        position = np.flatnonzero((array < 0) | (array >= MAX_VERTICES))[0]
        raise ValueError(
            f"{name}[{position}] is {array[position]}. Vertex ids run from 0 to {MAX_VERTICES - 1:,}; "
            "number the vertices first, as numpy.unique(..., return_inverse=True) does."
        )
    return array.astype(np.int64, copy=False)


def pair_keys(src: ArrayLike, dst: ArrayLike) -> np.ndarray:
    """`lower end << 32 | higher end` for each pair."""
    first, second = _vertex_ids("src", src), _vertex_ids("dst", dst)
    _check_length("dst", second, len(first), "entries of src")
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def weights(name: str, values: ArrayLike, length: int, signed: bool) -> np.ndarray:
    """One weight for each pair; a single number stands for all of them."""
    if np.ndim(values) == 0:
        values = np.full(length, values)
    array = _column(name, values, "iuf", "numbers").astype(np.float64)
    _check_length(name, array, length, "entries of src")
    size = np.abs(array) if signed else array
    if length and not MIN_WEIGHT <= size.min() <= size.max() <= MAX_WEIGHT:
        valid = ((size >= MIN_WEIGHT) & (size <= MAX_WEIGHT)) | (signed & (size == 0))
        if not valid.all():
            position = np.argmin(valid)
            rule = "A change must be 0, or of a size" if signed else "A weight must be positive,"
            raise ValueError(
                f"{name}[{position}] is {array[position]}. {rule} from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}."
            )
    return array


def dense_labels(values: ArrayLike, num_vertices: int) -> np.ndarray:
    """Any integer labels, renumbered from 0."""
    if isinstance(values, list | tuple) and all(type(value) is int for value in values):
        array = np.array(values, object)  # NumPy would round a mix of huge and negative ones to floats
    else:
        array = _column("initial", values, "iu", "integer labels")
    _check_length("initial", array, num_vertices, "vertices")
    return np.unique(array, return_inverse=True)[1].astype(np.uint32)
