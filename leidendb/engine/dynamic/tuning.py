"""Every tuning constant of the dynamic methods, with its reason. Changing one changes the labels."""

STATIC_ITERATIONS = 3  # at most, from singletons; a further one gains next to nothing
INERTIA = 0.002  # of a vertex's weight; smaller gains are mostly noise, and chasing them doubles the moves
HUB_EDGES = 1_000  # above this a look at a vertex costs more than all the rest of a small update
HUB_LOOKS = 100  # at such a vertex, while its whole weight changes: once for each percent

# When a community is repaired.
DUE_SHARE = 0.1  # of its volume has changed; so a repair costs about ten times the changes that led to it
TURNOVER = 6.0  # see `weigh_pressure`; so at a mixing of 0.4, all changes count alike
LEAST_TURNOVER = 0.2  # even a community without outer edges can come apart inside
SMALL_SIZE = 32  # up to this many members, a bound can show that no split gains, which spares a Leiden run
THINNING_SHARE = 0.002  # of its inner weight, lost in one batch, makes it due early
THINNING_LEAST_EDGES = 3  # changed since its last repair, so that one flickering edge breaks no tie
THINNING_BUDGET = 5_000  # edges in such communities, for each update, so that a small batch stays cheap
RESTART_LEAD = 1e-4  # of modularity; a run from parts that leads by less is not worth its moves

# When the whole graph is revisited.
MAX_DRIFT = 1.15  # of the total weight, which sets modularity's scale
MOST_DUE = 0.4  # of the graph's volume; beyond it, copying the region out costs more than it saves
MOST_CHANGED = 0.09  # of the edges, in one batch; beyond it, a revisit is quicker than local work

# Under `steady`.
STEADY_INERTIA = 0.05  # of a vertex's weight, so that one with a few stray contacts stays with its group
PART_INERTIA = 0.01  # of a part's weight; less buys little modularity with many moves
STEADY_TURNOVER = 3.0  # half of the above, as noise is to be ignored; a split shows little later for it
STEADY_MOST_CHANGED = 1.0  # of the edges, in one batch, as in a new snapshot; old labels then say little
LARGEST_GUEST = 3  # vertices; more may be a group that is forming or fading, and must pass the limits below
PORTION_ENTRIES = 500_000  # of rows, in one repair; that bounds its memory, and is still worth sharing
MAX_DIVISIONS = 4  # in a row; each divides by ten or more, so this reaches small groups in the largest graphs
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
