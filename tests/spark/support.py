import pyarrow.parquet as pq
import pytest

from tests.streams import history, table

ONE_JVM = [
    pytest.mark.xdist_group("spark"),
    pytest.mark.filterwarnings("ignore:PySpark does not yet fully support pandas"),
]


def write_parts(folder, rows, count, first=0):
    """Deals the rows out to Parquet files, so that each step and pair is spread over several."""
    folder.mkdir(exist_ok=True)
    for number in range(count):
        pq.write_table(table(rows[number::count]), folder / f"{first + number}.parquet")
    return folder


def rows_of(store, query):
    return store.sql(query).fetchall()


def assert_same(raw, reduced):
    assert history(reduced) == history(raw)
    for query in (
        "SELECT versions, last_time, rejected_rows FROM commits ORDER BY commit_id",
        "SELECT source_id, line, reason, content FROM rejected_rows ORDER BY ALL",
    ):
        assert rows_of(reduced, query) == rows_of(raw, query)
