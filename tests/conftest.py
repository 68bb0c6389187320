import os
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PAPER_METHODS = {"static", "naive-dynamic", "delta-screening", "dynamic-frontier"}
PROGRAMS = {"spark_settings", "postgresql", "mariadb", "server", "mysql", "browser"}  # by fixture


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public graphs beside the checkout."""
    if not SHARED_DATA.is_dir():
        give_up = pytest.fail if os.environ.get("REQUIRE_SHARED_DATA") else pytest.skip
        give_up("the public graphs are not in ../shared/data")
    return SHARED_DATA


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    first_cases = {}
    for item in items:
        case = item.callspec.params if hasattr(item, "callspec") else {}
        first = first_cases.setdefault(item.nodeid.partition("[")[0], case)
        if _is_breadth(item, case, first) or _starts_a_program(item, case):
            item.add_marker(pytest.mark.slow)


def _is_breadth(item, case, first):
    """A further case where the test says so, a further seed, or a store of one of the paper's methods."""
    if item.get_closest_marker("slow_after_first") and case is not first:
        return True
    is_of_the_paper = _texts(case) & PAPER_METHODS and item.path.parent.name != "engine"
    return case.get("seed") != first.get("seed") or is_of_the_paper


def _starts_a_program(item, case):
    return PROGRAMS & {*item.fixturenames, *_texts(case)} and not item.get_closest_marker("quick")


def _texts(case):
    return {value for value in case.values() if isinstance(value, str)}
