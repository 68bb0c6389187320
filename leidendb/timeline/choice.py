"""What comes of `window="auto"`: a choice, or a refusal."""

from __future__ import annotations

from typing import NamedTuple

from leidendb.errors import InputError
from leidendb.settings import MAIN, Settings


class Choice(NamedTuple):
    settings: Settings
    reason: str
    timeline: str = MAIN

    def __str__(self) -> str:
        step, window = self.settings.step, self.settings.window
        lead = "Chose" if self.timeline == MAIN else f"For the timeline {self.timeline}, chose"
        return (
            f"{lead} a step of {step} and {f'a window of {window}' if window else 'no window'}. {self.reason}"
        )


class CannotChoose(InputError):
    """The rows do not tell which window suits them. More rows may."""


class SingleTime(CannotChoose):
    pass
