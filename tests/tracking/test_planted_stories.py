"""Stories with known events, through real stores and every method. Version 1 gives ids by size."""

import random
from itertools import combinations, product

import pytest

from leidendb.settings import METHODS
from tests.tracking.stores import cliques, communities_in, later_events, linked, query, store_of

BYSTANDERS = (range(2_000, 2_009), range(2_100, 2_108))


@pytest.fixture(params=METHODS)
def play(request, tmp_path):
    stores = []

    def play(*snapshots):
        stores.append(store_of(tmp_path / "store", snapshots, method=request.param))
        return stores[-1]

    yield play
    for store in stores:
        store.close()


def test_an_even_four_way_split(play):
    quarters = [range(start, start + 10) for start in range(100, 140, 10)]
    store = play(linked(range(100, 140), *BYSTANDERS), linked(*quarters, *BYSTANDERS))
    splits = [(2, "split", community, 1, 0, 10) for community in (4, 5, 6)]
    assert later_events(store) == [(2, "shrink", 1, None, 40, 10), *splits]
    assert [communities_in(store, 2)[community] for community in (1, 4, 5, 6)] == [*map(set, quarters)]


def test_ten_nodes_absorbed_by_a_thousand(play):
    def around_hubs(size):
        return list(product(range(10), range(10, size)))

    rest = cliques(range(2_000, 2_060))
    store = play(
        around_hubs(1_000) + cliques(range(1_000, 1_010)) + [(0, 1_000)] + rest, around_hubs(1_010) + rest
    )
    assert later_events(store) == [(2, "merge", 3, 1, 10, 0)]


def test_members_replaced_one_by_one_keep_one_id(play):
    store = play(*(linked(range(first, first + 12), *BYSTANDERS) for first in range(13)))
    assert later_events(store) == []
    assert communities_in(store, 13)[1] == set(range(12, 24))


def test_ids_stay_when_size_ranks_swap(play):
    store = play(*(linked(range(border), range(border, 32), *BYSTANDERS) for border in (20, 12)))
    assert later_events(store) == [(2, "grow", 2, None, 12, 20), (2, "shrink", 1, None, 20, 12)]
    assert communities_in(store, 2)[1] == set(range(12))


def test_no_id_passes_from_a_death_to_an_unrelated_birth(play):
    store = play(linked(range(10), *BYSTANDERS), linked(range(10, 20), *BYSTANDERS))
    assert later_events(store) == [(2, "birth", 4, None, 0, 10), (2, "death", 1, None, 10, 0)]


@pytest.mark.parametrize(("absence", "event", "community"), [(3, "resurgence", 1), (4, "birth", 4)])
def test_a_return_within_and_after_revive(play, absence, event, community):
    present = linked(range(10), *BYSTANDERS)
    store = play(present, *[linked(*BYSTANDERS)] * absence, present)
    assert later_events(store) == [(2, "death", 1, None, 10, 0), (2 + absence, event, community, None, 0, 10)]


def test_a_split_that_builds_over_fifty_steps(play):
    halves = range(100, 120), range(120, 140)
    across = list(product(*halves))
    random.Random(0).shuffle(across)
    snapshots = [cliques(*halves, *BYSTANDERS) + across[8 * step :] for step in range(50)]
    store = play(*snapshots)
    events = later_events(store)
    assert [event[1:] for event in events] == [("shrink", 1, None, 40, 20), ("split", 4, 1, 0, 20)]
    assert communities_in(store, 50)[4] == set(halves[1])

    edges = snapshots[events[0][0] - 1]
    between = len(set(edges) & set(across))
    assert between <= (20 * 19 + between) ** 2 / (2 * len(edges)), "it split while that lowered modularity"


def test_a_split_whose_ties_fade_over_fifty_steps(play):
    halves = range(100, 120), range(120, 140)
    weights = range(50, 0, -1)
    inner = [(*edge, 50) for edge in cliques(*halves, *BYSTANDERS)]
    store = play(*(inner + [(*edge, weight) for edge in product(*halves)] for weight in weights))
    events = later_events(store)
    assert [event[1:] for event in events] == [("shrink", 1, None, 40, 20), ("split", 4, 1, 0, 20)]

    between = 400 * weights[events[0][0] - 1]
    assert between <= (50 * 20 * 19 + between) ** 2 / (2 * (50 * len(inner) + between))


def test_an_edge_that_comes_and_goes_makes_no_event(play):
    ring = linked(*(range(start, start + 6) for start in range(0, 72, 6)))
    store = play(ring, [*ring, (2, 9)], ring)
    assert later_events(store) == []
    assert query(store, "SELECT count(*), count(DISTINCT community), max(valid_from) FROM membership") == [
        (72, 12, 1)
    ]
    assert query(store, "FROM flows WHERE version > 1") == []


def test_one_new_node_writes_one_membership_row(play):
    ring = linked(*(range(start, start + 12) for start in range(0, 72, 12)))
    store = play(ring, [*ring, (3, 99), (4, 99)])
    written = query(store, "SELECT node, community FROM membership WHERE valid_from = 2 OR valid_to = 2")
    assert written == [("99", *query(store, "SELECT community FROM current_membership WHERE node = '3'")[0])]
    assert later_events(store) == []


def test_a_disturbance_makes_no_event_elsewhere(play):
    rng = random.Random(0)
    blocks = [range(start, start + 50) for start in range(0, 2_000, 50)]
    edges = [edge for edge in cliques(*blocks) if rng.random() < 0.25]
    edges += [tuple(rng.sample(range(2_000), 2)) for _ in range(2_000)]
    leavers = range(35, 65)  # 1.5 % of the nodes, from the first two blocks
    rewired = [edge for edge in edges if edge[0] not in leavers and edge[1] not in leavers]
    store = play(edges, rewired + list(combinations(leavers, 2)))

    before = communities_in(store, 1)
    assert sorted(before.values(), key=min) == [*map(set, blocks)]
    homes = sorted(community for community, nodes in before.items() if nodes & set(leavers))
    shrinks = [(2, "shrink", home, None, 50, 35) for home in homes]
    assert later_events(store) == [*shrinks, (2, "split", 41, homes[0], 0, 30)]
