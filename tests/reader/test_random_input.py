"""Seeded properties. Set LEIDENDB_FUZZ to a factor for a longer run."""

import csv
import io
import os
import random
from datetime import UTC, datetime

import pytest

from tests.reader.helpers import Ledger, T, age

FACTOR = int(os.environ.get("LEIDENDB_FUZZ", "1"))
LETTERS = "abc019.é東 ,;|\t\n\"'#%\\-"
TIMES = [
    "{t}",
    "{t}000",
    "{t}.0",
    "{d:%Y-%m-%d %H:%M:%S}",
    "{d:%Y-%m-%dT%H:%M:%S}+00:00",
    "{d:%d.%m.%Y %H:%M:%S}",
]
TIMES += ["{d:%m/%d/%y %I:%M:%S %p}", "{d:%b %d, %Y %H:%M:%S}"]


def random_file(rng):
    """Content, and the rows in it with their line numbers."""
    header = rng.random() < 0.7
    letters = rng.choice([LETTERS, "0123456789", "abc"])
    delimiter, form = rng.choice(",;\t| "), rng.choice(TIMES)
    order = rng.sample(range(5), 5) if header else [0, 1, 3, 2]
    quoting = (
        rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        if letters != LETTERS or delimiter != " "
        else csv.QUOTE_ALL
    )
    text, rows = io.StringIO(), []
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")

    def name():
        return letters[0] + "".join(rng.choices(letters, k=rng.randrange(4))).rstrip()

    text.write(rng.choice(["", "# made by a tool, v2\n", "\n"]))
    if header:
        text.write(rng.choice(["", "Contacts\n\n"]))
        writer.writerow([["Source", "target", "time", "WEIGHT", "note"][place] for place in order])
    for row in range(rng.choice([1, 2, 5, 30])):
        time = T + 13 * 86_400 + rng.randrange(86_400 * 300 if row else 1)
        edge = (name(), name(), time, rng.choice([1, 0.25, 12.5, 3000]))
        weight = str(edge[3]).replace(".", "," if delimiter == ";" else ".")
        cells = [*edge[:2], form.format(t=time, d=datetime.fromtimestamp(time, UTC)), weight, name()]
        rows.append((edge, text.getvalue().count("\n") + 1))
        writer.writerow([cells[place] for place in order])
        text.write(rng.choice([""] * 8 + ["\n", "% a, b\n"]))
    end = rng.choice(["\n", "\r\n", "\r"])  # within quotes it is part of the id
    content = text.getvalue().replace("\n", end)
    rows = [
        ((src.replace("\n", end), dst.replace("\n", end), *rest), line) for (src, dst, *rest), line in rows
    ]
    content = content.rstrip("\r\n") if rng.random() < 0.3 else content
    return content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), rows


@pytest.mark.slow
@pytest.mark.parametrize("blocks", [150, 1 << 20])
def test_rows_written_in_a_random_dialect_are_read_back(write, monkeypatch, blocks):
    monkeypatch.setattr("leidendb.sources.files.text_lines.BLOCK_BYTES", blocks)
    for seed in range(80 * FACTOR):
        content, rows = random_file(random.Random(f"{seed} {blocks}"))
        ledger = Ledger()
        edges = ledger.read(age(write(content, "edges")))
        assert list(zip(edges, ledger.rows["line"].to_pylist(), strict=True)) == rows, (seed, content)
