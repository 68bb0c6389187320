"""Small graphs whose levels can be told by looking."""

import hashlib
import runpy
import struct
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.store import disk
from tests.commands import run
from tests.levels.support import id_of, nested_rows, store_of_snapshots, trees
from tests.operations.test_check import edit_catalog
from tests.streams import add, clique, day, table

T = day(0)
LEFT, RIGHT = clique(T, "abcde"), clique(T, "vwxyz")
PAIR = [*LEFT, *RIGHT, add(T, "a", "v"), add(T, "b", "w")]
# Beside this much weight, modularity keeps the two cliques together.
BALLAST = [add(T, "heavy", "heavier", 1000.0)]


def snapshots(tmp_path, *graphs, **settings):
    return store_of_snapshots(tmp_path / "store", graphs, **{"max_size": 6, "steady": False} | settings)


def test_a_large_community_is_divided_and_a_star_is_not(tmp_path):
    star = [add(T, "hub", f"spoke {number}") for number in range(20)]
    (tree,) = trees(snapshots(tmp_path, PAIR + BALLAST + star))
    assert sorted((row.level, row.size) for row in tree.values()) == [
        (0, 2),
        (0, 10),
        (0, 21),
        (1, 5),
        (1, 5),
    ]
    assert tree[id_of(tree, "abcde")].parent == tree[id_of(tree, "vwxyz")].parent == id_of(tree, "abcdevwxyz")


def test_one_node_coming_and_going_does_not_make_and_unmake_a_level(tmp_path):
    at_cap, above = PAIR + BALLAST, [*PAIR, *BALLAST, add(T, "c", "guest")]
    well_below = [row for row in at_cap if not {"e", "z"} & {*row[1:3]}]
    versions = trees(snapshots(tmp_path, at_cap, above, at_cap, above, well_below, at_cap, max_size=10))
    parts = [{community for community, row in tree.items() if row.level} for tree in versions]
    assert [len(ids) for ids in parts] == [0, 2, 2, 2, 0, 0]
    assert parts[1] == parts[2] == parts[3]


def test_a_part_keeps_its_id_when_it_rises_to_level_0(tmp_path):
    store = snapshots(
        tmp_path, [*PAIR, *BALLAST, add(T, "c", "f")], [*LEFT, *RIGHT, *BALLAST, add(T, "c", "f")]
    )
    before, after = trees(store)
    risen = id_of(before, "vwxyz")
    assert (before[risen].level, after[risen].level) == (1, 0)
    assert before[risen].fingerprint == after[risen].fingerprint
    splits = store.sql("SELECT community, other FROM events WHERE event = 'split'").fetchall()
    assert splits == [(risen, before[risen].parent)]
    assert store.sql("SELECT DISTINCT joined FROM members(?, 2)", [risen]).fetchall() == [(1,)]


@pytest.mark.slow
@pytest.mark.parametrize("recall", [None, "9d"])
def test_a_merged_community_goes_on_as_a_part_and_only_recall_undoes_the_merge(tmp_path, recall):
    others = [row for group in range(12) for row in clique(T, (f"{group}.{node}" for node in range(5)))]
    apart = [*clique(T, "abcdef"), *RIGHT, *others]
    tied = [*apart, *BALLAST, *(add(T, *pair) for pair in zip("abcde", "vwxyz", strict=True))]
    store = snapshots(tmp_path, apart, tied, apart, settle=1, recall=recall)
    first, second, third = trees(store)
    merged = id_of(first, "vwxyz")
    assert (second[merged].members, second[merged].parent) == (set("vwxyz"), id_of(first, "abcdef"))
    assert (id_of(third, "vwxyz") == merged) == bool(recall)
    assert "It was at level 0 until" in store.explain(merged, at=day(2))


def test_a_part_keeps_its_id_and_its_parts_under_another_parent(tmp_path):
    def ties(one, other):
        return [add(T, *pair) for pair in zip(one, other, strict=True)]

    rest = [*PAIR, *clique(T, "ABCDEFGHIJKL"), *clique(T, "MNOPQRSTUVWX"), add(T, "heavy", "heavier", 1e5)]
    before, after = trees(snapshots(tmp_path, rest + ties("c", "A"), rest + ties("c", "M"), resolution=0.4))
    pair, parts = id_of(before, "abcdevwxyz"), [id_of(before, "abcde"), id_of(before, "vwxyz")]
    assert "A" in before[before[pair].parent].members
    assert "M" in after[after[pair].parent].members
    assert before[pair].parent != after[pair].parent
    assert [before[part] for part in parts] == [after[part] for part in parts]


@pytest.mark.slow
def test_a_second_batch_in_the_open_version_changes_the_fingerprints_above_it(tmp_path):
    store = snapshots(tmp_path, PAIR + BALLAST)
    (before,) = trees(store)
    store.ingest(table([add(day(0, 1), "c", "d", 2.0**-40)]))
    (after,) = trees(store)
    changed = {
        community for community, row in after.items() if row.fingerprint != before[community].fingerprint
    }
    assert changed == {id_of(before, "abcde"), id_of(before, "abcdevwxyz")}


