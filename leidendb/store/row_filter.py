"""The rows of the log that a timeline's `where` lets in: for the loader from Arrow, and for readers as a query.

Both run the same SQL. An add counts if the condition is true. A remove counts unless it is false, since a remove has
no weight and seldom the other values of its add. A clear always counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

import duckdb
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from leidendb.errors import InputError, SettingsError
from leidendb.settings import Settings
from leidendb.sql.conditions import Condition, cause, sandbox
from leidendb.sql.quoting import identifier, literal
from leidendb.steps import Calendar
from leidendb.store import disk, kept_columns
from leidendb.store.layout import KINDS, TIME, File

_LOG = KINDS["log"].schema
_OWN = [_LOG.field(name) for name in ("ts", "src", "dst", "weight", "op", "key", "until")]
_OF_ARRIVAL = {"source_id", "line"}


class RowFilter:
    """For a log of these files. `columns` are those of theirs that the condition reads."""

    def __init__(self, settings: Settings, files: Sequence[File]) -> None:
        self.condition, self._settings = _parsed(str(settings.where)), settings
        self._kept = kept_columns.schema_of(files)
        self._known = {kept_columns.public_name(one.name).lower(): one for one in [*_OWN, *self._kept]}
        named = {name: self._known.get(name) for name in sorted(self.condition.names)}
        self._typed = {name: one for name, one in named.items() if one and not pa.types.is_null(one.type)}
        self._untyped = sorted(self.condition.needed - self._typed.keys())
        self.columns = pa.schema(self._typed.values())

    def verify(self, needs_columns: bool) -> None:
        """Without `needs_columns`, it may name some that no source has brought."""
        condition = self.condition
        condition.verify(self._known)
        if names := sorted(condition.needed & _OF_ARRIVAL):
            raise condition.refusal(
                f"names {names[0]}, which depends on the order in which rows arrive. Keep a column of the rows' own."
            )
        if needs_columns and (names := sorted(condition.needed - self._known.keys())):
            raise condition.refusal(
                f"names {names[0]!r}, but the rows have only the columns {', '.join(self._known)}. Check the spelling, "
                "put text in single quotes, or first ingest a source that has the column, and --keep it."
            )
        if not self._untyped:
            condition.verify_types(self._example())

    def query(self, log: str) -> str:
        """The rows that count, of a relation with all columns of the log's files."""
        names = [*_LOG.names, *self._kept.names]
        restored = ", ".join(f"{identifier(f'row:{name}')} AS {identifier(name)}" for name in names)
        return f"SELECT {restored} FROM ({self._shown(log, names)}) WHERE {self._test}"

    def counts(self, rows: pa.Table) -> NDArray[np.bool_]:
        """For rows of a log file. If the condition fails, the error describes the first row that it fails on."""
        try:
            return self._counts(rows)
        except (duckdb.DataError, duckdb.ProgrammingError) as error:
            if len(rows) > 1:
                return np.concatenate([*map(self.counts, (rows[: len(rows) // 2], rows[len(rows) // 2 :]))])
            time = Calendar(timezone=self._settings.timezone).format(rows["ts"][0].value)
            raise InputError(
                f"where {self.condition.text!r} fails on the row from {rows['src'][0].as_py()!r} to "
                f"{rows['dst'][0].as_py()!r} at {time}: {cause(error)} Mend the row, or use `leidendb timeline` or "
                "`leidendb rebuild` for a condition that cannot fail: try(...) gives NULL in place of an error."
            ) from None

    def _counts(self, rows: pa.Table) -> NDArray[np.bool_]:
        wanted = pa.schema({"op": pa.string(), **{one.name: one.type for one in self.columns}})
        with sandbox() as database:
            database.register("log", disk.conformed(rows, wanted))
            query = f"SELECT {self._test} AS counts FROM ({self._shown('log', ['op'])})"
            return np.asarray(database.execute(query).fetchnumpy()["counts"])

    @cached_property
    def _test(self) -> str:
        holds = self.condition.sql
        if self._untyped:
            try:
                self.condition.verify_types(self._example())
            except SettingsError:  # a function may not take a NULL of no type
                holds = "NULL"
        return f"""coalesce({holds}, "row:op" = 'remove') OR "row:op" = 'clear'"""

    def _shown(self, log: str, passed: Sequence[str]) -> str:
        """The columns as the condition sees them, and those that are `passed` out of its way."""
        columns = [f"{self._on_wall_clock(one)} AS {identifier(name)}" for name, one in self._typed.items()]
        columns += [f"log.{identifier(name)} AS {identifier(f'row:{name}')}" for name in passed]
        return f"SELECT {', '.join([*columns, *self._nulls()])} FROM {log} AS log"

    def _on_wall_clock(self, field: pa.Field) -> str:
        """DuckDB would cut and compare an instant in the zone of whoever asks."""
        value = f"log.{identifier(field.name)}"
        return f"timezone({literal(self._settings.timezone)}, {value})" if field.type == TIME else value

    def _example(self) -> str:
        """A row of NULLs, with the types that `_shown` gives."""
        types = {
            name: pa.timestamp("us") if one.type == TIME else one.type for name, one in self._typed.items()
        }
        columns = [
            f"NULL::{kept_columns.sql_type(kind)} AS {identifier(name)}" for name, kind in types.items()
        ]
        return f"SELECT {', '.join([*columns, *self._nulls()]) or 'NULL'}"

    def _nulls(self) -> list[str]:
        return [f"NULL AS {identifier(name)}" for name in self._untyped]


@lru_cache(maxsize=64)
def _parsed(where: str) -> Condition:
    return Condition(where, "where")
