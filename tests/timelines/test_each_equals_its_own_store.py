"""After any mix of changes, a timeline is what a store of its own with those settings would be."""

import random
import shutil

import pytest

import leidendb
from tests.operations.test_forget import holding
from tests.streams import day, feed, history, random_rows, table, with_spells

SETTINGS = [
    {"window": "2d"},
    {"window": None, "steady": False, "seed": 4},
    {"step": "6h", "window": "18h", "settle": 1},
    {"step": "1w", "window": "1w", "repeats": "once"},
    {"step": "2d", "window": "6d", "max_size": 4, "recall": "4d", "min_size": 2},
]
ZONE = {"timezone": "Europe/Berlin"}
MAIN = {"step": "1d", "window": "4d", **ZONE}


def whole_history(reader):
    levels = {
        name: reader.sql(f"FROM {name} ORDER BY ALL").fetchall() for name in ("current_tree", "settings")
    }
    return history(reader) | levels


class Model:
    """A store, and beside it the plain facts that it should follow from."""

    def __init__(self, folder, seed):
        self.folder, self.rng = folder, random.Random(seed)
        rows = random_rows(seed, count=300, days=12)
        rows = sorted(with_spells(rows, seed) if seed % 2 else rows, key=lambda row: row[0])
        self.waiting = [rows[start : start + 25] for start in range(0, len(rows), 25)]
        self.store = leidendb.create(folder / "store", **MAIN)
        self.batches, self.timelines = {}, {"main": MAIN}
        self.advanced_to = None

    def ingest(self, place=0):
        if self.waiting:
            before = self.store.status().commit_id
            feed(self.store, batch := self.waiting.pop(place % len(self.waiting)))
            self.batches[range(before + 1, self.store.status().commit_id + 1)] = batch

    def ingest_out_of_order(self):
        self.ingest(self.rng.randrange(1, 5))

    def advance(self):
        if self.store.advance(to := day(self.rng.randrange(14), 7)).commit_id:
            self.advanced_to = to

    def retract(self):
        if len(self.batches) > 1:
            commits = self.rng.choice([*self.batches])
            self.store.retract(commit=commits)
            del self.batches[commits]

    def restart(self):
        if self.rng.random() < 0.3:
            shutil.rmtree(self.store.path / "checkpoints")
        self.store = leidendb.open(self.store.path)

    def add_or_drop(self):
        name = self.rng.choice(["one", "two", "events"])
        if self.timelines.pop(name, None):
            self.store.drop_timeline(name)
        else:
            settings = self.rng.choice(SETTINGS)
            self.store.add_timeline(name, **settings)
            self.timelines[name] = MAIN | settings

    def verify(self, label):
        assert sorted(self.store.status().timelines) == sorted(self.timelines)
        for name, settings in self.timelines.items():
            own = leidendb.create(self.folder / f"{label}_{name}", **settings)
            feed(own, [row for batch in self.batches.values() for row in batch])
            if self.advanced_to:
                own.advance(self.advanced_to)
            assert whole_history(self.store.timeline(name)) == whole_history(own), name


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_after_any_mix_of_changes(tmp_path, seed):
    model = Model(tmp_path, seed)
    changes = [model.ingest, model.ingest_out_of_order, model.add_or_drop] * 2
    changes += [model.advance, model.retract, model.restart]
    for half in range(2):
        for change in model.rng.sample(changes, len(changes)):
            change()
        model.verify(half)
    model.store.compact(grace="0s")
    assert model.store.check(samples=1).faults == []


@pytest.mark.slow
@pytest.mark.parametrize("rows_too", [False, True])
def test_a_forgotten_id_is_in_no_timeline(tmp_path, rows_too):
    rows = random_rows(1, count=150, days=6)
    node = next(row[1] for row in rows if row[1] and row[1].startswith("a rather") and row[1][-2].isdigit())
    store = leidendb.create(tmp_path / "store", window="3d")
    store.ingest(table(rows))
    for name in ("levels", "dropped"):
        store.add_timeline(name, step="2d", window="4d", max_size=3)
    store.drop_timeline("dropped")
    levels = store.timeline("levels")
    events = levels.sql("FROM events ORDER BY ALL").fetchall()
    assert levels.sql("FROM node_history(?)", [node]).fetchall()

    store.forget(node, rows=rows_too)
    assert holding(store.path, node) == []
    assert store.check(samples=2).faults == []
    if rows_too:
        own = leidendb.create(tmp_path / "own", **vars(levels.settings))
        own.ingest(table([row for row in rows if node not in row]))
        assert whole_history(levels) == whole_history(own)
    else:
        assert levels.sql("FROM events ORDER BY ALL").fetchall() == events
