import json
import os
import subprocess

import pytest

import leidendb
from tests.sql import every_relation
from tests.sql.conftest import SNAPSHOTS
from tests.streams import clique, day, table

pytestmark = pytest.mark.xdist_group("every_relation")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Every relation has rows in it, and the history lies in several files."""
    folder = tmp_path_factory.mktemp("every_relation")
    store = leidendb.create(folder / "store", window="1d", settle=1, max_size=6)
    crowd = [f"{group}{member}" for group in range(8) for member in range(8)]
    for number, groups in enumerate(SNAPSHOTS):
        groups = [*groups, *(crowd[start : start + 8] for start in range(0, len(crowd), 8))]
        store.ingest(table([row for group in groups for row in clique(day(number), group)]))
    (folder / "bad.csv").write_text("src,dst,time,id\na,b,2024-03-31,7\na,,2024-03-31,8\n")
    store.ingest(folder / "bad.csv", skip_bad_rows=True, keep="id")
    store.nodes({"a": {"risk": 0.5}})
    return store


@pytest.fixture(scope="module")
def answers(store):
    return every_relation.answers(store.path)


def test_every_relation_and_macro_answers_in_a_plain_client(answers):
    assert {"FROM edges", "FROM given, membership_at(a_time)"} <= set(answers)
    assert {query: error for query, error in answers.items() if isinstance(error, str)} == {}
    by_constant = [query for query in answers if "(" in query and "given" not in query]
    assert [query for query, rows in answers.items() if not rows and query not in by_constant] == []


@pytest.mark.skipif("OLDEST_PYTHON" not in os.environ, reason="`make test-floors` runs it")
def test_the_oldest_client_gives_the_same_answers(store, answers):
    command = [os.environ["OLDEST_PYTHON"], every_relation.__file__, store.path]
    oldest = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert oldest["version"] == "1.5.0"
    assert {query: rows for query, rows in oldest["answers"].items() if rows != answers[query]} == {}
    assert oldest["answers"].keys() == answers.keys()
