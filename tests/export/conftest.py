import pytest

import leidendb
from tests.export.graphs import ROWS
from tests.streams import table


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    with leidendb.create(tmp_path_factory.mktemp("export") / "it's a store", window="5d") as store:
        store.ingest(table(ROWS))
    return store
