"""`community_edges` and the directed weights of `members`, against a plain statement and against `graph_at`."""

from collections import Counter, defaultdict

import pytest

import leidendb
from tests.streams import add, clique, day, feed, random_rows, remove, table, with_spells


def test_rows_have_their_direction_their_values_and_their_side(tmp_path):
    rows = [
        add(day(0), "a", "b", 9),
        *clique(day(1), "abcd"),
        *clique(day(1), "wxyz"),
        add(day(1), "a", "a", 0.25),
    ]
    rows += [add(day(1), "a", "w", 0.5), add(day(1), "x", "b", 0.125), remove(day(1, 1), "c", "d")]
    store = leidendb.create(tmp_path / "store", window="1d", threads=1)
    store.ingest(table(rows).append_column("id", [range(len(rows))]), keep="id")
    ((ring,),) = store.sql("SELECT community FROM current_membership WHERE node = 'a'").fetchall()
    edges = store.sql(f"FROM community_edges({ring}, 2)")
    assert edges.columns == [*store.sql("FROM edges").columns, "side"]
    sides = {**dict.fromkeys([1, 2, 3, 4, 5, 13], "inside"), 14: "out", 15: "in"}
    assert edges.select("id, src, dst, side").fetchall() == [
        (id, *rows[id][1:3], side) for id, side in sides.items()
    ]
    weights = store.sql(
        f"SELECT node, out_weight, in_weight FROM members({ring}, 2) ORDER BY node"
    ).fetchall()
    assert weights == [("a", 0.75, 3.25), ("b", 1, 2.125), ("c", 2, 0), ("d", 2, 0)]


@pytest.mark.slow
def test_they_agree_with_the_graph_of_each_version_in_each_timeline(tmp_path):
    store = leidendb.create(tmp_path / "store", window="3d", max_size=6, threads=1)
    store.add_timeline("long", step="2d", window=None)
    feed(store, with_spells(random_rows(1, count=300, days=8), 1))
    for timeline in map(store.timeline, ("main", "long")):
        for version, as_of in timeline.sql("SELECT version, as_of::VARCHAR FROM versions").fetchall():
            graph, groups = timeline.sql(f"FROM graph_at('{as_of}')").fetchall(), defaultdict(set)
            for node, _, community in timeline.sql(f"FROM hierarchy_at('{as_of}')").fetchall():
                groups[community].add(node)
            for community in sorted(groups)[::4]:
                members, pairs, sent, received = groups[community], Counter(), Counter(), Counter()
                query = f"SELECT src, dst, weight, side FROM community_edges({community}, {version})"
                for src, dst, weight, side in timeline.sql(query).fetchall():
                    assert side == ("in" if src not in members else "inside" if dst in members else "out")
                    pairs[min(src, dst), max(src, dst)] += weight
                    sent[src] += weight
                    received[dst] += weight
                assert dict(pairs) == pytest.approx(
                    {row[:2]: row[2] for row in graph if members & {*row[:2]}}
                )
                query = f"SELECT node, out_weight, in_weight FROM members({community}, {version})"
                for node, *weights in timeline.sql(query).fetchall():
                    assert weights == pytest.approx([sent[node], received[node]])
