"""Adds or replaces the attributes of nodes. They are one file, which each change writes anew."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError, SettingsError
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.sources.columns.keeping import ALL, is_large
from leidendb.sources.columns.roles import listed
from leidendb.sources.columns.values import Values, mask, shown
from leidendb.sources.database_options import is_database
from leidendb.sources.node_table import NodeTable
from leidendb.sources.options import Column, ReadOptions
from leidendb.sources.protocol import KeptTypes
from leidendb.steps import Calendar
from leidendb.store import kept_columns
from leidendb.store.files import FileAccess
from leidendb.store.layout import KINDS
from leidendb.store.records.commit_records import Change
from leidendb.store.records.forgotten import Forgotten
from leidendb.store.transaction import Transaction


def set_attributes(current: Transaction, source: object, options: ReadOptions) -> Change | None:
    """The ids are read as those of a src are, by `options.src` and `options.src_prefix`."""
    if (options.table or options.query) and not is_database(source):
        raise SettingsError("--table and --query are for a database. Give a URL such as sqlite:///bank.db.")
    files = FileAccess(current)
    query = f"SELECT DISTINCT unnest([src, dst]) FROM {files.scan(current.files)} WHERE src IS NOT NULL"
    known = current.database.sql(query).to_arrow_table().column(0).cast(pa.string()).combine_chunks()
    table = NodeTable(source, options, Calendar("1d", current.settings.timezone), known)
    if len(table.names) < 2:
        raise table.origin.error("it needs rows with a column of node ids, and a column of attributes.")
    id_column = table.id_column() if options.src is None else table.column("--id", options.src)
    old = _stored(files)
    rows = _read(table, id_column, options.kept or [ALL], old)
    if rows.num_columns < 2:
        raise table.origin.error("no column of attributes is left. Check --keep and --ignore.")
    table.warn_of_blanks(id_column)
    allowed = Forgotten.read(current.database).applied(rows)
    if dropped := len(rows) - len(allowed):
        logger.warning("Left out %s of nodes that were forgotten.", counted(dropped, "row"))
    rows = table.one_row_each(allowed)
    _tell(table, id_column, rows, known)
    if (new := _merged(old, rows)).equals(old):
        return None
    current.drop(current.files_of("nodes"))
    current.add_parquet("nodes", current.head.commit_id + 1, current.head.commit_id + 1, [new])
    return Change("nodes")


def _stored(files: FileAccess) -> pa.Table:
    return kept_columns.joined(
        "nodes", [KINDS["nodes"].schema.empty_table(), *map(files.read, files.transaction.files_of("nodes"))]
    )


def _read(table: NodeTable, id_column: str, keep: Sequence[Column], old: pa.Table) -> pa.Table:
    """A column may change its type if all its values are replaced."""

    def types(rows: pa.Table) -> KeptTypes:
        stored = kept_columns.types_by_name(rows.schema)
        return KeptTypes(
            stored, lambda name: is_large(rows[kept_columns.stored_name(name)]), "nodes", ["node"]
        )

    try:
        return table.rows(id_column, keep, types(old))
    except InputError:
        others = old.filter(~mask(pc.is_in(old["node"], table.ids(id_column).combine_chunks())))
        return table.rows(id_column, keep, types(_without_types_of_empty(others)))


def _without_types_of_empty(rows: pa.Table) -> pa.Table:
    columns = (pa.nulls(len(rows)) if one.null_count == len(rows) else one for one in rows.columns[1:])
    return pa.table([rows["node"], *columns], rows.column_names)


def _merged(old: pa.Table, new: pa.Table) -> pa.Table:
    """The new rows have their nodes' values in the new columns. All else stays."""
    places = pc.index_in(new["node"], old["node"].combine_chunks())
    for name in old.column_names:
        if name not in new.column_names:
            new = new.append_column(name, old[name].take(places))
    others = old.filter(~mask(pc.is_in(old["node"], new["node"].combine_chunks())))
    rows = kept_columns.joined("nodes", [_without_types_of_empty(others), new]).sort_by("node")
    return kept_columns.without_emptied(rows, old)


def _tell(table: NodeTable, id_column: str, rows: pa.Table, known: Values) -> None:
    types = kept_columns.types_by_name(rows.schema)
    columns = listed([f"{name} ({kept_columns.sql_type(kind)})" for name, kind in types.items()])
    found = int(mask(pc.is_in(rows["node"], known)).sum())
    logger.info(
        "%s: id = %s; %s. The log has %s of its %s.",
        *(table.origin.name, shown(id_column), columns, f"{found:,}", counted(len(rows), "node")),
    )
    if len(known) and len(rows) and not found:
        logger.warning(
            "None of its ids is like the log's, such as %r. If they should be, give --id or --id-prefix.",
            shown(pc.min(known).as_py()),
        )
