"""Progress on standard error: bars on a terminal or in a notebook, a log line now and then elsewhere."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

logger = logging.getLogger("leidendb")
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress(task: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Yields a function that counts work done. Quick work shows nothing."""
    if "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()):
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


@contextmanager
def compilation_progress() -> Iterator[None]:
    """Says so when Numba has to compile, which would otherwise look like a hang."""
    from numba.core import event

    with ExitStack() as stack:

        class Listener(event.Listener):
            count: Callable[[int], object] | None = None

            def on_start(self, _: Any) -> None:
                if self.count is None:
                    logger.info("Compiling the engine for this machine. Later runs reuse the result.")
                    self.count = stack.enter_context(progress("Compiling", "functions"))

            def on_end(self, _: Any) -> None:
                if self.count is not None:
                    self.count(1)

        stack.enter_context(event.install_listener("numba:compile", Listener()))
        yield
