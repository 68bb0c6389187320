"""Machine code reads its arguments as raw memory, so it must take none of another form for its own."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from leidendb.kernels import kernel_cache
from leidendb.kernels.compiling import compiler
from leidendb.kernels.jit import kernel


@pytest.fixture(autouse=True)
def nothing_is_kept(monkeypatch):
    monkeypatch.setattr(kernel_cache, "_kernel_sources", {})
    monkeypatch.setattr(kernel_cache, "_source_digest", lambda _: None)


class Pair(NamedTuple):
    first: object
    second: object


class Reversed(NamedTuple):
    second: object
    first: object


def test_each_form_of_arguments_gets_its_own_code():
    @kernel
    def scaled(pair):
        return pair.first[1] * pair.second

    values = np.array([3, -5, 7])
    for _ in range(2):
        for dtype in (np.int64, np.int32, np.float64):
            assert scaled(Pair(values.astype(dtype), 2)) == -10
        assert scaled(Pair(values, 0.5)) == -2.5
        assert scaled(Pair(values, np.int8(3))) == -15
        assert scaled(Reversed(4, values)) == -20
    assert len(scaled.variants) == 5


def test_what_cannot_be_read_as_it_lies_is_refused():
    @kernel
    def put(values, number):
        values[0] = number

    values = np.zeros(4, np.int64)
    assert put(values, 1) is None
    unaligned = np.zeros(17, np.uint8)[1:].view(np.int64)
    for other in (values[::2], values.reshape(2, 2, 1), unaligned, [0], None):
        with pytest.raises(TypeError, match="kernel"):
            put(other, 2)
    with pytest.raises(OverflowError):
        put(values, 2**63)
    values.flags.writeable = False
    with pytest.raises(numba.TypingError):
        put(values, 2)
    assert values.tolist() == [1, 0, 0, 0]


def test_rows_slices_and_loops_act_as_in_python():
    def survey(table, low, high):
        total = 0
        for value in table[1][low:high]:
            total += value
        return total, len(table[0][low:]), len(table[0][:high]), table[2, 1] / table.shape[1], len(table)

    table, compiled = np.arange(12).reshape(3, 4), kernel(survey)
    for low in range(6):
        for high in range(6):
            assert compiled(table, low, high) == survey(table, low, high)


def test_a_kernel_that_raises_fails_in_python():
    @kernel
    def halve(number):
        if number % 2:
            raise ValueError
        return number // 2

    assert halve(4) == 2
    with pytest.raises(RuntimeError, match="halve failed"):
        halve(3)


def test_indices_can_be_checked():
    script = """
import numpy as np, pytest
from leidendb.kernels.jit import kernel
read = kernel(lambda values, index: values[index])
assert read(np.arange(3), 2) == 2
for index in (-1, 3):
    pytest.raises(RuntimeError, read, np.arange(3), index)
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, check=True)


def test_a_kernel_that_is_left_to_numba_counts_references_as_its_subroutines_do():
    """Otherwise an array that one returns is freed twice."""
    whole, part = compiler.left_to_numba(lambda: 0), compiler.dispatcher_for(lambda: 0, inline=False)
    assert whole.targetoptions["_nrt"] == part.targetoptions["_nrt"]
