"""After any mix of changes, a timeline with `project` or `where` is a plain store fed what brute force works out."""

import random
import shutil
from collections import defaultdict
from datetime import timedelta
from itertools import combinations
from zoneinfo import ZoneInfo

import pytest

import leidendb
from tests.streams import add, clear, day, feed, graph_of, history, remove, with_spells

ZONE = "Europe/Berlin"
CONDITIONS = {
    None: lambda row: True,
    "weight > 0.25": lambda row: row[4] == "remove" or row[3] > 0.25,
    "hour(ts) < 13 AND dst <> '3'": lambda row: row[0].astimezone(ZoneInfo(ZONE)).hour < 13 and row[2] != "3",
}
SETTINGS = [
    {"project": "src", "max_shared": 4, "window": "3d"},
    {"project": "dst", "max_shared": 5, "window": None, "where": "weight > 0.25"},
    {"window": "2d", "where": "hour(ts) < 13 AND dst <> '3'"},
    {"project": "src", "max_shared": 3, "window": "2d", "elastic": True, "repeats": "once"},
    {"project": "src", "step": "2d", "window": "4d", "max_size": 4, "where": "hour(ts) < 13 AND dst <> '3'"},
    {"window": None, "where": "weight > 0.25"},
]


def logins(seed, count=330, days=12):
    """Users and devices have the same ids, and some removes name a pair the wrong way round."""
    rng, rows = random.Random(seed), []
    while len(rows) < count:
        time = day(rng.choice([*range(6), *range(8, days)]), rng.choice([0, 0, 1, 10, 11, 22, 23]))
        user = rng.randrange(30)
        device = user // 6 * 6 + rng.randrange(5) if rng.random() < 0.85 else rng.randrange(3)
        rows.append(add(time, user, device, rng.choice([0.1, 0.2, 1.0, 2.5, 1 / 3])))
        if (luck := rng.random()) < 0.2:
            later = time + timedelta(hours=rng.choice([0, 0, 1, 30]))
            rows.append(remove(later, *rng.choice([(user, device), (user, device), (device, user)])))
        elif luck < 0.203:
            rows.append(clear(time))
    return with_spells(rows, seed) if seed % 2 else rows


def shares(rows, settings, start, end, step_start):
    """A row for each pair of each thing."""
    roles = ("node", "thing") if settings.project == "src" else ("thing", "node")
    ties = [(row[0], (roles[0], row[1]), (roles[1], row[2]), *row[3:]) for row in rows]
    nodes = defaultdict(list)
    for (_, node), (_, thing) in graph_of(ties, start, end, step_start):
        nodes[thing].append(node)
    few = (sharing for sharing in nodes.values() if len(sharing) <= settings.max_shared)
    return [(*pair, 1 / (len(sharing) - 1)) for sharing in few for pair in combinations(sharing, 2)]


def snapshots(timeline, rows):
    """The whole graph of each version, at the end of its step."""
    settings = timeline.settings
    rows = [row for row in rows if row[4] == "clear" or CONDITIONS[settings.where](row)]
    query = "SELECT window_start, as_of, lag(as_of) OVER (ORDER BY version) FROM versions ORDER BY version"
    for bounds in timeline.sql(query).fetchall():
        time = bounds[1] - timedelta(minutes=1)
        yield clear(time)
        if settings.project:
            yield from (add(time, *share) for share in shares(rows, settings, *bounds))
        else:
            yield from (add(time, *pair, weight) for pair, weight in graph_of(rows, *bounds).items())


def outcome(reader):
    whole = history(reader)
    versions = whole.pop("(SELECT * EXCLUDE commit_id FROM versions)")
    whole["versions"] = [(*row[:2], *row[3:]) for row in versions]  # without window_start
    whole["tree"] = reader.sql("FROM current_tree ORDER BY ALL").fetchall()
    for _, as_of, *_ in versions[1::3]:
        whole[as_of] = reader.sql("FROM graph_at(?) ORDER BY ALL", [as_of]).fetchall()
    return whole


class Model:
    def __init__(self, folder, seed):
        self.folder, self.rng = folder, random.Random(seed)
        rows = sorted(logins(seed), key=lambda row: row[0])
        self.waiting = [rows[start : start + 30] for start in range(0, len(rows), 30)]
        self.store = leidendb.create(folder / "store", timezone=ZONE, **SETTINGS[seed % len(SETTINGS)])
        self.batches, self.other = {}, SETTINGS[(seed + seed // len(SETTINGS) + 1) % len(SETTINGS)]

    def ingest(self, place=0):
        if self.waiting:
            before = self.store.status().commit_id
            feed(self.store, batch := self.waiting.pop(place % len(self.waiting)))
            self.batches[range(before + 1, self.store.status().commit_id + 1)] = batch

    def ingest_out_of_order(self):
        self.ingest(self.rng.randrange(1, 4))

    def retract(self):
        if len(self.batches) > 1:
            commits = self.rng.choice([*self.batches])
            self.store.retract(commit=commits)
            del self.batches[commits]

    def restart(self):
        if self.rng.random() < 0.2:
            shutil.rmtree(self.store.path / "checkpoints", ignore_errors=True)
        self.store = leidendb.open(self.store.path)

    def add_timeline(self):
        self.store.add_timeline("other", **vars(leidendb.Settings(timezone=ZONE, **self.other)))

    def verify(self):
        rows = [row for batch in self.batches.values() for row in batch]
        for name in ("main", "other"):
            timeline = self.store.timeline(name)
            settings = vars(timeline.settings) | {
                "where": None,
                "project": None,
                "window": None,
                "elastic": False,
            }
            plain = feed(leidendb.create(self.folder / name, **settings), [*snapshots(timeline, rows)])
            assert outcome(timeline) == outcome(plain), name
            assert timeline.sql("SELECT max(edges) FROM versions").fetchall()[0][0] > 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_after_any_mix_of_changes(tmp_path, seed, caplog):
    caplog.set_level("INFO", "leidendb")
    model = Model(tmp_path, seed)
    changes = [model.ingest] * 7 + [model.ingest_out_of_order, model.restart] * 3
    changes += [model.retract, model.add_timeline]
    for change in model.rng.sample(changes, len(changes)):
        change()
    model.verify()
    assert model.store.check(samples=2).faults == []
    assert "Going on from the stored communities" not in caplog.text  # every replay repeated its versions
