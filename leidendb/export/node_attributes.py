"""The attributes of nodes, as an export carries them."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import pyarrow as pa

from leidendb.sql.quoting import identifier
from leidendb.store.catalog import Database

# Names that an export, or the tool that opens it, has a use for.
_TAKEN = ("community", "name", "label", "id")


class Exported(NamedTuple):
    name: str
    column: str  # in the table `node`
    type: pa.DataType


def add_attributes(database: Database) -> list[Exported]:
    """Gives the table `node` a column for each."""
    fields = list(database.sql("FROM nodes LIMIT 0").to_arrow_table().schema)[1:]
    own = {field.name.lower() for field in fields}
    exported = [
        Exported(_free(one.name, own), f"attribute_{place}", one.type) for place, one in enumerate(fields)
    ]
    if exported:
        columns = (
            f"nodes.{identifier(field.name)} AS {one.column}"
            for field, one in zip(fields, exported, strict=True)
        )
        database.execute(
            f"CREATE OR REPLACE TEMP TABLE node AS SELECT one.*, {', '.join(columns)} "
            "FROM node one LEFT JOIN nodes USING (node)"
        )
    return exported


def _free(name: str, own: Collection[str]) -> str:
    free = name
    while free.lower() in _TAKEN or (free != name and free.lower() in own):
        free = f"node_{free}"
    return free
