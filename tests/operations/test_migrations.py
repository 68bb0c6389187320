import errno
import json
import re
import shutil
import sqlite3
import sys
from contextlib import closing
from datetime import timedelta

import duckdb
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb import migrations
from leidendb.store.layout import CATALOG, FORMAT_VERSION
from tests.commands import run
from tests.operations.fixtures import make
from tests.operations.fixtures.make import DATABASE, FIXTURES, answers, write_sources
from tests.operations.support import contents, leftovers, lines, on_disk_calls
from tests.streams import clique, day, history, table

NEXT = FORMAT_VERSION + 1
REVISION = f"""
import sqlalchemy as sa
from alembic import op

revision, down_revision = "{NEXT}", "{FORMAT_VERSION}"

def upgrade():
    op.add_column("commits", sa.Column("note", sa.String), schema="_leidendb")
    op.execute("UPDATE _leidendb.commits SET note = 'migrated'")
"""
NOTES = "SELECT note FROM _leidendb.commits ORDER BY commit_id"
EVERY_FORMAT = pytest.mark.parametrize(
    "name", [f"format_{number}" for number in range(FORMAT_VERSION, 0, -1)]
)


@pytest.fixture
def old(store):
    store.ingest(table(clique(day(0), "abc")))
    return store


@pytest.fixture
def next_release(old, tmp_path, monkeypatch):
    """Makes this a release with one more format, and returns the file of its revision."""
    scripts = shutil.copytree(migrations.SCRIPTS, tmp_path / "100% scripts")
    (scripts / "versions" / "next.py").write_text(REVISION)
    monkeypatch.setattr(migrations, "SCRIPTS", scripts)
    for name, module in list(sys.modules.items()):
        if name.startswith("leidendb.") and hasattr(module, "FORMAT_VERSION"):
            monkeypatch.setattr(module, "FORMAT_VERSION", NEXT)
    return scripts / "versions" / "next.py"


def stored_format(path):
    with duckdb.connect(str(path / CATALOG), read_only=True) as database:
        query = "SELECT format_version, version_num::INTEGER FROM _leidendb.store, _leidendb.alembic_version"
        ((stamped, revision),) = database.sql(query).fetchall()
    assert stamped == revision
    return stamped


def without_additions(found, recorded):
    """Later formats have more relations, settings and columns."""
    known = dict(recorded["settings"])
    found = found | {"settings": [row for row in found["settings"] if row[0] in known]}
    return {name: [row[: len(rows[0])] for row in found[name]] for name, rows in recorded.items()}


def test_a_new_store_is_at_the_newest_revision(store):
    assert stored_format(store.path) == FORMAT_VERSION


@pytest.mark.slow
def test_a_newer_format_is_refused_and_left_alone(old, next_release, monkeypatch):
    old.migrate()
    monkeypatch.undo()
    before = contents(old.path)
    for command in (["status"], ["sql", "FROM events"], ["migrate"], ["advance", "--to", "now"]):
        message = run(command[0], old.path, *command[1:], exit_code=1).stderr
        assert f"has format {NEXT}, from a newer leidendb" in message and "Upgrade" in message
    with pytest.raises(leidendb.StoreError, match="newer leidendb"):
        old.advance(day(3))
    assert contents(old.path) == before


def test_a_reader_upgrades_in_memory(old, next_release):
    before, store = contents(old.path), leidendb.open(old.path)
    assert store.sql(NOTES).fetchall() == [("migrated",)]
    assert store.sql("SELECT count(*) FROM current_membership").fetchall() == [(3,)]
    assert contents(old.path) == before


@pytest.mark.slow
def test_a_writer_upgrades_first_while_an_open_reader_keeps_its_commit(old, next_release):
    with duckdb.connect(str(old.path / CATALOG), read_only=True) as reader:
        old.ingest(table(clique(day(1), "xyz")))
        assert reader.sql("SELECT count(src) FROM edges").fetchall() == [(3,)]
    assert stored_format(old.path) == NEXT
    assert old.sql(NOTES).fetchall() == [("migrated",), (None,)]


@pytest.mark.slow
def test_an_upgrade_that_fails_changes_nothing(old, next_release):
    before = contents(old.path)

    def full(_, name, path):
        if name == "sync":
            raise OSError(errno.ENOSPC, "No space left on device")

    with on_disk_calls(full):
        assert "No space left" in run("migrate", old.path, exit_code=1).stderr
    next_release.write_text(REVISION + '    op.execute("DROP TABLE absent")\n')
    assert "cannot be upgraded" in run("migrate", old.path, exit_code=1).stderr
    assert contents(old.path) == before
    next_release.write_text(REVISION)
    assert f"from format {FORMAT_VERSION} to {NEXT}" in run("migrate", old.path).stderr
    assert stored_format(old.path) == NEXT and leftovers(old.path) == []


@pytest.mark.slow
@EVERY_FORMAT
def test_a_store_of_each_format_opens_whole_and_goes_on(tmp_path, name):
    store = leidendb.open(shutil.copytree(FIXTURES / name, tmp_path / "store"))
    recorded = json.loads((FIXTURES / f"{name}.json").read_text())
    for _ in range(2):
        assert without_additions(answers(store, recorded), recorded) == recorded
        assert store.check(samples=None).faults == []
        store.migrate()

    file, url = write_sources(tmp_path)
    file.write_text(file.read_text() + lines(7, "ab"))
    with closing(sqlite3.connect(tmp_path / "calls.db")) as database, database:
        database.execute("INSERT INTO calls VALUES (2, 'r', 's', '2024-01-07')")
    assert store.ingest(file, url, **DATABASE).rows == 2
    assert history(store) == history(store.rebuild(tmp_path / "rebuilt"))
    assert store.check(samples=None).faults == []


@EVERY_FORMAT
def test_a_fixture_names_no_folder_of_a_machine(name):
    texts = [content.decode("latin-1") for content in contents(FIXTURES / name).values()]
    columns = [column for path in (FIXTURES / name).glob("data/*") for column in pq.read_table(path).columns]
    texts += [str(column.to_pylist()) for column in columns if column.type == "string"]
    with duckdb.connect(str(FIXTURES / name / CATALOG), read_only=True) as database:
        for query in ("FROM _leidendb.store", "FROM _leidendb.sources", "SELECT sql FROM duckdb_views"):
            texts.append(str(database.sql(query).fetchall()))
    assert not [found for text in texts for found in re.findall(r"/(?:tmp|home|root|work|var|Users)/", text)]


def test_the_store_of_a_released_format_is_never_made_again(monkeypatch):
    monkeypatch.setattr(make, "NEWEST_RELEASED", FORMAT_VERSION)
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: pytest.fail("it was about to be deleted"))
    with pytest.raises(SystemExit, match="is released"):
        make.main()


def test_older_versions_learn_what_the_clock_showed_at_their_ends(tmp_path):
    store = leidendb.open(shutil.copytree(FIXTURES / "format_2", tmp_path / "store"))
    query = "SELECT DISTINCT local_as_of - as_of::TIMESTAMP, hour(local_as_of) FROM _leidendb.versions"
    assert store.settings.timezone != "UTC" and store.sql(query).fetchall() == [(timedelta(0), 0)]
