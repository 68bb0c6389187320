"""One writer at a time. The operating system holds the lock, so it ends with its process."""

from __future__ import annotations

import errno
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from leidendb.errors import StoreError, StoreLockedError
from leidendb.progress import logger
from leidendb.store.layout import HOLDER, LOCK


@contextmanager
def writer_lock(root: Path, wait: float | None) -> Iterator[None]:
    """Waits `wait` seconds for another writer to finish; None waits for ever."""
    from filelock import FileLock, Timeout

    lock = FileLock(root / LOCK)
    try:
        lock.acquire(timeout=0)
    except (OSError, NotImplementedError) as error:
        _require_locks(root)
        if not isinstance(error, Timeout):
            raise
    if not lock.is_locked and wait != 0:
        logger.info("Waiting for %s to finish writing to %s.", holder(root), root)
        with suppress(Timeout):
            lock.acquire(timeout=-1 if wait is None else wait)
    if not lock.is_locked:
        raise StoreLockedError(
            f"{root} is being written by {holder(root)}. Try again later, or allow more time with --wait."
        )
    try:
        since = datetime.now(UTC).isoformat(" ", "seconds")
        # The command line is left out, because it may hold a password.
        with suppress(OSError):  # a disk that a crash has filled must still be cleared
            (root / HOLDER).write_text(f"process {os.getpid()} on {socket.gethostname()} (since {since})")
        yield
    finally:
        with suppress(OSError):
            (root / HOLDER).unlink()
        lock.release()


def _require_locks(root: Path) -> None:
    """A file system without locks looks like another writer that never ends."""
    if sys.platform != "win32":
        import fcntl

        try:
            with (root / LOCK).open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
                raise StoreError(
                    f"{root} is on a file system that cannot lock files ({error.strerror}), so two writers could "
                    "not be kept apart. Mount it with locks, or keep the store on a local disk."
                ) from None


def holder(root: Path) -> str:
    with suppress(OSError, UnicodeError):
        if name := (root / HOLDER).read_text():
            return name
    return "another process"
