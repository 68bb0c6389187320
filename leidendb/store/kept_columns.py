"""The users' own columns, in the files of the log, of rejected rows and of nodes.

They follow a kind's fixed columns, as `kept:NAME`, so that no name of a user's meets one of ours. Files differ in which
they have and in how wide their types are. Read together, each column has the widest of its types, and NULL where a
file lacks it.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import pyarrow as pa

from leidendb.sql.quoting import identifier
from leidendb.store import disk
from leidendb.store.layout import KEPT, KINDS, TIME, File

_SQL_TYPES = {
    pa.null(): '"NULL"',  # no value has told the type yet
    pa.bool_(): "BOOLEAN",
    pa.int8(): "TINYINT",
    pa.int16(): "SMALLINT",
    pa.int32(): "INTEGER",
    pa.int64(): "BIGINT",
    pa.uint8(): "UTINYINT",
    pa.uint16(): "USMALLINT",
    pa.uint32(): "UINTEGER",
    pa.uint64(): "UBIGINT",
    pa.float32(): "FLOAT",
    pa.float64(): "DOUBLE",
    pa.string(): "VARCHAR",
    pa.binary(): "BLOB",
    pa.date32(): "DATE",
    pa.time64("us"): "TIME",
    pa.timestamp("us"): "TIMESTAMP",
    TIME: "TIMESTAMPTZ",
}
_ARROW_TYPES = {name: kind for kind, name in _SQL_TYPES.items()}
MOST_DIGITS = 38  # of a decimal


def stored_name(name: str) -> str:
    return KEPT + name


def public_name(stored: str) -> str:
    return stored.removeprefix(KEPT)


def fields_in(schema: Iterable[pa.Field]) -> list[pa.Field]:
    return [field for field in schema if field.name.startswith(KEPT)]


def types_by_name(schema: pa.Schema) -> dict[str, pa.DataType]:
    return {public_name(field.name): field.type for field in fields_in(schema)}


def schema_of(files: Iterable[File], *kinds: str) -> pa.Schema:
    """The kept columns of the files of these kinds, or of the log, under their stored names."""
    keeping = sorted(
        (file.first, file.kept) for file in files if file.kept and file.kind in (kinds or ("log",))
    )
    return united(map(from_record, dict.fromkeys(record for _, record in keeping)))


def full_schema(kind: str, schemas: Iterable[pa.Schema]) -> pa.Schema:
    """The kind's own columns, and then all that these schemas keep."""
    kept = united(schemas)
    return pa.schema([*KINDS[kind].schema, *kept]) if kept.names else KINDS[kind].schema


def united(schemas: Iterable[pa.Schema]) -> pa.Schema:
    types: dict[str, pa.DataType] = {}
    for field in (field for schema in schemas for field in fields_in(schema)):
        # Whole numbers can be made text. Other clashes only `recover` meets, in the files of retracted sources.
        wider = widest(types.get(field.name, field.type), field.type)
        types[field.name] = pa.string() if wider is None else wider
    return pa.schema(types)


def joined(kind: str, tables: Iterable[pa.Table]) -> pa.Table:
    """Rows of one kind as one table, whatever each keeps."""
    tables = list(tables)
    schema = full_schema(kind, (table.schema for table in tables))
    return pa.concat_tables(disk.conformed(table, schema) for table in tables)


def without_emptied(rows: pa.Table, before: pa.Table) -> pa.Table:
    """A column goes with its last values, so that it no longer binds later sources to its type."""
    empty = (field.name for field in fields_in(rows.schema) if rows[field.name].null_count == len(rows))
    filled = [field.name for field in before.schema if before[field.name].null_count < len(before)]
    return rows.drop_columns([name for name in empty if name in filled])


def widest(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    """The type for the values of both, or None if they are of different sorts."""
    both, types = (one, other), pa.types
    if one == other or types.is_null(one) or types.is_null(other):
        return other if types.is_null(one) else one
    if all(types.is_integer(kind) for kind in both) and pa.uint64() not in both:
        return pa.int64()
    if all(types.is_integer(kind) or types.is_decimal(kind) for kind in both):
        scale = max(getattr(kind, "scale", 0) for kind in both)
        digits = scale + max(20 if types.is_integer(kind) else kind.precision - kind.scale for kind in both)
        if digits <= MOST_DIGITS:
            return pa.decimal128(digits, scale)
    if all(types.is_integer(kind) or types.is_decimal(kind) or types.is_floating(kind) for kind in both):
        return pa.float64()
    if {*both} == {pa.date32(), pa.timestamp("us")}:
        return pa.timestamp("us")
    if all(map(types.is_list, both)):
        item = widest(one.value_type, other.value_type)
        return None if item is None else pa.list_(item)
    if all(map(types.is_struct, both)) and [field.name for field in one] == [field.name for field in other]:
        parts = {field.name: widest(field.type, other[field.name].type) for field in one}
        return None if any(part is None for part in parts.values()) else pa.struct(parts)
    return None


def sql_type(kind: pa.DataType) -> str:
    """A column without a type is shown as text."""
    if pa.types.is_list(kind):
        return f"{sql_type(kind.value_type)}[]"
    if pa.types.is_struct(kind):
        return f"STRUCT({', '.join(f'{identifier(field.name)} {sql_type(field.type)}' for field in kind)})"
    return _written(pa.string() if pa.types.is_null(kind) else kind)


def to_record(schema: pa.Schema) -> str | None:
    """For `File.kept`."""
    fields = fields_in(schema)
    return json.dumps({public_name(one.name): _written(one.type) for one in fields}) if fields else None


@lru_cache(maxsize=256)
def from_record(record: str | None) -> pa.Schema:
    return pa.schema({stored_name(name): _read(kind) for name, kind in json.loads(record or "{}").items()})


def _written(kind: pa.DataType) -> Any:
    if pa.types.is_list(kind):
        return [_written(kind.value_type)]
    if pa.types.is_struct(kind):
        return {field.name: _written(field.type) for field in kind}
    return f"DECIMAL({kind.precision},{kind.scale})" if pa.types.is_decimal(kind) else _SQL_TYPES[kind]


def _read(written: Any) -> pa.DataType:
    if isinstance(written, list):
        return pa.list_(_read(written[0]))
    if isinstance(written, dict):
        return pa.struct({name: _read(kind) for name, kind in written.items()})
    digits = re.fullmatch(r"DECIMAL\((\d+),(\d+)\)", written)
    return pa.decimal128(*map(int, digits.groups())) if digits else _ARROW_TYPES[written]
