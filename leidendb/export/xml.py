"""GraphML and GEXF. SQL builds the lines, so a large graph streams to the file."""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import SettingsError
from leidendb.export.node_attributes import add_attributes
from leidendb.export.snapshot import edges_with
from leidendb.progress import logger
from leidendb.sql.quoting import literal
from leidendb.store.catalog import Database


class Dialect(NamedTuple):
    head: str  # {} is for the declarations of the nodes' attributes
    declaration: str  # {0} is an attribute's key, {1} its name and {2} its type
    value: str  # {0} is that key and {1} the value
    node: str  # {0} is the id, {1} the community and {2} the values
    middle: str
    edge: str  # {0} and {1} are the ends, {2} the weight and {3} a number of its own
    tail: str


DIALECTS = {
    "graphml": Dialect(
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        '<key id="community" for="node" attr.name="community" attr.type="long"/>\n{}'
        '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n'
        '<graph edgedefault="undirected">\n',
        '<key id="{0}" for="node" attr.name="{1}" attr.type="{2}"/>\n',
        '<data key="{0}">{1}</data>',
        '<node id="{0}"><data key="community">{1}</data>{2}</node>\n',
        "",
        '<edge source="{0}" target="{1}"><data key="weight">{2}</data></edge>\n',
        "</graph>\n</graphml>\n",
    ),
    "gexf": Dialect(
        '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
        '<graph mode="static" defaultedgetype="undirected">\n'
        '<attributes class="node"><attribute id="community" title="community" type="long"/>{}</attributes>\n'
        "<nodes>\n",
        '<attribute id="{0}" title="{1}" type="{2}"/>',
        '<attvalue for="{0}" value="{1}"/>',
        '<node id="{0}" label="{0}"><attvalues><attvalue for="community" value="{1}"/>{2}</attvalues></node>\n',
        "</nodes>\n<edges>\n",
        '<edge id="{3}" source="{0}" target="{1}" weight="{2}"/>\n',
        "</edges>\n</graph>\n</gexf>\n",
    ),
}

# A parser turns a bare tab or line break in an attribute into a space.
_ENTITIES = {
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
    '"': "&quot;",
    "\t": "&#9;",
    "\n": "&#10;",
    "\r": "&#13;",
}
# XML 1.0 cannot hold these at all, so Unicode's picture of each stands in for it.
_STAND_INS = {chr(code): chr(0x2400 + code) for code in range(32) if chr(code) not in _ENTITIES}
_STAND_INS |= dict.fromkeys("\ufffe\uffff", "\ufffd")


def write_xml(database: Database, dialect: Dialect, path: Path) -> None:
    add_xml_ids(database)
    declarations = add_xml_attributes(database, dialect)
    node = f"format({literal(dialect.node)}, xml_id, community, xml_values)"
    number = "one.place || '-' || other.place"
    edge = f"format({literal(dialect.edge)}, one.xml_id, other.xml_id, weight::VARCHAR, {number})"
    with path.open("wb") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{dialect.head.format(declarations)}'.encode())
        write_lines(database.sql(f"SELECT {node} FROM node ORDER BY place").to_arrow_reader(), file)
        file.write(dialect.middle.encode())
        write_lines(edges_with(database, edge), file)
        file.write(dialect.tail.encode())


def add_xml_attributes(database: Database, dialect: Dialect) -> str:
    """Gives the table `node` the column `xml_values`, and returns the declarations of those attributes."""
    exported = add_attributes(database)
    values = (
        f"format({literal(dialect.value)}, '{one.column}', {_escaped(f'translate({one.column}::VARCHAR, $1, $2)')})"
        for one in exported
    )
    database.execute(
        f"CREATE OR REPLACE TEMP TABLE node AS SELECT *, concat({', '.join([*values, 'NULL'])}) AS xml_values "
        "FROM node",
        ["".join(_STAND_INS), "".join(_STAND_INS.values())] if exported else None,
    )
    escapes = str.maketrans(_ENTITIES | _STAND_INS)
    return "".join(
        dialect.declaration.format(one.column, one.name.translate(escapes), _xml_type(one.type))
        for one in exported
    )


def _xml_type(kind: pa.DataType) -> str:
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "double"
    return "long" if pa.types.is_integer(kind) else "boolean" if pa.types.is_boolean(kind) else "string"


def _escaped(text: str) -> str:
    for character, entity in _ENTITIES.items():
        text = f"replace({text}, {literal(character)}, {literal(entity)})"
    return text


def add_xml_ids(database: Database) -> None:
    """Gives the table `node` the column `xml_id`."""
    escaped = _escaped("legal")
    database.execute(
        f"CREATE OR REPLACE TEMP TABLE node AS SELECT *, translate(node, ?, ?) AS legal, {escaped} AS xml_id FROM node",
        ["".join(_STAND_INS), "".join(_STAND_INS.values())],
    )
    query = "SELECT count(*) FILTER (legal <> node), count(*) - count(DISTINCT legal) FROM node"
    changed, confused = database.execute(query).fetchall()[0]
    if confused:
        raise SettingsError(
            "Some node ids differ only by control codes, which XML cannot hold. Export CSV or Parquet instead."
        )
    if changed:
        logger.warning(
            "XML cannot hold the control codes in %d of the ids, so they are written as symbols such as \u241b. "
            "CSV and Parquet keep them.",
            changed,
        )


def write_lines(batches: pa.RecordBatchReader, file: BinaryIO) -> None:
    for batch in batches:
        lines = pa.ListArray.from_arrays([0, len(batch)], batch.column(0))
        file.write(pc.binary_join(lines, "")[0].as_buffer())
