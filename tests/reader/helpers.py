"""A stand-in for the store that keeps rows and receipts as it does."""

import json
import os
import time
from collections import defaultdict
from dataclasses import replace

import pyarrow as pa

from leidendb.sources.kinds import resolve_sources
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import REJECTED, ROWS, ReadContext
from leidendb.steps import SECOND, Calendar

T = 1_709_290_800  # 2024-03-01 11:00 UTC


class Ledger:
    def __init__(self, step="1d", timezone="UTC"):
        self.receipts = defaultdict(list)
        self.notes, self.fetched = [], []
        self.context = ReadContext(Calendar(step, timezone), self._look_up, self.notes.append)

    def _look_up(self, identity):
        self.fetched.append(len(self.receipts[identity]))
        return self.receipts[identity][::-1]

    def table(self, *inputs, growing=False, **options):
        rows, rejected = [ROWS.empty_table()], [REJECTED.empty_table()]
        for self.source in resolve_sources(inputs, ReadOptions(**options), growing):
            for batch in self.source.read(self.context):
                rows.append(batch.rows)
                rejected += [] if batch.rejected is None else [batch.rejected]
            if receipt := self.source.receipt:
                saved = replace(receipt, position=json.loads(json.dumps(receipt.position)))
                self.receipts[receipt.identity].append(saved)
        self.rejected = pa.concat_tables(rejected).to_pylist()
        self.rows = pa.concat_tables(rows).sort_by("line")
        return self.rows

    def read(self, *inputs, **options):
        """(src, dst, seconds, weight) for each new row, in the order of their lines."""
        rows = self.table(*inputs, **options)
        seconds = [instant / SECOND for instant in rows["ts"].cast(pa.int64()).to_pylist()]
        return list(
            zip(
                rows["src"].to_pylist(),
                rows["dst"].to_pylist(),
                seconds,
                rows["weight"].to_pylist(),
                strict=True,
            )
        )

    def lines(self, *inputs, **options):
        return self.table(*inputs, **options)["line"].to_pylist()


def read(*inputs, **options):
    return Ledger().read(*inputs, **options)


def age(path, seconds=3_600):
    """Make a file look as if it was last written long ago."""
    os.utime(path, (time.time() - seconds,) * 2)
    return path
