"""Gathers what a report shows. Its size is bounded, however large the store."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from leidendb.errors import SettingsError
from leidendb.export.counted_time import counts_from_zero
from leidendb.report import fates, headlines, naming
from leidendb.report.bands import choose_bands, count_bands, register_bands
from leidendb.report.details import describe_bands
from leidendb.report.drawn_versions import choose_columns, create_column_macro
from leidendb.report.listings import list_events, list_paths
from leidendb.report.node_attribute import Attribute, load_attribute
from leidendb.report.picture.annotation import SYMBOLS
from leidendb.report.picture.colours import SHADE_COLOURS
from leidendb.report.picture.figure import Picture, mixed_stretches
from leidendb.report.picture.scene import Mark, Scene, TimeAxis
from leidendb.settings import as_text, window_steps
from leidendb.sql.feed import upgrade_advice
from leidendb.sql.verdict import verdict
from leidendb.steps import Calendar
from leidendb.store import catalog

_RANGE = """
    SELECT min(version), max(version) FROM versions
    WHERE coalesce(epoch_us(as_of) > ?, true) AND coalesce(epoch_us(as_of) <= ?, true)
"""
_TRENDS = """
    SELECT version, nodes, edges, communities, modularity FROM versions
    WHERE version IN (SELECT unnest(?)) ORDER BY version
"""
_ESTABLISHED = """
    CREATE TEMP TABLE established AS
    SELECT community FROM communities WHERE established IS NOT NULL AND community IN (
        SELECT community FROM community_stats WHERE valid_from <= $last AND coalesce(valid_to > $first, true)
    )
"""


class Request(NamedTuple):
    title: str
    start: date | str | None
    end: date | str | None
    at_once: int
    names: Mapping[int, str]
    nodes: Any
    label_by: str | int | None


class Content:
    """The history of a store that has rows, in two views: the established communities, if there are any, and all."""

    def __init__(
        self,
        database: catalog.Database,
        manifest: catalog.Manifest,
        request: Request,
        attribute: Attribute | None,
    ) -> None:
        self._attribute = attribute
        self._database, self._manifest, self._request = database, manifest, request
        settings, calendar = manifest.settings, Calendar(manifest.settings.step, manifest.settings.timezone)
        bounds = [None if time is None else calendar.instant(time) for time in (request.start, request.end)]
        self._range = first, last = _versions_between(database, calendar, bounds)
        self._advice = upgrade_advice(database)
        database.execute(_ESTABLISHED, {"first": first, "last": last})
        self._established = {community for (community,) in database.table("established").fetchall()}
        self._headlines = (
            headlines.choose_headlines(database, settings, first, last) if self._established else []
        )

        self._columns = choose_columns(database, first, last, [news.shown_in for news in self._headlines])
        create_column_macro(database, self._columns, manifest.head.versions)
        versions = self._columns.versions
        self._trends = database.sql(_TRENDS, params=[versions.tolist()]).to_arrow_table().to_pylist()
        query = "SELECT epoch(as_of::TIMESTAMP)::BIGINT AS seconds FROM versions ORDER BY version"
        self._seconds = database.execute(query).fetchnumpy()["seconds"]
        # A step of whole days is called by its last day, not by the one at whose first moment it ends.
        first_day = int(calendar.step.unit in ("s", "m", "h")) if counts_from_zero(manifest) else None
        self._axis = TimeAxis(versions, self._seconds[versions - 1], self._columns.breaks, first_day)

        newsworthy = [news.community for news in self._headlines] + [
            news.other for news in self._headlines if news.other
        ]
        self._favoured = [
            *dict.fromkeys([*request.names, *[*dict.fromkeys(newsworthy)][: request.at_once * 3 // 4]])
        ]
        self._chosen = {
            view: choose_bands(
                database,
                len(versions),
                request.at_once,
                settings.min_size,
                self._favoured,
                view == "established",
            )
            for view in (("established", "all") if self._established else ("all",))
        }
        self._describe()
        nodes = np.array([column["nodes"] for column in self._trends])
        self._bands = {
            view: count_bands(database, *chosen, nodes, len(self._shades))
            for view, chosen in self._chosen.items()
        }

    def figure(self) -> str:
        """Of the view that the page opens on."""
        return Picture(self._scene(next(iter(self._chosen))), {}).figure(self._request.title)

    def for_page(self) -> tuple[dict[str, Any], str]:
        """Also the nodes' paths, as JSON of their own, which the page parses at the first search."""
        views: dict[str, Any] = {}
        colours: dict[int, str] = {}
        for view, events in self._events.items():
            picture = Picture(self._scene(view), colours)
            colours = picture.colours | colours
            views[view] = picture.for_page(self._request.title) | events
        settings = self._manifest.settings
        history = {
            "settings": as_text(settings),
            "newest": self._manifest.head.versions,
            "clock": _runs(self._seconds),
            "firstDay": self._axis.first_day,
            "columns": self._trends,
            "stride": self._columns.stride,
            "mixing": [
                None if np.isnan(share) else round(share, 3) for share in self._bands["all"].mixing.tolist()
            ]
            if self._shades
            else None,
            "mixed": [[int(first), int(stop)] for first, stop in mixed_stretches(self._bands["all"].mixing)],
            "established": len(self._established),
            "verdict": verdict(self._database, settings).verdict,
            "isUnconfirmed": bool(self._advice),
            "headlines": self._headlines,
            **self._fates(),
            "waves": headlines.largest_waves(self._database) if self._established else [],
            "views": views,
            "bands": [
                {"id": id, "sizes": sizes.tolist(), "colour": colours[id], **self._details[id]}
                for id, sizes in self._sizes.items()
            ],
            "names": {community: names[0] for community, names in self._names.items()},
            "shades": SHADE_COLOURS if self._shades else None,
        }
        named = [
            node
            for detail in self._details.values()
            for node in [member[0] for member in detail["members"]]
            + [node for key in ("joined", "left") if key in detail for node in detail[key][1]]
        ]
        self._register_all()
        nodes, searchable, paths = list_paths(self._database, *self._range, named, len(as_json(history)))
        return history | {"nodes": nodes, "searchable": searchable}, paths

    def _fates(self) -> dict[str, Any]:
        """Of the communities that have a band or a headline."""
        told = [*self._established & {*self._sizes, *(news.community for news in self._headlines)}]
        endings = fates.endings(self._database, told)
        return {
            "endings": [[*key, endings[key]] for key in sorted(endings)],
            "looseSince": dict(
                sorted(fates.loose_since(self._database, self._manifest.settings, told).items())
            ),
        }

    def _register_all(self) -> None:
        register_bands(self._database, np.array([*self._sizes], np.int64))

    def _describe(self) -> None:
        """The details, names and events of the communities that have a band in either view."""
        database, settings, newest = self._database, self._manifest.settings, self._manifest.head.versions
        self._sizes = {
            community: row
            for communities, sizes in self._chosen.values()
            for community, row in sorted(
                zip(communities.tolist(), sizes, strict=True), key=lambda band: -band[1].sum()
            )
        }
        self._register_all()
        make_up = naming.read_make_up(database) if self._attribute else {}
        self._shades = naming.assign_shades(database, make_up)
        rows = sum(file.rows for file in self._manifest.files if file.kind == "log")
        rows_per_graph = int(rows * min(1, (window_steps(settings) or newest) / newest))
        self._details = describe_bands(
            database,
            self._sizes,
            self._columns.versions,
            self._favoured,
            rows_per_graph,
            bool(settings.max_size),
        )
        for community, values in make_up.items():
            self._details[community]["makeUp"] = [[value, share] for value, _, share in values[:5]]
        kinds = naming.read_kinds(database, make_up, self._attribute)
        self._names = naming.name_communities(self._details, kinds, self._request.names, [*self._sizes])
        self._events = {
            view: list_events(database, *self._range, view == "established") for view in self._chosen
        }
        self._in_waves = headlines.events_in_waves(database) if self._established else set()

    def _scene(self, view: str) -> Scene:
        bands = self._bands[view]
        marks = [Mark(*news[:4], number) for number, news in enumerate(self._headlines, 1)]
        told = {mark[:3] for mark in marks} | self._in_waves
        if view == "all":
            marks, told = [], set()
        marks += [
            Mark(*row[:4])
            for row in self._events[view]["events"]
            if row[1] in SYMBOLS and row[:3] not in told
        ]
        new = [news.community for news in self._headlines if news.event in ("birth", "split")]
        pool_name = (
            "Not established"
            if view == "established" and self._established <= {*bands.communities.tolist()}
            else "All others"
        )
        return Scene(
            bands,
            self._axis,
            marks,
            self._names,
            frozenset(self._request.names),
            frozenset(new),
            self._shades,
            pool_name,
            self._bands["all"].mixing,
        )


