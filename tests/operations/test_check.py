import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.store import disk
from leidendb.store.layout import CATALOG
from tests.commands import run
from tests.streams import clique, day, table


@pytest.fixture
def filled(store):
    store.ingest(table(clique(day(0), "abc") + clique(day(0), "xyz")))
    assert store.check() == leidendb.Check(store.status().files, 1, [], [])
    return store


def edit_catalog(store, statement, parameters=None):
    with duckdb.connect() as database:
        database.execute(f"ATTACH '{store.path / CATALOG}' AS edited; USE edited")
        database.execute(statement, parameters)


def test_one_flipped_bit_in_any_file_is_found(filled):
    for path in sorted(filled.path.glob("data/*")):
        sound = path.read_bytes()
        path.write_bytes(sound[:20] + bytes([sound[20] ^ 1]) + sound[21:])
        assert f"data/{path.name} has a wrong checksum" in run("check", filled.path, exit_code=3).stdout
        path.write_bytes(sound)
    path.unlink()
    assert f"data/{path.name} cannot be read" in run("check", filled.path, exit_code=3).stdout


def swapped(rows):
    """As many communities as before, of the same sizes, but each with a node of the other triangle."""
    return [row | {"node": {"a": "x", "x": "a"}.get(row["node"], row["node"])} for row in rows]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (swapped, "2 communities fall into 4 pieces"),
        (lambda rows: rows[1:], "a live node has no community"),
        (lambda rows: [*rows, rows[0] | {"community": 9}], "overlap"),
        (lambda rows: [*rows, rows[0] | {"node": "ghost", "vertex": 9}], "a node without edges"),
    ],
)
def test_a_wrong_membership_is_found_although_its_checksum_holds(filled, edit, fault):
    (path,) = filled.path.glob("data/membership-*")
    rows = pq.read_table(path)
    pq.write_table(pa.Table.from_pylist(edit(rows.to_pylist()), rows.schema), path)
    edit_catalog(
        filled, "UPDATE _leidendb.files SET sha256 = ? WHERE kind = 'membership'", [disk.checksum(path)]
    )
    assert fault in "\n".join(filled.check().faults)


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("UPDATE _leidendb.timeline_versions SET edges = 5", "are stored as (6, 5, 2), but are (6, 6, 2)"),
        ("DELETE FROM _leidendb.timeline_versions", "not numbered 1 to 1"),
    ],
)
def test_a_wrong_catalog_is_found(filled, statement, fault):
    edit_catalog(filled, statement)
    assert fault in "\n".join(filled.check().faults)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("command", ["check", "status", "compact"])
@pytest.mark.parametrize(
    "damage", [lambda sound: sound[:30_000], lambda sound: sound[:12_288] + sound[:12_287:-1]]
)
def test_a_damaged_catalog_is_explained(filled, command, damage):
    (filled.path / CATALOG).write_bytes(damage((filled.path / CATALOG).read_bytes()))
    assert "restore a backup" in run(command, filled.path, exit_code=3 if command == "check" else 1).stderr


@pytest.mark.slow
def test_an_empty_store_and_an_empty_graph_are_sound(tmp_path):
    store = leidendb.create(tmp_path / "store", window="1d")
    assert store.check().faults == []
    store.ingest(table(clique(day(0), "abc")))
    store.advance(day(2))
    assert (store.check().versions, store.check().faults) == (3, [])
