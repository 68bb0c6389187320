import numpy as np
import pyarrow as pa
import pytest

import leidendb
from leidendb.sql.quoting import literal
from leidendb.store import catalog, memory
from leidendb.store.transaction import Resources, transaction
from tests.streams import add, clique, day, table


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [add(day(1 + n // 30), n, -n) for n in range(1, 60)],
            r"graph of version 2, with 32 edges.*shorter --window",
        ),
        ([add(day(1), "a", "b")] * 200, r"about 200 rows.*--spark"),
    ],
)
def test_what_cannot_fit_is_refused(tmp_path, monkeypatch, rows, message):
    monkeypatch.setattr(memory, "capacity", lambda: 10_000)
    store = leidendb.create(tmp_path / "store")
    store.ingest(table(clique(day(0), "abc")))
    with pytest.raises(leidendb.StoreError, match=message):
        store.ingest(table(rows))
    assert store.ingest(table([add(day(1), "a", "d")])).commit_id == 2
    assert store.check().faults == []


def test_the_tightest_limit_counts(tmp_path):
    files = {
        "proc/meminfo": "MemTotal:  8000 kB\nMemFree:  1 kB\nSwapTotal:  2000 kB\n",
        "proc/self/cgroup": "0::/jobs/ingest\n",
        "sys/fs/cgroup/jobs/ingest/memory.max": "max\n",
        "sys/fs/cgroup/jobs/memory.max": "5000000\n",
    }
    found = []
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        found.append(memory.capacity.__wrapped__(tmp_path))
    assert found == [10_240_000] * 3 + [5_000_000]


def test_duckdb_spills_inside_the_store_and_cleans_up(tmp_path):
    store = leidendb.create(tmp_path / "store")
    with transaction(store.path, Resources(threads=1, memory_limit="40MB")) as current:
        current.database.register("numbers", pa.table({"n": np.arange(8_000_000)}))
        current.database.execute("CREATE TEMP TABLE large AS SELECT hash(n) FROM numbers")
        spilled = f"FROM duckdb_temporary_files() WHERE starts_with(path, {literal(store.path / 'scratch')})"
        assert current.database.execute(spilled).fetchall()
    assert not (store.path / "scratch").exists()


@pytest.mark.parametrize(
    "files",
    [
        {
            "memory/jobs/memory.limit_in_bytes": "5000000\n",
            "memory/jobs/ingest/memory.limit_in_bytes": f"{2**63}\n",
        },
        {"memory/memory.stat": "cache 1\nhierarchical_memory_limit 5000000\n"},
    ],
)
def test_a_limit_around_a_group_of_version_1_counts(tmp_path, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "5:cpu:/other\n4:memory:/jobs/ingest\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.capacity.__wrapped__(tmp_path) == 5_000_000


def test_duckdb_is_told_the_limit_of_the_container(monkeypatch):
    for name in ("capacity", "container_limit"):
        monkeypatch.setattr(memory, name, lambda: 500 * 2**20)
    query = "SELECT current_setting('memory_limit')"
    assert catalog.new_database().execute(query).fetchall() == [("400.0 MiB",)]
    assert catalog.new_database(memory_limit="1GiB").execute(query).fetchall() == [("1.0 GiB",)]