def gather(database: catalog.Database, request: Request) -> Content | None:
    """None for a store without rows."""
    manifest = catalog.read_manifest(database)
    _require_communities(database, request.names)
    attribute = load_attribute(database, request.nodes, request.label_by)
    return Content(database, manifest, request, attribute) if manifest.head.versions else None


def as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), allow_nan=False)


def _versions_between(
    database: catalog.Database, calendar: Calendar, bounds: list[int | None]
) -> tuple[int, int]:
    first, last = database.execute(_RANGE, bounds).fetchall()[0]
    if first is None:
        span = database.execute("SELECT epoch_us(min(as_of)), epoch_us(max(as_of)) FROM versions").fetchall()
        earliest, latest = map(calendar.format, span[0])
        raise SettingsError(
            f"No version ends in that time range. The first ends at {earliest} and the newest at {latest}; "
            "give a start before the end, around some of that time."
        )
    return first, last


def _require_communities(database: catalog.Database, names: Mapping[int, str]) -> None:
    query = "SELECT min(id) FROM unnest(?::BIGINT[]) named(id) WHERE id NOT IN (SELECT community FROM communities)"
    if names and (unknown := database.execute(query, [[*names]]).fetchall()[0][0]):
        raise SettingsError(
            f"There is no community {unknown} to name. The `communities` table lists the ids."
        )


def _runs(seconds: np.ndarray) -> list[list[int]]:
    """Rising numbers as runs of (difference, count)."""
    steps = np.diff(seconds, prepend=0)
    starts = np.flatnonzero(np.r_[True, steps[1:] != steps[:-1]])
    return np.column_stack([steps[starts], np.diff(starts, append=len(steps))]).tolist()
