"""`tuning.py` says that it has every tuning constant of the engine."""

import ast
from pathlib import Path

import leidendb.engine

# Sentinels, slots of an array, and what follows from the width of a number.
NOT_TUNING = {
    "NO_INDEX NONE UNLISTED NOTED REGROUPED TOUCHED INTERIOR BORDER FROZEN _SCATTERED",
    "_CLAIMED _FINISHED OPENED _STOPPED _JOINED NUM_COUNTERS RESERVED WRITTEN _FLOOR _UNUSUAL",
    "_LOW_BITS _DIGITS _DIGIT_MASK SUMMARY _LONGEST_WAIT",
}


def numbers_named_in(path):
    for statement in ast.parse(path.read_text("utf-8")).body:
        if isinstance(statement, ast.Assign):
            nodes = list(ast.walk(statement.value))
            has_number = any(type(getattr(node, "value", None)) in (int, float) for node in nodes)
            if has_number and not isinstance(statement.value, ast.Call):
                yield from (node.id for node in ast.walk(statement.targets[0]) if isinstance(node, ast.Name))


def test_no_other_module_names_a_tuned_number():
    paths = Path(leidendb.engine.__file__).parent.rglob("*.py")
    others = [path for path in paths if path.stem not in ("tuning", "value_bounds")]
    named = {name for path in others for name in numbers_named_in(path)}
    assert "NO_INDEX" in named
    assert named - set(" ".join(NOT_TUNING).split()) == set()
