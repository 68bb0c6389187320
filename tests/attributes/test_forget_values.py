"""`forget` leaves no byte of a node's attributes or of its rows' values, and harms no one else's."""

import pyarrow as pa

import leidendb
from tests.operations.support import holding

NAME = "m.curie@example.org"
HEADER = "src,dst,time,fee,memo\n"


def test_the_values_of_its_rows_go_now_and_later(tmp_path):
    store = leidendb.create(tmp_path / "store", threads=1, max_lateness="2d")
    (tmp_path / "first.csv").write_text(
        f"{HEADER}{NAME},b,2024-01-10,111,secret one\nb,US,2024-01-10,2,secret two\nb,c,2024-01-10,3,for {NAME} in US\n"
    )
    (tmp_path / "bad.csv").write_text(
        f"{HEADER}b,{NAME},2024-01-01,4,secret late\n{NAME},c,2024-01-10,secret fee,secret bad\n"
        "b,d,2024-01-10,5,plain\n"
    )
    store.ingest(tmp_path / "first.csv", keep="all")
    assert store.ingest(tmp_path / "bad.csv", skip_bad_rows=True).rejected_rows == 2
    copies = {"src": ["b", "b"], "dst": ["e", "f"], "time": ["2024-01-10"] * 2, "cc": [["x", NAME], ["x"]]}
    store.ingest(pa.table(copies), keep="cc")
    assert holding(store.path, "secret")

    store.forget(NAME, "US")
    (tmp_path / "later.csv").write_text(
        f"{HEADER}c,{NAME},2024-01-11,6,secret again\nc,d,2024-01-11,7,{NAME}\n{NAME},c,never,8,secret too\n"
    )
    store.ingest(tmp_path / "later.csv", skip_bad_rows=True)

    assert not holding(store.path, "secret") and not holding(store.path, NAME)
    query = "SELECT fee, regexp_replace(memo, 'forgotten-\\w+', '?'), cc FROM edges ORDER BY source_id, line"
    erased = (None, None, None)
    assert store.sql(query).fetchall() == [
        *(erased, erased, (3, "for ? in US", None), (5, "plain", None)),
        *(erased, (None, None, ["x"]), erased, (7, "?", None)),
    ]
