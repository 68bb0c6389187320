"""All rows of a table or a query at once, for a table of nodes, which needs no cursor."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa
import sqlalchemy as sa

from leidendb.sources.chunks import Origin, distinct_names
from leidendb.sources.database.access import Access
from leidendb.sources.database.new_rows import as_table
from leidendb.sources.database.selection import selected
from leidendb.sources.database_options import DatabaseOptions


def read_whole_table(given: object, options: DatabaseOptions) -> tuple[Origin, pa.Table]:
    options = replace(options, cursor="unused")
    options.require_complete()
    access, (selection, rows) = Access(given), selected(options)
    origin = Origin(f"{access.address}, {selection}")
    with access.connection(origin.name) as connection:
        result = connection.execute(sa.select(sa.text(f"{rows.name}.*")).select_from(rows))
        names = distinct_names(list(result.keys()))
        return origin, as_table(names, list(zip(*result, strict=True)) or [()] * len(names))
