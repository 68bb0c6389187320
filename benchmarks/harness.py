"""What the benchmarks of the store share."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

from tabulate import tabulate


class Run(NamedTuple):
    seconds: float
    peak_bytes: int


def leidendb_command(*arguments):
    return [sys.executable, "-m", "leidendb", *arguments]


def run_measured(command):
    """A child starts with its parent's peak memory, so call this from a process that has stayed small."""
    started = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Run(time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def write_stream(path, nodes):
    run_measured([sys.executable, "-m", "benchmarks.graphs", "stream", nodes, path])


def print_table(header, rows):
    print(tabulate(rows, header, tablefmt="github", disable_numparse=True), end="\n\n", flush=True)
