"""What a caller says about a database source. SQLAlchemy is loaded only once there is one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from leidendb.errors import SettingsError
from leidendb.ingest.options import ReadOptions

_FILE_SCHEMES = {"abfs", "abfss", "az", "file", "ftp", "gs", "hdfs", "http", "https", "s3", "s3a", "sftp"}


@dataclass(frozen=True, kw_only=True)
class DatabaseOptions:
    """Each field is a keyword of `ingest` and `watch`, and a flag of the same name."""

    table: str | None = None
    query: str | None = None
    cursor: str | None = None
    overlap: str | int | None = None

    def require_complete(self) -> None:
        for name in ("table", "query", "cursor"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise SettingsError(f"--{name} is empty or is not text. Give it as text.")
        if (self.table is None) == (self.query is None):
            raise SettingsError("A database needs either --table NAME or --query SQL, and not both.")
        if self.cursor is None:
            raise SettingsError(
                "A database needs --cursor COL: a column that rises as rows are added, such as an id or "
                "the time of insertion. It tells the next ingest where to go on."
            )


def is_database(given: object) -> bool:
    if isinstance(given, str):
        scheme = re.match(r"\s*([a-zA-Z][\w+.:-]+)://", given)
        return scheme is not None and scheme[1].lower() not in _FILE_SCHEMES
    return type(given).__module__.startswith("sqlalchemy.") and type(given).__name__ in ("URL", "Engine")


def with_databases(inputs: Sequence[object], options: DatabaseOptions, reading: ReadOptions) -> list[object]:
    """The inputs, with a source in place of each database's URL or engine."""
    if any(map(is_database, inputs)):
        from leidendb.ingest.database import DatabaseSource

        return [DatabaseSource(one, options, reading) if is_database(one) else one for one in inputs]
    if given := [name for name, value in vars(options).items() if value is not None]:
        raise SettingsError(
            f"--{given[0]} is for a database, and no source is one. "
            "Give a URL such as sqlite:///calls.db or postgresql://user@host/name."
        )
    return list(inputs)
