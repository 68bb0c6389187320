"""Freezes a new release in a folder of its own, which is then never changed.

Add the release to `surface.RELEASES`, bring the private imports here up to date, and run:
PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record.py
"""

import dataclasses
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import story
import surface
from pyspark.sql import SparkSession

import leidendb
from leidendb.engine import DynamicLeiden, Graph
from leidendb.settings import METHODS
from leidendb.sources.options import CHOICES, ReadOptions
from leidendb.store.layout import CHECKPOINTS, DATA, FORMAT_VERSION
from tests.operations.fixtures.make import FIXTURES, write_portable_catalog

FOLDER = surface.RELEASED / surface.RELEASES[-1]


def ingest_options():
    """Each with its default, and then the other values that it lists."""
    fields = [*dataclasses.fields(ReadOptions), *dataclasses.fields(leidendb.Settings)]
    options = {field.name: [field.default, *CHOICES.get(field.name, ())] for field in fields}
    return options | {"spark": [None], "spark_staging": [None]}


def write_pickles():
    """Six groups of ten. The engines have been through updates, so their state is not that of a fresh run."""
    rng = np.random.default_rng(0)
    src = rng.integers(0, 60, 400)
    dst = np.where(rng.random(400) < 0.9, src // 10 * 10 + rng.integers(0, 10, 400), rng.integers(0, 60, 400))
    weight = rng.choice([0.5, 1.0, 3.0], 400)
    graph = Graph.from_edges(src, dst, weight, num_vertices=62)
    engines = {method: DynamicLeiden(graph, method, seed=3) for method in METHODS}
    engines["cpm"] = DynamicLeiden(graph, objective="cpm", resolution=0.3)
    engines["steady"] = DynamicLeiden(graph, steady=True)
    contents = {}
    for name, engine in engines.items():
        engine.update(src[:30], dst[:30], -weight[:30])
        engine.update([0, 62, 63], [59, 63, 5], [1.0, 2.0, 1.0])
        contents[name] = {"membership": engine.membership.tolist(), "modularity": engine.modularity}
    for name, thing in {"graph": graph, **engines}.items():
        held = getattr(thing, "graph", thing)
        contents.setdefault(name, {}).update(
            num_vertices=held.num_vertices, edges=[column.tolist() for column in held.edges()]
        )
        (FOLDER / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
    return contents


def fixture_checksums():
    return surface.checksums(FIXTURES, f"format_{FORMAT_VERSION}")


def write_store(scratch):
    store = story.write(scratch / "story")
    for part in (DATA, CHECKPOINTS):
        shutil.copytree(store.path / part, FOLDER / "store" / part)
    write_portable_catalog(store, FOLDER / "store")
    return story.answers(store)


def continued_histories(scratch):
    """What this release makes of the store of each release so far."""
    for release in surface.RELEASES:
        path = shutil.copytree(surface.RELEASED / release / "store", scratch / release)
        store = leidendb.open(path, threads=1)
        yield from ((f"{release}, {stage}", story.answers(store)) for stage in story.go_on(store))


def save(name, entries):
    """One entry to a line."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (FOLDER / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    (FOLDER / "pickles").mkdir(parents=True)
    save("ingest_options", ingest_options())
    save("python_names", surface.python_names())
    save("commands", surface.commands())
    save("pickles", write_pickles())
    save("checksums", fixture_checksums())
    with tempfile.TemporaryDirectory() as folder:
        save("history", write_store(Path(folder)))
        save("continued", dict(continued_histories(Path(folder))))
        store = surface.small_store(Path(folder))
        save("relations", surface.relations(store))
        save("macros", surface.macros(store))
        builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
        for name in ("spark.driver.bindAddress", "spark.driver.host"):
            builder.config(name, "127.0.0.1")
        with builder.config("spark.sql.warehouse.dir", folder).getOrCreate() as session:
            save("spark_views", surface.spark_views(store, session, "released_"))
