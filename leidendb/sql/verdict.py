"""Says whether a timeline has found anything to trust; if not, why, and what to try."""

from __future__ import annotations

from typing import NamedTuple

import duckdb

from leidendb.results import counted
from leidendb.settings import Settings, window_steps
from leidendb.sql.feed import upgrade_advice
from leidendb.steps import Duration

NEW_TIMELINE = "leidendb timeline add STORE NAME"
_ESTABLISHED = """
WITH established AS (SELECT community FROM _leidendb.confirmed_files WHERE event IN ('birth', 'split'))
SELECT (SELECT count(*) FROM established), count(*), coalesce(sum(size), 0)
FROM _leidendb.stats SEMI JOIN established USING (community)
WHERE valid_to IS NULL AND size >= ?
"""
_SHAPE = """
SELECT count(*), coalesce(arg_max(nodes, version), 0), coalesce(arg_max(edges, version), 0),
       coalesce(median(edges) FILTER (edges > 0), 0),
       coalesce(2 * sum(pairs) / nullif(sum(nodes), 0), 0),
       coalesce(2 * sum(pairs) / nullif(sum(nodes * (nodes - 1.0)), 0), 0),
       coalesce(median(communities) FILTER (nodes > 0), 0), coalesce(sum(communities) / nullif(sum(nodes), 0), 0),
       coalesce(bool_or(edges < edges_before), false)
FROM (SELECT *, lag(edges) OVER (ORDER BY version) AS edges_before FROM _leidendb.versions)
"""
_SOLID = """
SELECT coalesce(max(size), 0), count(*) FILTER (valid_to IS NULL AND size >= ?)
FROM _leidendb.stats JOIN _leidendb.versions ON version = valid_from
WHERE _leidendb.strength(size, inner_pairs, pair_ends, measured_strength, nodes, pairs) >= 1
"""
_STEPS_HELD = """
SELECT count(*) FROM _leidendb.versions WHERE as_of > (SELECT max(window_start) FROM _leidendb.versions)
"""
_PROJECTING = """
FROM (FROM _leidendb.settings UNION ALL SELECT name, value FROM _leidendb.timeline_settings)
WHERE name = 'project' AND value IS NOT NULL
"""
# Summed rows have lost their direction, and a handful of rows share no id by chance.
_TWO_KINDS = """
WITH sample AS MATERIALIZED (SELECT src, dst, earliest FROM _leidendb.log_files LIMIT {:d})
SELECT count(src) >= 50 AND count(earliest) = 0 AND NOT bool_or(coalesce(src IN (SELECT dst FROM sample), false))
FROM sample
"""
_FEW_NEIGHBOURS = 4  # a solid group needs well over one inner edge for each member


class Verdict(NamedTuple):
    established: int | None
    established_share: float | None
    verdict: str


class _Shape(NamedTuple):
    """The newest version's figures, and then those of all versions."""

    versions: int
    nodes: int
    edges: int
    usual_edges: float
    neighbours: float
    density: float
    communities: float
    communities_per_node: float
    has_shrunk: bool


def verdict(database: duckdb.DuckDBPyConnection, settings: Settings, command: str = NEW_TIMELINE) -> Verdict:
    """`command` is the one that tries other settings, given as its flags."""
    if advice := upgrade_advice(database):
        return Verdict(None, None, advice)
    ever, living, held = database.execute(_ESTABLISHED, [settings.min_size]).fetchall()[0]
    shape = _Shape(*database.execute(_SHAPE).fetchall()[0])
    share = held / shape.nodes if shape.nodes else 0.0
    if living:
        sentences = _found(settings, shape, living, ever, share)
    elif ever:
        sentences = _all_ended(settings, shape, ever)
    else:
        sentences = ["No community is established.", *_cause(database, settings, shape)]
    if _has_two_kinds(database):
        sentences.append(
            "No id is in both src and dst. If dst holds things that nodes share, such as devices, try "
            "`COMMAND --project src`; or `--project dst` for the reverse."
        )
    return Verdict(living, share, " ".join(sentences).replace("COMMAND", command))


def _has_two_kinds(database: duckdb.DuckDBPyConnection) -> bool:
    """By the log's first rows, and only while no timeline projects. A few rows settle it for nearly any other log."""
    if database.execute(_PROJECTING).fetchall():
        return False
    return all(database.execute(_TWO_KINDS.format(rows)).fetchall()[0][0] for rows in (2_000, 500_000))


def stretch(database: duckdb.DuckDBPyConnection, settings: Settings) -> tuple[int, str]:
    """By how many steps the newest version's window is longer than its setting; and a sentence, if by any."""
    steps = database.execute(_STEPS_HELD).fetchall()[0][0] if settings.elastic else 0
    if steps <= window_steps(settings):
        return 0, ""
    return steps - window_steps(settings), (
        f" The window is stretched from {settings.window} to {_steps(settings, steps)}, since rows have "
        "lately come at well under their usual rate."
    )


