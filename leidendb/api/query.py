"""The methods that read a timeline. On a Store, that is main."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import Any

import duckdb

from leidendb.api.handle import ReadHandle
from leidendb.errors import SettingsError
from leidendb.results import Check, EventFeed, Status
from leidendb.settings import whole_number
from leidendb.sql.feed import read_feed
from leidendb.store import catalog
from leidendb.store.reading import Address, connect_as_main, connect_in_schema


class QueryMethods(ReadHandle):
    def sql(
        self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> duckdb.DuckDBPyRelation:
        """Queries the newest commit. The query can name your own data frames, as in DuckDB itself."""
        is_own = "nodes" in str(query) and _caller_has_frame("nodes")
        connect = _without_empty_nodes if is_own else connect_in_schema
        database = self._reading(connect)
        if (result := database.sql(query, params=parameters)) is not None:
            return result
        if not database.extract_statements(query):
            raise SettingsError("The query is empty. Try: FROM events")
        return database.sql('SELECT true AS "Success" WHERE false')  # DuckDB 1.5 gives none for a statement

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
        with reading(self._address) as database:
            return Prose(explain(database, catalog.read_settings(database), community, at))

    def status(self, *, max_lag: str | None = None, max_rejected: int | None = None) -> Status:
        """The last commit, lag and size. `problems` lists passed limits, missing files and a future time."""
        from leidendb.store.upkeep.status import status

        with connect_as_main(self._address) as database:
            return status(self.path, database, max_lag, max_rejected)

    def check(self, *, samples: int | None = 12) -> Check:
        """Verifies every checksum, and rebuilds `samples` versions (None for all) to verify their communities.

        A Store checks all its timelines.
        """
        from leidendb.store.upkeep.check import check

        samples = None if samples is None else whole_number("samples", samples, 1)
        return check(self._address, samples)

    def _repr_html_(self) -> str:
        from leidendb.report.notebook import summary_html

        return summary_html(self.status(), catalog.read_settings(self._reading()))


def _without_empty_nodes(address: Address) -> catalog.Database:
    """Programs from before the relation `nodes` join frames of that name, which an empty view would hide."""
    database = connect_in_schema(address)
    if not database.execute("FROM main.nodes LIMIT 1").fetchall():
        database.execute("DROP VIEW main.nodes")
    return database


def _caller_has_frame(name: str) -> bool:
    callers = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    values = (scope.get(name) for caller in callers for scope in (caller.f_locals, caller.f_globals))
    return any(
        hasattr(type(value), "__arrow_c_stream__") or hasattr(type(value), "collect") for value in values
    )
