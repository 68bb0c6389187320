"""Replaces each `auto` among a store's settings, in the first commit that has rows to choose from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from leidendb.settings import MAIN, is_undecided
from leidendb.steps import AUTO, Calendar
from leidendb.store import catalog
from leidendb.store.log import as_seen_by
from leidendb.store.records import source_records
from leidendb.store.records.commit_records import Change
from leidendb.store.row_filter import RowFilter
from leidendb.store.transaction import Transaction
from leidendb.timeline.choice import CannotChoose, Choice, SingleTime


def choices(
    current: Transaction,
    sources: catalog.Database,
    change: Change,
    threads: int | None,
    for_single_time: Mapping[str, Any] | None = None,
) -> dict[str, Choice]:
    """By timeline. `sources` is the catalog under whose settings the rows were read.

    Rows of a single time are refused, unless there are settings for them.
    """
    waiting = {name: one.settings for name, one in current.timelines.items() if is_undecided(one.settings)}
    if not (waiting and current.files_of("log")):
        return {}
    from leidendb.timeline.choosing import choose  # and with it the engine

    read_by = Calendar(catalog.read_settings(sources).step).step
    is_summed = change.is_summed or source_records.parts(sources, retracted=False, reduced=True)
    is_numbered = change.is_numbered or source_records.parts(sources, retracted=False, numbered=True)
    made = {}
    for name, settings in waiting.items():
        unchosen = replace(settings, step=str(read_by)) if settings.step == AUTO else settings
        # Later rows are numbered by the step of main, so it must stay the one that numbered these.
        keeps_step = name == MAIN and bool(is_numbered)
        if settings.where:
            RowFilter(settings, current.files).verify(needs_columns=True)
        log = as_seen_by(settings, current.root, current.files)
        try:
            choice = choose(
                log, unchosen if keeps_step else settings, read_by if is_summed else None, threads
            )
        except CannotChoose as error:
            if not isinstance(error, SingleTime) or for_single_time is None:
                raise error if name == MAIN else CannotChoose(f"Timeline {name}: {error}") from None
            choice = Choice(replace(unchosen, **for_single_time), "The rows make one graph, with no history.")
        note = f" Each numbered step counts as {read_by}." * keeps_step
        made[name] = Choice(choice.settings, choice.reason + note, name)
    return made
