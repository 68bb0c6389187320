"""The statements that make a catalog's views and macros, from the .sql files.

The scripts about history are written for the timeline main. Any other gets the same text, with its own schemas in
place of `main` and `_leidendb` before the names that those scripts define, and its own name in place of 'main'.
"""

from __future__ import annotations

import hashlib
import re
from dataclasses import fields
from functools import cache
from importlib import resources

from leidendb.settings import MAIN, Settings, node_and_thing
from leidendb.sql.quoting import identifier, literal

# Each may use those before it.
_LOG_SCRIPTS = ("log.sql",)
_HISTORY_SCRIPTS = (
    "relations.sql",
    "confirmed.sql",
    "macros.sql",
    "graph.sql",
    "levels.sql",
    "members.sql",
    "endings.sql",
)
_SETTING_TYPES = {"int": "BIGINT", "float": "DOUBLE", "bool": "BOOLEAN"}
# What main has as tables.
_ADDED_TIMELINE = """
CREATE SCHEMA IF NOT EXISTS {public};
CREATE SCHEMA IF NOT EXISTS {private};
CREATE OR REPLACE VIEW {private}.settings AS
SELECT name, value FROM _leidendb.timeline_settings WHERE timeline = {name};
CREATE OR REPLACE VIEW {private}.commits AS
SELECT whole.* REPLACE (own.versions AS versions, own.replayed_from AS replayed_from)
FROM _leidendb.commits whole
LEFT JOIN (FROM _leidendb.timeline_commits WHERE timeline = {name}) own ON own.commit_id = whole.commit_id;
"""


def fingerprint() -> str:
    """Differs when a catalog's views were installed by another release."""
    scripts = log_script(), _read((*_HISTORY_SCRIPTS, "projected.sql")), _ADDED_TIMELINE
    return hashlib.sha256("".join(scripts).encode()).hexdigest()[:16]


@cache
def log_script() -> str:
    return _read(_LOG_SCRIPTS) + _timelines_view()


def history_script(timeline: str) -> str:
    return for_timeline(timeline, _read(_HISTORY_SCRIPTS))


def plain_graph_script() -> str:
    """Takes back, for main, what the next two replace."""
    return _read(("graph.sql", "members.sql"))


def projection_script(timeline: str, settings: Settings) -> str:
    node, thing = node_and_thing(settings)
    script = _read(("projected.sql",)).format(node=node, thing=thing, max_shared=settings.max_shared)
    return for_timeline(timeline, script)


def chosen_rows_script(timeline: str, query: str) -> str:
    """The query holds a user's text, so it is not renamed."""
    return f"CREATE OR REPLACE MACRO {private_schema(timeline)}.chosen_rows() AS TABLE {query}"


def schemas_script(timeline: str) -> str:
    """It comes before all else of a timeline."""
    names = {"public": identifier(timeline), "private": private_schema(timeline), "name": literal(timeline)}
    return "" if timeline == MAIN else _ADDED_TIMELINE.format(**names)


def dropping_script(timeline: str) -> str:
    return f"DROP SCHEMA {identifier(timeline)} CASCADE; DROP SCHEMA {private_schema(timeline)} CASCADE"


def private_schema(timeline: str) -> str:
    return "_leidendb" if timeline == MAIN else f"_leidendb_{timeline}"


def for_timeline(timeline: str, statements: str) -> str:
    """SQL that was written for main, as it reads for this timeline. It must hold no text of a user's."""
    public, private = _own_names()
    statements = public.sub(rf"{identifier(timeline)}.\g<name>", statements)
    return private.sub(private_schema(timeline), statements).replace(literal(MAIN), literal(timeline))


@cache
def _own_names() -> tuple[re.Pattern[str], re.Pattern[str]]:
    """A macro looks names up in its caller's schema, so a call of a public one gets its schema too."""
    script = _read(_HISTORY_SCRIPTS)
    macros = "|".join(re.findall(r"MACRO main\.(\w+)", script))
    public = "|".join(re.findall(r"REPLACE \w+ main\.(\w+)", script))
    private = "|".join(re.findall(r"REPLACE \w+ _leidendb\.(\w+)", script))
    return (
        re.compile(rf"(?:\bmain\.|(?<![\w.])(?=(?:{macros})\())(?P<name>{public})\b"),
        re.compile(rf"\b_leidendb(?=\.(?:{private}|settings|commits|\w+_files)\b)"),
    )


@cache
def _read(scripts: tuple[str, ...]) -> str:
    return "".join((resources.files("leidendb.sql") / name).read_text("utf-8") + "\n" for name in scripts)


def _timelines_view() -> str:
    columns, comments = [], []
    for setting in fields(Settings):
        name, kind = identifier(setting.name), _SETTING_TYPES.get(str(setting.type).split()[0], "VARCHAR")
        columns.append(f"(max(value) FILTER (one.name = {literal(setting.name)}))::{kind} AS {name}")
        comments.append(
            f"COMMENT ON COLUMN main.timelines.{name} IS 'Its setting of that name; NULL for none.';"
        )
    return f"""CREATE OR REPLACE VIEW main.timelines AS
        SELECT timeline AS name, {", ".join(columns)}
        FROM (SELECT 'main' AS timeline, * FROM _leidendb.settings UNION ALL FROM _leidendb.timeline_settings) one
        GROUP BY timeline ORDER BY timeline <> 'main', timeline;
        COMMENT ON VIEW main.timelines IS 'One row for each history that is computed from the log.';
        COMMENT ON COLUMN main.timelines.name IS 'Its name, which is also the schema of its relations.';
        {"".join(comments)}"""
