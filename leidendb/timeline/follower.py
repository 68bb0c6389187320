"""The loader, the engine and the chronicle, kept in step with each other at one version."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from leidendb.engine.core import Engine
from leidendb.settings import Settings, recall_steps, window_steps
from leidendb.store.checkpoints import Checkpoint
from leidendb.store.log import LogReader
from leidendb.store.memory import require_room_for_graph
from leidendb.store.version_bounds import Steps
from leidendb.timeline.history_writer import Summary
from leidendb.timeline.level_follower import LevelFollower
from leidendb.timeline.loader import Arrays, Edges, Loader, StepRows
from leidendb.tracking import Chronicle, Rules, Step

_STEP_OVERHEAD = 100  # in rows
_CHECKPOINT_OVERHEAD = 2_000  # in edges
_SAVES_PER_ROW = 32  # replaying a row takes about as long as saving this many edges


class Loaded(NamedTuple):
    version: int
    edges: Edges  # those that changed
    rows: int


class Follower:
    """`basis` is the version whose stored communities the engine started from; 0 if it has run from the start."""

    def __init__(
        self, settings: Settings, loader: Loader, engine: Any, saved: Checkpoint | None = None
    ) -> None:
        self.loader, self.engine = loader, engine
        lengths = recall_steps(settings), window_steps(settings)
        rules = Rules(settings.min_size, settings.revive, settings.settle, *lengths, settings.evidence)
        self.chronicle = Chronicle(rules, saved.state if saved else None)
        self._levels: LevelFollower | None = None
        self._parts = [loader, engine, self.chronicle]
        if settings.max_size and isinstance(engine, Engine):  # stored levels need no following
            state = saved.state["levels"] if saved else None
            self._levels = LevelFollower(
                settings.max_size, engine, loader.names, self.chronicle.tracker, state
            )
            self._parts.append(self._levels)
        self.version = self.basis = self._unsaved_work = 0
        self._settings = settings
        self._saved: tuple[int, int] | None = None
        if saved:
            self.version, self.basis = saved.version, int(saved.state["follower"]["basis"][0])

    @classmethod
    def at_start(cls, settings: Settings) -> Follower:
        return cls(settings, Loader(settings), Engine(**engine_options(settings)))

    @classmethod
    def restore(
        cls, settings: Settings, checkpoint: Checkpoint, log: LogReader, steps: Steps, threads: int | None
    ) -> Follower:
        version, state, graph = checkpoint
        if graph is None:
            loader = Loader.from_log(settings, state["names"], log, steps, version, state.get("window"))
        else:
            loader = Loader.restore(settings, state["names"], graph, state.get("window"))
        engine = Engine.restore(*loader.graph(), state["engine"], threads=threads, **engine_options(settings))
        follower = cls(settings, loader, engine, checkpoint)
        follower._unsaved_work = engine.num_edges if graph is None else 0
        return follower

    def wait(self, version: int) -> None:
        """Moves on to a version whose graph is the present one."""
        self.version = version
        self.chronicle.wait(version, self.engine)

    def load(self, rows: StepRows) -> Loaded:
        """Moves the loader on. It may do so in another thread, one version ahead of `step`."""
        edges = self.loader.apply(rows)
        require_room_for_graph(rows.version, self.loader.num_edges, edges.num_vertices)
        return Loaded(rows.version, edges, max(len(rows.entering.ts) + len(rows.leaving.ts), len(edges.src)))

    def step(self, loaded: Loaded) -> Step | None:
        """Moves on to the loaded version. Returns None if the graph is as it was."""
        version, edges, rows = loaded
        self._unsaved_work += _STEP_OVERHEAD + rows
        if not len(edges.src):
            self.wait(version)
            return None
        self.wait(version - 1)
        self.version = version
        if not self._levels:
            return self._track(edges)
        previous = self.engine.graph.weights(edges.src, edges.dst)
        step = self._track(edges)
        return step._replace(levels=self._levels.step(self.version, edges, previous, step))

    def _track(self, edges: Edges) -> Step:
        vertices, labels, touched, _ = self.engine.assign(*edges)
        if self._settings.method != "adaptive":
            self._unsaved_work += self.engine.num_edges
        return self.chronicle.step(
            self.version, vertices, labels, touched, self.engine, (edges.src, edges.dst)
        )

    def summary(self) -> Summary:
        engine = self.engine
        counts = engine.num_live_vertices, engine.num_edges, engine.num_communities
        return Summary(*counts, engine.num_pairs, engine.modularity)

    def is_worth_saving(self) -> bool:
        """True once a replay from the last checkpoint would take longer than writing a new one."""
        size = (
            _CHECKPOINT_OVERHEAD
            + self.engine.num_edges
            + self.engine.partition.num_vertices
            + self.loader.num_beside_edges
        )
        return self._unsaved_work * _SAVES_PER_ROW >= size

    def checkpoint(self, with_graph: bool) -> Checkpoint:
        state = self._state(self.engine, self.basis)
        if not with_graph:
            return Checkpoint(self.version, state, None)
        self._unsaved_work = 0
        return Checkpoint(self.version, state, self.loader.graph_state(self._settings.window is not None))

    def _state(self, engine: Engine, basis: int) -> dict[str, Arrays]:
        return {
            "names": self.loader.names.state(engine.partition.num_vertices),
            "engine": engine.state(),
            "follower": {"basis": np.array([basis])},
            **self.chronicle.state(),
            **({"window": self.loader.window.state(self.version)} if self._settings.elastic else {}),
            **({"levels": self._levels.state()} if self._levels else {}),
        }

    def savepoint(self) -> None:
        """Comes before the open version, which more rows may yet change."""
        self._saved = self.version, self._unsaved_work
        for part in self._parts:
            part.savepoint()

    def return_to(self, version: int) -> bool:
        """Ends the savepoint so as to stand at `version` or before it. False if that is too far back."""
        if self._saved is None or version < self._saved[0]:
            return False
        keep = version >= self.version
        for part in self._parts:
            part.release() if keep else part.rollback()
        if not keep:
            self.version, self._unsaved_work = self._saved
        self._saved = None
        return True


def engine_options(settings: Settings) -> dict[str, Any]:
    return {
        name: getattr(settings, name)
        for name in ("method", "objective", "resolution", "seed", "steady", "evidence")
    }
