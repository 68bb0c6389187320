"""Aggregation: the graph whose vertices are the refined parts (the paper's `leidenAggregate`).

Threads claim parts by their number of members, so a few huge unrefined communities do not pile up on one
of them. Where a row lands in memory depends on timing; what it holds, and in which order, does not.
Self-loops are left out, as no move depends on them.
"""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import atomic_add, signed
from leidendb.kernels.jit import kernel
from leidendb.kernels.threads import claim_groups, run_together

from ..graph.rows import INDEX, Rows, Tally, add_to_tally, allocate_entries, new_tally, prefetch_rows
from ..tuning import LONGEST_IN_SLAB, SLAB
from .level import Groups, Level
from .refinement import Parts

RESERVED, WRITTEN = 1, 2  # entries, in the `counters` after the one for claims


def aggregate(level: Level, parts: Parts, team: int) -> Level:
    size = len(parts.mass)
    most = min(level.num_entries, size * size)
    # Only the pages that get written take memory.
    rows = Rows(
        np.empty(size, INDEX), np.empty(size, INDEX), *allocate_entries(most + most // 8 + team * SLAB)
    )
    counters = np.zeros(WRITTEN + 1, np.int64)
    run_together(
        team, lambda: sum_rows(level.rows, parts.groups, parts.of_vertex, rows, new_tally(size), counters)
    )
    return Level(rows, parts.mass, int(counters[WRITTEN]), level.num_fixed)


@kernel
def sum_rows(
    fine: Rows, parts: Groups, part_of: np.ndarray, coarse: Rows, tally: Tally, counters: np.ndarray
) -> None:
    offsets, members = parts
    slab = slab_end = total = 0
    while True:
        first, last = claim_groups(counters, offsets)
        if first == last:
            break
        end = signed(offsets[last])
        for part in range(first, last):
            count = 0
            tally.weight[part] = 1.0  # looks already listed, so the self-loop is never written
            for position in range(offsets[part], offsets[part + 1]):
                prefetch_rows(fine, part_of, members, signed(position), end)
                vertex = members[position]
                for entry in range(fine.start[vertex], fine.stop[vertex]):
                    count = add_to_tally(tally, count, part_of[fine.neighbor[entry]], fine.weight[entry])
            tally.weight[part] = 0.0

            if count > LONGEST_IN_SLAB:
                start = atomic_add(counters, RESERVED, count)
            else:
                if slab + count > slab_end:
                    slab = atomic_add(counters, RESERVED, SLAB)
                    slab_end = slab + SLAB
                start = slab
                slab += count
            coarse.start[part], coarse.stop[part] = start, start + count
            for index in range(count):
                other = tally.keys[index]
                coarse.neighbor[start + index] = other
                coarse.weight[start + index] = tally.weight[other]
                tally.weight[other] = 0.0
            total += count
    atomic_add(counters, WRITTEN, total)
