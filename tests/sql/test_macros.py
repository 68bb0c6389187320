import duckdb
import pytest

from tests.sql.conftest import SNAPSHOTS
from tests.streams import day


@pytest.fixture(scope="module")
def rows(told):
    """Queries go through a plain read-only client."""
    with duckdb.connect(told.path / "catalog.duckdb", read_only=True) as client:
        yield lambda query, *parameters: client.execute(query, parameters).fetchall()


def groups(members):
    return sorted("".join(sorted(n for n, c in members if c == id)) for id in {c for _, c in members})


def test_membership_in_each_version(rows):
    for version, snapshot in enumerate(SNAPSHOTS, 1):
        assert groups(rows("FROM membership_at_version(?)", version)) == sorted(
            "".join(sorted(g)) for g in snapshot
        )
    assert rows("FROM membership_at_version(0)") == rows("FROM membership_at_version(8)") == []
    assert groups(rows("FROM current_membership")) == ["abcd"]


def test_a_time_never_reads_the_future(rows):
    for macro in ("membership_at", "communities_at", "graph_at"):
        assert rows(f"FROM {macro}(?)", day(0, 23)) == []
    assert groups(rows("FROM membership_at(?)", day(1))) == ["abcdefg", "xyz"]
    assert groups(rows("FROM membership_at(?)", day(1, 23))) == ["abcdefg", "xyz"]
    assert groups(rows("FROM membership_at('2030-01-01')")) == ["abcd"]
    assert rows("SELECT * EXCLUDE strength FROM communities_at(?) ORDER BY 1", day(1)) == [
        (1, 7, 21, 42),
        (2, 3, 3, 6),
    ]


def test_communities_and_events(rows):
    assert rows("SELECT * EXCLUDE established FROM communities ORDER BY 1") == [
        (1, 1, None, 4, 7),
        (2, 1, 7, 0, 8),
        (3, 2, 4, 0, 3),
    ]
    assert rows(
        "SELECT version, event, community, other FROM events WHERE event NOT IN ('grow', 'shrink') ORDER BY ALL"
    ) == [
        (1, "birth", 1, None),
        (1, "birth", 2, None),
        (2, "split", 3, 1),
        (4, "merge", 3, 2),
        (7, "death", 2, None),
    ]
    assert rows("SELECT list(moved ORDER BY version) FROM versions") == [([0, 3, 0, 3, 1, 1, 0],)]


def test_a_quiet_version_writes_nothing(rows):
    for query in (
        "membership WHERE 3 IN (valid_from, valid_to)",
        "community_stats WHERE valid_from = 3",
        "flows WHERE version = 3",
    ):
        assert rows(f"FROM {query}") == []


def test_histories(rows):
    assert rows("FROM node_history('d')") == [
        ("d", 1, 1, 5, day(1), day(5)),
        ("d", 2, 5, 6, day(5), day(6)),
        ("d", 1, 6, None, day(6), None),
    ]
    assert rows("SELECT valid_from, valid_to, size FROM community_history(2)") == [
        (1, 4, 3),
        (4, 5, 7),
        (5, 6, 8),
        (6, 7, 7),
    ]
    assert rows("FROM node_history('nobody')") == rows("FROM community_history(99)") == []


def test_lineage(rows):
    query = "SELECT community, relation, depth, version, event FROM lineage(?)"
    assert rows(query, 2) == [(3, "ancestor", 1, 4, "merge"), (1, "ancestor", 2, 2, "split")]
    assert rows(query, 3) == [(1, "ancestor", 1, 2, "split"), (2, "descendant", 1, 4, "merge")]
    assert rows(query, 1) == [(3, "descendant", 1, 2, "split"), (2, "descendant", 2, 4, "merge")]


def test_together(rows):
    query = "SELECT community, valid_from, valid_to FROM together(?, ?)"
    assert rows(query, "d", "e") == [(1, 1, 2), (2, 5, 6)]
    assert rows(query, "a", "d") == [(1, 1, 5), (1, 6, None)]
    assert rows(query, "a", "x") == []


def test_changed_communities_are_those_whose_members_differ(rows):
    members = [set(rows("FROM membership_at_version(?)", version)) for version in range(8)]
    for one, before in enumerate(members):
        for other, after in enumerate(members):
            joined, left = [c for _, c in after - before], [c for _, c in before - after]
            expected = [(id, joined.count(id), left.count(id)) for id in sorted({*joined, *left})]
            assert rows("FROM changed_communities(?, ?)", one, other) == expected


def test_everything_public_has_a_comment(rows):
    public = "schema_name = 'main' AND database_name = current_database() AND NOT internal"
    for kind, least in (("views", 12), ("columns", 70), ("functions", 9)):
        ((count, commented),) = rows(f"SELECT count(*), count(comment) FROM duckdb_{kind}() WHERE {public}")
        assert count == commented >= least


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("macro", "arguments", "relation"),
    [
        ("membership_at", "as_of", "versions"),
        ("communities_at", "as_of", "versions"),
        ("graph_at", "as_of", "versions"),
        ("membership_at_version", "version", "versions"),
        ("membership_at_version", "valid_from", "membership"),
        ("membership_at_version", "versions.version", "versions"),
        ("node_history", "node", "membership"),
        ("community_history", "community", "communities"),
        ("lineage", "community", "communities"),
        ("changed_communities", "valid_from, valid_from + 2", "membership"),
        ("together", "a.node, 'd'", "membership a"),
    ],
)
def test_an_argument_may_be_a_column_named_like_one_of_ours(rows, macro, arguments, relation):
    values = rows(f"SELECT {arguments} FROM {relation}")
    marks = ", ".join("?" * len(values[0]))
    expected = [(*value, *row) for value in values for row in rows(f"FROM {macro}({marks})", *value)]
    qualified = ", ".join(
        one if "." in one or "'" in one else f"{relation}.{one}" for one in arguments.split(", ")
    )
    joined = rows(f"SELECT {qualified}, found.* FROM {relation}, {macro}({arguments}) found")
    assert sorted(joined, key=repr) == sorted(expected, key=repr) != []
