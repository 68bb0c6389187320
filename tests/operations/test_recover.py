import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.store.layout import CATALOG
from tests.commands import run
from tests.operations.fixtures.make import DATABASE, FIXTURES, write_sources
from tests.operations.support import HEADER, contents, lines, on_disk_calls
from tests.streams import add, day, history, table

EDGES = "SELECT ts, src, dst FROM edges"
DAMAGES = {
    "deleted": lambda path: path.unlink(),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "flipped": lambda path: path.write_bytes(
        bytes(byte ^ (place % 97 == 40) for place, byte in enumerate(path.read_bytes()))
    ),
}


def rows_of(store):
    return Counter(store.sql(EDGES).fetchall())


def feed(store, folder, **options):
    """Ingests every source that still stands, and returns the rows added."""
    url = f"sqlite:///{folder / 'calls.db'}"
    files = store.ingest(folder / "inbox", skip_bad_rows=True, **options)
    return files.rows + store.ingest(url, **DATABASE, **options).rows


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A store that has merged, retracted, forgotten and advanced, with its replaced files still there."""
    folder = tmp_path_factory.mktemp("sources")
    (inbox := folder / "inbox").mkdir()
    store = leidendb.create(folder / "store", window="3d", timezone="Europe/Paris", min_size=2)
    (inbox / "log.csv").write_text(HEADER + lines(1, "ab", "ab", "bc", "ac", "as") + "a,b,never\n")
    store.ingest(inbox, skip_bad_rows=True)
    store.forget("s", rows=True)
    with (inbox / "log.csv").open("a") as file:
        file.write(lines(2, "xy", "yz", "xz", "sx"))
    (inbox / "wrong.csv").write_text(HEADER + lines(3, "uv", "vw"))
    store.ingest(inbox, skip_bad_rows=True)
    store.compact()
    store.retract(inbox / "wrong.csv")
    with closing(sqlite3.connect(folder / "calls.db")) as database, database:
        database.execute("CREATE TABLE calls (id, src, dst, time)")
        database.execute("INSERT INTO calls VALUES (1, 'p', 'q', '2024-01-05'), (2, 'q', 'r', '2024-01-05')")
    feed(store, folder)
    store.advance("2024-01-07")
    assert rows_of(store).total() == 9
    return folder


@pytest.fixture(scope="module")
def whole(folder):
    return leidendb.open(folder / "store")


@pytest.fixture
def damaged(whole, tmp_path):
    return shutil.copytree(whole.path, tmp_path / "damaged")


def recovered(damaged, **settings):
    before = contents(damaged)
    result = leidendb.recover(damaged, damaged.with_name("new"), **settings)
    assert contents(damaged) == before
    return result, leidendb.open(result.path)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("pattern", "damage"),
    [(CATALOG, damage) for damage in DAMAGES]
    + [("data/journal-*", "deleted"), ("data/journal-*", "flipped"), ("checkpoints/*", "flipped")]
    + [("data/[mscfe]*", damage) for damage in ("deleted", "flipped")],
)
def test_nothing_is_lost_with_the_catalog_the_journal_or_the_history(whole, folder, damaged, pattern, damage):
    assert [DAMAGES[damage](path) for path in list(damaged.glob(pattern))]
    result, store = recovered(damaged)
    assert (result.losses, result.rows, result.rejected_rows) == ([], 9, 1)
    assert store.settings == whole.settings and history(store) == history(whole)
    assert rows_of(store) == rows_of(whole) and feed(store, folder) == 0
    (damaged.parent / "more.csv").write_text(HEADER + lines(7, "sa", "ab"))
    assert store.ingest(damaged.parent / "more.csv").rows == 1


@pytest.mark.parametrize("with_catalog", [True, False])
@pytest.mark.parametrize("damage", ["deleted", "flipped"])
@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.slow
def test_every_row_of_a_whole_file_is_saved_once(whole, folder, damaged, number, damage, with_catalog):
    query = "SELECT path FROM _leidendb.files WHERE kind = 'log' ORDER BY first"
    DAMAGES[damage](damaged / whole.sql(query).fetchall()[number][0])
    if not with_catalog:
        (damaged / CATALOG).unlink()
    result, store = recovered(damaged)
    # The first file's rows are still in the files that were merged into it, beside retracted ones.
    assert result.lost_rows == (0, 2)[number] == (rows_of(whole) - rows_of(store)).total()
    assert not rows_of(store) - rows_of(whole)
    assert ("calls.db, table calls (source 4) lost 2 of its 2 rows" in str(result)) == (number == 1)
    assert feed(store, folder) == result.lost_rows and rows_of(store) == rows_of(whole)


@pytest.mark.slow
def test_a_file_that_grew_brings_back_the_part_that_was_lost(tmp_path):
    store, log = leidendb.create(tmp_path / "store"), tmp_path / "log.csv"
    for text in (lines(1, "ab", "bc"), lines(1, "ab", "bc") + lines(2, "cd", "de", "ef")):
        log.write_text(HEADER + text)
        store.ingest(log)
    expected = rows_of(store)
    min(store.path.glob("data/log-*")).unlink()
    result, new = recovered(store.path)
    assert result.lost_rows == 2 and "ingest their sources again" in result.losses[-1]
    assert new.ingest(log).rows == 2 and rows_of(new) == expected


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"on_overlap": "skip"}, {}])
@pytest.mark.parametrize("kind", ["file", "folder", "database"])
def test_a_lost_row_comes_back_although_another_source_has_its_equal(tmp_path, kind, options):
    store, path = leidendb.create(tmp_path / "store"), tmp_path / "inbox" / "log.csv"
    path.parent.mkdir()
    store.ingest(table([add(day(0), "a", "b"), add(day(0), "x", "y")]))
    source = {"file": path, "folder": path.parent, "database": f"sqlite:///{tmp_path / 'calls.db'}"}[kind]
    flags, text = DATABASE if kind == "database" else {}, HEADER
    for number, (src, dst) in enumerate(["cd", "ab"]):
        path.write_text(text := text + f"{src},{dst},{day(0):%FT%TZ}\n")
        with closing(sqlite3.connect(tmp_path / "calls.db")) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS calls (id, src, dst, time)")
            database.execute("INSERT INTO calls VALUES (?, ?, ?, ?)", (number, src, dst, f"{day(0):%FT%TZ}"))
        store.ingest(source, **flags)
    expected = rows_of(store)
    max(store.path.glob("data/log-*")).unlink()
    result, new = recovered(store.path)
    assert result.lost_rows == 1 and leidendb.recover(store.path, new.path) == result
    assert result.losses[-2:] == leidendb.recover(new.path, tmp_path / "again").losses
    assert new.ingest(source, **flags, **options).rows == 1 and rows_of(new) == expected
    assert new.ingest(source, **flags).commit_id is None
    assert new.sql("SELECT sum(lost_rows) FROM sources").fetchall() == [(0,)]


@pytest.mark.slow
@pytest.mark.parametrize("deed", ["retract", "advance", "advance behind"])
@pytest.mark.parametrize("copy", [-1, -2])
def test_a_correction_outlives_the_catalog_and_its_journal_file(tmp_path, deed, copy):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table([add(day(0), "a", "b")]))
    store.ingest(table([add(day(5), "c", "d")]))
    store.retract(source_id=2) if deed == "retract" else store.advance(day(9 if deed == "advance" else 3))
    damaged = shutil.copytree(store.path, tmp_path / "damaged")
    for path in (damaged / CATALOG, sorted(damaged.glob("data/journal-*"))[copy]):
        path.unlink()
    result, new = recovered(damaged)
    assert result.losses == [] and rows_of(new) == rows_of(store)
    new.retract(source_id=2)
    assert new.status().versions == {"retract": 1, "advance": 10, "advance behind": 4}[deed]


@pytest.mark.slow
def test_an_old_catalog_that_was_put_back_hides_no_later_commit(whole, damaged, tmp_path):
    store, old = leidendb.open(damaged), (damaged / CATALOG).read_bytes()
    (tmp_path / "more.csv").write_text(HEADER + lines(7, "ab"))
    store.ingest(tmp_path / "more.csv")
    store.compact(grace="0s")
    expected = rows_of(store)
    (damaged / CATALOG).write_bytes(old)
    assert "Every row was saved" in run("recover", damaged, tmp_path / "new").stdout
    assert rows_of(leidendb.open(tmp_path / "new")) == expected


@pytest.mark.slow
def test_the_rows_of_an_abandoned_commit_are_reported(damaged, tmp_path):
    store, old = leidendb.open(damaged), (damaged / CATALOG).read_bytes()
    for name, pair in (("abandoned", "ab"), ("kept", "bc")):
        (damaged / CATALOG).write_bytes(old)
        (tmp_path / name).write_text(HEADER + lines(7, pair))
        store.ingest(tmp_path / name)
    result, new = recovered(damaged)
    assert rows_of(new) == rows_of(store) and "belongs to no commit" in result.losses[0]
    (damaged / CATALOG).unlink()
    shutil.rmtree(new.path)
    assert recovered(damaged)[0].losses == result.losses


@pytest.mark.slow
def test_a_commit_that_was_killed_is_left_out(whole, damaged, tmp_path):
    def snapshot(_, name, path):
        if name == "sync" and path.suffix == ".draft":
            shutil.copytree(damaged, tmp_path / "killed", ignore=shutil.ignore_patterns(CATALOG))

    store = leidendb.open(damaged)
    (tmp_path / "more.csv").write_text(HEADER + lines(7, "ab"))
    with on_disk_calls(snapshot):
        store.ingest(tmp_path / "more.csv")
    result, new = recovered(tmp_path / "killed")
    assert rows_of(new) == rows_of(whole) and result.losses == []


@pytest.mark.slow
def test_without_catalog_and_journal_the_doubts_are_said(whole, damaged):
    for path in (damaged / CATALOG, *damaged.glob("data/journal-*")):
        path.unlink()
    result, store = recovered(damaged, window="3d")
    assert store.settings.window == "3d" and (rows_of(store) - rows_of(whole)).total() == 2
    for doubt in ("settings are lost", "receipts of 4 sources are lost", "If they retracted rows"):
        assert doubt in str(result)


@pytest.mark.slow
def test_late_rows_stay_rejected_when_the_receipts_are_lost(tmp_path):
    store = leidendb.create(tmp_path / "store", max_lateness="1d")
    for name, text in (("first", lines(9, "ab", "bc", "cd")), ("second", lines(10, "ac") + lines(2, "xy"))):
        (tmp_path / name).write_text(HEADER + text)
        store.ingest(tmp_path / name)
    for path in (store.path / CATALOG, *store.path.glob("data/journal-*")):
        path.unlink()
    result, _ = recovered(store.path, max_lateness="1d")
    assert (result.rows, result.rejected_rows) == (4, 1)


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["data/[msfe]*", CATALOG])
def test_a_store_of_format_1(tmp_path, lost):
    sound = leidendb.open(shutil.copytree(FIXTURES / "format_1", tmp_path / "sound"))
    damaged = shutil.copytree(FIXTURES / "format_1", tmp_path / "damaged")
    # As a merge leaves them for a day: the same rows again, in older files.
    rows = pq.read_table(*damaged.glob("data/log-*"))
    for number, part in enumerate((rows[:9], rows[9:]) * (lost == CATALOG), 1):
        pq.write_table(part, damaged / f"data/log-00000000{number}-00001-0000000{number}.parquet")
    for path in list(damaged.glob(lost)):
        path.unlink()
    result, store = recovered(damaged, timezone="Europe/Paris")
    assert rows_of(store) == rows_of(sound) and result.rejected_rows == 1 and not store.settings.steady
    if lost == CATALOG:
        assert "settings are lost" in result.losses[0] and "retracted" not in str(result)
    else:
        assert store.settings == sound.settings and result.losses == []
    assert store.ingest(*write_sources(tmp_path), **DATABASE, on_overlap="skip", skip_bad_rows=True).rows == 0


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGES)
def test_what_needs_only_the_log_works_without_the_history(whole, damaged, tmp_path, damage):
    for path in list(damaged.glob("data/[mscfe]*")):
        DAMAGES[damage](path)
    store = leidendb.open(damaged)
    assert rows_of(store) == rows_of(whole) and len(store.sql("FROM graph_at('2024-01-03')")) == 6
    assert history(store.rebuild(tmp_path / "rebuilt")) == history(whole)
    assert "leidendb recover" in run("status", damaged, exit_code=3).stdout
    assert "leidendb recover" in run("check", damaged, exit_code=3).stdout


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("pattern", [CATALOG, "data/*"])
@pytest.mark.slow
def test_damage_gets_a_message_that_names_check_and_recover(damaged, folder, tmp_path, pattern, damage):
    leidendb.open(damaged)
    for path in list(damaged.glob(pattern)):
        DAMAGES[damage](path)
    (tmp_path / "late.csv").write_text(HEADER + lines(1, "cz"))
    for command, *rest in (
        ["sql", "FROM membership"],
        ["events"],
        ["explain", 1],
        ["export", "-o", tmp_path / "graph.graphml"],
        ["report", "-o", tmp_path / "report.html"],
        ["ingest", tmp_path / "late.csv"],
        ["retract", "--source-id", 1],
        ["forget", "a"],
        ["compact"],
        ["rebuild", tmp_path / "rebuilt"],
    ):
        message = run(command, damaged, *rest, exit_code=1).stderr
        assert (
            "leidendb check" in message and "leidendb recover" in message and "free space" not in message
        ), command


@pytest.mark.slow
def test_a_mistyped_query_is_not_taken_for_damage(whole, tmp_path):
    for path in (whole.path, shutil.copytree(FIXTURES / "format_1", tmp_path / "old")):
        for query in (
            "SELECT nod FROM membership",
            "SELECT node::INTEGER FROM membership",
            "SELECT error('no')",
        ):
            assert "recover" not in run("sql", path, query, exit_code=1).stderr


@pytest.mark.slow
def test_a_wrong_path_is_refused(whole, tmp_path):
    for old, new, message in (
        (tmp_path, tmp_path.with_name("new"), "neither the catalog nor the data files"),
        (whole.path, whole.path / "inside", "Name a folder outside it"),
        (whole.rebuild(tmp_path / "other").path, whole.path, "is a store already"),
    ):
        assert message in run("recover", old, new, exit_code=1).stderr
