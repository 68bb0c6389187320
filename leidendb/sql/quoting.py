"""Puts values into SQL where DuckDB takes no parameters."""

from __future__ import annotations

import glob
from collections.abc import Iterable
from pathlib import Path


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def parquet_scan(paths: Iterable[Path]) -> str:
    """Reads just these files, though their folder's name has `*`, `[` or `a=b` in it."""
    names = ", ".join(literal(glob.escape(str(path))) for path in paths)
    return f"read_parquet([{names}], hive_partitioning = false)"


def among(numbers: Iterable[int]) -> str:
    """The test for being one of these ids, none of which is 0."""
    return f"IN ({', '.join(f'{number:d}' for number in numbers) or '0'})"
