import subprocess
import sys
from contextlib import contextmanager
from threading import Event
from unittest.mock import patch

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
