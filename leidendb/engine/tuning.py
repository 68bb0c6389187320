"""Every tuning constant of the engine, with its reason. All but those of the last section change the labels.

Hard limits are in `value_bounds`. How far a loop prefetches, and by how much an array grows, is written in place.
"""

# The Leiden loop. Tolerances are gains in modularity: a level's sweeps end with the first that gains no more.
STATIC_ITERATIONS = 3  # at most, from singletons; a further one gains next to nothing
ITERATION_TOLERANCE = 1e-3  # after an iteration that gains no more, the next would gain less still
COLD_TOLERANCE = 3e-3  # from singletons, where the levels above mend most of what the first leaves
WARM_TOLERANCE = 1e-3  # from earlier communities, where all gains are smaller
TOLERANCE_DROP = 10  # from one level to the next, as each is cheaper to sweep
LEAST_TOLERANCE = 1e-5  # where that drop ends, since smaller gains are not worth a sweep
POLISH_TOLERANCE = 3e-4  # on the way down, where a sweep looks at borders only
MAX_SWEEPS = 20  # on one level; it ends a long trickle of small gains
MAX_LEVELS = 40  # it ends a climb whose levels hardly shrink; halving takes 30 for the largest graph
# Up to this many entries, a level is always kept for polishing, and a cold start makes a single first
# sweep. That gentler start ends higher on heavy-tailed graphs, but always needs a second iteration.
MODEST_ENTRIES = 3_000_000
# In a tiny graph one unlucky move decides a whole community, and another try costs about a millisecond.
TINY_ENTRIES, TINY_TRIES = 5_000, 4
STRAY_BUDGET = 5e-4  # of modularity, for all merges over one edge; beyond it they matter, and are made
STRAY_LEAST_SIZE = 3  # on each side of such an edge; fewer vertices hold no cycle

# How a sweep is cut into rounds of chunks. The number of threads has no part in it.
MIN_PARALLEL_ENTRIES = 30_000  # a smaller level is one chunk, as it would not repay a second thread
CHUNKS_PER_ROUND = 16  # one for each thread that there may be
MIN_ROUNDS, MAX_ROUNDS = 4, 48  # with fewer, proposals rest on stale labels; with more, threads mostly wait
MIN_CHUNK = 16  # vertices, so that a chunk is worth claiming
SHUFFLED_TOGETHER = 16  # vertices; few enough for rows to be read almost in sequence

# Rounding.
TIE = 1e-10  # a gain below this share of the terms that it is made of is rounding, and the vertex stays
DIVISION_TIE = 1e-9  # of a community's weight; its parts must beat the whole by more than rounding
LEAST_REMAINDER = 1e-10  # of what went into a weight; less is rounding, and the edge is gone
MAX_WEAR = 1e6  # times a total's value, before it is added up anew; this keeps its relative error near 1e-10
LONG_ROW = 2_048  # entries, from which a degree is kept exactly; the row's slack holds `SUMMARY` with ease

# Local work from a batch's endpoints.
INERTIA = 0.002  # of a vertex's weight; smaller gains are mostly noise, and chasing them doubles the moves
HUB_EDGES = 1_000  # above this a look at a vertex costs more than all the rest of a small update
HUB_LOOKS = 100  # at such a vertex, while its whole weight changes: once for each percent
ENTRIES_PER_TURN = 256  # of a search for loose pieces; a longer row waits, as the other side may end first

# When a community is repaired.
DUE_SHARE = 0.1  # of its volume has changed; so a repair costs about ten times the changes that led to it
TURNOVER = 6.0  # see `weigh_pressure`; so at a mixing of 0.4, all changes count alike
LEAST_TURNOVER = 0.2  # even a community without outer edges can come apart inside
SMALL_SIZE = 32  # up to this many members, a bound can show that no split gains, which spares a Leiden run
THINNING_SHARE = 0.002  # of its inner weight, lost in one batch, makes it due early
THINNING_NET_SHARE = 0.5  # of the batch's changes there must be that loss, or it is mere turnover
THINNING_LEAST_EDGES = 3  # changed since its last repair, so that one flickering edge breaks no tie
THINNING_BUDGET = 5_000  # edges in such communities, for each update, so that a small batch stays cheap
RESTART_LEAD = 1e-4  # of modularity; a run from parts that leads by less is not worth its moves

