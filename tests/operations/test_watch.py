import errno
import gzip
import json
import os
import shutil
import signal
from datetime import UTC, datetime, timedelta
from threading import Event
from zoneinfo import ZoneInfo

import pytest

import leidendb
from leidendb.sources.files.file_source import FileSource
from leidendb.steps import Calendar
from leidendb.store import disk
from leidendb.store.transaction.lock import writer_lock
from leidendb.watch.schedule import Schedule
from tests.commands import run
from tests.operations.support import HEADER, leftovers, lines, pairs_in, watch
from tests.streams import add, table


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that are read."""
    names, read = [], FileSource.read
    monkeypatch.setattr(FileSource, "read", lambda self, to: names.append(self.path.name) or read(self, to))
    return names


def test_a_backlog_is_one_commit_and_an_idle_look_reads_and_locks_nothing(store, inbox, reads, warnings):
    def script():
        for day in range(1, 21):
            (inbox / f"{21 - day}.csv").write_text(HEADER + lines(day, "ab"))
        assert [(commit.rows, commit.replayed_from) for commit in (yield)] == [(20, None)]
        reads.clear()
        with writer_lock(store.path, 0):
            assert (yield) == [] == reads == warnings()
        (inbox / "late.csv").write_text(HEADER + lines(3, "xy"))
        assert [(commit.rows, commit.replayed_from) for commit in (yield)] == [(1, 3)]
        assert reads == ["late.csv"]

    watch(leidendb.open(store.path, wait=0), script, inbox)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("held_bytes", [0, 1 << 20])
def test_a_bad_file_is_reported_once_and_read_again_when_it_changes(
    store, inbox, reads, warnings, monkeypatch, held_bytes
):
    monkeypatch.setattr("leidendb.watch.watched_sources.HELD_BYTES", held_bytes)
    read = FileSource.read

    def failing_at_the_end(self, context):
        yield from read(self, context)
        if "zz" in self.path.read_text():
            raise leidendb.InputError(f"{self.name}: its end is wrong.")

    monkeypatch.setattr(FileSource, "read", failing_at_the_end)

    def script():
        (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
        (inbox / "2.csv").write_text(HEADER + lines(2, "cd") + "e,f,soon\n")
        (inbox / "3.csv").write_text(HEADER + "zz,z,2024-01-03\n")
        (inbox / "4.csv").write_text(HEADER + lines(4, "gh"))
        assert len((yield)) == 1 and pairs_in(store) == ["ab", "gh"]
        first, second = warnings()
        assert "2.csv, line 3" in first and "3.csv" in second
        reads.clear()
        assert (yield) == [] == reads == warnings()
        (inbox / "2.csv").write_text(HEADER + lines(2, "cd", "ef"))
        yield
        assert pairs_in(store) == ["ab", "cd", "ef", "gh"] and reads == ["2.csv"] and warnings() == []

    watch(store, script, inbox)
    assert leftovers(store.path) == []


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("time", "cause"), [("1970-01-01", "far from"), ("2023-11-01", "at most 1,000,000")])
def test_a_file_that_spoils_the_whole_commit_is_singled_out(tmp_path, inbox, warnings, time, cause):
    store = leidendb.create(tmp_path / "store", step="1s")

    def script():
        for name in "abc":
            (inbox / f"{name}.csv").write_text(HEADER + lines(1, name + "x"))
        (inbox / "odd.csv").write_text(f"{HEADER}o,x,{time}\n")
        yield
        (message,) = warnings()
        assert "odd.csv" in message and cause in message and pairs_in(store) == ["ax", "bx", "cx"]
        assert (yield) == [] == warnings()

    watch(store, script, inbox)


def test_a_log_is_followed_through_half_lines_and_rotation(store, inbox):
    log = inbox / "calls.log"

    def script():
        with log.open("w", buffering=1) as writer:
            writer.write(HEADER + lines(1, "ab", "ab") + "c,d,2024-01-1")
            yield
            yield
            assert pairs_in(store) == ["ab", "ab"]
            writer.write("2\n")
            yield
            writer.write(lines(13, "ef"))
        (inbox / "calls.log.1.gz").write_bytes(gzip.compress(log.read_bytes()))
        log.write_text(HEADER + lines(14, "gh"))
        yield

    watch(store, script, inbox / "calls.log*")
    assert pairs_in(store) == ["ab", "ab", "cd", "ef", "gh"]
    assert store.sql("SELECT day(ts) FROM edges WHERE src = 'c'").fetchall() == [(12,)]


def test_a_last_line_without_an_end_counts_once_its_writer_has_gone(store, inbox, monkeypatch):
    monkeypatch.setattr("leidendb.sources.files.growing_text.QUIET_SECONDS", 0)

    def script():
        with (inbox / "calls.csv").open("w", buffering=1) as writer:
            writer.write(HEADER + lines(1, "ab", "cd").rstrip())
            yield
            assert pairs_in(store) == ["ab"]
        yield
        assert pairs_in(store) == ["ab", "cd"]

    watch(store, script, inbox)


def test_a_source_that_is_absent_or_unreadable_is_tried_again(store, tmp_path, warnings, monkeypatch):
    later = tmp_path / "later"

    def broken(*_):
        raise OSError(errno.EIO, "Input/output error")

    def script():
        yield
        yield
        assert warnings() == [f"{later}: nothing is there yet."]
        later.mkdir()
        (later / "1.csv").write_text(HEADER + lines(1, "ab"))
        with monkeypatch.context() as patch:
            patch.setattr(FileSource, "read", broken)
            yield
        assert "Input/output error" in warnings()[0]
        yield
        assert pairs_in(store) == ["ab"]

    watch(store, script, later)


def test_a_full_disk_is_reported_once_and_the_commit_tried_again(store, inbox, warnings, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def script():
        (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
        with monkeypatch.context() as patch:
            patch.setattr(disk, "rename", full)
            assert (yield) == []
            assert (yield) == []
        (message,) = warnings()
        assert "No space left" in message
        yield
        assert pairs_in(store) == ["ab"]

    watch(store, script, inbox)


def test_what_a_restored_backup_lacks_is_read_again(store, inbox, tmp_path):
    def script():
        (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
        yield
        shutil.copytree(store.path, tmp_path / "backup")
        (inbox / "2.csv").write_text(HEADER + lines(2, "cd"))
        yield
        shutil.rmtree(store.path)
        (tmp_path / "backup").rename(store.path)
        yield

    watch(store, script, inbox)
    assert pairs_in(store) == ["ab", "cd"]


@pytest.mark.slow
def test_time_advances_once_for_each_step_of_the_clock(tmp_path, inbox, monkeypatch):
    store, clock = leidendb.create(tmp_path / "store", window="2d"), ["2024-01-01"]
    monkeypatch.setattr("leidendb.watch.loop.now", lambda: Calendar("1d", "UTC").instant(clock[0]))

    def script():
        assert (yield) == []
        (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
        assert [commit.versions for commit in (yield)] == [1]
        clock[0] = "2024-01-04 09:00"
        assert [commit.versions for commit in (yield)] == [4]
        clock[0] = "2024-01-04 23:00"
        assert (yield) == []

    watch(store, script, inbox, advance=True)
    assert store.status().nodes == 0


def test_a_stop_while_reading_commits_nothing(store, inbox, monkeypatch):
    stop, read = Event(), FileSource.read
    monkeypatch.setattr(FileSource, "read", lambda self, context: stop.set() or read(self, context))
    (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
    store.watch(inbox, every="1h", stop=stop)
    assert store.status().commit_id == 0 and leftovers(store.path) == []


@pytest.mark.slow
def test_the_command_logs_a_commit_and_stops_on_sigterm(tmp_path, inbox, python):
    (inbox / "1.csv").write_text(HEADER + lines(1, "ab", "bc"))
    process = python("-m", "leidendb", "watch", tmp_path / "new", inbox, "--cron", "0 0 * * *", "--json")
    assert json.loads(process.stdout.readline()).items() >= {"commit_id": 1, "rows": 2}.items()
    process.terminate()
    assert process.communicate() == ("", "") and process.returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send SIGINT to one process")
def test_the_command_stops_on_sigint_while_it_waits_for_the_lock(store, inbox, python):
    (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
    with writer_lock(store.path, 0):
        process = python("-m", "leidendb", "watch", store.path, inbox, "--every", "1h")
        assert f"Waiting for process {os.getpid()}" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate() == ("", "") and process.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["."], "either --every"),
        ([".", "--every", "1m", "--cron", "* * * * *"], "not both"),
        ([".", "--every", "0s"], "not a duration"),
        ([".", "--cron", "61 * * * *"], "bad minute"),
        ([".", "--cron", "0 0 31 2 *"], "is invalid"),
        (["-", "--every", "1m"], "can be watched"),
        ([".", "--every", "1m", "--at", "now"], "count again"),
        ([".", "--every", "1m", "--at", "soon"], "not a time"),
        ([".", "--every", "1m", "--table", "calls"], "is for a database"),
    ],
)
def test_a_wrong_option_ends_the_command_and_leaves_no_store(
    tmp_path, inbox, monkeypatch, arguments, message
):
    (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
    monkeypatch.chdir(inbox)
    assert message in run("watch", tmp_path / "new", *arguments, exit_code=1).stderr
    assert not (tmp_path / "new").exists()


def test_a_frame_cannot_be_watched(store):
    with pytest.raises(leidendb.SettingsError, match="can be watched"):
        store.watch(table([add(datetime.now(UTC), "a", "b")]), every="1s")


@pytest.mark.parametrize(
    ("cron", "now", "due"),
    [
        ("@daily", "2024-06-01T12:00+02:00", "2024-06-02T00:00+02:00"),
        ("30 2 * * *", "2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"),  # 02:30 is skipped that day
        ("30 2 * * *", "2024-10-27T02:10+01:00", "2024-10-28T02:30+01:00"),  # and here it has passed once
    ],
)
def test_cron_follows_the_zone_of_the_store(cron, now, due):
    found = Schedule(None, cron, "Europe/Paris").after(datetime.fromisoformat(now).timestamp())
    assert datetime.fromtimestamp(found, ZoneInfo("Europe/Paris")).isoformat(timespec="minutes") == due


def test_an_interval_neither_drifts_nor_catches_up(monkeypatch):
    monkeypatch.setattr("leidendb.watch.schedule.time.monotonic", lambda: 100.0)
    schedule = Schedule(timedelta(minutes=1), None, "UTC")
    assert [schedule.after(now) for now in (100, 117, 290)] == [160, 160, 340]
