"""What a store does about reduced rows. None of it needs Spark."""

import random
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

import leidendb
from leidendb.sources.protocol import ROWS, Batch, Receipt, Source
from leidendb.sources.spark.sums import to_limbs, to_weights
from leidendb.store.layout import TIME
from leidendb.store.row_ops import ADD
from tests.spark.support import rows_of
from tests.streams import add, clear, day, history, remove, table


class Summed(Source):
    """A source of (earliest, ts, src, dst), each the sum of two adds."""

    name, summed_rows = "sums", 0

    def __init__(self, *sums):
        self._sums, self.receipt = sums, Receipt("frame", repr(sums), "sums")

    def read(self, context):
        rows = [
            {"ts": ts, "src": src, "dst": dst, "weight": 2.0, "op": ADD, "line": 1, "earliest": earliest}
            for earliest, ts, src, dst in self._sums
        ]
        yield Batch(pa.Table.from_pylist(rows, ROWS.append(pa.field("earliest", TIME))))


@pytest.fixture
def store(tmp_path):
    store = leidendb.create(tmp_path / "store")
    store.ingest(Summed((day(0, 4), day(0, 8), "a", "b"), (day(1, 4), day(1, 8), "c", "d")))
    return store


@pytest.mark.slow_after_first
@pytest.mark.parametrize("row", [remove(day(0, 5), "b", "a"), remove(day(0, 8), "a", "b"), clear(day(1, 6))])
def test_a_remove_or_clear_among_summed_adds_is_refused(store, row):
    before = history(store)
    with pytest.raises(leidendb.InputError, match=f"row 2: the {row[4]} at .* among adds that were summed"):
        store.ingest(table([add(day(0), "x", "y"), row]))
    assert history(store) == before
    assert store.ingest(table([row]), skip_bad_rows=True).rejected_rows == 1
    assert history(store) == before


def test_exactly_the_rows_inside_a_span_are_set_aside(tmp_path):
    rng = random.Random(0)
    store, pairs = leidendb.create(tmp_path / "store"), ["ab", "ac", "bc", "cc"]
    sums = []
    for number in [*range(4)] * 3:
        start = rng.randrange(18)
        sums.append((day(number, start), day(number, start + rng.randrange(6)), *rng.choice(pairs)))
    store.ingest(Summed(*sums[:6]))
    store.ingest(Summed(*sums[6:]))
    times = [day(0, hour) for hour in range(96)]
    rows = [*map(clear, times), *(remove(time, *pair[::-1]) for time in times for pair in pairs)]
    store.ingest(table(rows), skip_bad_rows=True)
    expected = [
        (line,)
        for line, (time, dst, src, _, op) in enumerate(rows, 1)
        if any(first < time <= last and (op == "clear" or pair == [src, dst]) for first, last, *pair in sums)
    ]
    assert len(expected) > 20
    assert rows_of(store, "SELECT line FROM rejected_rows ORDER BY line") == expected


@pytest.mark.parametrize("settings", [{"step": "12h"}, {"step": "36h"}, {"timezone": "Europe/Paris"}])
def test_rebuild_refuses_steps_that_cut_the_old_ones(store, tmp_path, settings):
    store.advance(day(3))
    with pytest.raises(leidendb.SettingsError, match="is reduced to one row for each pair"):
        store.rebuild(tmp_path / "finer", **settings)
    assert not (tmp_path / "finer").exists()


def test_a_rebuilt_store_still_guards_its_sums(store, tmp_path):
    with pytest.raises(leidendb.InputError, match="among adds that were summed"):
        store.rebuild(tmp_path / "weeks", step="1w").ingest(table([clear(day(0, 5))]))


@pytest.mark.parametrize(("low", "high", "rows_each"), [(-2, 3, 1), (-18, -15, 1), (20, 21, 1), (-18, 21, 3)])
def test_sums_are_exact_in_the_loaders_unit(low, high, rows_each):
    def units(number):
        return int(Fraction(number) * 2**84)

    weights = 10 ** np.random.default_rng(0).uniform(low, high, (200, 50))
    sums = to_limbs(weights.ravel()).reshape(-1, *weights.shape).sum(axis=2)
    positions, rounded, residues = to_weights(sums)
    totals = [0] * len(weights)
    for position, weight, residue in zip(positions, rounded, residues, strict=True):
        totals[position] += units(weight) + units(residue)
    assert totals == [sum(map(units, row)) for row in weights]
    assert (rounded > 0).all()
    assert np.bincount(positions).max() == rows_each


@pytest.mark.parametrize(("name", "value"), [("project", "src"), ("where", "weight > 1")])
def test_sums_cannot_be_projected_or_chosen_from(store, tmp_path, name, value):
    with pytest.raises(leidendb.SettingsError, match=f"`{name}` needs each row's"):
        store.add_timeline("other", **{name: value})
    with pytest.raises(leidendb.SettingsError, match=f"`{name}` needs each row's"):
        store.rebuild(tmp_path / "again", **{name: value})
    with pytest.raises(leidendb.InputError, match=f"`{name}` needs each row's"):
        leidendb.create(tmp_path / "other", **{name: value}).ingest(Summed((day(0, 4), day(0, 8), "a", "b")))


@pytest.mark.slow
def test_no_timeline_may_cut_a_sum(store, tmp_path):
    with pytest.raises(leidendb.SettingsError, match="cannot be cut into 6h steps"):
        store.add_timeline("fine", step="6h")
    assert store.add_timeline("coarse", step="1w").status().versions == 1
    other = leidendb.create(tmp_path / "other")
    other.add_timeline("fine", step="6h")
    with pytest.raises(leidendb.InputError, match="the timeline fine cannot cut those into 6h steps"):
        other.ingest(Summed((day(0, 4), day(0, 8), "a", "b")))
