"""What a kernel's machine code depends on in its arguments."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# A truth value is also an integer, so it comes first.
_SCALARS: dict[type, tuple[type, ...]] = {
    bool: (bool, np.bool_),
    int: (int, np.integer),
    float: (float, np.floating),
}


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


def expectations(form: Form) -> Iterator[object]:
    """What the machine code compares each part with, in the order of the parts: classes, and an array's dtype."""
    for item in form.items:
        yield _SCALARS.get(item.kind, item.kind)
        if item.dtype is not None:
            yield item.dtype
        yield from expectations(item)
