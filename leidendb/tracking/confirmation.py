"""Decides which communities are established, and confirms their starts and ends once those have held.

It reads only what the tracker wrote, and never looks ahead. A step costs what changed, plus a few operations for each
community that is dense enough to be solid but not yet established, since strength depends on the whole graph's size.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, JournaledArray, tally
from leidendb.tracking.candidates import CANDIDATE, as_candidates, relisted
from leidendb.tracking.events import BIRTH, DEATH, GROW, MERGE, RESURGENCE, SPLIT
from leidendb.tracking.matching import majority
from leidendb.tracking.stays import Stays
from leidendb.tracking.strength import fill_strengths
from leidendb.tracking.tracker import Step

# An ENDING community has ended too lately to be sure of it. An ENDED one that returns must prove itself again.
UNPROVEN, SOLID, WEAK, ENDING, ENDED = range(5)
# `strength` is from when it was last solid.
_STANDING = np.dtype(
    [("state", np.int8), ("established", np.int32), ("ended", np.int32), ("strength", np.float64)]
)
_CONFIRMED = np.dtype(
    [(name, np.int64) for name in ("confirmed_version", "version", "event", "community", "other", "size")]
    + [("strength", np.float64)]
)
# A step lists its events by kind, and deaths follow merges.
_BOUNDS = np.array([MERGE, RESURGENCE, GROW], np.int8)

Members = Callable[[NDArray], NDArray]  # from ids in use to their vertices, in any order


class _Progress(NamedTuple):
    """What a step replaces rather than edits, so that a savepoint need only keep it."""

    version: int = 0
    nodes: int = 0
    pairs: int = 0
    candidates: NDArray = np.zeros(0, CANDIDATE)  # by id
    cores: Mapping[int, NDArray] = {}  # of the WEAK and the ENDING: their members when they were last solid
    ending: Mapping[int, int] = {}  # the ENDING, each with the community that then had half of its core, or 0


class Confirmer:
    def __init__(self, settle: int, min_size: int, absence: int, measured: JournaledArray) -> None:
        """`absence` is the most steps after which an id that ended can return. `measured` is by id."""
        self._settle, self._min_size, self._absence = settle, min_size, absence
        self._measured = measured
        self.standing = JournaledArray(_STANDING)  # by id
        self.stays = Stays()
        self.journaled = self.standing, self.stays
        self.progress = _Progress()
        self._confirmed: list[NDArray] = []
        self._established: dict[int, NDArray] = {}

    def state_of(self, ids: NDArray) -> NDArray:
        return self.standing.values["state"].take(ids)

    def step(self, version: int, step: Step, nodes: int, pairs: int, members: Members) -> None:
        """Take in a version's changes. Call `wait` for the versions before it first, while `members` are theirs."""
        opened, events = as_candidates(step.stats_opened), step.events
        self.standing.reserve(int(opened[-1]["community"]) + 1 if len(opened) else 0)
        vertices, left = self.stays.move(version, step.joined, step.left["vertex"])

        self.progress = _Progress(self.progress.version, nodes, pairs, *self.progress[3:])
        ends, returns, resizings = events["event"].searchsorted(_BOUNDS).tolist()
        if returns < resizings:
            self._call_off_ends(events["community"][returns:resizings])
        if len(weakened := (ended := events["community"][ends:returns])):
            ended = ended[is_alive(self.state_of(ended))]
            weakened = ended[self.state_of(ended) == SOLID]
        if np.count_nonzero(state := self.state_of(opened["community"])):
            weakened = np.concatenate((weakened, self._measure_established(opened, state, ended)))
        if len(weakened):
            living = weakened[np.isin(weakened, opened["community"])]
            stayers = np.setdiff1d(members(living), vertices, assume_unique=True)
            leaving = np.isin(left, weakened)
            self._keep_cores(
                np.r_[stayers, vertices[leaving]], np.r_[self.stays.community(stayers), left[leaving]]
            )
        if len(ended):
            self._begin_ends(version, ended)
        closed, unproven = step.stats_closed["community"], opened[(state == UNPROVEN) | (state == ENDED)]
        candidates = relisted(self.progress.candidates, closed, unproven, version, self._absence)
        self.progress = self.progress._replace(candidates=candidates)
        self.wait(version, members)

    def wait(self, until: int, members: Members) -> None:
        """Count the versions up to `until`, in which the graph is as it is now."""
        while (progress := self.progress).version < until:
            candidates = progress.candidates
            strengths, num_solid = self._strength(candidates)
            if not (progress.ending or num_solid):
                self.progress = _Progress(until, *progress[1:])
                return
            solid = (strengths >= 1) & (candidates["size"] >= self._min_size)
            candidates = candidates.copy()
            ending = np.fromiter(progress.ending, np.int64, len(progress.ending))
            due = self.standing.read(ending)["ended"] + self._settle - 1
            proven = progress.version + self._settle - candidates["solid_versions"][solid]
            version = int(min(due.min(initial=until), proven.min(initial=until)))
            candidates["solid_versions"] += solid * (version - progress.version)
            ready = candidates["solid_versions"] >= self._settle
            self.progress = progress._replace(version=version, candidates=candidates[~ready])
            if ready.any():
                self._establish(candidates[ready], strengths[ready], members)
            if len(ending := ending[due == version]):
                self._confirm_ends(ending)

    def take_confirmed(self) -> Columns | None:
        """The events that were confirmed since the last call, if any."""
        if not self._confirmed:
            return None
        rows, self._confirmed = np.concatenate(self._confirmed), []
        rows = rows[np.lexsort((rows["community"], rows["confirmed_version"]))]
        return {name: rows[name].copy() for name in _CONFIRMED.names or ()}

    def take_established(self) -> dict[int, NDArray]:
        """The ids that were established since the last call, by version."""
        established, self._established = self._established, {}
        return established

    def state(self) -> Columns:
        progress, known = self.progress, self.standing.values["state"].nonzero()[0]
        cores = sorted(progress.cores)
        return {
            "counters": np.array([*progress[:3], len(self.standing.values)], np.int64),
            "candidates": progress.candidates.view(np.int64),
            "known": known,
            **{name: self.standing.values[name][known] for name in _STANDING.names or ()},
            "core_ids": np.array(cores, np.int64),
            "core_sizes": np.array([len(progress.cores[id]) for id in cores], np.int64),
            "core_members": np.concatenate([np.zeros(0, np.int32), *(progress.cores[id] for id in cores)]),
            "ending": np.array(sorted(progress.ending.items()), np.int64).ravel(),
            **self.stays.state(),
        }

    def restore(self, state: Mapping[str, NDArray]) -> None:
        version, nodes, pairs, ids = state["counters"].tolist()
        cores = np.split(state["core_members"], state["core_sizes"].cumsum())
        by_id = dict(zip(state["core_ids"].tolist(), cores, strict=False))
        ending = dict(state["ending"].reshape(-1, 2).tolist())
        self.progress = _Progress(version, nodes, pairs, state["candidates"].view(CANDIDATE), by_id, ending)
        self.standing.reserve(ids)
        for name in _STANDING.names or ():
            self.standing.values[name][state["known"]] = state.get(name, 0)  # format 2 lacks one
        self.stays.restore(state)

    def _strength(self, figures: NDArray) -> tuple[NDArray, int]:
        strengths, (_, nodes, pairs, *_) = np.empty(len(figures)), self.progress
        return strengths, fill_strengths(
            figures, self._measured.values, nodes, pairs, self._min_size, strengths
        )

    def _set(self, ids: NDArray, **fields: NDArray | int) -> None:
        standing = self.standing.read(ids)
        for name, values in fields.items():
            standing[name] = values
        self.standing.write(ids, standing)

    def _forget(self, field: str, ids: NDArray) -> None:
        gone = set(ids.tolist())
        kept = {id: value for id, value in getattr(self.progress, field).items() if id not in gone}
        self.progress = self.progress._replace(**{field: kept})  # type: ignore[arg-type]

    def _call_off_ends(self, returned: NDArray) -> None:
        if len(returned := returned[self.state_of(returned) == ENDING]):
            self._set(returned, state=WEAK)
            self._forget("ending", returned)

    def _measure_established(self, opened: NDArray, state: NDArray, ended: NDArray) -> NDArray:
        """Returns those that live on, and were solid until this version."""
        changed = is_alive(state)
        if len(ended):
            changed &= ~np.isin(opened["community"], ended)
        opened, before = opened[changed], state[changed]
        ids, (strengths, _) = opened["community"], self._strength(opened)
        solid = strengths >= 1
        self._set(ids[solid], state=SOLID, strength=strengths[solid])
        if len(recovered := ids[solid & (before == WEAK)]):
            self._forget("cores", recovered)
        return ids[~solid & (before == SOLID)]

    def _keep_cores(self, vertices: NDArray, community: NDArray) -> None:
        order = np.lexsort((vertices, community))
        ids, sizes = tally(community)
        cores = zip(ids.tolist(), np.split(vertices[order].astype(np.int32), sizes.cumsum()), strict=False)
        self.progress = self.progress._replace(cores={**self.progress.cores, **dict(cores)})
        self._set(ids, state=WEAK)

    def _begin_ends(self, version: int, ended: NDArray) -> None:
        self._set(ended, state=ENDING, ended=version)
        hosts = zip(ended.tolist(), self._hosts(ended)[0].tolist(), strict=True)
        self.progress = self.progress._replace(ending={**self.progress.ending, **dict(hosts)})

    def _hosts(self, ids: NDArray) -> tuple[NDArray, NDArray]:
        """For each, the community that now has half of its core, or 0; and the core's size."""
        cores = [self.progress.cores[id] for id in ids.tolist()]
        size = np.array([len(core) for core in cores])
        group = np.arange(len(ids)).repeat(size)
        return majority(group, self.stays.community(np.concatenate(cores)), size), size

    def _confirm_ends(self, ids: NDArray) -> None:
        """A merge, if the core is still together and went into an established community. Fading away is a death."""
        host, size = self._hosts(ids)
        first_host = np.array([self.progress.ending[id] for id in ids.tolist()])
        other = np.zeros(len(ids), np.int64)
        for choice in (host, first_host):
            fits = (host > 0) & (choice != ids) & (self.state_of(choice) != UNPROVEN)
            other[fits] = choice[fits]
        standing = self.standing.read(ids)
        event = np.where(other > 0, MERGE, DEATH)
        self._confirm(standing["ended"], event, ids, other, size, standing["strength"])
        self._set(ids, state=ENDED)
        self._forget("ending", ids)
        self._forget("cores", ids)

    def _establish(self, proven: NDArray, strengths: NDArray, members: Members) -> None:
        ids, size = proven["community"], proven["size"]
        vertices = members(ids)
        group = ids.searchsorted(self.stays.community(vertices))
        start = self.stays.gathered(vertices, group, size)
        origin = self._origins(vertices, start[group][:, None])
        is_back = self.state_of(ids) == ENDED
        parent = majority(group, origin, size) * ~is_back
        event = np.where(is_back, RESURGENCE, np.where(parent > 0, SPLIT, BIRTH))
        self._confirm(start, event, ids, parent, size, strengths)
        self._set(ids, state=SOLID, strength=strengths, established=self.progress.version)
        self._established[self.progress.version] = ids

    def _origins(self, members: NDArray, start: NDArray) -> NDArray:
        """The established community that each came from, or 0."""
        former, entered, left = self.stays.former(members)
        standing = self.standing.read(former)
        # A newcomer that hung on some community for a moment does not come from it.
        belonged = ((left - entered) * (standing["state"] != UNPROVEN)).sum(axis=1) >= self._settle
        # A member may have drifted for a few versions on its way from the parent.
        counts = left >= start - self._settle
        counts &= is_alive(standing["state"]) | (standing["ended"] >= start)
        return (former * counts)[np.arange(len(members)), counts.argmax(axis=1)] * belonged

    def _confirm(self, *columns: NDArray) -> None:
        rows = np.zeros(len(columns[0]), _CONFIRMED)
        for name, values in zip(_CONFIRMED.names or (), (self.progress.version, *columns), strict=True):
            rows[name] = values
        self._confirmed.append(rows)


def is_alive(state: NDArray) -> NDArray:
    return (state == SOLID) | (state == WEAK)
