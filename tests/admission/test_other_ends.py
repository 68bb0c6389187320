"""The same content with other columns for its ends is another source."""

import sqlite3
from contextlib import closing

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from leidendb.sources.columns.same_ends import has_ends
from leidendb.sources.protocol import Receipt
from tests.admission.support import column

LINES = ["1,ann,bob,cy,2024-01-01", "2,bob,dee,eve,2024-01-02", "3,cy,fay,gus,2024-01-03"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["text", "frame", "parquet", "database"])
def test_each_choice_of_ends_is_read_once(store, write, tmp_path, monkeypatch, kind):
    monkeypatch.setattr("leidendb.sources.files.file_source._CLOCK_TICK", -1)
    flags = {"src": "sender"} | ({"table": "mail", "cursor": "id"} if kind == "database" else {})

    def source(count):
        path = write("mail.csv", *LINES[:count], header="id,sender,Rcpt,cc,time")
        pq.write_table(frame := pyarrow.csv.read_csv(path), tmp_path / "mail.parquet")
        with closing(sqlite3.connect(tmp_path / "mail.db")) as database, database:
            database.execute(
                "CREATE TABLE IF NOT EXISTS mail (id INTEGER PRIMARY KEY, sender, Rcpt, cc, time)"
            )
            database.executemany(
                "INSERT OR IGNORE INTO mail VALUES (?, ?, ?, ?, ?)", [one.split(",") for one in LINES[:count]]
            )
        kinds = {"text": path, "frame": frame, "parquet": tmp_path / "mail.parquet"}
        return kinds.get(kind, f"sqlite:///{tmp_path / 'mail.db'}")

    given = source(2)
    assert [store.ingest(given, dst=dst, **flags).rows for dst in ("Rcpt", 4, "rcpt", "cc", 3)] == [
        2,
        2,
        0,
        0,
        0,
    ]
    assert column(store, "SELECT dst FROM edges ORDER BY ALL") == ["bob", "cy", "dee", "eve"]
    if kind in ("text", "database"):
        given = source(3)
        assert [store.ingest(given, dst=dst, **flags).rows for dst in ("cc", "Rcpt", "cc")] == [1, 1, 0]
    store.retract(given)
    assert column(store, "SELECT dst FROM edges") == []


@pytest.mark.parametrize(
    ("ends", "given", "same"),
    [
        (("a", "b"), {}, True),
        (("a", "b"), {"dst": "B"}, True),
        (("a", "b"), {"src": "b", "dst": "a"}, True),
        (("a", "b"), {"dst": 2}, True),
        (("a", "b"), {"dst": "c"}, False),
        (("a", "b"), {"dst": "b", "dst2": "c"}, False),
        (("column 1", "column 2"), {"src": 1, "dst": "2"}, True),
        (("column 1", "column 2"), {"dst": 3}, False),
    ],
)
def test_a_receipt_of_an_older_format(ends, given, same):
    columns = dict(zip(("src", "dst"), ends, strict=True))
    assert has_ends(Receipt("file", "", "", {"layout": {"columns": columns}}), given) == same
