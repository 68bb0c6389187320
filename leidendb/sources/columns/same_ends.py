"""The same content, read with other columns for its ends, holds other edges, and so is another source."""

from __future__ import annotations

from collections.abc import Mapping

from leidendb.sources.columns.usual_names import look_up
from leidendb.sources.options import Column
from leidendb.store.records.source_records import Receipt


def has_ends(receipt: Receipt, given: Mapping[str, Column]) -> bool:
    """False only if the columns that the caller gave, by role, are surely not those that the receipt had."""
    ends = receipt.ends
    places = receipt.position.get("layout", {}).get("places", {})
    wanted = {role: column for role, column in given.items() if role.startswith(("src", "dst"))}
    if not (ends and wanted):
        return True
    names = {}
    for role, column in wanted.items():
        if column in ends.values() or not str(column).isdecimal():
            names[role] = look_up(column, list(ends.values()))
        elif places:
            names[role] = next((name for name, place in places.items() if place == int(column)), None)
        else:  # before format 3, only a source without a header said where its columns were
            names[role] = f"column {column}"
            if not all(name.startswith("column ") for name in ends.values()):
                return True
    if "src" in names and "dst" in names:  # an edge has no direction
        return set(names.values()) == set(ends.values())
    return set(names.values()) == {name for role, name in ends.items() if role[:3] in names}
