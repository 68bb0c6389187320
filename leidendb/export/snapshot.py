"""The graph of one version, with the community of each node."""

from __future__ import annotations

from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from leidendb.errors import SettingsError
from leidendb.export.node_attributes import add_attributes
from leidendb.export.target import reading
from leidendb.steps import Calendar
from leidendb.store import catalog
from leidendb.store.reading import Address


class Snapshot(NamedTuple):
    """`src` and `dst` are positions in `nodes`."""

    nodes: list[str]
    communities: np.ndarray
    src: np.ndarray
    dst: np.ndarray
    weight: np.ndarray
    attributes: dict[str, list[Any]]  # of the nodes


def version_at(database: catalog.Database, at: date | str | None) -> int:
    """The newest version as of `at`; 0 in a store without rows."""
    settings = catalog.read_settings(database)
    calendar = Calendar(settings.step, settings.timezone)
    query = """
        SELECT max(version) FILTER (coalesce(epoch_us(as_of) <= ?, true)), epoch_us(min(as_of)) FROM versions
    """
    version, earliest = database.execute(query, [None if at is None else calendar.instant(at)]).fetchall()[0]
    if version is None and earliest is not None:
        raise SettingsError(
            f"There is no graph as of {at}: the first version ends at {calendar.format(earliest)}. "
            "Give that time or a later one."
        )
    return version or 0


def load_version(database: catalog.Database, at: date | str | None) -> int:
    """Fills the tables `node` and `edge` from the newest version as of `at`, and returns its number."""
    version = version_at(database, at)
    database.execute(
        "CREATE TEMP TABLE node AS SELECT node, community, row_number() OVER (ORDER BY node) - 1 AS place "
        "FROM membership_at_version(?)",
        [version],
    )
    database.execute(
        "CREATE TEMP TABLE edge AS FROM graph_at((SELECT as_of FROM versions WHERE version = ?))", [version]
    )
    return version


def edges_with(database: catalog.Database, columns: str) -> pa.RecordBatchReader:
    """The loaded edges in order. `columns` can name the rows of both ends as `one` and `other`."""
    return database.sql(
        f"SELECT {columns} FROM edge JOIN node one ON one.node = src JOIN node other ON other.node = dst "
        "ORDER BY one.place, other.place"
    ).to_arrow_reader()


def read_snapshot(address: Address, at: date | str | None) -> Snapshot:
    with reading(address) as database:
        load_version(database, at)
        exported = add_attributes(database)
        nodes = database.sql("FROM node ORDER BY place").to_arrow_table()
        edges = edges_with(database, "one.place AS one, other.place AS other, weight").read_all()
    communities, src, dst, weight = map(np.array, (nodes["community"], *edges.columns))
    attributes = {one.name: nodes[one.column].to_pylist() for one in exported}
    return Snapshot(nodes["node"].to_pylist(), communities, src, dst, weight, attributes)
