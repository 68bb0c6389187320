"""Writes the levels of one version as GraphRAG's `communities.parquet`.

GraphRAG takes the highest `community` number for the deepest, and a lasting id says nothing about depth. So
communities are numbered anew in each export, level by level, and carry `lasting_id` and `fingerprint` beside that.
"""

from __future__ import annotations

import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from leidendb.errors import SettingsError
from leidendb.progress import logger
from leidendb.store import catalog
from leidendb.store.catalog import Database

_TEXT, _TEXTS, _NUMBER = pa.string(), pa.list_(pa.string()), pa.int64()
_READ = {
    "entities": {"id": _TEXT, "title": _TEXT},
    "relationships": {
        "id": _TEXT,
        "source": _TEXT,
        "target": _TEXT,
        "text_unit_ids": _TEXTS,
        "weight": pa.float64(),
    },
}
_WRITTEN = pa.schema(
    {
        "id": _TEXT,
        **dict.fromkeys(("human_readable_id", "community", "level", "parent"), _NUMBER),
        "children": pa.list_(_NUMBER),
        "title": _TEXT,
        **dict.fromkeys(("entity_ids", "relationship_ids", "text_unit_ids"), _TEXTS),
        "period": _TEXT,
        "size": _NUMBER,
        "lasting_id": _NUMBER,
        "fingerprint": _TEXT,
    }
)
_STRANGERS = """
SELECT count(*), count(*) FILTER (title IS NULL), min(node) FILTER (title IS NULL)
FROM node LEFT JOIN (SELECT DISTINCT title FROM entities) ON title = node
"""
_UNMATCHED_PAIRS = """
SELECT count(*) FILTER (src IS NULL), count(*) FILTER (low IS NULL)
FROM edge FULL JOIN (
    SELECT DISTINCT least(source, target) AS low, greatest(source, target) AS high FROM relationships
    WHERE weight IS DISTINCT FROM 0  -- ingest makes no edge of these
) ON low = src AND high = dst
"""
# As GraphRAG does, this leaves out a community that has no entity or no relationship to report on.
_COMMUNITIES = """
WITH moment AS (SELECT as_of FROM versions WHERE version = $version),
member AS MATERIALIZED (FROM hierarchy_at((FROM moment))), named AS (
    SELECT community, list_sort(list(id)) AS entity_ids FROM member JOIN entities ON title = node GROUP BY community
), leaving AS MATERIALIZED (  -- apart, or DuckDB may first pair all the members of each community
    SELECT community, target AS node, id, text_unit_ids FROM relationships JOIN member ON node = source
), inside AS MATERIALIZED (
    FROM leaving SEMI JOIN member USING (community, node)
), related AS (
    SELECT community, list_sort(list(id)) AS relationship_ids FROM inside GROUP BY community
), cited AS (
    SELECT community, list_sort(list(unit)) AS text_unit_ids
    FROM (SELECT DISTINCT community, unnest(text_unit_ids) AS unit FROM inside) WHERE unit IS NOT NULL
    GROUP BY community
), kept AS MATERIALIZED (
    SELECT *, row_number() OVER (ORDER BY level, community) - 1 AS number
    FROM tree_at((FROM moment)) JOIN named USING (community) JOIN related USING (community)
    LEFT JOIN cited USING (community)
), family AS (
    SELECT parent AS community, list(number ORDER BY number) AS children FROM kept GROUP BY parent
)
SELECT md5(kept.community || ' ' || kept.fingerprint)::UUID::VARCHAR, kept.number, kept.number, kept.level,
       coalesce(above.number, -1), coalesce(children, []), 'Community ' || kept.number,
       kept.entity_ids, kept.relationship_ids, coalesce(kept.text_unit_ids, []),
       (SELECT committed_at::DATE::VARCHAR FROM versions JOIN commits USING (commit_id) WHERE version = $version),
       len(kept.entity_ids), kept.community, kept.fingerprint
FROM kept LEFT JOIN kept above ON above.community = kept.parent LEFT JOIN family ON family.community = kept.community
ORDER BY kept.number
"""


def load_index(
    database: Database,
    target: Path,
    entities: str | os.PathLike[str] | None,
    relationships: str | os.PathLike[str] | None,
) -> None:
    """Adds GraphRAG's two tables to the loaded version, and says where they disagree with it."""
    for name, given in (("entities", entities), ("relationships", relationships)):
        path = Path(given).expanduser() if given else target.parent / f"{name}.parquet"
        if path.resolve() == target.resolve():
            raise SettingsError(
                f"{target} holds the {name}. Name another output, such as communities.parquet."
            )
        database.register(name, _read(name, path))

    nodes, strangers, example = database.execute(_STRANGERS).fetchall()[0]
    if strangers and strangers == nodes:
        raise SettingsError(
            f"No node of the store, such as {example!r}, is the title of an entity. "
            "Ingest the columns source and target of the same index's relationships.parquet."
        )
    if strangers:
        logger.warning(
            "Nodes that are no entity's title, and are left out: %d, such as %r.", strangers, example
        )
    if any(counts := database.execute(_UNMATCHED_PAIRS).fetchall()[0]):
        logger.warning(
            "The relationships are not this version's graph (pairs only in the file: %d; only in the store: %d). "
            "Ingest them with --snapshot --at next, and export again.",
            *counts,
        )
    if catalog.read_settings(database).max_size is None:
        logger.warning("The store has no max_size, so there is one level. GraphRAG's own default is 10.")


def write_communities(database: Database, version: int, path: Path) -> None:
    rows = database.sql(_COMMUNITIES, params={"version": version}).to_arrow_table()
    with path.open("wb") as file:
        pyarrow.parquet.write_table(rows.rename_columns(_WRITTEN.names).cast(_WRITTEN), file)


def _read(name: str, path: Path) -> pa.Table:
    columns, advice = _READ[name], f"Name GraphRAG's {name}.parquet with --{name}."
    try:
        with path.open("rb") as file:
            parquet = pyarrow.parquet.ParquetFile(file)
            found = parquet.schema_arrow.names
            if missing := [column for column in columns if column not in (*found, "weight")]:
                raise SettingsError(f"{path} has no column {missing[0]}. {advice}")
            table = parquet.read([column for column in columns if column in found])
            values = [table[one] if one in found else pa.nulls(len(table)) for one in columns]
            return pa.table(values, list(columns)).cast(pa.schema(columns))
    except (OSError, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or catalog.first_line(error).rstrip(".")
        raise SettingsError(f"{path} cannot be read as the {name} ({cause}). {advice}") from error
