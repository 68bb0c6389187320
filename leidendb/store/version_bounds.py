"""The versions of a store, as spans of time."""

from __future__ import annotations

from typing import Any

import numpy as np

from leidendb.errors import InputError
from leidendb.settings import MAX_VERSIONS, Settings, window_steps
from leidendb.steps import Calendar


class Steps:
    """Version 1 holds `first_time`, and version `count` holds `last_time`. Methods take numbers or arrays."""

    def __init__(self, settings: Settings, first_time: int, last_time: int) -> None:
        self.calendar = calendar = Calendar(settings.step, settings.timezone)
        if (needed := (last_time - first_time) // calendar.step.length + 1) > MAX_VERSIONS:
            raise InputError(
                f"{calendar.format(first_time)} to {calendar.format(last_time)} is {needed:,} steps of "
                f"{settings.step}, and a store holds at most {MAX_VERSIONS:,} versions. "
                "Use a longer --step, or check the times and their --time-unit."
            )
        self.window = window_steps(settings)
        self.is_elastic = bool(self.window and settings.elastic)
        self._starts = calendar.boundaries(first_time, last_time, self.window)
        self.count = len(self._starts) - 1 - self.window

    def start(self, version: Any) -> Any:
        """Defined from one window before version 1 to one past the last."""
        return self._starts[version - 1 + self.window]

    def as_of(self, version: Any) -> Any:
        return self.start(version + 1)

    def horizon(self, version: Any) -> Any:
        """A row with an end counts in a version only if it reaches this: the start of the window, or of the step.

        An elastic window may begin earlier, which only the loader knows.
        """
        return self.start(version + 1 - max(self.window, 1))

    def version_of(self, instant: Any) -> Any:
        return np.searchsorted(self._starts, instant, "right") - self.window
