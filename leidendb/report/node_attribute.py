"""Chooses the attribute of the nodes that names and colours a report's communities, such as a class or a score."""

from __future__ import annotations

from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import SettingsError
from leidendb.progress import logger
from leidendb.report.picture.markup import shortened
from leidendb.sources.columns.roles import listed
from leidendb.sources.columns.usual_names import is_unnamed, look_up
from leidendb.sources.columns.values import shown
from leidendb.sources.node_table import NodeTable
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import KeptTypes
from leidendb.sql.quoting import identifier, literal
from leidendb.steps import Calendar
from leidendb.store import kept_columns
from leidendb.store.catalog import Database

LABEL_LETTERS = 24  # of an id or a value in a name
_MOST_CODES = 50  # whole numbers with more values than this measure something


class Attribute(NamedTuple):
    name: str
    is_text: bool  # its values say what they are, as Paris does and 3 does not
    is_code: bool  # it has a few values, which recur
    is_measure: bool  # a number that can be averaged
    is_flag: bool  # true or false, or 1 or 0

    @property
    def column(self) -> str:
        return identifier(self.name)


def attributes_of(database: Database, relation: str = "nodes") -> list[Attribute]:
    """Its columns after `node` that have values."""
    fields = list(database.sql(f"FROM {relation} LIMIT 0").to_arrow_table().schema)[1:]
    if not fields:
        return []
    counts = ", ".join(
        f"[count({name}), count(DISTINCT {name})]" for name in (identifier(one.name) for one in fields)
    )
    found, types = [], pa.types
    for field, (filled, distinct) in zip(
        fields, database.sql(f"SELECT {counts} FROM {relation}").fetchall()[0], strict=True
    ):
        is_real = types.is_floating(field.type) or types.is_decimal(field.type)
        is_code = not is_real and distinct <= min(_MOST_CODES, filled // 2)
        is_measure = is_real or (types.is_integer(field.type) and not is_code)
        is_flag = types.is_boolean(field.type) or (
            types.is_integer(field.type)
            and not database.sql(
                f"FROM {relation} WHERE {identifier(field.name)} NOT IN (0, 1) LIMIT 1"
            ).fetchall()
        )
        if filled:
            found.append(
                Attribute(field.name, field.type == pa.string(), is_code, is_measure and not is_flag, is_flag)
            )
    return found


def number_text(number: float) -> str:
    return f"{number:,.0f}" if 100 <= abs(number) < 1e15 else f"{number:.3g}"


def load_attribute(database: Database, nodes: Any, label_by: str | int | None) -> Attribute | None:
    """Fills the table `attribute` for the nodes that have a `value`. Their `label` is that, or a range of numbers.

    `nodes` is a table that stands in for the store's own.
    """
    database.execute(
        "CREATE TEMP TABLE attribute (node VARCHAR, value VARCHAR, label VARCHAR, number DOUBLE)"
    )
    known = "(SELECT DISTINCT node FROM membership)"
    if nodes is None:
        relation, subject, attribute = "nodes", "The store", _stored(database, label_by)
    else:
        subject, rows = _given(
            nodes, label_by, database.sql(known).to_arrow_table().column(0).combine_chunks()
        )
        database.register(relation := "given_nodes", rows)
        attribute = next(iter(attributes_of(database, relation)), None)
    if attribute:
        number = (
            f"{attribute.column}::DOUBLE" if attribute.is_measure or attribute.is_flag else "NULL::DOUBLE"
        )
        bare = attribute.is_text or attribute.name == "value" or is_unnamed(attribute.name)
        name = "" if bare else attribute.name
        database.execute(
            f"""INSERT INTO attribute SELECT node, text, {literal(_before("false", name))} || text, number
            FROM (SELECT node, trim({attribute.column}::VARCHAR), {number} FROM {relation}) one(node, text, number)
            WHERE text <> '' AND coalesce(isfinite(number), true) AND node IN {known}"""
        )
        if attribute.is_measure:
            _label_by_range(database, name)
    if nodes is not None or label_by is not None:
        ((labelled, total),) = database.execute(
            f"SELECT count(*), (SELECT count(*) FROM {known}) FROM attribute"
        ).fetchall()
        if labelled < total:
            logger.warning(
                "%s has no value for %s of the %s nodes.", subject, f"{total - labelled:,}", f"{total:,}"
            )
    return attribute


def _label_by_range(database: Database, name: str) -> None:
    """Each holds about a quarter of the nodes."""
    query = """SELECT min(number), max(number)
        FROM attribute, (SELECT quantile_disc(number, [0.25, 0.5, 0.75]) AS cuts FROM attribute)
        GROUP BY number > cuts[1], number > cuts[2], number > cuts[3]"""
    for low, high in database.execute(query).fetchall():
        span = " to ".join(dict.fromkeys(map(number_text, (low, high))))
        label = _before(span, name) + span
        database.execute("UPDATE attribute SET label = ? WHERE number BETWEEN ? AND ?", [label, low, high])


def _before(value: str, name: str) -> str:
    """As much of the attribute's name as a label has room for."""
    room = LABEL_LETTERS - len(value) - 1
    return f"{shortened(name, room)} " if name and room > 3 else ""


def _stored(database: Database, label_by: str | int | None) -> Attribute | None:
    """Unasked, the first that sorts the nodes into a few kinds, or else the first number."""
    attributes, names = attributes_of(database), database.sql("FROM nodes").columns
    if label_by is None:
        fitting = [one for one in attributes if one.is_code] or [one for one in attributes if one.is_measure]
        if fitting and attributes[1:]:
            logger.info(
                "Communities are named by %s; --label-by chooses another attribute.", shown(fitting[0].name)
            )
        return next(iter(fitting), None)
    if not names[1:]:
        raise SettingsError(
            "--label-by names an attribute of the nodes, and the store has none. "
            "Add them with `leidendb nodes`, or give a table with --nodes FILE."
        )
    if (name := look_up(label_by, names)) in (None, "node"):
        raise SettingsError(
            f"--label-by {shown(label_by)!r} is no attribute of the nodes. They have {listed(names[1:])}."
        )
    return next((one for one in attributes if one.name == name), None)


def _given(nodes: Any, label_by: str | int | None, known: pa.Array) -> tuple[str, pa.Table]:
    """What it is called, and the one attribute of the store's nodes. Other rows and columns may be faulty."""
    table = NodeTable(nodes, ReadOptions(exact_ids=True, keep=label_by), Calendar(), known)
    names, origin = table.names, table.origin
    if len(names) < 2:
        raise origin.error("it needs rows with a column of node ids, and a column to label them by.")
    label = None if label_by is None else table.column("--label-by", label_by)
    counts = {name: table.nodes_in(name) for name in names if name != label}
    ids = max(counts, key=counts.__getitem__)
    if len(known) and not counts[ids]:
        raise origin.error(
            f"no {'other ' * (label is not None)}column holds ids of the store's nodes, such as "
            f"{shown(min(known.to_pylist()))!r}. Write them as the store does, with any prefix."
        )
    if label is None and len(names) > 2:
        raise origin.error(f"say with --label-by which column to use: {table.choices}.")
    place = 1 - names.index(ids) if label is None else names.index(label)
    rows = table.rows(ids, [place + 1], KeptTypes(reserved=()))
    rows = table.one_row_each(rows.filter(pc.is_in(rows["node"], known)))
    name = kept_columns.public_name(rows.column_names[1])
    return origin.name, rows.rename_columns(["node", "value" if name.lower() == "node" else name])
