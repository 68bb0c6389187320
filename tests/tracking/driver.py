"""Stands in for the engine: feeds a tracker with partitions given as sets."""

import numpy as np

from leidendb.tracking import EVENTS, Tracker


def rows(columns):
    return list(zip(*(column.tolist() for column in columns.values()), strict=True))


def named_events(step):
    return [(EVENTS[event], *rest) for event, *rest in rows(step.events)]


class Driver:
    """With a random generator it picks labels at whim; without, the nth group has label n."""

    def __init__(self, rng=None, **settings):
        self.tracker = Tracker(**settings)
        self.rng = rng
        self.version = 0
        self.groups = {}  # by label
        self.weights = {}  # by vertex, where not 1
        self.figures = {}  # by label
        self.members_read = 0

    def step(self, groups, skip=0):
        self.version += 1 + skip
        former, before = self.groups, self._label_of()
        self.groups = self._labelled([frozenset(group) for group in groups])
        after = self._label_of()
        moved = sorted(vertex for vertex in before | after if before.get(vertex) != after.get(vertex))
        figures, self.figures = (
            self.figures,
            {label: self.stats(group) for label, group in self.groups.items()},
        )
        touched = [
            label
            for label, group in self.groups.items()
            if (group, self.figures[label]) != (former.get(label), figures.get(label))
        ]
        if self.rng:
            touched += self.rng.sample(range(100), 3)
        arrays = (
            np.array(values, np.int32) for values in (moved, [after.get(v, -1) for v in moved], touched)
        )
        return self.tracker.step(self.version, *arrays, self)

    def events(self, groups, skip=0):
        return named_events(self.step(groups, skip))

    def stats(self, group):
        return len(group), float(min(group) % 3), float(sum(self.weights.get(vertex, 1) for vertex in group))

    def members(self, labels):
        members = [vertex for label in labels.tolist() for vertex in self.groups[label]]
        self.members_read += len(members)
        return np.array(members[::-1], np.int32)

    def totals(self, labels):
        return tuple(np.array([self.figures[label] for label in labels.tolist()]).T.copy())

    def _label_of(self):
        return {vertex: label for label, group in self.groups.items() for vertex in group}

    def _labelled(self, groups):
        if not self.rng:
            return dict(enumerate(groups))
        before, labelled = self._label_of(), {}
        loyalty = self.rng.choice([0, 0.8, 1, 1])
        for group in groups:
            label = before.get(self.rng.choice(sorted(group))) if self.rng.random() < loyalty else None
            while label is None or label in labelled:
                label = self.rng.randrange(2 * len(groups))
            labelled[label] = group
        return labelled
