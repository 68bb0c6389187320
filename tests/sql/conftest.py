import pytest

import leidendb
from tests.streams import clique, day, table

SNAPSHOTS = [
    ["abcdefg", "xyz"],  # 1: communities 1 and 2
    ["abcd", "efg", "xyz"],  # 2: 3 splits from 1
    ["abcd", "efg", "xyz"],  # 3: quiet
    ["abcd", "efgxyzw"],  # 4: 3 merges into 2
    ["abc", "efgxyzwd"],  # 5: d changes sides
    ["abcd", "efgxyzw"],  # 6: and comes back
    ["abcd"],  # 7: 2 dies
]


def ingest_snapshots(path):
    """Separate cliques, so the communities are beyond doubt. One commit each leaves several segments."""
    store = leidendb.create(path, window="1d")
    for number, groups in enumerate(SNAPSHOTS):
        store.ingest(table([row for group in groups for row in clique(day(number), group)]))
    return store


@pytest.fixture(scope="session")
def told(tmp_path_factory):
    return ingest_snapshots(tmp_path_factory.mktemp("told") / "store")
