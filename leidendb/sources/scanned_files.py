"""The files behind the Spark DataFrames that were ingested. No receipt of their own says that they were read."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable

from leidendb.errors import InputError
from leidendb.sources.protocol import Receipt

_MOST_FILES = 1_000  # for one frame, as the catalog must stay small


def _stamp(path: str) -> str | None:
    """Changes when the file does. None if this machine cannot see it."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    described = f"{os.path.realpath(path)!a} {status.st_size} {status.st_mtime_ns}"
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def stamps(paths: Iterable[str]) -> list[str]:
    return list(filter(None, map(_stamp, sorted(paths)[:_MOST_FILES])))


def stamps_in(receipts: Iterable[Receipt]) -> set[str]:
    return {one for receipt in receipts for one in receipt.position.get("files", ())}


def refuse_file(name: str, receipt: Receipt, stored: set[str]) -> None:
    if stored and receipt.kind == "file" and _stamp(receipt.position.get("path") or "") in stored:
        raise InputError(
            f"{name}: a Spark DataFrame that read it was ingested, so its rows would count twice. "
            "Leave it out. If that frame took none of its rows, ingest a copy of it."
        )
