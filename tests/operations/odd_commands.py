"""Runs commands whose options and arguments are drawn at random, some sound and some odd, in a folder of its own."""

import random
import shutil
import traceback
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import click
from click.testing import CliRunner

import leidendb
from leidendb.cli import main
from leidendb.watch.schedule import Schedule
from tests.operations.support import HEADER, lines

# None of these leads out of the folder, or to a server.
ODD = [
    *(
        "",
        " ",
        "0",
        "-1",
        "1",
        "2",
        "3",
        "1.5",
        "1e308",
        "1e-320",
        "nan",
        "inf",
        "-inf",
        "0x10",
        "1_000",
        "٣",
        "²",
    ),
    *(str(number) for number in (2**31 - 1, 2**31, 2**63 - 1, 2**63, 10**30, -(2**63))),
    *("0s", "1s", "1h", "2d", "1w", "1mo", "150y", "5000y", "999999999y", "999999999s", "1.5d", "-1d"),
    *(
        "now",
        "next",
        "none",
        "2024-01-03",
        "0001-01-01",
        "0200-01-01",
        "9999-12-31",
        "2024-02-30",
        "2024-01-03T25:00",
    ),
    *(
        "2024-01-03T00:00+23:59",
        "1B",
        "1KB",
        "100MB",
        "99999999TB",
        "-1GB",
        "80%",
        "Europe/Paris",
        "Etc/GMT+12",
    ),
    *(
        "a",
        "src",
        "time",
        "'",
        '"',
        "\\",
        "%s",
        "%",
        "{}",
        "*",
        "[",
        "?",
        "a,b",
        "é",
        "\udc80",
        "\x1b[2J",
        "a\nb",
    ),
    *(
        "x" * 300,
        "~nobody-at-all/x",
        "calls.csv",
        "store",
        "store/data",
        "out.csv",
        "out.html",
        "* * * * *",
        "@daily",
    ),
]
SOUND = {
    "path": ["store"] * 12 + ["new"],
    "new_store": ["new"],
    "sources": ["calls.csv", "more.csv"],
    "nodes": ["a", "x"],
    "query": ["FROM events", "FROM membership_at('2024-01-03')"],
    "community": ["1"],
    "to": ["2024-01-09"],
    "every": ["1s"],
    "output": ["out.csv", "out.html", "out.graphml", "out.json"],
}
# Too slow to repeat, or they start other programs.
LEFT_OUT = {"demo", "compile", "spark", "spark_staging", "open", "open_browser"}


def try_commands(folder, seed, count):
    """Returns how often each exit code came, and the commands that gave a traceback. Runs in `folder`."""
    assert Path.cwd().samefile(folder)
    rng, codes, faults = random.Random(seed), Counter(), []
    (folder / "calls.csv").write_text(HEADER + lines(1, "ab", "bc", "ac") + lines(4, "xy", "yz", "xz"))
    (folder / "more.csv").write_text(HEADER + lines(2, "cd") + lines(6, "zw"))
    leidendb.create(folder / "store", window="3d").ingest(folder / "calls.csv")
    shutil.copytree(folder / "store", spare := folder.with_name(f"{folder.name} spare"))
    sources = {path: path.read_bytes() for path in folder.glob("*.csv")}
    for _ in range(count):
        words = _command(rng)
        with patch.object(Schedule, "wait", lambda _, stop, *__: stop.set()):
            result = CliRunner().invoke(main, words)
        codes[result.exit_code] += 1
        if result.exception and not isinstance(result.exception, SystemExit):
            faults.append(f"{words!a}\n{''.join(traceback.format_exception(result.exception, limit=-3))}")
        if result.exit_code == 0:
            for path in folder.iterdir():
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            shutil.copytree(spare, folder / "store")
            for path, content in sources.items():
                path.write_bytes(content)
    return codes, faults


def _command(rng):
    name = rng.choice(sorted(main.commands.keys() - LEFT_OUT))
    parameters = [one for one in main.commands[name].params if one.name not in LEFT_OUT]
    options = [one for one in parameters if isinstance(one, click.Option)]
    odd = rng.sample(parameters, min(len(parameters), rng.choice([1, 1, 2, 3])))
    words, arguments = [name], []
    for one in parameters:
        if one not in odd and not (
            one.required or (one in options and one.name in SOUND and not one.is_flag)
        ):
            continue
        usual = getattr(one.type, "choices", None) or (one not in odd and SOUND.get(one.name))
        value = rng.choice(usual or [value for value in ODD if _passes(one, value)])
        if one not in options:
            arguments.append(value)
        else:
            words += [rng.choice(one.opts + one.secondary_opts)] + [value] * (not one.is_flag)
    return [*words, "--", *arguments]


def _passes(parameter, value):
    """What click refuses by itself is not worth a run."""
    try:
        parameter.type.convert(value, parameter, None)
    except click.BadParameter:
        return False
    return True
