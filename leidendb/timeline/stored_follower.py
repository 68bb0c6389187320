"""Walks the stored history with its own communities and ids, so that any engine can go on from it unchanged."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from leidendb.engine.core import Engine
from leidendb.store.checkpoints import Checkpoint
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.timeline.follower import Follower, engine_options
from leidendb.timeline.level_follower import state_from
from leidendb.timeline.loader import Edges, Loader
from leidendb.timeline.loader.names import Names
from leidendb.timeline.stored_history import StoredHistory
from leidendb.tracking import Claims, Step


class StoredFollower(Follower):
    def __init__(self, stored: StoredTimeline, handover: int, last: int) -> None:
        """It can go as far as version `last`, and give its checkpoint at `handover`."""
        stored.verify()
        self._stored, settings, names = stored, stored.settings, Names()
        names.number(names.keys(pa.chunked_array([stored.names(0, handover)])))
        super().__init__(settings, Loader(settings, names), StoredHistory(stored, last))

    def _track(self, edges: Edges) -> Step:
        self.engine.expected = self.version
        vertices, labels, touched, _ = self.engine.assign(*edges)
        claims = Claims(touched, touched.astype(np.int64))
        step = self.chronicle.step(
            self.version, vertices, labels, touched, self.engine, (edges.src, edges.dst), claims
        )
        return step._replace(events=self.engine.events)

    def checkpoint(self, with_graph: bool = True) -> Checkpoint:
        """As a follower's would be, had its engine just been given these communities."""
        edges, options = self.loader.graph(), engine_options(self._settings)
        ids = np.zeros(edges.num_vertices, np.int32)
        ids[: len(self.engine.community.values)] = self.engine.community.values[: len(ids)]
        engine = Engine.starting_from(*edges[:3], ids, **options)
        label_of = np.full(ids.max(initial=0) + 2, -1, np.int32)  # the last entry answers for -1
        label_of[ids] = engine.partition.label
        state = self._state(engine, basis=self.version)
        for name in ("vertex_label", "community_label"):
            state["tracker"][name] = label_of[state["tracker"][name]]
        if self._settings.max_size:
            levels = self._stored.levels(self.version)
            state["levels"] = state_from(levels, edges.num_vertices)
            state["tracker"]["counters"][1] = levels.highest_id + 1  # the next id
        return Checkpoint(self.version, state, self.loader.graph_state(self._settings.window is not None))
