import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from tests.commands import run
from tests.levels.support import nested_rows, trees

# COMMUNITIES_FINAL_COLUMNS in graphrag 3.3.0, and then ours.
COLUMNS = (
    "id human_readable_id community level parent children title entity_ids relationship_ids text_unit_ids period size "
    "lasting_id fingerprint"
)
PAIRS = sorted({row[1:3] for row in nested_rows(1)})


def write_index(folder, pairs):
    titles = sorted({title for pair in pairs for title in pair} | {"unrelated"})
    pq.write_table(
        pa.table({"id": [f"id {title}" for title in titles], "title": titles}), folder / "entities.parquet"
    )
    relationships = [
        {"id": f"{src}-{dst}", "source": src, "target": dst, "weight": 1.0, "text_unit_ids": [src, "shared"]}
        for src, dst in pairs
    ]
    pq.write_table(pa.Table.from_pylist(relationships), folder / "relationships.parquet")


def index_run(folder, pairs):
    write_index(folder, pairs)
    run(
        "ingest",
        folder / "store",
        folder / "relationships.parquet",
        "--snapshot",
        "--at",
        "next",
        "--max-size",
        6,
    )
    run("export", folder / "store", "--format", "graphrag", "-o", folder / "communities.parquet")
    return pq.read_table(folder / "communities.parquet").to_pylist()


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    folder = tmp_path_factory.mktemp("index")
    more = [*PAIRS, ("é3", "newcomer"), ("é3", "another")]
    return folder, index_run(folder, PAIRS), index_run(folder, more), more


def test_the_export_is_the_tree_in_the_terms_of_the_index(index):
    folder, _, rows, pairs = index
    tree = trees(leidendb.open(folder / "store"))[-1]
    number = {row["lasting_id"]: row["community"] for row in rows}
    assert list(rows[0]) == COLUMNS.split()
    assert number.keys() == {community for community, row in tree.items() if row.edges}
    for row in rows:
        ours = tree[row["lasting_id"]]
        inside = [pair for pair in pairs if ours.members.issuperset(pair)]
        assert (row["level"], row["size"], row["fingerprint"]) == (ours.level, ours.size, ours.fingerprint)
        assert row["community"] == row["human_readable_id"] > row["parent"] == number.get(ours.parent, -1)
        assert row["children"] == [
            other["community"] for other in rows if other["parent"] == row["community"]
        ]
        assert row["entity_ids"] == sorted(f"id {node}" for node in ours.members)
        assert row["relationship_ids"] == sorted(f"{src}-{dst}" for src, dst in inside)
        assert row["text_unit_ids"] == sorted({"shared", *(src for src, _ in inside)})
    assert [row["level"] for row in rows] == sorted(row["level"] for row in rows)


def test_only_the_communities_around_a_change_get_another_id(index):
    _, before, after, _ = index
    changed = [row for row in after if row["id"] not in {old["id"] for old in before}]
    assert 0 < len(changed) <= 5 < len(after) / 5
    assert all({"id é3", "id newcomer", "id another"} & {*row["entity_ids"]} for row in changed)


def test_a_relationship_of_weight_0_is_no_difference_from_the_store(index, tmp_path, caplog):
    folder, _, _, pairs = index
    write_index(tmp_path, [*pairs, ("newcomer", "another")])
    table = pq.read_table(path := tmp_path / "relationships.parquet")
    pq.write_table(table.set_column(3, "weight", [[1.0] * len(pairs) + [0.0]]), path)
    leidendb.open(folder / "store").export(tmp_path / "out", format="graphrag")
    assert "only in the file" not in caplog.text


def test_an_index_that_has_moved_on_is_pointed_out(index, tmp_path, caplog):
    write_index(tmp_path, [*PAIRS, ("é1", "later")])
    named = {name: tmp_path / f"{name}.parquet" for name in ("entities", "relationships")}
    leidendb.open(index[0] / "store").export(tmp_path / "out", format="graphrag", **named)
    assert "left out: 2, such as 'another'" in caplog.text
    assert "only in the file: 1; only in the store: 2" in caplog.text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--entities", "absent.parquet"], "cannot be read as the entities (No such file"),
        (["--entities", "relationships.parquet"], "has no column title"),
        (["--relationships", "text.parquet"], "cannot be read as the relationships"),
        (["--entities", "other/entities.parquet"], "is the title of an entity"),
        (["-o", "entities.parquet"], "holds the entities"),
        (["--format", "csv", "--entities", "entities.parquet"], "Add --format graphrag"),
    ],
)
def test_a_wrong_file_is_named_and_nothing_is_written(index, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(shutil.copytree(index[0], tmp_path / "index", ignore=shutil.ignore_patterns("store")))
    folder = tmp_path / "index"
    (folder / "text.parquet").write_text("id,source")
    (folder / "other").mkdir()
    write_index(folder / "other", [("p", "q")])
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    given = {"--format": "graphrag", "-o": "communities.parquet"} | dict(
        zip(flags[::2], flags[1::2], strict=True)
    )
    command = "export", index[0] / "store", *(word for flag in given.items() for word in flag)
    assert message in run(*command, exit_code=1).stderr
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before
