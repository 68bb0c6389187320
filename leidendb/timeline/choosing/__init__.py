"""Chooses a step and a window from the rows of a log, for `window="auto"`.

A window should be long enough to show the groups, and no longer, since an end shows only once old rows have left.
So windows of growing length are judged by how well their communities fit the rows that come next. The first that
fits nearly as well as any is taken, or one up to twice as long if its nodes have few neighbours.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leidendb.progress import progress
from leidendb.results import counted
from leidendb.settings import Settings
from leidendb.steps import AUTO, Duration
from leidendb.store.log import LogReader
from leidendb.timeline.choice import CannotChoose, Choice, SingleTime
from leidendb.timeline.choosing import lengths
from leidendb.timeline.choosing.lengths import Lengths
from leidendb.timeline.choosing.probe import Adds, Probe, Trial
from leidendb.timeline.choosing.survey import Survey
from leidendb.timeline.compilation import compiled_kernels
from leidendb.timeline.loader.window import KEPT_PERCENT

_WAY_OUT = "Read more rows together, or give both settings, as in --step 1d --window 7d."
_FEWEST_ROWS, _FEW_ROWS = 100, 1_000  # many rows of passing nodes may still hold a few groups
_NEARLY = 0.95
_LEAST_FIT = 0.05  # below this, the differences between windows are mostly noise
_NEIGHBOURS = 10  # with fewer, a group that fits well may still be barely solid
_FEWEST_WINDOWS = 3  # that the rows must span, for a change to show
_MOST_VERSIONS = 2_000
_VERSIONS_WITHOUT_WINDOW = 100
_PROBES, _PROBED_ROWS = 16, 1_500_000  # a large log needs fewer probes, since each has more rows
_PROBED_PART = 0.4, 0.96  # of the rows: the longest window fits before it, and some rows follow it
_LATER_SHARE, _MOST_LATER_ROWS = 0.04, 50_000


def choose(log: LogReader, settings: Settings, summed_by: Duration | None, threads: int | None) -> Choice:
    """Replaces each `auto` of the settings. `summed_by` is the step by which Spark has summed rows, if it has."""
    survey = _surveyed(log)
    grain = lengths.rounded(survey.grain)
    span = int(survey.times[-1] - survey.times[0]) + grain.length
    finest = grain if not summed_by or lengths.divides(summed_by, grain) else summed_by
    if settings.window not in (AUTO, None):
        step = lengths.step_of(Duration.parse(settings.window, "window"), finest)
        step = step if not summed_by or lengths.divides(summed_by, step) else summed_by
        return Choice(replace(settings, step=str(step)), "The window was given, and the step divides it.")
    if settings.step == AUTO:
        options = lengths.from_step(finest)
        options = [one for one in options if not summed_by or lengths.divides(summed_by, one.step)]
        options = [one for one in options if one.step.length * _MOST_VERSIONS >= span] or options[-1:]
    else:
        options = lengths.with_step(Duration.parse(settings.step, "step"))

    if reason := "That was asked for." if settings.window is None else _own_ends(survey):
        steps = [one.step for one in options]
        step = next((one for one in steps if one.length * 2 * _VERSIONS_WITHOUT_WINDOW >= span), steps[-1])
        return Choice(replace(settings, step=str(step), window=None), reason)
    if span < 1.5 * options[0].step.length:
        raise CannotChoose(
            f"The rows span under two steps of {options[0].step}, too few to tell a window. {_WAY_OUT}"
        )
    longest = 1.05 * (survey.busy_span() + grain.length) / _FEWEST_WINDOWS
    options = [one for one in options if one.window.length <= longest] or options[:1]
    with compiled_kernels(threads):
        tried = _trials(log, settings, survey, options, threads)
    if tried[-1].neighbours < 1 and survey.adds < _FEW_ROWS:
        raise CannotChoose(
            f"The nodes of these {survey.adds:,} rows seldom come again, so no window suits them. {_WAY_OUT}"
        )
    (step, window), reason = _best(options, tried)
    if settings.step == AUTO and summed_by == step:
        reason += " Spark summed the rows by that step, so it cannot be shorter."
    elif settings.step == AUTO and step == grain:
        reason += f" The rows' times are about {grain} apart."
    return Choice(replace(settings, step=str(step), window=str(window)), reason)


def _surveyed(log: LogReader) -> Survey:
    survey = Survey(log, _VERSIONS_WITHOUT_WINDOW)
    if len(survey.times) == 1:
        raise SingleTime(
            "All rows have the same time, so they cannot tell a window. For a single graph, use --window none "
            "--settle 1. If more will follow, give --step and --window, or ingest several times together."
        )
    if survey.adds < _FEWEST_ROWS:
        raise CannotChoose(
            f"It takes {_FEWEST_ROWS} rows to choose a window, and there are only {survey.adds:,}. {_WAY_OUT}"
        )
    return survey


def _own_ends(survey: Survey) -> str | None:
    """A window would end links that such rows mean to stand."""
    if survey.clears:
        return "The rows are snapshots, each of which replaces the graph."
    if 100 * survey.removes >= survey.adds:
        return f"Edges stand until a row removes them, as {counted(survey.removes, 'row')} do."
    if 2 * survey.standing >= survey.adds:
        return "The rows say when they end, and most last a long time."
    return None


def _trials(
    log: LogReader, settings: Settings, survey: Survey, options: list[Lengths], threads: int | None
) -> list[Trial]:
    """For the options from the shortest on, the mean over some moments in the later part of the log."""
    adds, count = Adds(log, settings), min(max(_PROBED_ROWS // survey.adds, 1), _PROBES)
    later = min(int(_LATER_SHARE * survey.adds), _MOST_LATER_ROWS)
    places = np.interp((np.arange(count) + 0.5) / count, [0, 1], _PROBED_PART) * survey.adds
    moments = sorted({max(survey.time_of(int(place)), int(survey.times[1])) for place in places})
    probes = [Probe(adds, at, survey.time_after(at, later), settings.seed, threads) for at in moments]
    tried: list[Trial] = []
    with progress("Choosing a window", "lengths", len(options)) as done:
        for _, window in options:
            usual = survey.usual_adds(window.length)
            kept = KEPT_PERCENT * usual // 100 if settings.elastic else 0
            reach = window.length + survey.grain // 4  # months differ, and no snapshot may be missed by a day
            starts = [min(at - reach, survey.time_of(survey.adds_before(at) - kept)) for at in moments]
            tried.append(Trial(*np.mean([*map(Probe.reach_back, probes, starts)], axis=0)))
            done(1)
            if np.isnan(tried[-1].fit) and (_fitting(options, tried) or tried[-1].neighbours >= _NEIGHBOURS):
                break
    return tried


def _best(options: list[Lengths], tried: list[Trial]) -> tuple[Lengths, str]:
    longest = f"the longest that the rows span {_FEWEST_WINDOWS} times"
    if fitting := _fitting(options, tried):
        enough = min(_NEIGHBOURS, _NEARLY * max(tried[at].neighbours for at in fitting))
        at = next(at for at in fitting if tried[at].neighbours >= enough)
        found = f"Its communities fit the rows that follow with a modularity of {tried[at].fit:.2f}"
        if at == fitting[0] == len(options) - 1 and at:
            return options[at], f"{found}. Shorter windows do worse, and this is {longest}."
        return options[at], f"{found}, and a longer window gains little but shows changes later."
    cause, first = "No window's communities say much about later rows", 0
    if untried := [at for at, one in enumerate(tried) if np.isnan(one.fit)]:
        cause, first = "The graph is too large to try each window", untried[0]
    for at in range(first, len(tried)):
        if (neighbours := tried[at].neighbours) >= _NEIGHBOURS:
            why = f"the shortest in which a typical node has enough neighbours ({neighbours:.0f})"
            return options[at], f"{cause}, so this is {why}."
    return options[-1], f"{cause}, so this is {longest}."


def _fitting(options: list[Lengths], tried: list[Trial]) -> list[int]:
    """The shortest window that fits nearly as well as any, and those up to twice as long. None if that is unknown."""
    fits = np.array([one.fit for one in tried])
    if (best := np.nanmax([0, *fits])) < _LEAST_FIT:
        return []
    first = int(np.argmax(fits >= _NEARLY * best))
    near = [
        at for at in range(first, len(tried)) if options[at].window.length <= 2 * options[first].window.length
    ]
    return [] if np.isnan(fits[first : near[-1] + 2]).any() else near
