"""The copy of the time zones that cut the steps decides, whatever DuckDB's and the system's copies say."""

import re
from datetime import UTC, date, datetime

import duckdb
import pytest

import leidendb
from leidendb import steps
from leidendb.store.layout import CATALOG
from tests.commands import run
from tests.streams import add, table

ZONE = "America/Vancouver"


@pytest.fixture(params=["America/Edmonton", "America/Anchorage"], ids=["an hour ahead", "an hour behind"])
def store(request, tmp_path, monkeypatch):
    """As if tzdata had learnt of a change that the others do not know yet. Day N has N edges."""
    load = steps.load_zone
    with steps.resources.files("tzdata").joinpath(f"zoneinfo/{request.param}").open("rb") as file:
        changed = steps._PackagedZone.from_file(file, ZONE)
    monkeypatch.setattr(steps, "load_zone", lambda name: changed if name == ZONE else load(name))
    store = leidendb.create(tmp_path / "store", timezone=ZONE)
    store.ingest(table([add(datetime(2020, 1, day, 20, tzinfo=UTC), "hub", day) for day in range(1, 5)]))
    return store


def test_a_time_without_an_offset_is_held_against_the_stored_bounds(store):
    for time, edges in [
        ("2020-01-03", 2),
        (date(2020, 1, 3), 2),
        ("2020-01-02T23:59:59", 1),
        ("infinity", 4),
    ]:
        assert len(store.sql("FROM graph_at(?)", [time]).fetchall()) == edges, time
    counts = store.sql("SELECT version, count(*) FROM versions, graph_at(as_of) GROUP BY 1 ORDER BY 1")
    assert counts.fetchall() == [(day, day) for day in range(1, 5)]
    with duckdb.connect(store.path / CATALOG, read_only=True) as client:
        client.execute("SET TimeZone = 'UTC'")
        assert len(client.sql("FROM graph_at('2020-01-03')").fetchall()) == 1


@pytest.mark.slow_after_first
def test_a_day_is_printed_as_its_midnight(store):
    for command in (["events"], ["events", "--format", "json"], ["explain", 1]):
        printed = run(command[0], store.path, *command[1:]).stdout
        assert set(re.findall(r"2020-01-\d\d.([\d:]{8})", printed)) == {"00:00:00"}
