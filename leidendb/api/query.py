"""The methods of a Store that read its history."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import Any

import duckdb

from leidendb.api.handle import Handle
from leidendb.errors import SettingsError
from leidendb.results import EventFeed
from leidendb.settings import whole_number
from leidendb.sql.feed import read_feed


class QueryMethods(Handle):
    def sql(
        self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> duckdb.DuckDBPyRelation:
        """Queries the newest commit. The query can name your own data frames, as in DuckDB itself."""
        if (result := self._reading().sql(query, params=parameters)) is None:
            raise SettingsError("The query is empty. Try: FROM events")
        return result

    def events(
        self,
        since: int = 0,
        type: str | Iterable[str] | None = None,
        *,
        since_commit: int | None = None,
        include_open: bool = False,
        confirmed: bool = False,
        min_size: int | None = None,
    ) -> EventFeed:
        """The events of the closed versions after `since`; with `confirmed`, those confirmed in them."""
        since = whole_number("since", since, 0)
        since_commit = None if since_commit is None else whole_number("since_commit", since_commit, 0)
        least = whole_number("min_size", min_size or 0, 0)
        return read_feed(self._reading(), since, since_commit, type, include_open, confirmed, least)

    def explain(self, community: int, *, at: datetime | date | str | None = None) -> str:
        """A community's origin, core, strength and end in words, as they were known at `at`, or are now."""
        from leidendb.export.target import reading
        from leidendb.report.explanation import explain
        from leidendb.report.notebook import Prose

        community = whole_number("community", community, 1, 2**63 - 1)
        with reading(self.path) as database:
            return Prose(explain(database, self.settings, community, at))
