"""The start and the end of an update: recording its batch, closing its journal, or undoing it."""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import inlined, kernel, subroutine
from leidendb.kernels.shuffling import scramble

from ..graph.adjacency import Batch
from ..graph.rows import Rows, row_degree
from ..tuning import MAX_WEAR
from .records import (
    NONE,
    REGROUPED,
    Ledger,
    add_to_totals,
    link,
    note_community,
    note_vertex,
    set_totals,
    sorted_members,
    unlink,
)


@kernel
def record_batch(ledger: Ledger, rows: Rows, batch: Batch) -> None:
    """Carry the totals over a batch that `rows` holds already (the paper's `updateWeights`)."""
    src, dst, label, totals = batch.src, batch.dst, ledger.label, ledger.totals[0]
    totals.updates += 1
    for pair in range(len(src)):
        if pair + 16 < len(src):
            for far, near in ((src[pair + 16], src[pair + 8]), (dst[pair + 16], dst[pair + 8])):
                prefetch(label, far)
                prefetch(ledger.vertices, far)
                prefetch(ledger.communities, label[near])
        weight, previous = batch.weight[pair], batch.previous[pair]
        if weight == previous:
            continue
        delta = weight - previous
        totals.weight += delta
        arrived = signed(weight > 0.0) - signed(previous > 0.0)
        totals.edges += arrived
        arrived *= src[pair] != dst[pair]
        totals.ends += 2 * arrived
        key = scramble(signed(src[pair]) << 32 | dst[pair])
        fingerprint = _edge_hash(key, weight) - _edge_hash(key, previous)
        inner = 0.5 * delta if label[src[pair]] == label[dst[pair]] else 0.0
        for vertex in (src[pair], dst[pair]):
            note_community(ledger, label[vertex])
            add_to_totals(ledger, label[vertex], delta, inner)
            community = ledger.communities[label[vertex]]
            community.ends += arrived
            community.pairs += arrived * (inner != 0.0 and vertex == src[pair])
            community.fingerprint += fingerprint
            community.pressure = community.pressure + abs(delta) if community.fingerprint else 0.0
            live = weight > 0.0 or rows.stop[vertex] > rows.start[vertex]
            if live != ledger.vertices[vertex].live:
                note_vertex(ledger, vertex)
                ledger.vertices[vertex].live = live
                totals.live_vertices += 1 if live else -1


@inlined
def _edge_hash(key: np.uint64, weight: float) -> np.uint64:
    return scramble(key ^ np.float64(weight).view(np.uint64))


@kernel
def renew_worn_totals(ledger: Ledger, rows: Rows, members: np.ndarray) -> None:
    """Add up anew each total that rounding may have spoilt, as when a huge edge came and went."""
    for index in range(ledger.totals[0].noted_communities):
        _renew_if_worn(ledger, rows, signed(ledger.noted_labels[index]), members)


@subroutine
def _renew_if_worn(ledger: Ledger, rows: Rows, label: int, members: np.ndarray) -> None:
    community = ledger.communities[label]
    if (
        community.volume_wear > MAX_WEAR * community.volume
        or community.inner_wear > MAX_WEAR * community.inner
    ):
        volume = inner = 0.0
        for position in range(sorted_members(ledger, label, members)):
            vertex = members[position]
            volume += row_degree(rows, vertex)
            for entry in range(rows.start[vertex], rows.stop[vertex]):
                if rows.neighbor[entry] <= vertex and ledger.label[rows.neighbor[entry]] == label:
                    inner += rows.weight[entry]
        set_totals(ledger, label, volume, inner)


@kernel
def close_journal(ledger: Ledger, rows: Rows, changed: np.ndarray, touched: np.ndarray) -> tuple[int, int]:
    """Bring the graph's totals up to date. List the vertices and the labels that changed; return how many.

    A vertex is listed as `2 * vertex + 1` if its label changed, and as `2 * vertex` if it only came or went.
    """
    totals = ledger.totals[0]
    num_changed = num_touched = 0
    for index in range(totals.noted_communities):
        label = signed(ledger.noted_labels[index])
        _renew_if_worn(ledger, rows, label, changed)
        now, before = ledger.communities[label], ledger.community_notes[index]
        totals.communities += signed(now.volume > 0.0) - signed(before.volume > 0.0)
        totals.inner += now.inner - before.inner
        if totals.reference > 0.0:
            totals.squares += (now.volume / totals.reference) ** 2 - (before.volume / totals.reference) ** 2
        reweighed = now.volume != before.volume or now.inner != before.inner
        rewired = now.ends != before.ends or now.pairs != before.pairs
        if now.volume > 0.0 and (now.noted == REGROUPED or reweighed or rewired):
            touched[num_touched] = label
            num_touched += 1
        now.noted = 0
        if now.volume == 0.0:
            now.pressure, now.fingerprint = 0.0, 0  # a saved state holds nothing of such a label
    for index in range(totals.noted_vertices):
        ahead = ledger.vertex_notes[min(index + 16, totals.noted_vertices - 1)].vertex
        prefetch(ledger.vertices, ahead)
        prefetch(ledger.label, ahead)
        note = ledger.vertex_notes[index]
        record = ledger.vertices[note.vertex]
        record.noted = False
        moved = note.label != ledger.label[note.vertex]
        if note.live != record.live or (moved and record.live):
            changed[num_changed] = 2 * note.vertex + moved
            num_changed += 1
    return num_changed, num_touched


@kernel
def undo_journal(ledger: Ledger) -> None:
    """Put back every noted vertex and community, whether or not the journal was closed."""
    totals = ledger.totals[0]
    for index in range(totals.noted_vertices):
        note = ledger.vertex_notes[index]
        unlink(ledger, note.vertex)
        link(ledger, note.vertex, note.label)
        ledger.vertices[note.vertex].live = note.live
        ledger.vertices[note.vertex].noted = False
    for index in range(totals.noted_communities):
        label = ledger.noted_labels[index]
        head = ledger.communities[label].head
        ledger.communities[label] = ledger.community_notes[index]
        ledger.communities[label].head = head
    totals.noted_vertices = totals.noted_communities = 0


@kernel
def link_all(ledger: Ledger, rows: Rows, first: int) -> None:
    """Enter the vertices from `first` on under their labels, none of which may be lower than `first`."""
    totals = ledger.totals[0]
    for label in range(first, len(rows.start)):
        ledger.communities[label].head, ledger.communities[label].size = NONE, 0
    for vertex in range(first, len(rows.start)):
        record = ledger.vertices[vertex]
        record.mark, record.noted, record.queued = NONE, False, False
        record.live = rows.stop[vertex] > rows.start[vertex]
        link(ledger, vertex, ledger.label[vertex])
        community = ledger.communities[ledger.label[vertex]]
        community.size += 1
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            neighbor = rows.neighbor[entry]
            community.pairs += neighbor < vertex and ledger.label[neighbor] == ledger.label[vertex]
            community.ends += neighbor != vertex
            totals.ends += neighbor != vertex