# When the whole graph is revisited.
MAX_DRIFT = 1.15  # of the total weight, which sets modularity's scale
MOST_DUE = 0.4  # of the graph's volume; beyond it, copying the region out costs more than it saves
MOST_CHANGED = 0.09  # of the edges, in one batch; beyond it, a revisit is quicker than local work
LEAST_LIVE = 0.25  # of the vertices have edges; with fewer, a revisit copies those out first

# Under `steady`.
STEADY_INERTIA = 0.05  # of a vertex's weight, so that one with a few stray contacts stays with its group
PART_INERTIA = 0.01  # of a part's weight; less buys little modularity with many moves
STEADY_TURNOVER = 3.0  # half of the above, as noise is to be ignored; a split shows little later for it
STEADY_MOST_CHANGED = 1.0  # of the edges, in one batch, as in a new snapshot; old labels then say little
MAX_ABSORBED = 3  # vertices; more may be a group that is forming or fading, and must pass the limits below
PORTION_ENTRIES = 500_000  # of rows, in one repair; that bounds its memory, and is still worth sharing
MAX_DIVISIONS = 4  # in a row; each divides by ten or more, so this reaches small groups in the largest graphs
DENSE = 0.5  # of the pairs between two groups; with so many linked, the pairs alone say little
LEAST_SCATTER = 1e-9  # of the weight of such pairs; less is rounding
# See `Limits`. Parts stay in their community more readily than communities join, so that noise does neither.
TO_STAY = {
    "tie": 0.8,  # lower, and weak communities swell until modularity suffers
    "coupling": 0.25,  # Leiden's best cut of one sparse group is coupled more than this
    "evidence": 1.0,  # the full cost, since Leiden chose this division to look good
    "tree_evidence": 1.0,
    "surplus": 0.1,  # spares loose clusters of small cliques, as among co-authors
}
TO_JOIN = {
    "tie": 1.1,  # higher, and fragments of weak communities linger
    "coupling": 0.5,  # half way from two groups to one
    "evidence": 0.3,  # the division was there before these edges; this keeps two linked triangles apart
    "tree_evidence": 0.7,  # lower, and twigs stand alone; higher, and a group that is forming joins a neighbour
    "surplus": 1.0,
}

# The levels below `max_size`.
LEVEL_INERTIA = 0.01  # of a vertex's weight inside the parent, so that near ties do not move it to and fro
LEVEL_SWEEPS = 3  # of the moves; chains of newcomers need more than one
LEVEL_DUE_SHARE = 0.1  # of a parent's inner weight has changed; so Leiden costs about ten times those changes
LEVEL_CLEAR_GAIN = 0.005  # of a parent's modularity; for less, Leiden's parts do not replace the present ones
LEVEL_CHEAP_SIZE = 256  # up to this size, one that Leiden left whole is tried again after any change
LEVEL_SLACK = 5  # a community keeps its parts until it is under the cap by a fifth of it

# Speed alone.
CACHED_VERTICES = 100_000  # arrays up to this length stay in a core's cache, and need no prefetching
PREFETCHED_ENTRIES = 64  # of a row; beyond them the processor has noticed the pattern
SPINS_BEFORE_YIELD = 2_000  # a round's end is usually near; if not, its thread may be waiting for this core
SLAB = 4096  # entries of an aggregated graph that a thread reserves at a time, so that threads rarely meet
LONGEST_IN_SLAB = SLAB // 16  # longer rows get a reservation of their own, which bounds the waste in slabs
MOST_SHIFTS = 16  # for more changes than this, one pass over a long row is quicker
ENTRIES_PER_CHANGE = 10  # merging one change into a row costs about as much as scanning so many entries
