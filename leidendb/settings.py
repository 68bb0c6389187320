"""The settings of a timeline. They are fixed when it is created, or if `auto`, by its first rows."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from leidendb.engine.value_bounds import MAX_RESOLUTION
from leidendb.errors import SettingsError
from leidendb.steps import AUTO, DAY, DEFAULT_STEP, Duration, load_zone

MAIN = "main"  # the timeline that every store has
LOG_SETTINGS = ("timezone", "max_lateness")  # the same in all timelines of a store
METHODS = ("adaptive", "static", "naive-dynamic", "delta-screening", "dynamic-frontier")
OBJECTIVES = ("modularity", "cpm")
REPEATS = ("sum", "once")
EVIDENCE = ("weights", "pairs")
SIDES = ("src", "dst")
MAX_VERSIONS = 1_000_000
_LONGEST_SPAN = 150 * 366 * DAY


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Together with the edge log, these determine the whole history."""

    step: str = DEFAULT_STEP
    window: str | None = None
    timezone: str = "UTC"
    method: str = "adaptive"
    objective: str = "modularity"
    resolution: float = 1.0
    repeats: str = "sum"
    min_size: int = 3
    revive: int = 3
    max_lateness: str | None = None
    seed: int = 0
    steady: bool = True
    settle: int = 3
    recall: str | None = None
    max_size: int | None = None
    elastic: bool | None = None  # None: on if the window is `auto`
    evidence: str = "weights"
    where: str | None = None
    project: str | None = None
    max_shared: int = 100

    def __post_init__(self) -> None:
        checked = {
            "step": AUTO if _is_auto(self.step) else _duration("step", self.step),
            "window": AUTO if _is_auto(self.window) else _optional_duration("window", self.window, least=1),
            "timezone": str(load_zone(str(self.timezone))),
            "method": _choice("method", self.method, METHODS),
            "objective": _choice("objective", self.objective, OBJECTIVES),
            "resolution": _positive("resolution", self.resolution, MAX_RESOLUTION),
            "repeats": _choice("repeats", self.repeats, REPEATS),
            "min_size": whole_number("min_size", self.min_size, 1),
            "revive": whole_number("revive", self.revive, 0),
            "max_lateness": _optional_duration("max_lateness", self.max_lateness, least=0),
            "seed": whole_number("seed", self.seed, 0, 2**63 - 1),
            "steady": _switch("steady", self.steady),
            "settle": whole_number("settle", self.settle, 1, MAX_VERSIONS),
            "recall": _optional_duration("recall", self.recall, least=1),
            "max_size": whole_number("max_size", self.max_size, 1) if _is_given(self.max_size) else None,
            "elastic": _is_auto(self.window) if self.elastic is None else _switch("elastic", self.elastic),
            "evidence": _choice("evidence", self.evidence, EVIDENCE),
            "where": _sql_text("where", self.where) if _is_given(self.where) else None,
            "project": _choice("project", self.project, SIDES) if _is_given(self.project) else None,
            "max_shared": whole_number("max_shared", self.max_shared, 2),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if window_steps(self) > MAX_VERSIONS:
            raise SettingsError(
                f"window {self.window} is over {MAX_VERSIONS:,} steps of {self.step}. Use a longer step."
            )


def is_undecided(settings: Settings) -> bool:
    return AUTO in (settings.step, settings.window)


def window_steps(settings: Settings) -> int:
    """The window's length in steps; 0 without a window, and until it is chosen."""
    if settings.window is None or is_undecided(settings):
        return 0
    step, window = Duration.parse(settings.step, "step"), Duration.parse(settings.window, "window")
    if bool(step.months) != bool(window.months) or window.length % step.length:
        raise SettingsError(
            f"window {window} is not a whole number of {step} steps. "
            f"Use a multiple of the step, such as {step.count * max(1, round(window.length / step.length))}{step.unit}."
        )
    return window.length // step.length


def recall_steps(settings: Settings) -> int:
    """The length of `recall` to the nearest step, and at least one; 0 without it."""
    if settings.recall is None:
        return 0
    step, recall = Duration.parse(settings.step, "step"), Duration.parse(settings.recall, "recall")
    return min(max(1, round(recall.length / step.length)), MAX_VERSIONS)


def node_and_thing(settings: Settings) -> tuple[str, str]:
    """Under `project`, the columns of the log that hold them."""
    return ("src", "dst") if settings.project == "src" else ("dst", "src")


def changed(base: Settings, wanted: Mapping[str, Any]) -> Settings:
    names = [field.name for field in fields(Settings)]
    if unknown := sorted(set(wanted) - set(names)):
        raise SettingsError(f"{unknown[0]!r} is not a setting. The settings are {', '.join(names)}.")
    implied = {"step": AUTO, "elastic": True} if _is_auto(wanted.get("window")) else {}
    return replace(base, **{**implied, **wanted})


def beside_main(main: Settings, wanted: Mapping[str, Any]) -> Settings:
    """The settings of a new timeline."""
    settings = changed(main, wanted)
    for name in LOG_SETTINGS:
        if _meaning(name, getattr(settings, name)) != _meaning(name, have := getattr(main, name)):
            raise SettingsError(
                f"{name} belongs to the log, so every timeline of this store has {name} {have or 'none'}. "
                "Leave it out, or use `leidendb rebuild` to make a new store with another."
            )
    return on_log_of(main, settings)


def on_log_of(main: Settings, settings: Settings) -> Settings:
    return replace(settings, **{name: getattr(main, name) for name in LOG_SETTINGS})


def require_same(actual: Settings, wanted: Mapping[str, Any], store: object) -> None:
    """Settings may be repeated, in any spelling, but not contradicted."""
    for name, value in wanted.items():
        have = getattr(actual, name, None)
        if _is_auto(value) and (name == "step" or (name == "window" and (have or actual.elastic))):
            continue  # it agrees with what it may have chosen
        # The pair is checked apart from the rest, so that a new step is not reported as a bad window.
        alone = {"step": value, name: value} if name == "window" and _is_given(value) else {name: value}
        if _meaning(name, getattr(changed(Settings(), alone), name)) != _meaning(name, have):
            raise SettingsError(
                f"{store} has {name} {'none' if have is None else have}, not {value}, and settings are fixed. "
                "Leave it out, or use `leidendb timeline add` for a second history of the same rows, or "
                "`leidendb rebuild` for a new store."
            )


def as_text(settings: Settings) -> dict[str, str | None]:
    return {name: None if value is None else str(value) for name, value in asdict(settings).items()}


def whole_number(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    try:
        number = int(value) if isinstance(value, str) else operator.index(value)
    except (TypeError, ValueError):
        number = least - 1
    if not least <= number <= most:
        raise SettingsError(f"{name} {value!r} is invalid. Use a whole number from {least} to {most:,}.")
    return number


def _meaning(name: str, value: Any) -> object:
    if name in ("step", "window", "max_lateness", "recall") and value not in (None, AUTO):
        return Duration.parse(value, name, least=0).length
    return value


def _is_auto(value: object) -> bool:
    return str(value).lower() == AUTO


def _is_given(value: object) -> bool:
    return str(value).lower() != "none"


def _duration(name: str, value: object, least: int = 1) -> str:
    duration = Duration.parse(value, name, least)
    if duration.length > _LONGEST_SPAN:
        raise SettingsError(f"{name} {duration} is too long. Use 150y or less.")
    return str(duration)


def _optional_duration(name: str, value: object, least: int) -> str | None:
    return _duration(name, value, least) if _is_given(value) else None


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise SettingsError(f"{name} {value!r} is unknown. Use one of {', '.join(choices)}.")
    return value


def _sql_text(name: str, value: object) -> str:
    """sql/conditions.py judges what it says."""
    if not (isinstance(value, str) and re.fullmatch("[^\0\ud800-\udfff]+", value.strip())):
        raise SettingsError(f"{name} {value!a} is invalid. Write a condition in SQL, such as 'weight > 100'.")
    return value.strip()


def _switch(name: str, value: object) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise SettingsError(f"{name} {value!r} is invalid. Use True or False.")
    return str(value).lower() == "true"


def _positive(name: str, value: Any, most: float) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number <= most:
        raise SettingsError(f"{name} {value!r} is invalid. Use a number above 0, up to {most:g}.")
    return number
