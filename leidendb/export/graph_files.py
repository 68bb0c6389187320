"""Writes the graph of one version, with its communities, to a file."""

from __future__ import annotations

import os
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from leidendb.errors import SettingsError
from leidendb.export import graphrag, query_results
from leidendb.export.node_attributes import add_attributes
from leidendb.export.snapshot import edges_with, load_version
from leidendb.export.target import reading_into
from leidendb.export.xml import DIALECTS, write_xml
from leidendb.progress import logger
from leidendb.sql.quoting import identifier
from leidendb.store.catalog import Database
from leidendb.store.reading import Address

FORMATS = (*DIALECTS, "csv", "parquet", "graphrag")
_COLUMNS = "src, dst, weight, one.community AS src_community, other.community AS dst_community"


def export(
    address: Address,
    path: str | os.PathLike[str],
    at: date | str | None,
    format: str | None,
    spreadsheet: bool,
    entities: str | os.PathLike[str] | None = None,
    relationships: str | os.PathLike[str] | None = None,
) -> Path:
    chosen = format or Path(path).suffix.lower()[1:]
    if chosen not in FORMATS:
        problem = f"format {format!r} is unknown" if format else f"The name {path} does not tell the format"
        raise SettingsError(f"{problem}. Give one of {', '.join(FORMATS)} as the extension or with --format.")
    if spreadsheet and chosen != "csv":
        raise SettingsError(f"--spreadsheet is for CSV, not {chosen}. Drop it, or export CSV.")
    if (entities or relationships) and chosen != "graphrag":
        raise SettingsError(
            "--entities and --relationships are for GraphRAG. Add --format graphrag, or drop them."
        )
    with reading_into(address, path) as (database, draft):
        version = load_version(database, at)
        if chosen == "graphrag":
            graphrag.load_index(database, Path(path).expanduser(), entities, relationships)
            graphrag.write_communities(database, version, draft)
        elif chosen in DIALECTS:
            write_xml(database, DIALECTS[chosen], draft)
        elif spreadsheet:
            edges = _rows(database).read_all()
            with draft.open("w", encoding="utf-8", newline="") as stream:
                query_results.write_csv(database.from_arrow(edges), stream, spreadsheet=True)
        else:
            _write_rows(database, chosen, draft)
        _describe(database, version)
    return Path(path).expanduser()


def _rows(database: Database, as_text: bool = True) -> pa.RecordBatchReader:
    """With the attributes of both ends. Text can hold no lists."""
    attributes = (
        f"{node}.{one.column}{'::VARCHAR' * (as_text and not _is_plain(one.type))} AS {identifier(f'{end}_{one.name}')}"
        for one in add_attributes(database)
        for node, end in (("one", "src"), ("other", "dst"))
    )
    return edges_with(database, ", ".join([_COLUMNS, *attributes]))


def _is_plain(kind: pa.DataType) -> bool:
    return not (pa.types.is_nested(kind) or pa.types.is_binary(kind))


def _write_rows(database: Database, format: str, path: Path) -> None:
    batches = _rows(database, as_text=format == "csv")
    writer_class = pyarrow.csv.CSVWriter if format == "csv" else pyarrow.parquet.ParquetWriter
    with path.open("wb") as file, writer_class(file, batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
    query = "SELECT count(*) FROM node WHERE regexp_matches(node, ?)"
    if format == "csv" and (
        count := database.execute(query, [f"^({query_results.FORMULA.pattern})"]).fetchall()[0][0]
    ):
        logger.warning(
            "A spreadsheet would take %d of the ids for formulas; --spreadsheet prevents it.", count
        )


def _describe(database: Database, version: int) -> None:
    query = "SELECT as_of, nodes, edges, communities FROM versions WHERE version = ?"
    for as_of, *counts in database.execute(query, [version]).fetchall():
        logger.info("Version %d, as of %s: nodes %d, edges %d, communities %d.", version, as_of, *counts)
    if not version:
        logger.warning("The store has no rows yet, so the graph is empty.")
