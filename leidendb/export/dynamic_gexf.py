"""The whole history as a dynamic GEXF: nodes and edges with spells, and their communities and weights over time.

At any moment the file holds the graph of the newest version that has ended by then, as `graph_at` does. Gephi
takes both ends of an interval as inside it, and refuses values that overlap, so each ends just before the next.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa

from leidendb.errors import SettingsError
from leidendb.export.counted_time import counts_from_zero
from leidendb.export.snapshot import version_at
from leidendb.export.target import reading_into
from leidendb.export.xml import DIALECTS, add_xml_attributes, add_xml_ids, write_lines
from leidendb.progress import logger, progress
from leidendb.steps import Duration
from leidendb.store import catalog
from leidendb.store.log import as_seen_by
from leidendb.store.reading import Address
from leidendb.store.version_bounds import Steps
from leidendb.timeline.loader import Loader

# By `timeformat`: how the instant `us` is written as a start, and as the end of what comes before it.
# Gephi takes a bare date for its midnight, so an end has a time of day. NetworkX opens no `dateTime` file.
# A day is told by its noon, since DuckDB's copy of the time zones may disagree about its midnight.
_TIMES = {
    "double": ("(us // 1000000)::VARCHAR", "(us // 1000000 - 1) || '.999'"),
    "date": (
        "to_timestamp(us / 1e6 + 43200)::DATE::VARCHAR",
        "(to_timestamp(us / 1e6 + 43200)::DATE - 1) || 'T23:59:59.999'",
    ),
    "dateTime": tuple(
        f"strftime(make_timestamp(us - {lead}), '%Y-%m-%dT%H:%M:%S.%gZ')" for lead in (0, 1000)
    ),
}
_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">
<graph mode="dynamic" defaultedgetype="undirected" timeformat="{}">
<attributes class="node" mode="dynamic"><attribute id="community" title="community" type="long"/></attributes>
<attributes class="edge" mode="dynamic"><attribute id="weight" title="Weight" type="double"/></attributes>
{}<nodes>
"""
_CHANGES = pa.schema({"src": pa.string(), "dst": pa.string(), "weight": pa.float64(), "version": pa.int64()})
_STAYS = """(
    SELECT place AS one, 0 AS other, community AS value, valid_from, least(valid_to, $last + 1) AS valid_to
    FROM membership JOIN node USING (node) WHERE valid_from <= $last
)"""
_WEIGHTS = """(
    SELECT least(one.place, other.place) AS one, greatest(one.place, other.place) AS other, weight AS value,
           version AS valid_from, lead(version, 1, $last + 1) OVER (PARTITION BY src, dst ORDER BY version) AS valid_to
    FROM change JOIN node one ON one.node = src JOIN node other ON other.node = dst
    QUALIFY weight > 0
)"""
# Values that follow one another without a gap share a spell. `{opening}` can name the nodes `first` and `second`.
_ELEMENTS = """
    WITH span AS (
        SELECT *, lag(valid_to, 1, 0) OVER life < valid_from AS begins,
               lead(valid_from, 1, 0) OVER life <> valid_to AS ends
        FROM {spans} WINDOW life AS (PARTITION BY one, other ORDER BY valid_from)
    ), content AS (
        SELECT one, other,
               string_agg(format('<attvalue for="{attribute}" value="{{}}" start="{{}}" end="{{}}"/>',
                                 value::VARCHAR, began.starting, ended.ending), '' ORDER BY valid_from) AS attvalues,
               string_agg(concat(if(begins, '<spell start="' || began.starting || '"', ''),
                                 if(ends, ' end="' || ended.ending || '"/>', '')), '' ORDER BY valid_from) AS spells
        FROM span JOIN moment began ON began.version = valid_from JOIN moment ended ON ended.version = valid_to
        GROUP BY one, other
    )
    SELECT concat({opening}, '<attvalues>', attvalues, {fixed}, '</attvalues>',
                  '<spells>', spells, '</spells></{tag}>', chr(10))
    FROM content JOIN node first ON first.place = one JOIN node second ON second.place = other ORDER BY one, other
"""
_NODES = _ELEMENTS.format(
    spans=_STAYS,
    attribute="community",
    tag="node",
    fixed="first.xml_values",
    opening="""format('<node id="{0}" label="{0}">', first.xml_id)""",
)
_EDGES = _ELEMENTS.format(
    spans=_WEIGHTS,
    attribute="weight",
    tag="edge",
    fixed="NULL",
    opening="""format('<edge id="{}-{}" source="{}" target="{}">', one, other, first.xml_id, second.xml_id)""",
)


