"""The loader alone: every way to reach a version gives the plain model's graph."""

import random
import shutil
from itertools import count

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import leidendb
from leidendb.settings import Settings
from leidendb.sql.quoting import parquet_scan
from leidendb.steps import to_datetime, to_instant
from leidendb.store import disk, log
from leidendb.store.layout import CATALOG, TIME, File
from leidendb.store.row_ops import FOREVER
from leidendb.store.version_bounds import Steps
from leidendb.timeline import loader as loading
from leidendb.timeline.loader import Loader, decoding
from leidendb.timeline.loader.log_rows import pack
from leidendb.timeline.loader.names import Names
from tests.streams import add, day, graph_of, random_rows, spell, table, with_spells


@pytest.fixture(autouse=True)
def small_units(monkeypatch):
    monkeypatch.setattr(disk, "ROW_GROUP", 16)
    monkeypatch.setattr(loading, "ROWS_AT_A_TIME", 150)
    monkeypatch.setattr(decoding, "WAITING_ROWS", 50)


def log_of(folder, *pieces):
    files = []
    for number, rows in enumerate(pieces):
        rows = sorted(rows, key=lambda row: row[0])
        untils = [None if len(row) == 5 else to_instant(row[5]) if row[5] else FOREVER for row in rows]
        given = table([row[:5] for row in rows]).append_column("until", pa.array(untils, TIME))
        disk.write_parquet(folder / f"{number}", given.schema, [given])
        files.append(
            File(f"{number}", "log", to_instant(rows[0][0]), to_instant(rows[-1][0]), len(rows), 0, "")
        )
    return log.LogReader(folder, files)


def by_name(loader, edges):
    ends = zip(loader.names.of(edges.src).to_pylist(), loader.names.of(edges.dst).to_pylist(), strict=True)
    return {tuple(sorted(pair)): weight for pair, weight in zip(ends, edges.weight.tolist(), strict=True)}


@pytest.mark.parametrize("seed", range(48))
def test_steps_rollbacks_checkpoints_and_the_log_agree_with_the_model(tmp_path, seed):
    rng, rows = random.Random(seed), random_rows(seed, count=250, nodes=20)
    window, once = [None, "1d", "3d"][seed % 3], seed % 8 == 7
    # Whole weights up to some day, so that the entries are widened at any point, or never.
    whole_before = day(rng.choice([0, 5, 99, 99]))
    rows = [(*row[:3], 2.0, row[4]) if row[3] and row[0] < whole_before else row for row in rows]
    rows = with_spells(rows, seed) if seed % 4 else rows
    reader = log_of(tmp_path, rows[:100], rows[100:])
    settings = Settings(window=window, repeats="once" if once else "sum")
    steps = Steps(settings, to_instant(min(rows, key=lambda row: row[0])[0]), to_instant(day(25)))

    loader, graph, done = Loader(settings), {}, 0
    while done < steps.count:
        if rng.random() < 0.4:
            loader.savepoint()
            for step in loader.rows(reader, steps, done + 1, done + 1):
                loader.apply(step)
            loader.rollback()
        first, done = done + 1, min(steps.count, done + rng.choice([1, 1, 2, 6]))
        changes = {
            step.version: by_name(loader, loader.apply(step))
            for step in loader.rows(reader, steps, first, done)
        }
        for version in range(first, done + 1):
            start = to_datetime(steps.horizon(version))
            expected = graph_of(rows, start if window else None, to_datetime(steps.as_of(version)), start)
            expected = dict.fromkeys(expected, 1.0) if once else expected
            graph = {pair: weight for pair, weight in (graph | changes.get(version, {})).items() if weight}
            assert graph == pytest.approx(expected, rel=1e-15)
        if (luck := rng.random()) < 0.3:
            loader = Loader.restore(settings, loader.names.state(), loader.graph_state(window is not None))
        elif luck < 0.6:
            loader = Loader.from_log(settings, loader.names.state(), reader, steps, done)
        assert by_name(loader, loader.graph()) == graph


