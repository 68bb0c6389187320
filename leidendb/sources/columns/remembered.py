"""Flags that a feed keeps once they were given, since leaving one out would mix up nodes or double rows.

The others can be meant for one source alone, so leaving them out only brings a warning.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.usual_names import look_up
from leidendb.sources.columns.values import shown
from leidendb.sources.options import ReadOptions, flag

_WITHOUT = {
    "weight": "each row weighs 1",
    "until": "its edges have no end",
    "op": "each row is an add",
}


def with_remembered(
    layout: Layout,
    former: Layout,
    names: list[str],
    options: ReadOptions,
    warn: Callable[[str], None],
) -> Layout:
    """`former` is the saved layout of the source itself, or of the last one whose ends were in the same two columns."""
    if not layout.prefixes:
        layout = layout.with_prefixes(layout.prefixes_as_in(former))
    if layout.separators is None and former.columns["src"] == layout.columns["src"]:
        layout = replace(layout, separators=former.separators)
    if layout.null_ids is None:
        layout = replace(layout, null_ids=former.null_ids)
    key = former.columns.get("key")
    if key is None or "key" in layout.columns or key in (look_up(one, names) for one in options.ignored):
        return layout
    if key in names and key not in layout.columns.values():
        warn(
            f"it is read with --key {shown(key)}, as the source before it was. --ignore {shown(key)} stops that."
        )
        return replace(layout, columns=layout.columns | {"key": key})
    warn(
        f"the source before it was read with --key {shown(key)}, and this one has no such column to spare. "
        "If it has keys, retract it and give --key."
    )
    return layout


def dropped_roles(layout: Layout, former: Layout, unused: list[str]) -> Iterator[tuple[str, str]]:
    """Each role that the source before had in a column which this one leaves unread, with a warning."""
    for role, effect in (_WITHOUT | dict.fromkeys(former.dsts, "that column makes no edges")).items():
        if (role in former.dsts or role not in layout.columns) and (
            name := former.columns.get(role)
        ) in unused:
            yield (
                role,
                f"the source before it was read with {flag(role)} {shown(name)}, and this one is not, so {effect}. "
                f"Give that flag, after retracting the source if it is stored, or --ignore {shown(name)}.",
            )
