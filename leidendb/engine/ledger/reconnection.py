"""Finds the pieces that came loose from their communities, searching only near what broke.

An inner edge that went, or a member that left, is remembered as a *lost link* between the vertices that it used to
connect, and lost links join vertices into clusters. Every such vertex starts a search inside its community. The
searches take turns and merge when they meet. One that is exhausted has found a loose piece, and a cluster is done
once a single search is left in it. So the cost follows the smaller side, and no vertex is visited twice.
"""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import inlined, kernel, subroutine

from ..graph.rows import Rows, Tally, add_to_tally, prefetch_rows, row_degree
from ..static.move_gain import Move, better_move
from ..tuning import ENTRIES_PER_TURN, TIE
from .records import NONE, Ledger, Objective, Scratch, community_mass, label_for_leaver, move_vertex

_LONGEST_WAIT = 2**15 - 1  # that `waited` can hold

# One stay of a vertex in a community; the vertex's `mark` names it. `search` and `cluster` are parents
# in two union-find forests, and the fields after them are read at the roots.
NODE = np.dtype(
    [
        ("vertex", np.int32),  # NONE once it has left
        ("next", np.int32),  # in its search's queue, and later in its piece
        ("search", np.int32),
        ("cluster", np.int32),
        ("head", np.int32),
        ("tail", np.int32),
        ("exhausted", np.int16),
        ("waited", np.int16),  # turns, before the scan of a long row
        ("open", np.int32),  # of a cluster: searches that are not exhausted
    ]
)


@inlined
def _new_node(ledger: Ledger, nodes: np.ndarray, count: int, vertex: int) -> None:
    node = nodes[count]
    node.vertex, node.next, node.exhausted, node.waited, node.open = vertex, NONE, False, 0, 1
    node.search = node.cluster = node.head = node.tail = count
    ledger.vertices[vertex].mark = count


@inlined
def _search_of(nodes: np.ndarray, node: int) -> int:
    while nodes[node].search != node:
        nodes[node].search = nodes[nodes[node].search].search
        node = nodes[node].search
    return node


@inlined
def _cluster_of(nodes: np.ndarray, node: int) -> int:
    while nodes[node].cluster != node:
        nodes[node].cluster = nodes[nodes[node].cluster].cluster
        node = nodes[node].cluster
    return node


@subroutine
def _join_clusters(nodes: np.ndarray, first: int, second: int) -> int:
    first, second = _cluster_of(nodes, first), _cluster_of(nodes, second)
    if first != second:
        if nodes[first].open < nodes[second].open:
            first, second = second, first
        nodes[second].cluster = first
        nodes[first].open += nodes[second].open
    return first


@subroutine
def add_lost_link(ledger: Ledger, nodes: np.ndarray, count: int, first: int, second: int) -> int:
    """Remember that two members of a community used to be linked. Return the new number of nodes."""
    for vertex in (first, second):
        if ledger.vertices[vertex].mark == NONE:
            _new_node(ledger, nodes, count, vertex)
            count += 1
    _join_clusters(nodes, signed(ledger.vertices[first].mark), signed(ledger.vertices[second].mark))
    return count


@inlined
def add_lost_links_of(ledger: Ledger, rows: Rows, nodes: np.ndarray, count: int, leaver: int) -> int:
    """Before a vertex leaves its community, remember the neighbours that it may be holding together."""
    for entry in range(rows.start[leaver], rows.stop[leaver]):
        neighbor = signed(rows.neighbor[entry])
        if neighbor != leaver and ledger.label[neighbor] == ledger.label[leaver]:
            count = add_lost_link(ledger, nodes, count, leaver, neighbor)
    node = signed(ledger.vertices[leaver].mark)
    if node != NONE:
        nodes[_cluster_of(nodes, node)].open -= 1
        nodes[node].vertex = ledger.vertices[leaver].mark = NONE
    return count


@kernel
def search_from_lost_links(
    ledger: Ledger, rows: Rows, nodes: np.ndarray, count: int, turns: np.ndarray
) -> int:
    """Run the searches of the first `count` nodes. Return the number of nodes, which they add to."""
    waiting = 0
    for search in range(count):
        if nodes[search].vertex != NONE:
            turns[waiting] = search
            waiting += 1
    while waiting:
        end, waiting = waiting, 0
        for position in range(end):
            _prefetch_turns(ledger, rows, nodes, turns, position, end)
            search = signed(turns[position])
            if nodes[search].search != search or nodes[_cluster_of(nodes, search)].open <= 1:
                continue
            count = _take_turn(ledger, rows, nodes, count, search)
            cluster = nodes[_cluster_of(nodes, search)]
            if cluster.open > 1 and nodes[search].head == NONE:
                cluster.open -= 1
                nodes[search].exhausted = True
            elif cluster.open > 1:
                prefetch(rows.neighbor, rows.start[nodes[nodes[search].head].vertex])
                turns[waiting] = search
                waiting += 1
    return count


