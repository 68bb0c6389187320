"""What `explain` says about the attributes of a community's members, and about the kept columns of its rows."""

from __future__ import annotations

import pyarrow as pa

from leidendb.report.node_attribute import Attribute, attributes_of, number_text
from leidendb.report.picture.markup import shortened
from leidendb.results import counted
from leidendb.sql.quoting import identifier
from leidendb.store.catalog import Database
from leidendb.store.layout import KINDS

_COLUMNS = 8
_VALUES = 3
_LETTERS = 40
_SIDES = {"inside": "inside", "out": "going out", "in": "coming in"}


def of_members(database: Database, community: int, version: int) -> str:
    if not (attributes := attributes_of(database)):
        return ""
    members = database.sql("SELECT node FROM members(?, ?)", params=[community, version]).to_arrow_table()
    database.register("explained", members)
    try:
        told = (
            _measure(database, one) if one.is_measure else _values(database, one)
            for one in attributes[:_COLUMNS]
        )
        return " ".join(filter(None, told))
    finally:
        database.unregister("explained")


def _measure(database: Database, attribute: Attribute) -> str:
    query = f"""SELECT count(*) FILTER (own), avg(x) FILTER (own), min(x) FILTER (own), max(x) FILTER (own), avg(x)
        FROM (SELECT {attribute.column}::DOUBLE AS x, nodes.node IN (FROM explained) AS own FROM nodes)
        WHERE isfinite(x)"""
    count, *numbers = database.execute(query).fetchall()[0]
    if not count:
        return ""
    mean, least, most, usual = map(number_text, numbers)
    return (
        f"{attribute.name} averages {mean} in {counted(count, 'member')} (from {least} to {most}), "
        f"and {usual} in all nodes."
    )


def _values(database: Database, attribute: Attribute) -> str:
    """The commonest. Nothing for an attribute such as a name, in which all members differ."""
    query = f"""SELECT x, count(*) FILTER (own) AS members, count(*) / sum(count(*)) OVER ()
        FROM (SELECT {attribute.column}::VARCHAR AS x, nodes.node IN (FROM explained) AS own FROM nodes)
        WHERE x IS NOT NULL GROUP BY x QUALIFY members > {0 if attribute.is_code else 1}
        ORDER BY members DESC, x LIMIT {_VALUES}"""
    shares = [
        f"{shortened(value, _LETTERS)} for {count:,} ({share:.0%} of all nodes have that)"
        for value, count, share in database.execute(query).fetchall()
    ]
    return f"{attribute.name} is {', '.join(shares)}." if shares else ""


def of_rows(database: Database, community: int, version: int) -> str:
    """The sum of each kept number, by side."""
    kept = [
        one
        for one in database.sql("FROM edges LIMIT 0").to_arrow_table().schema
        if one.name not in KINDS["log"].schema.names
    ]
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    names = [one.name for one in kept if any(test(one.type) for test in numeric)][:_VALUES]
    if not names:
        return ""
    sums = ", ".join(f"fsum({identifier(name)}::DOUBLE)" for name in names)
    query = f"SELECT side, count(*), {sums} FROM community_edges(?, ?) GROUP BY side"
    found = {side: rest for side, *rest in database.execute(query, [community, version]).fetchall()}
    parts = []
    for side in (side for side in _SIDES if side in found):
        count, *totals = found[side]
        told = [
            f"total {name} {total:,.2f}".removesuffix(".00")
            for name, total in zip(names, totals, strict=True)
            if total is not None
        ]
        parts.append(f"{count:,} {_SIDES[side]}" + f" ({', '.join(told)})" * bool(told))
    return "; ".join(parts) + "." if parts else ""
