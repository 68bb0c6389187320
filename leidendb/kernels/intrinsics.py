"""Processor instructions that Numba does not offer. They work in kernels only; see `compiling.intrinsic_code`."""

from __future__ import annotations

from typing import Any

import numpy as np

# Casts for kernels. Passing `signed` integers gives a subroutine one signature, and so one compilation.
signed: Any = np.int64
unsigned: Any = np.uint64


def prefetch(array: np.ndarray, index: Any) -> None:
    """Start loading `array[index]` into the cache. An index out of bounds is harmless."""


def any_of_eight(flags: np.ndarray, index: int) -> Any:
    """Whether one of the eight bytes from `flags[index]` on is set. All of them must exist."""


def atomic_add(array: np.ndarray, index: int, amount: int) -> Any:
    """Add to `array[index]`, and return what it held before."""


def atomic_load(array: np.ndarray, index: int) -> Any:
    """Read `array[index]`, and see all that its last writer did before writing it."""


def compare_and_swap(array: np.ndarray, index: int, expected: int, value: int) -> Any:
    """Store `value` if `array[index]` is still `expected`, and say whether it was."""


def yield_processor() -> None:
    """Let another thread have this core, so that waiting stays cheap on an overloaded machine."""


def clock_ticks() -> Any:
    """The time by a clock that never goes back, in a unit that depends on the system."""


def copy_within(array: np.ndarray, to: int, first: int, count: int) -> None:
    """Copy `count` items from `first` on to `to`. The two stretches may overlap."""


def bits_of(real: float) -> Any:
    """A float's 64 bits, as an integer."""


def real_from_bits(bits: int) -> Any:
    """The reverse of `bits_of`."""
