"""Passes on the confirmed events of closed versions, each once, whoever committed them."""

from __future__ import annotations

from collections.abc import Callable

from leidendb.progress import logger
from leidendb.results import ConfirmedEvent
from leidendb.sql.feed import read_feed
from leidendb.steps import by_our_zones
from leidendb.store.catalog import Database

_Key = tuple[object, str, int]


class Announcer:
    def __init__(self, reader: Callable[[], Database], on_event: Callable[[ConfirmedEvent], object]) -> None:
        """The events that the store has now are old news."""
        self._reader, self._on_event = reader, on_event
        self._version = self._commit_id = 0
        self._known: set[_Key] = set(self._read()[0])
        self._announced: dict[_Key, ConfirmedEvent] = {}

    def __call__(self) -> None:
        """A replay that finds an event again does not repeat it; one that loses it says so."""
        events, rewritten_from = self._read()
        if rewritten_from is not None:
            for key in [key for key in self._announced if key not in events]:
                logger.warning(
                    "Withdrawn, as the history was rewritten from version %d and ids may have changed: %s",
                    rewritten_from,
                    self._announced.pop(key),
                )
                self._known.remove(key)
        for key, event in events.items():
            if key not in self._known:
                self._known.add(key)
                self._announced[key] = event
                self._on_event(event)

    def _read(self) -> tuple[dict[_Key, ConfirmedEvent], int | None]:
        """The new events; or after a replay all of them, and the first version that it rewrote."""
        database = self._reader()
        feed = read_feed(database, self._version, self._commit_id, confirmed=True)
        rows = feed.events if feed.rewritten_from is None else read_feed(database, confirmed=True).events
        events = [
            ConfirmedEvent(version, by_our_zones(as_of), *rest) for version, as_of, *rest in rows.fetchall()
        ]
        self._version, self._commit_id = feed.version, feed.commit_id
        return {(event.as_of, event.event, event.community): event for event in events}, feed.rewritten_from
