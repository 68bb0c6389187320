"""A history in a few paragraphs: its rows and settings, its largest established communities, and its main events."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from functools import cache

from leidendb.export.counted_time import counts_from_zero
from leidendb.export.query_results import printable
from leidendb.report import fates, headlines
from leidendb.report.headlines import Headline
from leidendb.report.picture.markup import shortened
from leidendb.results import counted
from leidendb.sql.verdict import verdict
from leidendb.steps import EPOCH, Duration, load_zone, to_datetime
from leidendb.store import catalog

_COMMUNITIES, _CORE, _LETTERS = 5, 3, 40
_ROWS = "SELECT (SELECT count(*) FROM edges), count(DISTINCT node) FROM membership"
_REJECTED = "SELECT count(*), arg_min(reason, (source_id, line)) FROM rejected_rows"
# The living as they are now, and after them the others as they were when they were established.
_LARGEST = """
SELECT community, now.size IS NOT NULL AS is_living, coalesce(now.size, start.size) AS members,
       coalesce(now.strength, start.strength), if(is_living, $newest, confirmed_version)
FROM confirmed_events start
LEFT JOIN (FROM communities_at('infinity') WHERE size >= $min_size) now USING (community)
WHERE event IN ('birth', 'split') QUALIFY is_living = bool_or(is_living) OVER ()
ORDER BY members DESC, community LIMIT $most
"""


class Summary:
    """Of a store that has rows. `choice` tells how its settings came about, and `command` tries others."""

    def __init__(self, database: catalog.Database, choice: str, command: str) -> None:
        self._database, self._manifest = database, catalog.read_manifest(database)
        self._settings, self._newest = self._manifest.settings, self._manifest.head.versions
        self._choice, self._command = choice, command
        self._core = cache(self._central_members)

    def __str__(self) -> str:
        found = verdict(self._database, self._settings, self._command)
        paragraphs = [[self._rows()], [found.verdict, *self._largest()], [*self._events()]]
        return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)

    def _rows(self) -> str:
        head, settings = self._manifest.head, self._settings
        rows, nodes = self._database.execute(_ROWS).fetchall()[0]
        text = f"{counted(rows, 'row')} among {counted(nodes, 'node')}"
        if head.first_time is not None and head.last_time is not None and head.first_time < head.last_time:
            first, last = (self._time(to_datetime(at), False) for at in (head.first_time, head.last_time))
            text += f", from {first} to {last}, in {counted(self._newest, 'version')}"
        text += "."
        rejected, reason = self._database.execute(_REJECTED).fetchall()[0]
        if rejected:
            text += f" Set aside: {counted(rejected, 'row')}, the first because {reason.split('. ')[0].rstrip('.')}."
        given = f"The step is {settings.step}, and the window {settings.window or 'none'}."
        return f"{text} {self._choice or given}"

    def _largest(self) -> Iterator[str]:
        asked = {"newest": self._newest, "min_size": self._settings.min_size, "most": _COMMUNITIES}
        rows = self._database.execute(_LARGEST, asked).fetchall()
        if rows and not rows[0][1]:
            yield "The largest, as they were when they were established:"
        elif len(rows) == _COMMUNITIES:
            yield "The largest:"
        for community, is_living, size, strength, version in rows:
            when = ", no longer solid" * (strength < 1) if is_living else f", by {self._when(version)}"
            figures = f"{counted(size, 'member')}, strength {int(10 * strength) / 10:.1f}{when}"
            yield f"- Community {community}, around {self._core(community, version)}: {figures}."

    def _events(self) -> Iterator[str]:
        (total,) = self._database.execute("SELECT count(*) FROM confirmed_events").fetchall()[0]
        if not total or self._newest == 1:
            return
        news = headlines.choose_headlines(self._database, self._settings, 1, self._newest)
        communities = [one.community for one in news]
        endings = fates.endings(self._database, communities)
        loose = fates.loose_since(self._database, self._settings, communities)
        lines = [(wave["version"], self._wave(**wave)) for wave in headlines.largest_waves(self._database)]
        for one in news:
            since = loose.get(one.community) if one.event == "birth" else None
            ending = endings.get((one.community, one.confirmed_version))
            text = self._event(one, since) + (f" {fates.spelled(ending)}" if ending else "")
            lines.append((one.confirmed_version if since else one.version, text))
        lead = "The main ones:" if total > len(lines) else ""
        yield f"{counted(total, 'event')} {'is' if total == 1 else 'are'} confirmed. {lead}".rstrip()
        yield from (f"- {text}" for _, text in sorted(lines, key=lambda line: line[0]))

    def _event(self, news: Headline, loose_since: int | None) -> str:
        name = f"community {news.community}, around {self._core(news.community, news.shown_in)},"
        members = counted(news.size, "member")
        if loose_since:
            return (
                f"By {self._when(news.confirmed_version)}, {name} became a clear group, with {members}. "
                f"It had been a loose community since {self._when(loose_since)}."
            )
        if news.version == 1:
            return f"C{name[1:]} was there from the start, with {members}."
        deed = {
            "birth": f"formed, with {members}",
            "split": f"split from community {news.other}, with {members}",
            "merge": f"merged into community {news.other}",
            "death": "dissolved",
            "resurgence": f"came back, with {members}",
        }[news.event]
        return f"By {self._when(news.version)}, {name} {deed}."

    def _wave(self, version: int, event: str, silent: int, communities: int) -> str:
        if not silent:
            return f"{communities:,} communities were there from the start."
        deed = {"birth": "formed after a lull", "resurgence": "came back after a lull"}
        return f"By {self._when(version)}, {communities:,} {deed.get(event, 'ended as edges ran out')}."

    def _central_members(self, community: int, version: int) -> str:
        query = f"SELECT node FROM members(?, ?) WHERE rank <= {_CORE} ORDER BY rank"
        rows = self._database.execute(query, [community, version]).fetchall()
        *others, last = (shortened(node, _LETTERS) for (node,) in rows)
        return f"{', '.join(others)} and {last}" if others else last

    def _when(self, version: int) -> str:
        query = "SELECT as_of FROM versions WHERE version = ?"
        return self._time(self._database.execute(query, [version]).fetchall()[0][0], True)

    def _time(self, time: datetime, is_end: bool) -> str:
        """As the report writes it."""
        unit = Duration.parse(self._settings.step, "step").unit
        local = time.astimezone(load_zone(self._settings.timezone))
        clock = f"{local:%T}" if unit == "s" else f"{local:%R}" if unit in ("m", "h") else ""
        if counts_from_zero(self._manifest):
            # A step of whole days is called by its last day, not by the one at whose first moment it ends.
            days = (local.date() - EPOCH.date()).days
            return f"day {days + bool(clock or not is_end)} {clock}".rstrip()
        return f"{local:%F} {clock}".rstrip()