def export_history(
    address: Address,
    path: str | os.PathLike[str],
    at: date | str | None,
    format: str | None,
    has_other_options: bool,
) -> Path:
    if (format or Path(path).suffix.lower()[1:]) != "gexf" or has_other_options:
        raise SettingsError(
            "--history writes GEXF only. Name a .gexf file, and drop the flags of other formats. "
            'For a table, use leidendb sql STORE "FROM membership" -o FILE.'
        )
    with reading_into(address, path) as (database, draft):
        manifest, last = catalog.read_manifest(database), version_at(database, at)
        if manifest.head.first_time is None or manifest.head.last_time is None:
            raise SettingsError(
                "The store has no rows yet, so it has no history. Add some with `leidendb ingest`."
            )
        steps = Steps(
            manifest.settings, manifest.head.first_time, manifest.head.last_time + _a_step_more(manifest)
        )
        timeformat = _load_moments(database, manifest, steps, last)
        database.execute(
            """CREATE TEMP TABLE node AS SELECT node, row_number() OVER (ORDER BY node) - 1 AS place
            FROM membership WHERE valid_from <= ? GROUP BY node""",
            [last],
        )
        add_xml_ids(database)
        if declared := add_xml_attributes(database, DIALECTS["gexf"]):
            declared = f'<attributes class="node" mode="static">{declared}</attributes>\n'
        database.execute("CREATE TEMP TABLE change (src VARCHAR, dst VARCHAR, weight DOUBLE, version BIGINT)")
        for changes in _edge_changes(address.root, manifest, steps, last):
            database.from_arrow(changes).insert_into("change")
        with draft.open("wb") as file:
            for opening, query in (
                (_HEAD.format(timeformat, declared), _NODES),
                ("</nodes>\n<edges>\n", _EDGES),
            ):
                file.write(opening.encode())
                write_lines(database.sql(query, params={"last": last}).to_arrow_reader(10_000), file)
            file.write(b"</edges>\n</graph>\n</gexf>\n")
    logger.info("Versions 1 to %d. In Gephi, enable the timeline and colour the nodes by community.", last)
    return Path(path).expanduser()


def _a_step_more(manifest: catalog.Manifest) -> int:
    """Enough time to reach into the step after the newest, during which that version is shown."""
    return 2 * Duration.parse(manifest.settings.step, "step").length


def _load_moments(database: catalog.Database, manifest: catalog.Manifest, steps: Steps, last: int) -> str:
    """Fills the table `moment` with each version's `as_of` as a start and as an end, and returns their format."""
    is_daily = Duration.parse(manifest.settings.step, "step").unit not in ("s", "m", "h")
    timeformat = "double" if counts_from_zero(manifest) else "date" if is_daily else "dateTime"
    versions = np.arange(1, last + 2)
    database.register("instants", pa.table({"version": versions, "us": steps.as_of(versions)}))
    start, end = _TIMES[timeformat]
    database.execute(
        f"CREATE TEMP TABLE moment AS SELECT version, {start} AS starting, {end} AS ending FROM instants"
    )
    return timeformat


def _edge_changes(root: Path, manifest: catalog.Manifest, steps: Steps, last: int) -> Iterator[pa.Table]:
    """The edges whose weights changed in each version, from one pass over the log. A weight of 0 is an end."""
    log = as_seen_by(manifest.settings, root, manifest.files)
    loader, reached = Loader(manifest.settings), 0
    held: list[pa.Table] = []
    rows = 0
    with progress("Following the edges", "versions", last) as count_done:
        for step in loader.rows(log, steps, 1, last):
            src, dst, weight, _ = loader.apply(step)
            columns = [loader.names.of(src), loader.names.of(dst), weight, np.full(len(src), step.version)]
            held.append(pa.table(columns, names=_CHANGES.names).cast(_CHANGES))
            count_done(step.version - reached)
            reached, rows = step.version, rows + len(src) + 100
            if rows > 500_000:
                yield pa.concat_tables(held)
                held, rows = [], 0
    yield pa.concat_tables([_CHANGES.empty_table(), *held])
