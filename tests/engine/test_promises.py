"""Over random streams: communities stay connected, totals stay true, and history leaves no trace."""

import numpy as np
import pytest

from benchmarks import graphs
from leidendb.engine.core import METHODS, Engine
from tests.engine.support import Mirror, clique, columns, random_stream

OBJECTIVES = [{}, {"resolution": 2.5}, {"objective": "cpm", "resolution": 0.1}]
CASES = [{"method": method, **objective} for method in METHODS for objective in OBJECTIVES]
CASES += [{"method": "adaptive", "steady": True, **objective} for objective in OBJECTIVES[:2]]
VARIANTS = [{"method": method} for method in METHODS] + [{"method": "adaptive", "steady": True}]
WEIGHTS = {
    "unit": lambda rng: 1.0,
    "fractional": lambda rng: rng.random() + 0.01,
    "extreme": lambda rng: 10.0 ** rng.choice([-18, -9, 0, 0, 9, 21]) * (1 + rng.random()),
}


def observe(engine, change):
    labels = np.arange(engine.partition.num_vertices)
    totals = *engine.totals(labels), *engine.pair_totals(labels), np.array(engine.num_pairs)
    return [array.tobytes() for array in (*change, *totals)], engine.modularity, engine.num_communities


def restored(engine, rng, **settings):
    src, dst, weight = engine.graph.edges()
    order = rng.permutation(len(src))
    return Engine.restore(
        src[order], dst[order], weight[order], engine.graph.num_vertices, engine.state(), **settings
    )


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("case", CASES, ids=str)
def test_communities_stay_connected_and_totals_true(case, weights):
    for seed in range(4 if case["method"] == "adaptive" else 1):
        mirror = Mirror(Engine(seed=seed, **case))
        for changes, num_vertices in random_stream(seed, 40, 60 * (seed + 1), WEIGHTS[weights]):
            mirror.assign(changes, num_vertices)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("case", [case for case in CASES if case.get("resolution") != 2.5], ids=str)
def test_restoring_and_rolling_back_leave_no_trace(case, weights):
    rng = np.random.default_rng(5)
    settings = {"seed": 3, **case}
    steps = 120 if case["method"] == "adaptive" else 25
    plain, troubled = Engine(**settings), Engine(**settings)
    detours = random_stream(2, steps, 230, WEIGHTS[weights])
    for (changes, size), (detour, more) in zip(
        random_stream(1, steps, 200, WEIGHTS[weights]), detours, strict=True
    ):
        if rng.random() < 0.3:
            troubled = restored(troubled, rng, **settings)
        if rng.random() < 0.6:
            troubled.savepoint()
            troubled.assign(*columns(detour | dict.fromkeys(list(changes)[::2], 0.0)), more)
            troubled.rollback()
        troubled.savepoint()
        seen = observe(troubled, troubled.assign(*columns(changes), size))
        troubled.release()
        assert seen == observe(plain, plain.assign(*columns(changes), size))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weights", WEIGHTS)
def test_repairs_in_portions_keep_all_of_that(weights, monkeypatch):
    monkeypatch.setattr("leidendb.engine.dynamic.steady.PORTION_ENTRIES", 40)
    test_communities_stay_connected_and_totals_true({"method": "adaptive", "steady": True}, weights)
    test_restoring_and_rolling_back_leave_no_trace({"method": "adaptive", "steady": True}, weights)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
@pytest.mark.parametrize("kind", ["social", "road"])
def test_threads_change_no_bit(variant, kind):
    size = 8_000 if kind == "social" else 40_000
    src, dst = graphs.CLASSES[kind](size)
    rng = np.random.default_rng(0)
    engines = [Engine(threads=threads, **variant) for threads in (1, 2, 5)]
    for share in (0.9, 0.001, 0.09, 0.3):
        chosen = np.flatnonzero(rng.random(len(src)) < share)
        weight = rng.random(len(chosen)) * (rng.random(len(chosen)) < 0.8)
        seen = [observe(engine, engine.assign(src[chosen], dst[chosen], weight, size)) for engine in engines]
        assert seen[0] == seen[1] == seen[2]
        engines[2] = restored(engines[2], rng, threads=5, **variant)


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_totals_recover_from_huge_edges(variant):
    mirror = Mirror(Engine(**variant))
    tiny = dict.fromkeys([*clique(range(5)), *clique(range(5, 10)), (4, 5)], 1e-18)
    mirror.assign(tiny | {(10, 11): 1e21}, 12)
    for changes in ({(0, 1): 1e19}, {(1, 2): 0.3}, {(0, 1): 1e-18}, {(1, 2): 1e-18}, {(10, 11): 0.0}):
        mirror.assign(changes, 12)
    if variant["method"] in (
        "adaptive",
        "static",
    ):  # the others never split a community that no batch touches
        assert mirror.engine.totals(mirror.label[[0, 9]])[0].tolist() == [5, 5]


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_a_graph_empties_and_refills(variant):
    mirror = Mirror(Engine(**variant))
    assert (mirror.engine.modularity, mirror.engine.num_communities) == (0.0, 0)
    pairs = clique(range(4)) + clique(range(4, 8))
    for weight, communities in ((0.0, 0), (1.0, 2), (0.0, 0), (0.5, 2)):
        mirror.assign(dict.fromkeys(pairs, weight), 9)
        assert mirror.engine.num_communities == communities


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_a_star_loses_its_hub(variant):
    mirror = Mirror(Engine(**variant))
    star = [(0, leaf) for leaf in range(1, 20)]
    mirror.assign(dict.fromkeys([*star, (1, 2), (3, 3), *clique(range(20, 60))], 1.0), 60)
    mirror.assign(dict.fromkeys(star, 0.0), 60)
    assert np.flatnonzero(mirror.label[:20] >= 0).tolist() == [1, 2, 3]
    assert mirror.engine.num_communities == 3


def test_misuse_of_savepoints_and_states_is_refused():
    engine = Engine()
    with pytest.raises(ValueError, match="no savepoint"):
        engine.rollback()
    engine.savepoint()
    engine.assign(*columns({(0, 1): 1.0, (1, 2): 1.0}), 3)
    with pytest.raises(ValueError, match="one assign"):
        engine.assign(*columns({(0, 2): 1.0}), 3)
    engine.release()
    with pytest.raises(ValueError, match="2 edges"):
        Engine.restore(*columns({(0, 1): 1.0}), 3, engine.state())
    with pytest.raises(ValueError, match="other vertices"):
        Engine.restore(*columns({(0, 1): 1.0, (1, 7): 1.0}), 8, engine.state())
