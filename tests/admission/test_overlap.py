"""Repeated rows are known by the rows themselves."""

import random
from collections import Counter

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from leidendb import InputError
from leidendb.errors import SourceUnavailableError
from tests.admission.support import column, lines, numbered, senders, watch
from tests.streams import add, day, history, random_rows, table


@pytest.mark.slow
def test_a_file_changed_at_both_ends_is_refused_or_replaces(store, make, write):
    store.ingest(write("calls.csv", *lines(0, 5)))
    edited = write("calls.csv", "x" + lines(0, 1)[0], *lines(1, 4), "x" + lines(4, 5)[0])
    with pytest.raises(InputError, match=r"3 of the 5 rows of source 1 \(.*calls.csv\).*--on-overlap"):
        store.ingest(edited)
    preview = store.ingest(edited, on_overlap="replace", dry_run=True)
    commit = store.ingest(edited, on_overlap="replace")
    assert (commit.rows, commit.retracted_rows) == (preview.rows, preview.retracted_rows) == (5, 5)
    assert senders(store) == ["xa0", "a1", "a2", "a3", "xa4"]
    assert column(store, "SELECT retracted_by FROM sources ORDER BY source_id") == [2, None]
    assert store.ingest(edited, on_overlap="replace").commit_id is None
    (fresh := make()).ingest(edited)
    assert history(store) == history(fresh)


def test_a_rolling_export_is_known_under_any_spelling_of_its_path(store, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store.ingest(write("calls.csv", *lines(0, 10)).name)
    path = write("calls.csv", *lines(5, 15))
    with pytest.raises(InputError, match="5 of the 10 rows"):
        store.ingest(path)
    assert store.ingest(path, on_overlap="skip").repeated_rows == 5
    assert senders(store) == numbered(0, 15)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("policy", "rows"), [(None, 21), ("count", 21), ("skip", 11), ("replace", 11)])
def test_a_mended_file_under_a_new_name(store, write, warnings, policy, rows):
    store.ingest(write("bad.csv", *lines(0, 5), "a5,b,never", *lines(6, 11)), skip_bad_rows=True)
    store.ingest(write("mended.csv", *lines(0, 11)), on_overlap=policy)
    said = warnings()
    assert store.status().rows == rows
    assert ("bad.csv" in said and "--on-overlap" in said) if policy is None else not said
    assert store.status().rejected_rows == (policy != "replace")


def test_format_order_and_commit_do_not_matter(store, write, tmp_path, warnings):
    text = write("calls.csv", *lines(0, 12))
    rows = pyarrow.csv.read_csv(text)
    pq.write_table(rows.take([9, 3, 7, 5]), tmp_path / "some.parquet")
    store.ingest(text, tmp_path / "some.parquet", rows[6:].to_pandas(), on_overlap="skip")
    assert senders(store) == numbered(0, 12)
    assert column(store, "SELECT repeated_rows FROM sources ORDER BY source_id") == [0, 4, 6]
    with pytest.raises(InputError, match=r"Arrow table: it repeats 1 of the 12 rows of source 1"):
        store.ingest(rows[:1], on_overlap="refuse")
    store.ingest(rows[2:5])
    assert "3 of the 12 rows of source 1" in warnings()


def test_a_source_may_replace_one_of_its_own_commit(store, write):
    commit = store.ingest(write("1.csv", *lines(0, 6)), write("2.csv", *lines(2, 8)), on_overlap="replace")
    assert senders(store) == numbered(2, 8)
    assert commit.rows - commit.retracted_rows == 6


def test_of_equal_rows_as_many_are_skipped_as_the_store_has(store):
    row = add(day(0), "a", "b")
    store.ingest(table([row] * 2))
    assert store.ingest(table([row] * 5), table([row] * 6), on_overlap="skip").rows == 4


def test_corrected_weights_show_an_edit_and_are_never_skipped(store, write, warnings):
    header = "src,dst,time,weight"
    store.ingest(write("calls.csv", *(f"{line},1" for line in lines(0, 6)), header=header))
    path = write("calls.csv", *(f"{line},2" for line in lines(0, 6)), header=header)
    with pytest.raises(InputError, match="6 of the 6 rows"):
        store.ingest(path)
    assert store.ingest(path, on_overlap="skip", dry_run=True).rows == 6
    assert "another weight" in warnings()
    store.ingest(path, on_overlap="replace")
    assert column(store, "SELECT sum(weight) FROM edges") == [12]


