"""The life of one community, in words that can be pasted into a case. It uses nothing later than the time asked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property
from typing import Any

from leidendb.errors import SettingsError, StoreError
from leidendb.export.query_results import printable
from leidendb.report import attribute_summary, fates, shared_things
from leidendb.results import ConfirmedEvent, counted
from leidendb.settings import Settings
from leidendb.sql.feed import upgrade_advice
from leidendb.steps import Calendar, by_our_zones
from leidendb.store.catalog import Database
from leidendb.store.records import community_records as records

_LISTED = 8  # names or events in one sentence


def explain(database: Database, settings: Settings, community: int, at: date | str | None) -> str:
    if advice := upgrade_advice(database):
        raise StoreError(advice)
    instant = None if at is None else Calendar(settings.step, settings.timezone).instant(at)
    query = "SELECT coalesce(max(version), 0) FROM versions WHERE coalesce(epoch_us(as_of) <= ?, true)"
    version = database.execute(query, [instant]).fetchall()[0][0]
    places = records.places(database, community, version)
    asked = database, settings, community, version
    account = _PartAccount(*asked, places) if places and places[-1].level else _Account(*asked)
    return "\n".join(map(printable, account.lines()))


class _Account:
    _standing_heading, _is_part = "Strength", False

    def __init__(self, database: Database, settings: Settings, community: int, version: int) -> None:
        self._database, self._settings, self._id, self._version = database, settings, community, version
        life = records.life(database, community, version)
        if not life:
            raise SettingsError(self._absence())
        self._first, self._last = life[0].version, life[-1].version
        self._solid = [row for row in life if row.strength >= 1]
        self._peak = max(row.size for row in life)
        self._is_alive = self._last == version
        # What is left of a community at its end says little about it.
        typical = life[-1] if self._is_alive else (self._solid or [max(life, key=lambda row: row.size)])[-1]
        self._shown, self._size, self._strength, self._inward = typical

    def lines(self) -> Iterator[str]:
        yield f"Community {self._id}, as of {self._when(self._version)}"
        yield ""
        for heading, text in (
            ("Origin", self._origin()),
            (self._standing_heading, self._standing()),
            ("Parts", self._parts()),
            ("Core", self._core()),
            ("Shared", shared_things.described(self._database, self._settings, self._id, self._shown)),
            ("Attributes", attribute_summary.of_members(self._database, self._id, self._shown)),
            ("Rows", attribute_summary.of_rows(self._database, self._id, self._shown)),
            ("Changes", self._changes()),
            ("On the way", self._dealings()),
            ("End", self._end()),
        ):
            if text:
                yield f"{heading}: {text}"

    @cached_property
    def _confirmed(self) -> list[ConfirmedEvent]:
        query = """FROM confirmed_events WHERE $id IN (community, other) AND confirmed_version <= $version
            ORDER BY version, confirmed_version, community"""
        return [ConfirmedEvent(*row) for row in self._rows(query, id=self._id, version=self._version)]

    @cached_property
    def _own(self) -> list[ConfirmedEvent]:
        """Its start comes first."""
        own = (event for event in self._confirmed if event.community == self._id)
        return sorted(own, key=lambda event: event.confirmed_version)

    def _origin(self) -> str:
        if not self._own:
            sources = self._whereabouts(self._first, self._first - 1, "were not in the graph")
            return f"It first had members by {self._when(self._first)}. In the version before, {sources}."
        start = self._own[0]
        deed = f"split from community {start.other}" if start.other else "was born"
        proof = (
            f"was confirmed by {self._when(start.confirmed_version)}, with {counted(start.size, 'member')}"
        )
        for since in fates.loose_since(self._database, self._settings, [self._id]).values():
            return (
                f"It had been a loose community since {self._when(since)}. It became a clear group, and {proof}. "
                f"Half of those had gathered in it by {self._when(start.version)}."
            )
        text = f"It {deed} by {self._when(start.version)}, and {proof}."
        if start.version == 1:
            return f"{text} The store's rows begin then, so it may be older."
        sources = self._whereabouts(start.confirmed_version, start.version - 1, "were not in the graph")
        return f"{text} Before it began, {sources}."

    def _standing(self) -> str:
        lead, verb = (
            ("It has", "stays") if self._is_alive else (f"By {self._when(self._shown)} it had", "stayed")
        )
        judgement = (
            "clear evidence of a group" if self._strength >= 1 else "too little to tell it from chance"
        )
        proof = "It is established." if self._own and self._is_alive else "It was established."
        if not self._own:
            solid = counted(len(self._solid), "version")
            proof = (
                f"It is not established: it has been solid in {solid}, and that takes {self._settings.settle:,} "
                f"with {counted(self._settings.min_size, 'member')} or more."
            )
        return (
            f"{lead} {counted(self._size, 'member')} (at most {self._peak:,}), and {self._inward:.0%} of their edges' "
            f"weight {verb} inside. Its strength of {int(100 * self._strength) / 100:.2f} is {judgement} "
            f"(1 or more is solid). {proof}"
        )

    def _parts(self) -> str:
        rows = records.parts(self._database, [self._id], self._shown) if self._settings.max_size else []
        parts = [f"{part.community} ({counted(part.size, 'member')})" for part in rows]
        return f"Communities {_listed(parts, len(parts))}." if parts else ""

    def _core(self) -> str:
        query = f"SELECT node, inner_share FROM members($id, $shown) WHERE rank <= {_LISTED} ORDER BY rank"
        core = [f"{node} ({share:.0%})" for node, share in self._rows(query, id=self._id, shown=self._shown)]
        return f"Most tied to the others, each with the share of its ties that is inside: {_listed(core, self._size)}."

    def _changes(self) -> str:
        since = self._own[0].confirmed_version if self._own else self._first
        if since >= self._shown:
            return ""
        parts = []
        for verb, present, absent in (("joined", self._shown, since), ("left", since, self._shown)):
            nodes = records.members_only_in(self._database, self._id, present, absent)
            parts.append(
                f"{len(nodes):,} {verb} ({_listed(nodes, len(nodes))})" if nodes else f"nobody {verb}"
            )
        return f"From version {since} to {self._shown}, {' and '.join(parts)}."

    def _dealings(self) -> str:
        """The last few confirmed events between its start and its end."""
        told = self._own[:1] + ([self._final] if self._final else [])
        events = [event for event in self._confirmed if event not in told]
        earlier = [f"{counted(len(events) - _LISTED, 'earlier event')}, then"] * (len(events) > _LISTED)
        deeds = "; ".join(
            f"{self._deed(event)} by {self._when(event.version)}" for event in events[-_LISTED:]
        )
        return " ".join([*earlier, deeds]) + "." if events else ""

    def _deed(self, event: ConfirmedEvent) -> str:
        if event.community != self._id:
            other = f"community {event.community} ({counted(event.size, 'member')})"
            return f"{other} {'split from' if event.event == 'split' else 'merged into'} it"
        words = {"merge": f"merged into community {event.other}", "death": "died", "resurgence": "came back"}
        return f"it {words[event.event]}"

    @cached_property
    def _final(self) -> ConfirmedEvent | None:
        return self._own[-1] if self._own and self._own[-1].event in ("merge", "death") else None

    def _end(self) -> str:
        if self._is_alive and not self._final:
            return "It has not ended."
        if not self._final:
            fate = self._whereabouts(self._shown, self._last + 1, "had left the graph")
            pending = " That is not confirmed yet." if self._own else ""
            return f"It had no members by {self._when(self._last + 1)}.{pending} By then, {fate}."
        end = self._final
        deed = f"merged into community {end.other}" if end.other else "died"
        text = f"It {deed} by {self._when(end.version)}, which was confirmed by {self._when(end.confirmed_version)}."
        text += " " + fates.spelled(
            fates.endings(self._database, [self._id])[self._id, end.confirmed_version]
        )
        return f"{text} Its id still has members, but no return is confirmed." if self._is_alive else text

    def _whereabouts(self, held: int, then: int, outside: str) -> str:
        """Where those who were members in version `held` were in version `then`."""
        places = records.whereabouts(self._database, self._id, held, then, self._is_part)
        named = [place for place in places if place[0] not in (None, self._id)][:3]
        named += [place for place in places if place[0] in (None, self._id)]
        words = {None: outside, self._id: "were in this community"}
        parts = [
            f"{count:,} {words.get(id, f'were in community {id}')}"
            for id, count in sorted(named, key=lambda place: -place[1])
        ]
        if rest := len(places) - len(named):
            parts.append(f"the rest were in {rest:,} other{'s' * (rest > 1)}")
        text = ", ".join(parts)
        return f"of its {sum(count for _, count in places):,}, {text}".replace(" 1 were", " 1 was")

    def _absence(self) -> str:
        if born := records.first_version(self._database, self._id):
            return f"Community {self._id} first had members by {self._when(born)}. Give that time, or a later one."
        return (
            f"There is no community {self._id}. `leidendb events STORE --confirmed` lists those that matter."
        )

    def _when(self, version: int) -> str:
        ((as_of,),) = self._rows("SELECT as_of FROM versions WHERE version = $version", version=version)
        return f"{by_our_zones(as_of):%F %T %Z} (version {version})"

    def _rows(self, query: str, **parameters: int) -> list[Any]:
        return self._database.execute(query, parameters).fetchall()


class _PartAccount(_Account):
    """Of a community below level 0, where there are neither strengths nor events."""

    _standing_heading, _is_part = "Place", True

    def __init__(
        self,
        database: Database,
        settings: Settings,
        community: int,
        version: int,
        places: list[records.Place],
    ) -> None:
        self._database, self._settings, self._id, self._version = database, settings, community, version
        self._places, self._first = places, places[0].first
        self._last = self._shown = places[-1].last
        self._size, self._is_alive = places[-1].size, self._last == version
        self._confirmed = []

    def _standing(self) -> str:
        first, last = self._places[0], self._places[-1]
        lead = "It is" if self._is_alive else f"By {self._when(self._last)} it was"
        text = (
            f"{lead} a part of community {last.parent}, at level {last.level}, with {counted(last.size, 'member')} "
            f"(at most {max(place.size for place in self._places):,})."
        )
        if top := [place for place in self._places if not place.level]:
            return f"{text} It was at level 0 until {self._when(top[-1].last)}: give that time for its life there."
        if (first.level, first.parent) != (last.level, last.parent):
            return f"{text} It began as a part of community {first.parent}, at level {first.level}."
        return text


def _listed(items: Sequence[str], total: int) -> str:
    shown = items[:_LISTED]
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")
