"""The tracker against the plain definitions, on random partitions small enough to be full of ties."""

import random
from collections import Counter

import numpy as np
import pytest

from leidendb.tracking import EVENTS, Tracker
from tests.tracking.driver import Driver, named_events, rows
from tests.tracking.reference import Reference, community_of


def disturbed(rng, past, nodes):
    """The last partition of `past` after a few random upheavals, or now and then a wholly new one."""
    label = {node: index for index, group in enumerate(past[-1]) for node in group}
    if rng.random() < 0.08:
        count = rng.randint(1, nodes // 2)
        label = {node: rng.randrange(count) for node in range(nodes) if rng.random() < 0.8}
    for _ in range(rng.randrange(nodes // 6)):
        group = sorted(rng.choice(rng.choice([past[-1], rng.choice(past[-5:])]) or [{0}]))
        chosen = rng.choice([group, group, group[::2], group[2:], group[:2], rng.sample(range(nodes), 2)])
        destination = rng.choice([None, rng.randrange(1_000, 2_000), *rng.choices([0, *label.values()], k=2)])
        label |= dict.fromkeys(chosen, destination)
    newcomers = [node for node in range(nodes) if node not in label and rng.random() < 0.1]
    label |= zip(newcomers, rng.choices([0, *label.values()], k=len(newcomers)), strict=True)
    groups = {}
    for node, index in label.items():
        groups.setdefault(index, set()).add(node)
    return [group for index, group in groups.items() if index is not None]


def assert_same_arrays(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], name, strict=True)


def interval_changes(table, values, version):
    """Brings `table` ({key: (value, valid_from)}) up to `values`. Returns the rows that close and open."""
    closed = [(key, since) for key, (value, since) in sorted(table.items()) if values.get(key) != value]
    for key, _ in closed:
        del table[key]
    opened = [(key, *value) for key, value in sorted(values.items()) if key not in table]
    table |= {key: (values[key], version) for key, *_ in opened}
    return closed, opened


def try_and_roll_back(driver, groups):
    state, engine = driver.tracker.state(), dict(vars(driver))
    driver.tracker.savepoint()
    driver.step([*groups, {5_000, 5_001, 5_002}])
    driver.tracker.rollback()
    vars(driver).update(engine)
    assert_same_arrays(driver.tracker.state(), state)


def compare(seed, nodes, steps, **settings):
    rng = random.Random(seed)
    driver, reference = Driver(rng, **settings), Reference(**settings)
    past, membership, stats, seen = [[]], {}, {}, []
    for _ in range(steps):
        if rng.random() < 0.2:
            try_and_roll_back(driver, disturbed(rng, past, nodes))
        if rng.random() < 0.1:
            state = driver.tracker.state()
            driver.tracker = Tracker.restore(state, **settings)
            assert_same_arrays(driver.tracker.state(), state)
        if rng.random() < 0.2:
            driver.tracker.savepoint()
        past.append(disturbed(rng, past, nodes))
        driver.weights[rng.randrange(nodes)] = rng.randint(1, 3)
        step = driver.step(past[-1], skip=rng.choice([0, 0, 0, 0, 1, 3]))
        driver.tracker.release()

        before = community_of(reference.communities)
        flows, events = reference.step(driver.version, past[-1])
        after = community_of(reference.communities)
        assert named_events(step) == sorted(events, key=lambda event: EVENTS.index(event[0]))
        assert rows(step.flows) == flows
        assert step.moved == sum(before[node] != after[node] for node in before.keys() & after.keys())
        members = {node: (community,) for node, community in after.items()}
        assert (rows(step.left), rows(step.joined)) == interval_changes(membership, members, driver.version)
        figures = {community: driver.stats(group) for community, group in reference.communities.items()}
        assert (rows(step.stats_closed), rows(step.stats_opened)) == interval_changes(
            stats, figures, driver.version
        )
        seen += events
    return seen


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("min_size", "revive"), [(3, 3), (1, 2), (2, 1), (4, 40), (6, 5)])
def test_every_row_matches_the_definitions(min_size, revive):
    seen = Counter()
    for seed in range(8):
        seen.update(event[0] for event in compare(seed, 30, 80, min_size=min_size, revive=revive))
    assert seen.keys() == set(EVENTS)


def test_nothing_comes_back_with_revive_zero():
    assert {event[0] for event in compare(0, 30, 150, revive=0)} == set(EVENTS) - {"resurgence"}


def test_many_communities_at_once():
    assert {event[0] for event in compare(1, 400, 30)} == set(EVENTS)


def test_a_long_chain_of_ties():
    driver, reference = Driver(), Reference()
    for version, shift in enumerate([0, 2], 1):
        groups = [range(start + shift, start + shift + 4) for start in range(0, 800, 4)]
        step = driver.step(groups)
        assert (rows(step.flows), named_events(step)) == reference.step(version, groups)
