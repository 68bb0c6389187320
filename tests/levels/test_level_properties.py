"""What holds for the levels of any stream."""

import shutil
from collections import defaultdict
from itertools import pairwise

import networkx as nx
import pytest

import leidendb
from leidendb.engine import tuning
from tests.levels.support import level_history, nested_rows, trees
from tests.streams import clique, day, random_rows, table

pytestmark = pytest.mark.slow_after_first
CASES = {
    "growing": (nested_rows(1), {"max_size": 6}),
    "window": (nested_rows(2), {"max_size": 4, "window": "4d", "steady": False}),
    "relabelled": (nested_rows(3), {"max_size": 3, "window": "3d", "method": "static", "recall": "9d"}),
    "cpm": (nested_rows(4), {"max_size": 5, "objective": "cpm", "resolution": 0.02, "repeats": "once"}),
    "removes and clears": (random_rows(5, days=10), {"max_size": 2, "window": "5d", "resolution": 0.7}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    rows, settings = CASES[request.param]
    store = leidendb.create(tmp_path_factory.mktemp("levels") / "store", **settings)
    store.ingest(table(rows))
    return store, trees(store)


def parts_by_parent(tree):
    parts = defaultdict(dict)
    for community, row in tree.items():
        parts[row.parent][community] = row
    return parts


def test_parts_share_out_their_parent_and_are_connected(case):
    store, versions = case
    assert max(row.level for tree in versions for row in tree.values()) >= 2
    for version, tree in enumerate(versions, 1):
        parts = parts_by_parent(tree)
        top = {(node, id) for id, row in parts.pop(None, {}).items() for node in row.members}
        assert top == set(store.sql("FROM membership_at_version(?)", [version]).fetchall())
        for parent, rows in parts.items():
            assert len(rows) > 1
            assert {row.level for row in rows.values()} == {tree[parent].level + 1}
            assert sorted(node for row in rows.values() for node in row.members) == sorted(
                tree[parent].members
            )
        for row in tree.values():
            graph = nx.Graph(edge[:2] for edge in row.edges)
            graph.add_nodes_from(row.members)
            assert nx.is_connected(graph)
            assert row.size == len(row.members)


def test_a_large_community_is_divided_unless_that_gains_next_to_nothing(case):
    store, versions = case
    cap = store.settings.max_size
    resolution = store.settings.resolution if store.settings.objective == "modularity" else 1
    for tree in versions:
        parents = parts_by_parent(tree)
        for community, row in tree.items():
            if community in parents:
                assert row.size >= 0.8 * cap
            elif row.size > cap:
                graph = nx.Graph((src, dst, {"weight": weight}) for src, dst, weight in sorted(row.edges))
                found = nx.community.louvain_communities(graph, resolution=resolution, seed=0)
                assert nx.community.modularity(graph, found, resolution=resolution) < 1 - resolution + 0.05


def test_a_fingerprint_changes_exactly_when_members_or_inner_edges_do(case):
    pairs = {(row.fingerprint, (row.members, row.edges)) for tree in case[1] for row in tree.values()}
    assert len(pairs) == len({mark for mark, _ in pairs}) == len({content for _, content in pairs}) > 50


def test_nothing_changes_under_a_community_that_has_not_changed(case):
    for before, after in pairwise(case[1]):
        old_parts, new_parts = parts_by_parent(before), parts_by_parent(after)
        for community in before.keys() & after.keys():
            if before[community].fingerprint == after[community].fingerprint:
                assert old_parts[community].keys() == new_parts[community].keys()


def test_a_part_with_the_same_members_keeps_its_id_wherever_it_is(case):
    for before, after in pairwise(case[1]):
        former = {row.members: community for community, row in before.items()}
        for community, row in after.items():
            if row.level and (was := former.get(row.members)):
                assert community == was or after[was].level == 0


def test_members_takes_an_id_of_any_level(case):
    store, versions = case
    for community in sorted(versions[-1], key=lambda id: (-versions[-1][id].size, id))[:40:8]:
        expected = {}
        for version, tree in enumerate(versions, 1):
            members = tree[community].members if community in tree else ()
            expected = {node: expected.get(node, version) for node in members}
        found = store.sql("SELECT node, joined FROM members(?, ?)", [community, len(versions)]).fetchall()
        assert dict(found) == expected


def test_check_finds_the_levels_sound(case):
    assert case[0].check(samples=3).faults == []


@pytest.mark.parametrize("name", ["window", "relabelled"])
def test_the_levels_do_not_depend_on_how_the_rows_arrived(tmp_path, name):
    rows, settings = CASES[name]
    whole = leidendb.create(tmp_path / "whole", **settings)
    whole.ingest(table(rows))
    late, rows = rows[len(rows) // 2], rows[: len(rows) // 2] + rows[len(rows) // 2 + 1 :]
    pieces = leidendb.create(tmp_path / "pieces", **settings)
    for turn, start in enumerate(range(0, len(rows), 70)):
        pieces.ingest(table(rows[start : start + 70]))
        if turn % 5 == 3:
            if turn > 5:
                shutil.rmtree(pieces.path / "checkpoints")
            pieces = leidendb.open(pieces.path)
    pieces.ingest(table([late]))
    pieces.compact()
    assert level_history(pieces) == level_history(whole)


@pytest.mark.slow
def test_a_release_that_divides_otherwise_goes_on_from_the_stored_levels(tmp_path, monkeypatch):
    rows, settings = CASES["window"]
    store = leidendb.create(tmp_path / "store", **settings)
    store.ingest(table(rows))
    before = trees(store)
    monkeypatch.setattr(tuning, "LEVEL_DUE_SHARE", 50.0)
    shutil.rmtree(store.path / "checkpoints")
    store = leidendb.open(store.path)
    commit = store.ingest(table(clique(day(12), ["é1", "é2", "é3", "new"])))
    after = trees(store)
    assert commit.replayed_from is None
    assert after[:-1] == before != trees(store.rebuild(tmp_path / "afresh"))[:-1]
    assert min(after[-1].keys() - set().union(*before)) > max(set().union(*before))
    assert len(after[-1].keys() & before[-1].keys()) > len(after[-1]) / 3
    assert store.check(samples=3).faults == []
