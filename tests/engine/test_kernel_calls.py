"""Machine code reads its arguments as raw memory, so it must take none of another form for its own."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from typing import NamedTuple

import numba
import numpy as np
import pytest

from leidendb.kernels import kernel_cache
from leidendb.kernels.jit import inlined, kernel, subroutine
from leidendb.progress import on_compilation


@pytest.fixture(autouse=True, params=["loader", "numba"])
def each_runtime_without_a_cache(monkeypatch, request):
    monkeypatch.setenv("LEIDENDB_KERNELS", request.param)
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


def test_numbers_come_back_as_their_own_kind():
    found = kernel(lambda number: (number > 0, number + 1, number / 2))(np.uint8(255))
    assert repr(found) == "(True, 256, 127.5)"


def test_what_a_kernel_raises_reaches_python():
    @subroutine
    def half(number):
        if number % 2:
            raise ValueError("The number is odd.")
        return number // 2

    quarter = kernel(lambda number: half(half(number)))
    assert quarter(4) == 1
    with pytest.raises(ValueError, match=r"^The number is odd\.$"):
        quarter(6)


def test_an_array_that_a_subroutine_returns_is_not_released():
    """It would be, if a kernel counted references and its subroutines did not."""
    same, values = inlined(lambda values: values), np.arange(3)
    second = kernel(lambda values: same(values)[1])
    assert second(values) == 1
    references = sys.getrefcount(values)
    assert second(values) == 1
    assert sys.getrefcount(values) == references


@pytest.mark.slow
def test_indices_are_checked_on_request_and_kernels_compiled_even_if_the_jit_is_off():
    script = """
import numba, numpy as np
from leidendb.kernels.intrinsics import atomic_add, copy_within
from leidendb.kernels.jit import kernel

@kernel
def touch(values, read, add, copied):
    copy_within(values, 1, 0, copied)
    return max(values[read], atomic_add(values, add, 1))

assert touch(values := np.arange(3), 2, 2, 2) == 1 and values.tolist() == [0, 0, 2]
assert numba.njit(own := lambda: 0) is own
for outside in [(3, 0, 0), (-4, 0, 0), (0, 3, 0), (0, -1, 0), (0, 0, 3)]:
    try:
        touch(values, *outside)
    except IndexError:
        continue
    raise SystemExit(f"Not checked: {outside}")
"""
    variables = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | variables, check=True)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_fork_while_another_thread_prepares_a_kernel():
    double, is_preparing = kernel(lambda number: 2 * number), threading.Event()
    thread = threading.Thread(target=double, args=[1])
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(int(double(3.5))))
    with on_compilation(lambda: is_preparing.is_set() or is_preparing.set() or time.sleep(0.1)):
        thread.start()
        assert is_preparing.wait(60)
        child.start()
    child.join(60)
    child.kill()
    thread.join()
    assert child.exitcode == 7