def test_the_fingerprint_is_the_documented_sum(tmp_path):
    def hashed(name):
        return int(hashlib.md5(name.encode()).hexdigest()[:16], 16)

    def splitmix(bits):
        bits += 0x9E3779B97F4A7C15
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits %= 2**64
            bits = (bits ^ bits >> shift) * factor
        return bits

    members = hashed("é") + hashed("b")
    expected = (members + splitmix(members + struct.unpack("<Q", struct.pack("<d", 0.3))[0])) % 2**64
    store = snapshots(tmp_path, [add(T, "é", "b", 0.3)])
    assert store.sql("SELECT fingerprint FROM current_tree").fetchall() == [(f"{expected:016x}",)]


def test_without_the_setting_there_is_level_0_with_the_same_fingerprints_and_no_more_files(tmp_path):
    plain, divided = (leidendb.create(tmp_path / str(cap), max_size=cap) for cap in (None, 5))
    for store in (plain, divided):
        store.ingest(table(nested_rows(6, days=4)))
    top = "SELECT level, parent, size, fingerprint FROM current_tree {} ORDER BY ALL"
    assert plain.sql(top.format("")).fetchall() == divided.sql(top.format("WHERE level = 0")).fetchall() != []
    assert (
        plain.sql("FROM current_hierarchy ORDER BY ALL").fetchall()
        == plain.sql("SELECT node, 0, community FROM current_membership ORDER BY ALL").fetchall()
    )
    assert [
        bool([*store.path.glob("data/tree*"), *store.path.glob("data/leaves*")]) for store in (plain, divided)
    ] == [
        False,
        True,
    ]


@pytest.mark.slow
def test_explain_takes_a_part(tmp_path):
    store = snapshots(tmp_path, PAIR + BALLAST, [*PAIR, *BALLAST, add(T, "c", "guest")], BALLAST)
    tree = trees(store)[0]
    part, parent = id_of(tree, "abcde"), id_of(tree, "abcdevwxyz")
    alive = run("explain", store.path, part, "--at", day(2).isoformat()).stdout
    assert f"It is a part of community {parent}, at level 1, with 6 members" in alive
    assert "1 joined (guest) and nobody left" in alive
    assert "of its 6, 6 had left the graph" in store.explain(part)
    assert f"Parts: Communities {part} (6 members), {id_of(tree, 'vwxyz')} (5" in store.explain(
        parent, at=day(2)
    )


def exchanged(one, other):
    return lambda row: row | {"node": {one: other, other: one}.get(row["node"], row["node"])}


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("kind", "edit", "fault"),
    [
        ("leaves", exchanged("e", "z"), "2 communities below level 0 fall into 4 pieces"),
        ("leaves", exchanged("e", "heavy"), "1 nodes are in a part, but not in its parent"),
        ("leaves", lambda row: row | {"valid_from": 1 + (row["node"] == "heavy")}, "as their leaf"),
        (
            "tree",
            lambda row: row | {"size": row["size"] + row["level"]},
            "2 communities do not have the level or",
        ),
        ("tree", lambda row: row | {"size": row["size"] + row["level"]}, "1 communities are not shared out"),
        (
            "tree",
            lambda row: row | {"fingerprint": row["fingerprint"] ^ row["level"]},
            "2 fingerprints are not",
        ),
        ("tree", lambda row: row | {"community": 1}, "rows of tree overlap"),
    ],
)
def test_check_finds_wrong_levels_although_their_checksums_hold(tmp_path, kind, edit, fault):
    store = snapshots(tmp_path, PAIR + BALLAST)
    (path,) = store.path.glob(f"data/{kind}-*")
    rows = pq.read_table(path)
    pq.write_table(pa.Table.from_pylist(list(map(edit, rows.to_pylist())), rows.schema), path)
    edit_catalog(store, "UPDATE _leidendb.files SET sha256 = ? WHERE kind = ?", [disk.checksum(path), kind])
    assert fault in "\n".join(store.check().faults)


@pytest.mark.slow
def test_the_example_redoes_only_the_summaries_above_a_change(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "keep_summaries_current.py"))
    counts = [
        line.partition(": ")[2] for line in capsys.readouterr().out.splitlines() if line.startswith("After")
    ]
    assert counts == [f"{count} of 8 summaries written." for count in (8, 2, 0)]


@pytest.mark.slow
def test_forgetting_a_node_changes_the_fingerprints_that_held_it_and_nothing_else(tmp_path):
    store = leidendb.create(tmp_path / "store", max_size=5, window="3d")
    store.ingest(table(nested_rows(7, days=6)))
    before = trees(store)
    node = min(max(before[-1].values(), key=lambda row: row.level).members)
    store.forget(node)
    after = trees(store)
    for old, new in zip(before, after, strict=True):
        assert {id: row[:3] for id, row in old.items()} == {id: row[:3] for id, row in new.items()}
        assert all((old[id].fingerprint != new[id].fingerprint) == (node in old[id].members) for id in old)
    store.ingest(table([add(day(5, 1), node, "guest"), add(day(6), "é1", "é2")]))
    assert trees(store)[:5] == after[:5]
    assert store.check(samples=2).faults == []
