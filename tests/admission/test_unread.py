"""Whatever is given and not read is named, and a file is never spent on wrong flags."""

import pytest

from leidendb import InputError
from tests.admission.support import lines, watch
from tests.commands import run


def test_a_folder_names_what_it_passes_over(store, write, tmp_path):
    for name in ("in/#general.csv", "in/_2024.csv", "in/ok.csv", "elsewhere/linked.csv"):
        folder = write(name, *lines(len(name), len(name) + 1)).parent
    (tmp_path / "in/more").symlink_to(folder)
    (tmp_path / "in/broken.csv").symlink_to(tmp_path / "absent")
    said = run("ingest", store.path, tmp_path / "in").stderr
    assert [said.count(name) for name in ("#general.csv", "_2024.csv", "in/more", "broken.csv")] == [1] * 4
    assert "a link to a folder" in said and store.status().rows == 1
    assert store.ingest(tmp_path / "in/#general.csv", tmp_path / "in/more").rows == 2


@pytest.mark.slow
def test_a_watch_names_them_once(store, write, warnings):
    watch(store, write("in/_2024.csv", *lines(0, 1)).parent, looks=3)
    assert warnings().count("_2024.csv") == 1


def test_a_file_whose_undated_rows_begin_another_is_read(store, write, warnings):
    rooms = [write(f"room{size}.csv", *["a,b", "b,c", "c,d"][:size], header="src,dst") for size in (3, 2)]
    assert store.ingest(*rooms, at="2024-01-01").rows == 5
    assert "room2.csv: it repeats 2 of the 3 rows" in warnings()
    assert store.ingest(*rooms[::-1], at="2024-01-02").rows == 3
    assert "room3.csv: its first 3 lines are not read, since source 3" in warnings()


def test_copies_are_named_with_their_original(store, write, warnings):
    files = [write(name, *lines(0, count)) for name, count in (("all", 5), ("copy", 5), ("older", 3))]
    assert store.ingest(*files).rows == 5
    said = warnings().splitlines()
    assert [line.split(":")[0] for line in said] == [str(files[1]), str(files[2])]
    assert all(f"source 1 ({files[0]})" in line for line in said)
    assert "retract it first" in run("ingest", store.path, files[0]).stderr


def test_a_file_of_only_bad_rows_leaves_no_receipt(store, write):
    path = write("calls.csv", "a,b,2024|01|02", "b,c,2024|01|03")
    with pytest.raises(InputError, match=r"calls\.csv: every row is bad.*line 2"):
        store.ingest(path, time_format="%d.%m.%Y", skip_bad_rows=True)
    assert store.ingest(path, time_format="%Y|%m|%d", skip_bad_rows=True).rows == 2
    grown = write("calls.csv", "a,b,2024|01|02", "b,c,2024|01|03", "c,d,never")
    assert store.ingest(grown, skip_bad_rows=True).rejected_rows == 1


def test_a_file_of_only_strays_leaves_no_receipt(store, write):
    store.ingest(write("calls.csv", *lines(0, 5)))
    path = write("old.csv", "a,b,2015-01-01")
    with pytest.raises(InputError, match=r"every row is bad.*--allow-gaps"):
        store.ingest(path, skip_bad_rows=True)
    assert store.ingest(path, allow_gaps=True, dry_run=True).rows == 1
