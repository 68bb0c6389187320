"""Whether this process runs kernels by our loader or by plain Numba, and the lock under which they are prepared."""

from __future__ import annotations

import logging
import os
import threading

VARIABLE = "LEIDENDB_KERNELS"

# A fork waits for it. The child would otherwise inherit this lock, LLVM's and Numba's from a thread that it lacks.
lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)

_loader_failed = False


def chosen() -> str:
    choice = os.environ.get(VARIABLE) or "auto"
    if choice not in ("auto", "loader", "numba"):
        raise ValueError(
            f"The environment variable {VARIABLE} is {choice!r}. Unset it, or choose from: auto, loader, numba."
        )
    return choice


def uses_loader() -> bool:
    return chosen() != "numba" and not _loader_failed


def give_up_loader(error: Exception) -> None:
    """For the rest of this process, which would otherwise compile each kernel twice."""
    global _loader_failed
    _loader_failed = True
    logging.getLogger("leidendb").warning(
        "leidendb's loader of compiled code failed (%s), so Numba's is used. It is slower, and gives the same "
        "results. Set %s=numba to choose it without this warning.",
        f"{type(error).__name__}: {error}".partition("\n")[0],
        VARIABLE,
    )
