"""Keeps on disk what is slow to make from the package's source. A file is written whole or not at all."""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path


class Entry:
    """One file of the cache. If it cannot be read or written, that only costs making it again."""

    def __init__(self, source: Path, name: str, sources: str, variant: object) -> None:
        """It belongs to the file `source`, and is made from text whose digest is `sources`."""
        stem, suffix = name.split(".")
        self._folder, self._sources = source.parent, sources
        self._name = f"{source.stem}.{stem}.{sources}.{digest(variant)}.{suffix}"
        self._relatives = f"{source.stem}.{stem}.*.{suffix}"

    def read(self) -> bytes | None:
        for folder in _cache_folders(self._folder):
            with contextlib.suppress(OSError):
                content = (folder / self._name).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return content[32:]
        return None

    def write(self, payload: bytes) -> bool:
        """Also deletes what was made from other sources. False if no folder takes it."""
        for folder in _cache_folders(self._folder):
            with contextlib.suppress(OSError):
                _write_atomically(folder / self._name, hashlib.sha256(payload).digest() + payload)
                for path in folder.glob(self._relatives):
                    if f".{self._sources}." not in path.name:
                        path.unlink(missing_ok=True)
                return True
        return False


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _cache_folders(source_folder: Path) -> Iterator[Path]:
    """Where files may be kept, best first."""
    name = f"{source_folder.name}-{digest(str(source_folder))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, name)
    else:
        yield source_folder / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "leidendb" / name
    if private := _private_temporary_folder():
        yield private / name


def _private_temporary_folder() -> Path | None:
    """Cache files are code, so a folder that another user could write to is not used."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"leidendb-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
