"""What a kernel's machine code depends on in its arguments."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# A truth value is also an integer, so it comes first.
_SCALARS: dict[type, tuple[type, ...]] = {
    bool: (bool, np.bool_),
    int: (int, np.integer),
    float: (float, np.floating),
}
TUPLE, TRUTH, INTEGER, REAL = range(4)  # the codes in an `expectation`
_CODES = {bool: TRUTH, int: INTEGER, float: REAL}
_CONTIGUOUS_AND_ALIGNED, _WRITABLE = 0x101, 0x400  # NumPy's flags


class Form(NamedTuple):
    kind: type  # bool, int, float, ndarray, or a class of tuple
    items: tuple[Form, ...] = ()  # of a tuple
    dtype: np.dtype | None = None  # this and the rest are of an array
    ndim: int = 0
    writable: bool = False


def form_of(value: Any) -> Form:
    if isinstance(value, tuple):
        return Form(type(value), tuple(map(form_of, value)))
    if isinstance(value, np.ndarray):
        if value.ndim not in (1, 2) or not (value.flags.c_contiguous and value.flags.aligned):
            raise TypeError("A kernel takes only contiguous, aligned arrays of one or two dimensions.")
        return Form(np.ndarray, (), value.dtype, value.ndim, value.flags.writeable)
    for kind, classes in _SCALARS.items():
        if isinstance(value, classes):
            return Form(kind)
    raise TypeError(f"A kernel cannot take a {type(value).__name__}.")


def expectation(form: Form) -> tuple[object, int, object]:
    """For machine code: the classes that a value may have, a code, and its items' expectations or its dtype.

    An array's code is the flags that it must have, times four, plus its number of dimensions.
    """
    if form.dtype is not None:
        return np.ndarray, 4 * (_CONTIGUOUS_AND_ALIGNED | _WRITABLE * form.writable) + form.ndim, form.dtype
    return (
        _SCALARS.get(form.kind, form.kind),
        _CODES.get(form.kind, TUPLE),
        tuple(map(expectation, form.items)),
    )