@inlined
def _take_turn(ledger: Ledger, rows: Rows, nodes: np.ndarray, count: int, search: int) -> int:
    """Scan the next vertex in the search's queue."""
    state = nodes[search]
    vertex = nodes[state.head].vertex
    # A hub's row is worth many turns, in which the other side has usually ended or found the hub.
    if (
        rows.stop[vertex] - rows.start[vertex] > ENTRIES_PER_TURN * (1 + state.waited)
        and state.waited < _LONGEST_WAIT
    ):
        state.waited += 1
        return count
    state.waited = 0
    state.head = nodes[state.head].next
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        neighbor = rows.neighbor[entry]
        if ledger.label[neighbor] != ledger.label[vertex]:
            continue
        if ledger.vertices[neighbor].mark == NONE:
            prefetch(rows.start, neighbor)
            prefetch(rows.stop, neighbor)
            _new_node(ledger, nodes, count, neighbor)
            other, count = count, count + 1
        else:
            other = _search_of(nodes, signed(ledger.vertices[neighbor].mark))
            if other == search:
                continue
            nodes[_join_clusters(nodes, search, other)].open -= 1
        _absorb(nodes, search, other)
    return count


@inlined
def _prefetch_turns(
    ledger: Ledger, rows: Rows, nodes: np.ndarray, turns: np.ndarray, position: int, end: int
) -> None:
    """Each stage reads what the one before it fetched. A search that waits for its turn always has a head."""
    if position + 14 < end:
        prefetch(nodes, turns[position + 14])
    if position + 11 < end:
        prefetch(nodes, nodes[turns[position + 11]].head)
        prefetch(nodes, nodes[turns[position + 11]].cluster)
    if position + 8 < end:
        vertex = nodes[nodes[turns[position + 8]].head].vertex
        prefetch(rows.start, vertex)
        prefetch(rows.stop, vertex)
        prefetch(ledger.label, vertex)
    if position + 5 < end:
        prefetch(rows.neighbor, rows.start[nodes[nodes[turns[position + 5]].head].vertex])
    if position + 2 < end:
        vertex = nodes[nodes[turns[position + 2]].head].vertex
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            prefetch(ledger.label, rows.neighbor[entry])
            prefetch(ledger.vertices, rows.neighbor[entry])


@inlined
def _absorb(nodes: np.ndarray, search: int, other: int) -> None:
    nodes[other].search = search
    if nodes[other].head != NONE:
        if nodes[search].head == NONE:
            nodes[search].head = nodes[other].head
        else:
            nodes[nodes[search].tail].next = nodes[other].head
        nodes[search].tail = nodes[other].tail


@kernel
def place_loose_pieces(
    ledger: Ledger, rows: Rows, objective: Objective, scratch: Scratch, count: int, max_absorbed: int
) -> None:
    """Move each loose piece into the neighbouring community that gains most, or into one of its own.

    A piece of over `max_absorbed` vertices stands alone, and is due for a repair that will place it.
    """
    tally, piece, _, nodes = scratch
    for node in range(count):
        prefetch(ledger.vertices, nodes[min(node + 16, count - 1)].vertex)
        if nodes[node].vertex != NONE:
            search = nodes[_search_of(nodes, node)]
            if search.exhausted:
                nodes[node].next, search.head = search.head, node
            else:
                ledger.vertices[nodes[node].vertex].mark = NONE
    for root in range(count):
        if nodes[root].exhausted:
            size, node = 0, nodes[root].head
            while node != NONE:
                piece[size] = nodes[node].vertex
                size, node = size + 1, nodes[node].next
            target = (
                best_target(ledger, rows, objective, tally, piece, size) if size <= max_absorbed else NONE
            )
            if target == NONE:
                target = label_for_leaver(ledger, signed(piece[0]))
            for position in range(size):
                ahead = ledger.vertices[piece[min(position + 8, size - 1)]]
                prefetch(ledger.vertices, ahead.next)
                prefetch(ledger.vertices, ahead.previous)
                prefetch_rows(rows, ledger.label, piece, position, size)
                ledger.vertices[piece[position]].mark = NONE
                move_vertex(ledger, rows, signed(piece[position]), target)
            if size > max_absorbed:
                ledger.communities[target].pressure = ledger.communities[target].volume


@subroutine
def best_target(
    ledger: Ledger, rows: Rows, objective: Objective, tally: Tally, piece: np.ndarray, size: int
) -> int:
    """The community that gains most by taking in the connected `piece[:size]`, or NONE if none gains.

    Marked vertices are not counted as neighbours: they are the piece itself, or yet to be placed.
    """
    count, mass = 0, 0.0
    for position in range(size):
        prefetch_rows(rows, ledger.vertices, piece, position, size)
        vertex = piece[position]
        prefetch(ledger.vertices, vertex)
        mass += 1.0 if objective.by_size else row_degree(rows, vertex)
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            neighbor = rows.neighbor[entry]
            if ledger.vertices[neighbor].mark == NONE:
                count = add_to_tally(tally, count, ledger.label[neighbor], rows.weight[entry])
    best = Move(NONE, 0.0, 0.0)
    for label in tally.keys[:count]:
        others = community_mass(ledger, objective, label) - mass * (label == ledger.label[piece[0]])
        tally.weight[label] *= 1.0 - TIE
        best = better_move(best, tally.weight, label, objective.penalty * mass, others, NONE)
    return best.target
