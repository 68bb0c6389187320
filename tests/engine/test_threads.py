"""A job is over when `run_together` returns, however its helpers came and went."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from leidendb.kernels import threads


def test_several_callers_each_get_all_their_own_work_done():
    def add_up(count):
        numbers, seen = iter(range(count)), []

        def work():
            for number in numbers:
                time.sleep(0)
                seen.append(number)

        threads.run_together(3, work)
        return sum(seen)

    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(add_up, range(200))) == [sum(range(count)) for count in range(200)]


def test_a_helpers_failure_is_raised_once_all_have_stopped():
    caller, everyone, helpers, stopped = (
        threading.get_ident(),
        threading.Barrier(4, timeout=30),
        iter(range(3)),
        [],
    )

    def work():
        everyone.wait()
        if threading.get_ident() != caller:
            time.sleep(0.02 * next(helpers))
            stopped.append(True)
            raise MemoryError

    with pytest.raises(MemoryError):
        threads.run_together(4, work)
    assert len(stopped) == 3
