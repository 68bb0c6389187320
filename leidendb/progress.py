"""Progress on standard error: bars on a terminal or in a notebook, a log line now and then elsewhere."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

logger = logging.getLogger("leidendb")
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress(task: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Yields a function that counts work done. Quick work shows nothing."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    if in_notebook or (sys.stderr is not None and sys.stderr.isatty()):
        from tqdm import tqdm

        scale = total is None or total > 9_999
        with tqdm(desc=task, unit=f" {unit}", total=total, delay=0.5, leave=False, unit_scale=scale) as bar:
            yield bar.update
        return

    done, shown = 0, time.monotonic()

    def count(amount: int) -> None:
        nonlocal done, shown
        done += amount
        if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            logger.info("%s: %s%s %s", task, f"{done:,}", f" of {total:,}" if total else "", unit)

    yield count


class CompilationCounter:
    def __init__(self, stack: ExitStack) -> None:
        self.total, self._stack = 0, stack

    def add(self) -> None:
        if not self.total:
            logger.info("Compiling the engine for this machine. Later runs reuse the result.")
            self._count = self._stack.enter_context(progress("Compiling", "functions"))
        self.total += 1
        self._count(1)


@contextmanager
def on_compilation(call: Callable[[], object]) -> Iterator[None]:
    """Calls back whenever a kernel is about to be compiled."""
    from leidendb.kernels.jit import compilation_listeners

    compilation_listeners.append(call)
    try:
        yield
    finally:
        compilation_listeners.remove(call)


@contextmanager
def compilation_progress() -> Iterator[CompilationCounter]:
    """Says so when Numba has to compile, which would otherwise look like a hang."""
    with ExitStack() as stack:
        counter = CompilationCounter(stack)
        with on_compilation(counter.add):
            yield counter
