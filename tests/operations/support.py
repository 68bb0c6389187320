import re
import subprocess
import sys
from contextlib import contextmanager
from threading import Event
from unittest.mock import patch

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

import leidendb
from leidendb.store import catalog, disk
from leidendb.store.layout import CATALOG, LOCK
from leidendb.store.transaction.cleanup import retired_paths
from leidendb.watch.schedule import Schedule

HEADER = "src,dst,time\n"


def lines(day, *pairs):
    """Rows of January 2024; a pair is two letters."""
    return "".join(f"{src},{dst},2024-01-{day:02}\n" for src, dst in pairs)


def pairs_in(store):
    return sorted(src + dst for src, dst in store.sql("SELECT src, dst FROM edges").fetchall())


def watch(store, script, *sources, **options):
    """Watches without waiting. The generator `script` runs between looks, and gets each look's commits."""
    stop, commits = Event(), []
    steps = script()
    next(steps)

    def between_looks(*_):
        try:
            steps.send(commits.copy())
        except StopIteration:
            stop.set()
        commits.clear()

    with patch.object(Schedule, "wait", between_looks):
        store.watch(*sources, every="1s", stop=stop, on_commit=commits.append, **options)


def leftovers(root):
    """What lies in a store, and is not in its catalog."""
    with leidendb.connect(root) as database:
        listed = [file.path for file in catalog.read_files(database)] + retired_paths(root, database)
    known = {CATALOG, LOCK, "data", "checkpoints", *listed}
    return sorted({path.relative_to(root).as_posix() for path in root.rglob("*")} - known)


def contents(root):
    return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def start_python(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **pipes)


@contextmanager
def on_disk_calls(after):
    """Calls `after(number, name, path)` after each write, sync and rename. Yields the list of (name, path)."""
    calls = []

    def watched(name, function):
        def call(*arguments):
            result = function(*arguments)
            calls.append((name, arguments[1] if name in ("copy", "rename") else arguments[0]))
            after(len(calls), *calls[-1])
            return result

        return call

    names = ("write_parquet", "write_arrow", "copy", "sync", "rename")
    with patch.multiple(disk, **{name: watched(name, getattr(disk, name)) for name in names}):
        yield calls


def holding(root, name, whole_word=False):
    """The files that have the name's bytes, as they are or once they are decoded.

    A short name may stand in a hash by chance, and is looked for as a `whole_word`.
    """
    found, pattern = [], re.escape(name.encode())
    pattern = rb"(?<![0-9a-z])%s(?![0-9a-z])" % pattern if whole_word else pattern
    for path in (path for path in root.rglob("*") if path.is_file()):
        parts = [path.read_bytes()]
        if path.suffix == ".parquet":
            parts.append(str((pq.read_table(path).to_pydict(), pq.read_metadata(path).to_dict())).encode())
        elif path.suffix == ".arrow":
            columns = pa.ipc.open_file(path).read_all().columns
            parts += [bytes(buffer) for one in columns for buffer in one.chunk(0).buffers() if buffer]
        elif path.name == CATALOG:
            with duckdb.connect() as database:
                database.execute(f"ATTACH '{path}' AS c (READ_ONLY)")
                for (one,) in database.sql("SELECT table_name FROM duckdb_tables()").fetchall():
                    parts.append(str(database.sql(f"FROM c._leidendb.{one}").fetchall()).encode())
        found += [path.name] * any(re.search(pattern, part) for part in parts)
    return found
