"""The table of nodes is read as it comes, and names the communities."""

import gzip

import pyarrow as pa
import pyarrow.parquet
import pytest

import leidendb
from tests.commands import run
from tests.report.pages import embedded
from tests.streams import clique, day, table

pytestmark = pytest.mark.xdist_group("report")

GROUPS = [range(1, 8), range(11, 17), range(21, 26), range(31, 35)]
OFFICES = dict(
    zip([node for group in GROUPS for node in group], [*"AAAAAAB", *"AAAAAC", *"BBCCC", *"DEFG"], strict=True)
)
NAMES = ["A", "A (node 11)", "B + C", "D + others"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with leidendb.create(tmp_path_factory.mktemp("attribute") / "store") as store:
        store.ingest(table([row for group in GROUPS for row in clique(day(0), group)]))
    return store


def lines(pattern, header=""):
    return header + "".join(pattern.format(*row) for row in OFFICES.items())


def names_in(page):
    return [*embedded(page)["names"].values()]


FILES = {
    "tabs without a header": (lines("{}\t{}\tM\n").encode(), ["--label-by", 2]),
    "two columns": (lines("{}  {}\n").encode(), []),
    "a header, and ids last": (
        lines("3,{1},{0}\r\n", "\ufeffage,Office,id\r\n").encode(),
        ["--label-by", "office"],
    ),
    "a header, by position": (lines('{};"{}";a, b\n', "id;office;note\n").encode(), ["--label-by", 2]),
    "packed UTF-16": (gzip.compress(lines("{}|{}\n", "\n").encode("utf-16")), []),
    "rows twice, and strangers": ((2 * lines("{},{}\n") + "99,Z\n99,Y\n").encode(), []),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("form", FILES)
def test_a_file_names_the_communities(store, tmp_path, form):
    content, flags = FILES[form]
    (tmp_path / "nodes").write_bytes(content)
    run("report", store.path, "-o", tmp_path / "page.html", "--nodes", tmp_path / "nodes", *flags)
    assert names_in(tmp_path / "page.html") == NAMES


@pytest.mark.slow
def test_a_dict_a_frame_and_parquet_do_too(store, tmp_path):
    frame = pa.table({"id": [*map(float, OFFICES)], "office": [*OFFICES.values()]})
    pyarrow.parquet.write_table(frame, tmp_path / "nodes.parquet")
    for nodes in (OFFICES, frame, frame.to_pandas().set_index("id"), tmp_path / "nodes.parquet"):
        assert names_in(store.report(tmp_path / "page.html", nodes=nodes)) == NAMES


def test_communities_without_values_are_named_after_members_and_that_is_said(store, tmp_path, caplog):
    page = store.report(tmp_path / "page.html", nodes={1: "A", 2: None}, names={2: "Ours"})
    assert set(names_in(page)) == {"A", "Ours", "21, 22 & co.", "31, 32 & co."}
    assert "no value for 21 of the 22 nodes" in caplog.text


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (b"1,A,x\n2,B,y\n", [], "say with --label-by"),
        (b"id,office\n1,A\n", ["--label-by", "class"], "which is id, office"),
        (b"1,A\n", ["--label-by", 3], "from 1 to 2"),
        (b"u1,A\nu2,B\n", [], "ids of the store's nodes, such as '1'"),
        (b"1,A\n1,B\n", [], "node '1' has both 'A' and 'B'"),
        (b"1,A\n2,Paris, France\n", [], "line 2: it has 3 fields"),
        (b'1,"A\n2,B\n', [], "line 1: a quote is not closed"),
        (b"1,Z\xfcrich\n", [], "not UTF-8"),
        (b"1\n2\n", [], "a column to label them by"),
        (b"", [], "a column to label them by"),
    ],
)
def test_a_table_that_cannot_serve_is_explained(store, tmp_path, content, flags, message):
    (tmp_path / "nodes.csv").write_bytes(content)
    result = run(
        "report",
        store.path,
        "-o",
        tmp_path / "page.html",
        "--nodes",
        tmp_path / "nodes.csv",
        *flags,
        exit_code=1,
    )
    assert message in result.stderr
    assert not (tmp_path / "page.html").exists()
