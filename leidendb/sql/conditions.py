"""Conditions that users write in SQL. One is accepted only if a row gets the same answer for everyone, at any time.

DuckDB's parse tree says what a condition is made of, its catalog which functions repeat their results, and its
bound plan whether a time zone comes into it.
"""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

import duckdb

from leidendb.errors import SettingsError
from leidendb.sql.quoting import identifier, literal

Node = dict[str, Any]

_PLAIN = {"COLUMN_REF", "CONSTANT", "FUNCTION", "LAMBDA", "CASE", "CAST", "TYPE", "COLLATE"}
_PLAIN |= {"OPERATOR", "COMPARISON", "BETWEEN", "CONJUNCTION"}
# These read the clock, the session or files, though some release's catalog lists them as consistent.
_MISLISTED = {"current_localtime", "current_localtimestamp", "current_setting", "getvariable", "version"}
_MISLISTED |= {"json_serialize_plan"}
_FUNCTIONS = """
SELECT lower(function_name), coalesce(bool_or(function_type = 'scalar' AND stability = 'CONSISTENT'), false),
       bool_or(function_type = 'scalar'), list(macro_definition) FILTER (function_type = 'macro')
FROM duckdb_functions() GROUP BY 1
"""
_EQUALITY = re.compile("COMPARE_(NOT_?)?(EQUAL|IN|DISTINCT_FROM)")
_ZONED_TYPE = re.compile("TIME.*(ZONE|TZ)")
_ZONED_TEXT = re.compile(r"\s*\d+-\d+-\d+[ T]\d+:[\d:.]+\s*[-+A-Za-z]")
_WALL_CLOCK = "Times are on the wall clock of the store's timezone: write them as in '2024-03-01 09:00'."


class Condition:
    """`subject` begins each message. Making one only parses the text; it is not safe to run until it is verified."""

    def __init__(self, text: str, subject: str) -> None:
        self.text, self._subject = text, subject
        self.sql = f"(\n{text}\n)"  # on lines of their own, since it may end in a comment
        self._tree = self._parsed(text)
        self._parsed(self.sql)
        nodes = list(_nodes(self._tree))
        lambdas = [node["lhs"] for node in nodes if node.get("class") == "LAMBDA"]
        receivers = {node["schema"].lower() for node in nodes if node.get("schema")}  # as in `src.lower()`
        self.needed = _names(self._tree) - _names(lambdas)
        self.names = _names(self._tree) | receivers  # all that may be columns, in lower case

    def verify(self, columns: Collection[str]) -> None:
        """Refuses what could read anything but the row. `columns` are in lower case, and more may come."""
        self._verify(self._tree, columns, None)

    def verify_types(self, relation: str) -> None:
        """Refuses it unless it gives true or false for the rows of this query, in the same way in any time zone."""
        query = f"SELECT {self.sql} FROM ({relation})"
        try:
            kind = str(sandbox().sql(query).types[0])
        except duckdb.Error as error:
            raise self.refusal(f"cannot be run: {cause(error)}") from None
        if kind != "BOOLEAN":
            raise self.refusal(f"gives {kind}, and not true or false. Compare it, as in weight > 100.")
        nodes = list(_nodes(_serialized("plan", query)))
        types = {node["id"] for node in nodes if isinstance(node.get("id"), str)}
        if any(map(_ZONED_TYPE.match, types)):
            raise self.refusal(
                f"uses a time with a zone, which each reader would see differently. {_WALL_CLOCK}"
            )
        for text in filter(None, map(_string, _nodes(self._tree))):
            if _ZONED_TEXT.match(text) and any(kind.startswith("TIMESTAMP") for kind in types):
                raise self.refusal(f"has {text!r}, whose zone would be ignored. {_WALL_CLOCK}")

    def replaced(self, columns: Collection[str], values: Mapping[str, str]) -> str:
        """The text, with other strings in place of those that it tests these columns, and no others, to equal."""
        text, places = self.text.encode(), dict[int, str]()
        for node in _nodes(self._tree):
            if "class" in node and _EQUALITY.fullmatch(node["type"]):
                sides = node.get("children") or [node["left"], node["right"]]
                others = [side for side in sides if side["class"] != "CONSTANT"]
                if all(side["class"] == "COLUMN_REF" for side in others) and _names(others) <= set(columns):
                    places |= {side["query_location"]: old for side in sides if (old := _string(side))}
        for place, old in sorted(places.items(), reverse=True):
            start, quoted = place - len("SELECT "), literal(old).encode()
            if old in values and text.startswith(quoted, start):
                text = text[:start] + literal(values[old]).encode() + text[start + len(quoted) :]
        return text.decode()

    def refusal(self, fault: str) -> SettingsError:
        return SettingsError(f"{self._subject} {self.text!r} {fault}")

    def _parsed(self, text: str) -> Node:
        parsed = _serialized("sql", f"SELECT {text}")
        if parsed["error"] and parsed["error_type"] == "parser":
            raise self.refusal(f"is not SQL: {cause(parsed['error_message'])} Write it as in weight > 100.")
        nodes, bare = [one["node"] for one in parsed.get("statements", [])], _select("SELECT 0")
        items = nodes[0].get("select_list", []) if len(nodes) == 1 else []
        if len(items) == 1 and nodes[0] == bare | {"select_list": items} and not items[0].get("alias"):
            return items[0]
        raise self.refusal("is not one condition. Write only what would follow WHERE, as in weight > 100.")

    def _verify(self, tree: Node, columns: Collection[str], within: str | None) -> None:
        """`within` is the call of the macro whose definition the tree is."""
        for node in _nodes(tree):
            if node.get("class") == "FUNCTION":
                self._verify_call(node, within)
            elif "class" in node and node["class"] not in _PLAIN:
                part = within or f"a {node['class'].lower().replace('_', ' ')}"
                raise self.refusal(f"has {part}, and may use only the row's own columns.")
        for name in sorted(_names(tree) - set(columns)):  # a word such as current_date is a call
            plan = _serialized("plan", f"SELECT {identifier(name)}")
            if any(node.get("expression_class") == "BOUND_FUNCTION" for node in _nodes(plan)):
                raise self._unrepeatable(within or name)

    def _verify_call(self, call: Node, within: str | None) -> None:
        name = call["function_name"].lower()
        part = within or f"{name}()"
        repeats, is_built_in, definitions = _functions().get(name, (False, False, None))
        if is_built_in:
            is_age_today = name == "age" and len(call.get("arguments") or call.get("children", ())) < 2
            if not repeats or name in _MISLISTED or is_age_today:
                raise self._unrepeatable(part)
        elif definitions:
            for definition in definitions:
                self._verify(_select(f"SELECT {definition}")["select_list"][0], (), part)
        else:
            raise self.refusal(f"has {part}, which is none of DuckDB's functions of a single row.")

    def _unrepeatable(self, part: str) -> SettingsError:
        return self.refusal(
            f"has {part}, whose value does not follow from the row, so the answer could not be repeated. "
            "Use a fixed value instead."
        )


