"""Any mix of writes leaves a store, with both its timelines, where a plain list of rows says it should be."""

import random
from collections import Counter
from typing import NamedTuple

import pytest

import leidendb
from leidendb.store.layout import CATALOG
from tests.operations.support import holding
from tests.streams import add, day, history, table

NODES = [f"zq{letter}xv" for letter in "abcdefghijkl"]  # no hash holds one by chance
TIMELINES = {"main": {"window": "3d", "min_size": 2}, "long": {"step": "2d", "window": "8d"}}
DEEDS = ["ingest", "ingest", "ingest", "grow", "advance", "advance", "undo", "retract", "forget", "forget"]
DEEDS += ["rebuild", "compact", "recover"]


class Row(NamedTuple):
    path: object
    time: object
    src: str
    dst: str
    key: str


class Model:
    def __init__(self, folder, seed):
        self.folder, self.rng, self.turn = folder, random.Random(seed), 0
        self.store = self.new_store("store")
        self.rows, self.files, self.tokens, self.banned = [], [], {}, set()
        self.advances = {}  # each time, with its commit if it has one of its own
        self.renamed = False  # then a store that had the tokens from the start may find other communities

    def new_store(self, name):
        store = leidendb.create(self.folder / name, threads=1, **TIMELINES["main"])
        store.add_timeline("long", **TIMELINES["long"])
        return store

    def do(self, deed):
        self.turn += 1
        getattr(self, deed)()
        if not self.rows:
            self.advances.clear()
        self.check_log()

    def ingest(self):
        one, other = self.rng.sample(NODES, 2)
        (path := self.folder / one / f"{other}-{self.turn}.csv").parent.mkdir(exist_ok=True)
        path.write_text("src,dst,time,id\n")
        self.files.append(path)
        self.append_to(path)

    def grow(self):
        self.append_to(self.rng.choice(self.files))

    def append_to(self, path):
        """Some keys come again with other ends, and some hold the id of their sender."""
        rng, first, lines = self.rng, self.rng.randrange(12), []
        for number in range(12):
            src, dst = rng.sample(NODES[rng.choice([0, 4, 7]) :][:5], 2)
            key = f"{src}-{self.turn}-{number}" if number % 3 else f"k{rng.randrange(12)}"
            if own := [row.key for row in self.rows if row.key.startswith(tuple(self.tokens))] * (
                number == 5
            ):
                key = rng.choice(own)
            time = day(first + rng.randrange(4), rng.randrange(24))
            lines.append(f"{src},{dst},{time:%FT%TZ},{key}\n")
            if self.banned.isdisjoint((src, dst)) and all(row.key != key for row in self.rows):
                self.rows.append(Row(path, time, src, dst, key))
        with path.open("a") as file:
            file.write("".join(lines) + f"{rng.choice(NODES)},b,never,bad\n")
        self.store.ingest(path, key="id", skip_bad_rows=True)

    def advance(self):
        to = day(self.rng.randrange(4, 18), self.turn % 24)
        self.advances.setdefault(to, self.store.advance(to).commit_id)

    def undo(self):
        for to in [to for to, commit in self.advances.items() if commit][-1:]:
            self.store.retract(commit=self.advances.pop(to))

    def retract(self):
        path = self.rng.choice(self.files)
        self.store.retract(target := self.rng.choice([path, path.parent]))
        self.files = [one for one in self.files if not one.is_relative_to(target)]
        self.rows = [row for row in self.rows if row.path in self.files]

    def forget(self):
        node, with_rows = self.rng.choice(NODES), self.rng.random() < 0.4
        self.store.forget(node, rows=with_rows)
        known = self.store.sql("SELECT token FROM _leidendb.forgotten WHERE scope = 'id'").fetchall()
        self.tokens.setdefault(node, known[-1][0])
        self.renamed |= not with_rows
        if with_rows:
            self.banned.add(node)
            self.rows = [row for row in self.rows if node not in (row.src, row.dst)]

    def compact(self):
        self.store.compact(grace=self.rng.choice(["0s", "1d"]))

    def rebuild(self):
        self.move_to(self.store.rebuild(self.folder / f"rebuilt{self.turn}").path)

    def recover(self):
        (self.store.path / CATALOG).unlink()
        result = leidendb.recover(self.store.path, self.folder / f"recovered{self.turn}")
        assert result.losses == []
        self.move_to(result.path)

    def move_to(self, path):
        self.store, self.renamed = leidendb.open(path, threads=1), False
        self.advances = dict.fromkeys(self.advances)

    def expected_rows(self):
        return [(row.time, *(self.tokens.get(end, end) for end in (row.src, row.dst))) for row in self.rows]

    def check_log(self):
        assert Counter(self.store.sql("SELECT ts, src, dst FROM edges").fetchall()) == Counter(
            self.expected_rows()
        )
        times = [row.time for row in self.rows]
        span = [(min(times), max([*times, *self.advances])) if times else (None, None)]
        assert self.store.sql("SELECT first_time, last_time FROM commits").fetchall()[-1:] == span
        for node in self.tokens:
            assert holding(self.store.path, node) == []

    def check_histories(self):
        fresh = self.new_store(f"fresh{self.turn}")
        fresh.ingest(table([add(*row) for row in self.expected_rows()]))
        fresh.advance(max(self.advances, default=day(0)))
        for name in TIMELINES:
            own, expected = self.store.timeline(name), fresh.timeline(name)
            graphs = "SELECT version, as_of, nodes, edges FROM versions ORDER BY version"
            assert own.sql(graphs).fetchall() == expected.sql(graphs).fetchall()
            assert self.renamed or history(own) == history(expected)
            assert own.check(samples=2).faults == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_any_mix_of_writes(tmp_path, seed):
    model = Model(tmp_path, seed)
    for _ in range(2 if seed else 1):
        for deed in model.rng.sample(DEEDS, len(DEEDS)):
            if not model.rows:
                model.do("ingest")
            model.do(deed)
        if model.rows:
            model.check_histories()