def _found(settings: Settings, shape: _Shape, living: int, ever: int, share: float) -> list[str]:
    subject = "1 community is" if living == 1 else f"{living:,} communities are"
    percent = f"{share:.0%}" if share >= 0.01 else "under 1%"
    sentences = [
        f"{subject} established, with {percent} of the {counted(shape.nodes, 'node')} in the newest version."
    ]
    if ever > living:
        sentences.append(f"{ever - living:,} more came and went.")
    if settings.project:
        sentences.append(
            "One shared thing can make a group, even by chance: `leidendb explain` says what ties each."
        )
    if _only_grows(settings, shape):
        sentences.append(
            "Without a window no edge has expired, so deaths and splits hardly show: try `COMMAND --window auto`."
        )
    return sentences


def _all_ended(settings: Settings, shape: _Shape, ever: int) -> list[str]:
    sentences = [
        f"No community of the newest version ({counted(shape.nodes, 'node')}) is established. {ever:,} came and "
        "went before it: `leidendb events STORE --confirmed` lists them."
    ]
    if settings.window and not settings.elastic and 2 * shape.edges < shape.usual_edges:
        sentences.append(
            "Rows have thinned out. To keep groups through quiet times, try `COMMAND --elastic`."
        )
    elif _only_grows(settings, shape):
        sentences.append("Without a window, old edges may have blurred them: try `COMMAND --window auto`.")
    return sentences


def _cause(database: duckdb.DuckDBPyConnection, settings: Settings, shape: _Shape) -> list[str]:
    """The first obstacle that applies, and the way around it."""
    if not shape.usual_edges and shape.versions and (settings.project or settings.where):
        shared = f"no thing is shared by 2 to {settings.max_shared:,} nodes in one window"
        chosen = "among the rows that meet its `where`" if settings.project else "no add meets its `where`"
        causes = [shared] * bool(settings.project) + [chosen] * bool(settings.where)
        return [f"No version has an edge, since {', '.join(causes)}."]
    if not shape.usual_edges:
        return ["No version has an edge yet. Add rows with `leidendb ingest`."]
    largest, waiting = database.execute(_SOLID, [settings.min_size]).fetchall()[0]
    takes = f"That takes {counted(settings.settle, 'version')}"
    if waiting:
        return [
            f"{takes} in which one is solid, and {waiting:,} {'is' if waiting == 1 else 'are'} solid now.",
            "Wait for more rows, or try `COMMAND --settle 1`.",
        ]
    if largest >= settings.min_size:
        return [
            f"{takes} in which one is solid, and none was solid for that long.",
            "To see groups that meet briefly, try a shorter --step, or `COMMAND --settle 1`.",
        ]
    if largest:
        return [
            f"The largest solid one has {largest:,} members, and min_size is {settings.min_size:,}.",
            f"Try `COMMAND --min-size {min(largest, Settings.min_size)}`.",
        ]
    if settings.objective == "cpm" and shape.communities_per_node > 0.5:
        return [
            f"Most nodes are alone, as their edges are too light for a cpm resolution of {settings.resolution:g}.",
            f"Try `COMMAND --resolution {settings.resolution / 20:.2g}`.",
        ]
    if shape.density > 0.5 and shape.neighbours >= 2 and settings.repeats == "once" and shape.density < 1:
        return [
            "Most pairs are linked, and every edge weighs 1. To count weights, try `COMMAND --repeats sum`."
        ]
    if shape.density > 0.5 and shape.communities > 1 and settings.evidence == "pairs":
        return [
            "Most pairs are linked, so they show little. To count weights too, try `COMMAND --evidence weights`."
        ]
    if shape.communities == 1 and shape.density > 0.5 and shape.neighbours >= 2:
        return [
            "The whole graph is one close group, and evidence needs other nodes to compare it with.",
            'See it with `leidendb sql STORE "FROM current_membership"`, or look for parts in it with '
            f"`COMMAND --resolution {1.5 * settings.resolution:g}`.",
        ]
    if shape.versions < settings.settle and shape.versions and settings.step != "1s":
        takes = f"{takes}, and there {'is' if shape.versions == 1 else 'are'} {shape.versions}; nor is any solid yet."
        return [takes, "Wait for more rows, or try a shorter --step, as `COMMAND --window auto` may choose."]
    degree = f"A node has {shape.neighbours:.1f} neighbours on average"
    can_grow = 0 < window_steps(settings) < shape.versions
    longer = f"`COMMAND --window {_steps(settings, 3 * window_steps(settings))}`" if can_grow else ""
    if shape.neighbours < _FEW_NEIGHBOURS:
        way_out = f"Try a longer --window, as in {longer}." if can_grow else "Only more rows can change that."
        return [f"{degree}, too few to tell groups from chance.", way_out]
    sentences = [f"{degree}, but no group stands out from chance, so do not act on `events`."]
    if _only_grows(settings, shape):
        sentences.append("Without a window, groups that change blur each other: try `COMMAND --window auto`.")
    elif can_grow:
        sentences.append(f"There may be none. To look for groups that meet rarely, try {longer}.")
    return sentences


def _only_grows(settings: Settings, shape: _Shape) -> bool:
    return settings.window is None and not shape.has_shrunk and shape.versions > 2 * settings.settle


def _steps(settings: Settings, count: int) -> Duration:
    return Duration.parse(settings.step, "step").times(count)