def test_a_file_that_grows_by_equal_rows_is_not_compared_with_itself(store, write, warnings):
    for count in (3, 6, 9):
        assert store.ingest(write("log", *lines(0, 3) * (count // 3)), on_overlap="refuse").rows == 3
    assert not warnings()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("edited", "retracted"), [(1, [4, 4, 4]), (7, [None, 4, 4]), (9, [None, None, 4])])
def test_replacing_a_file_that_was_read_in_parts(store, write, edited, retracted):
    for count in (6, 9, 10):
        store.ingest(write("log", *lines(0, count)))
    path = write("log", *lines(0, edited), "x" + lines(edited, 10)[0], *lines(edited + 1, 10))
    with pytest.raises(InputError, match="9 of the 10 rows"):
        store.ingest(path)
    store.ingest(path, on_overlap="replace")
    assert senders(store) == [*numbered(0, edited), f"xa{edited}", *numbered(edited + 1, 10)]
    assert column(store, "SELECT retracted_by FROM sources ORDER BY source_id") == [*retracted, None]
    assert store.ingest(path).commit_id is None


def test_skip_takes_a_last_line_that_was_corrected(store, write):
    store.ingest(write("log", *lines(0, 4)))
    store.ingest(write("log", *lines(0, 4), "a4,b,never"), skip_bad_rows=True)
    assert store.ingest(write("log", *lines(0, 5)), on_overlap="skip").rows == 1


def test_a_path_is_the_same_through_a_link(store, write, tmp_path):
    store.ingest(write("in/calls.csv", *lines(0, 6)))
    (tmp_path / "link").symlink_to(write("in/calls.csv", *lines(2, 8)).parent)
    with pytest.raises(InputError, match="changed after"):
        store.ingest(tmp_path / "link/calls.csv")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("nodes", [8, 40, 150])
def test_rows_that_recur_by_chance_are_no_overlap(store, warnings, nodes):
    rng = random.Random(nodes)

    def sample():
        ends = (
            rng.choices(range(nodes), [1 / (1 + rank) for rank in range(nodes)], k=2) for _ in range(3_000)
        )
        return [add(day(rng.randrange(3)), *pair) for pair in ends]

    first, second, third = sample(), sample(), sample()
    assert len(set(first) & set(second)) > 100
    store.ingest(table(first), table(second))
    assert "repeats" not in warnings()
    assert store.ingest(table(third), on_overlap="replace", dry_run=True).retracted_rows == 0
    store.ingest(table(first[::-1]))
    assert "3,000 of the 3,000 rows of source 1" in warnings()


def test_many_files_that_share_a_few_rows_by_chance_replace_nothing(store):
    rng = random.Random(0)
    files = [[add(day(0), rng.randrange(200), rng.randrange(200)) for _ in range(200)] for _ in range(30)]
    assert max(len(set(files[0]) & set(other)) for other in files[1:]) > 2
    assert store.ingest(*map(table, files), on_overlap="replace", dry_run=True).retracted_rows == 0


def test_two_rows_at_the_seam_of_exports_are_no_chance(store, write, warnings):
    store.ingest(write("1.csv", *lines(0, 50)), write("2.csv", *lines(49, 99)))
    assert not warnings()
    store.ingest(write("3.csv", *lines(97, 150)))
    assert "2 of the 50 rows of source 2" in warnings()


@pytest.mark.parametrize("seed", range(3))
def test_skip_leaves_the_union_however_the_log_is_cut(store, monkeypatch, seed):
    monkeypatch.setattr("leidendb.store.disk.ROW_GROUP", 16)
    monkeypatch.setattr("leidendb.store.log.FILE_ROWS", 200)
    monkeypatch.setattr("leidendb.log.admission.duplicate_rows.SLICE_ROWS", 50)
    rng, rows, union = (
        random.Random(seed),
        sorted(random_rows(seed, nodes=8), key=lambda row: row[0]),
        Counter(),
    )
    for _ in range(2):
        starts = rng.sample(range(300), 4)
        sources = [rng.choices(rows[start : start + rng.randint(5, 200)], k=120) for start in starts]
        store.ingest(*map(table, sources), on_overlap="skip")
        for source in sources:
            union |= Counter(source)
    assert Counter(store.sql("SELECT ts, src, dst, weight, op FROM edges").fetchall()) == union


def test_a_correction_is_not_late(make, write):
    store = make(max_lateness="1d")
    store.ingest(write("old.csv", *lines(0, 8)))
    store.ingest(write("new.csv", *lines(30, 50)))
    commit = store.ingest(write("old.csv", *lines(1, 9)), on_overlap="replace")
    assert (commit.rows, commit.rejected_rows) == (8, 0)


def test_replace_corrects_rows_whose_keys_are_known(store):
    rows = table([add(day(0, hour), "a", hour) for hour in range(5)]).append_column("id", [range(5)])
    store.ingest(rows, key="id")
    store.ingest(rows.set_column(3, "weight", pa.repeat(2.0, 5)), key="id", on_overlap="replace")
    assert column(store, "SELECT weight FROM edges") == [2] * 5


def test_rows_with_other_ends_are_not_skipped(store, write):
    header = "src,dst,time,end"
    store.ingest(write("1.csv", "a,b,2024-01-01,", "a,c,2024-01-02,2999-01-01", header=header), until="end")
    second = write("2.csv", "a,c,2024-01-02,2024-02-01", "a,b,2024-01-01,", header=header)
    commit = store.ingest(second, until="end", on_overlap="skip")
    assert (commit.rows, commit.repeated_rows, commit.versions) == (1, 1, 2)


def test_a_watch_reports_an_edit_and_takes_the_other_files(store, write, warnings):
    store.ingest(write("in/1.csv", *lines(0, 6)))
    write("in/1.csv", *lines(1, 7))
    watch(store, write("in/2.csv", *lines(10, 12)).parent)
    assert senders(store) == numbered(0, 6) + numbered(10, 12)
    assert warnings().count("--on-overlap") == 1


def test_a_file_that_is_being_written_anew_waits(store, write):
    store.ingest(write("export", *lines(0, 10)))
    with open(path := write("export", *lines(0, 3)), "a"), pytest.raises(SourceUnavailableError):
        store.ingest(path)


@pytest.mark.slow
def test_a_watch_that_replaced_a_file_by_half_of_it_takes_the_whole_again(store, write):
    for count in (10, 4, 12):
        watch(store, write("export", *lines(0, count)), on_overlap="replace")
        assert senders(store) == numbered(0, count)