def sandbox() -> duckdb.DuckDBPyConnection:
    """A connection for one thread, which reaches no file and has no table."""
    return _database().cursor()


def cause(error: object) -> str:
    return re.sub(r"^\w[\w ]* Error: |[.!]?$", "", str(error).strip().partition("\n")[0]) + "."


@cache
def _database() -> duckdb.DuckDBPyConnection:
    closed = ("enable_external_access", "autoinstall_known_extensions", "python_enable_replacements")
    return duckdb.connect(config={"threads": 1, **dict.fromkeys(closed, False)})


@cache
def _functions() -> dict[str, tuple[bool, bool, list[str] | None]]:
    """By name: whether some form of it repeats its results, whether it is built in, and a macro's definitions."""
    return {row[0]: row[1:] for row in sandbox().execute(_FUNCTIONS).fetchall()}


def _serialized(form: str, query: str) -> Node:
    statement = f"SELECT json_serialize_{form}(?::VARCHAR, skip_null := true, skip_empty := true)"
    return json.loads(sandbox().execute(statement, [query]).fetchall()[0][0])


def _select(query: str) -> Node:
    return _serialized("sql", query)["statements"][0]["node"]


def _nodes(tree: object) -> Iterator[Node]:
    waiting = [tree]
    while waiting:
        if isinstance(one := waiting.pop(), dict):
            yield one
            waiting += one.values()
        elif isinstance(one, list):
            waiting += one


def _names(tree: object) -> set[str]:
    return {node["column_names"][0].lower() for node in _nodes(tree) if node.get("class") == "COLUMN_REF"}


def _string(node: Node) -> str | None:
    """The value of a string constant, as DuckDB 2 or 1.5 gives it."""
    if node.get("class") != "CONSTANT":
        return None
    if "literal" in node:
        return node["literal"].get("text") if node["literal"]["kind"] == "STRING" else None
    return node["value"].get("value") if node["value"]["type"]["id"] == "VARCHAR" else None
