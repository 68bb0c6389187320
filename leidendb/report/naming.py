"""Names communities after their members' attribute, or else after their central members."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from leidendb.export.query_results import printable
from leidendb.report.node_attribute import LABEL_LETTERS, Attribute, number_text
from leidendb.report.picture.colours import SHADE_COLOURS
from leidendb.report.picture.markup import shortened
from leidendb.store.catalog import Database

_MOST = 0.7  # of the members: one value with this share names a community, or else two

# Counted once for each column, so that a name fits the whole of a life.
_MAKE_UP = """
    SELECT community, label, sum(until - since) AS presence,
           presence / sum(presence) OVER (PARTITION BY community) AS share
    FROM in_columns('membership') SEMI JOIN bands USING (community) JOIN attribute USING (node)
    GROUP BY community, label
    QUALIFY row_number() OVER (PARTITION BY community ORDER BY presence DESC, label) <= 100
    ORDER BY community, presence DESC, label
"""
_MEANS = """
    SELECT community, fsum(number * (until - since)) / sum(until - since)
    FROM in_columns('membership') SEMI JOIN bands USING (community) JOIN attribute USING (node) GROUP BY community
"""
MakeUp = Mapping[int, Sequence[tuple[str, int, float]]]


def read_make_up(database: Database) -> MakeUp:
    """For each of the relation `bands`, its members' values with their presence and share, the commonest first."""
    make_up = defaultdict(list)
    for community, value, presence, share in database.execute(_MAKE_UP).fetchall():
        make_up[community].append((value, presence, share))
    return make_up


def assign_shades(database: Database, make_up: MakeUp) -> list[str]:
    """Gives colours to the values that are most present in the bands, as the view `shades`, and names each shade."""
    presence: Counter[str] = Counter()
    for values in make_up.values():
        presence.update({value: count for value, count, _ in values})
    least = dict(
        database.execute(
            "SELECT label, min(number) FROM attribute WHERE number NOTNULL GROUP BY label"
        ).fetchall()
    )
    commonest = (value for value, _ in presence.most_common(len(SHADE_COLOURS) - 1))
    coloured = sorted(commonest, key=lambda value: (least.get(value, 0), _natural(value)))
    database.execute(
        "CREATE TEMP TABLE shades AS SELECT node, list_position(?::VARCHAR[], label) AS shade FROM attribute",
        [coloured],
    )
    return ["other or unknown", *map(_short, coloured)] if coloured else []


def read_kinds(database: Database, make_up: MakeUp, attribute: Attribute | None) -> dict[int, str]:
    """What each band is in terms of the attribute: its members' commonest values, or their mean."""
    if not (attribute and (attribute.is_measure or attribute.is_flag)):
        return {community: _kind(values) for community, values in make_up.items()}
    name = _short(attribute.name)
    return {
        community: f"{mean:.0%} {name}" if attribute.is_flag else f"mean {name} {number_text(mean)}"
        for community, mean in database.execute(_MEANS).fetchall()
    }


def name_communities(
    details: Mapping[int, dict[str, Any]],
    kinds: Mapping[int, str],
    given: Mapping[int, str],
    by_claim: Sequence[int],
) -> dict[int, list[str]]:
    """Each one's names, from the longest to the shortest. Of two that would be called alike, the later adds to it."""
    names = {community: [name, shortened(name, LABEL_LETTERS)] for community, name in given.items()}
    used = set(given.values())
    for community in (community for community in by_claim if community not in given):
        members = details[community]["members"]
        core = [
            _short(node) for node, weight, *_ in members[:2] if 3 * weight >= members[0][1]
        ]  # a hub stands alone
        options = [[f"#{community}"]]
        if kind := kinds.get(community):
            options = [
                [kind],
                # A bare number in brackets would read as a size.
                *([f"{kind} ({'node ' * node.isdigit()}{node})", kind] for node in core[:1]),
                [f"{kind} #{community}", kind],
            ]
        elif core:
            short, pair = f"{core[0]} & co.", f"{', '.join(core)} & co."
            options = [
                [name, short]
                for name in (pair, short, pair, f"{short} #{community}")[len(pair) > LABEL_LETTERS :]
            ]
        names[community] = next((option for option in options if option[0] not in used), options[-1])
        used.add(names[community][0])
    return names


def _kind(values: Sequence[tuple[str, int, float]]) -> str:
    for count in (1, 2):
        if sum(share for *_, share in values[:count]) >= _MOST:
            return " + ".join(map(_short, sorted((value for value, *_ in values[:count]), key=_natural)))
    return f"{_short(values[0][0])} + others"


def _short(text: str) -> str:
    return printable(shortened(text, LABEL_LETTERS))


def _natural(text: str) -> list[tuple[int, str]]:
    """Sorts 2B before 10A."""
    return [
        (len(part) * (place % 2), part.casefold()) for place, part in enumerate(re.split(r"([0-9]+)", text))
    ]