def test_sums_of_counts_may_outgrow_one_limb(tmp_path):
    rows = [add(day(number), "a", "b", 2.0**38) for number in range(20)]
    reader, steps = log_of(tmp_path, rows), Steps(Settings(), to_instant(day(0)), to_instant(day(19)))
    loader = Loader(Settings())
    for version in range(1, 21):
        (step,) = loader.rows(reader, steps, version, version)
        assert loader.apply(step).weight.tolist() == [version * 2.0**38]
        loader = Loader.restore(Settings(), loader.names.state(), loader.graph_state(False))


@pytest.fixture
def groups_read(monkeypatch):
    groups, read = [], log.LogReader.read
    monkeypatch.setattr(log.LogReader, "read", lambda self, group: groups.append(group) or read(self, group))
    return groups


def test_ends_are_found_without_reading_the_log_again(tmp_path, groups_read):
    numbers = count()
    rows = [
        spell(day(start), "hub", next(numbers), day(30 + end)) for start in range(30) for end in range(1, 9)
    ]
    reader, steps = log_of(tmp_path, rows), Steps(Settings(), to_instant(day(0)), to_instant(day(40)))
    loader = Loader(Settings())
    for step in loader.rows(reader, steps, 1, 30):
        loader.apply(step)
    loader = Loader.restore(Settings(), loader.names.state(), loader.graph_state(False))
    assert loader.num_beside_edges == len(rows)
    groups_read.clear()
    assert [len(loader.apply(step).src) for step in loader.rows(reader, steps, 31, 41)] == [30] * 8
    assert groups_read == [] and loader.num_edges == loader.num_beside_edges == 0


def test_an_open_step_is_decoded_once(tmp_path, groups_read):
    reader = log_of(tmp_path, [add(day(number // 100), "hub", number) for number in range(300)])
    steps, loader = Steps(Settings(window="2d"), to_instant(day(0)), to_instant(day(2))), Loader(Settings())
    for step in loader.rows(reader, steps, 1, 2):
        loader.apply(step)
    for _ in range(2):
        groups_read.clear()
        loader.savepoint()
        assert [len(loader.apply(step).src) for step in loader.rows(reader, steps, 3, 3)] == [200]
        loader.rollback()
    assert groups_read == []


def test_graph_at_has_the_loaders_weights_to_the_last_bit(tmp_path):
    rng, count = np.random.default_rng(0), 3_000
    weight = rng.random(count) * 10.0 ** (np.arange(count) % 30 - 9) + 1e-9
    columns = {
        "ts": pa.repeat(pa.scalar(day(0), TIME), count),
        "src": pa.repeat("a", count),
        "dst": (np.arange(count) % 300).astype(str),
        "weight": weight,
        "op": pa.repeat("add", count),
        "residue": pa.array(np.spacing(weight) * rng.uniform(-0.5, 0.5, count), mask=rng.random(count) < 0.5),
        "until": pa.nulls(count, TIME),
    }
    disk.write_parquet(tmp_path / "log", pa.table(columns).schema, [pa.table(columns)])
    now, loader = to_instant(day(0)), Loader(Settings())
    reader = log.LogReader(tmp_path, [File("log", "log", now, now, count, 0, "")])
    (step,) = loader.rows(reader, Steps(Settings(), now, now), 1, 1)

    # Only Spark writes residues, so these rows take the place of a store's own.
    store = leidendb.create(tmp_path / "store", threads=1)
    store.ingest(table([add(day(0), "a", "b")]))
    with duckdb.connect(str(shutil.copy(store.path / CATALOG, tmp_path))) as database:
        database.execute(
            f"CREATE OR REPLACE VIEW _leidendb.log_files AS FROM {parquet_scan([tmp_path / 'log'])}"
        )
        edges = database.execute("FROM graph_at(?)", [day(1)]).fetchall()
    assert {(src, dst): weight for src, dst, weight in edges} == by_name(loader, loader.apply(step))


@pytest.mark.parametrize("count", [20, 2_000])
def test_new_names_are_numbered_by_their_bytes(count):
    rng, names = np.random.default_rng(0), Names()
    given = ["".join(rng.choice(list("aZ 0éЖ😀\uffff"), rng.integers(1, 10))) for _ in range(count)]
    keys = names.keys(pa.chunked_array([given * 2]))
    names.as_vertices(pack(keys, np.roll(keys, 1)))
    assert names.of(np.arange(names.num_vertices)).to_pylist() == sorted(set(given), key=str.encode)
