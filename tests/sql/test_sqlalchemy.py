from datetime import timedelta
from decimal import Decimal

import pandas as pd
import pytest
import sqlalchemy as sa

import leidendb
from tests.streams import clique, day, table


@pytest.fixture(scope="module")
def connection(told):
    with sa.create_engine(f"leidendb:///{told.path}").connect() as connection:
        yield connection


@pytest.fixture(scope="module")
def events(connection):
    return sa.Table("events", sa.MetaData(), autoload_with=connection)


def test_an_expression_with_a_parameter_can_be_grouped_by(connection, events):
    week = sa.func.date_trunc("week", events.c.as_of)
    query = sa.select(week, sa.func.count()).where(events.c.event.in_(["birth", "death"])).group_by(week)
    assert connection.execute(query.order_by(week)).all() == [(day(0), 2), (day(7), 1)]
    assert connection.exec_driver_sql("SELECT ? + 1", (1,)).scalar() == 2


def test_an_empty_list_matches_nothing(connection, events):
    count = sa.select(sa.func.count()).select_from(events)
    written = sa.text("SELECT count(*) FROM events WHERE event IN :kinds")
    assert connection.scalar(written.bindparams(sa.bindparam("kinds", [], expanding=True))) == 0
    for column in (events.c.event, events.c.as_of, sa.tuple_(events.c.event, events.c.version)):
        assert connection.scalar(count.where(column.in_([]))) == 0
        assert connection.scalar(count.where(column.not_in([]))) == connection.scalar(count) > 0


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (sa.literal("birth").regexp_match("ir"), True),
        (sa.literal("birth").regexp_match("^IR", flags="i"), False),
        (sa.literal("birth").regexp_match("IR", flags="i"), True),
        (~sa.literal("birth").regexp_match("ir"), False),
        (sa.literal("a-b-c").regexp_replace("-", "+", flags="g"), "a+b+c"),
        (sa.cast(sa.literal(0.123456789012345), sa.Float), 0.123456789012345),
        (sa.cast(sa.literal("0.123456789"), sa.Numeric), Decimal("0.123456789")),
        (sa.try_cast(sa.literal("x"), sa.Integer), None),
        (sa.literal(6).bitwise_xor(3), 5),
        *(
            (sa.literal(left) // right, left // right)
            for left in (7, -7, 2**62 + 1, 7.5)
            for right in (2, -2)
        ),
        (sa.literal(b"a\xff"), b"a\xff"),
        (sa.cast(sa.literal("ab"), sa.LargeBinary), b"ab"),
        (sa.cast(sa.literal('{"a": [1, 2]}'), sa.JSON), {"a": [1, 2]}),
        (sa.literal({"a": [1, 2]}, sa.JSON)["a"], [1, 2]),
        (sa.literal({"a": [1, 2]}, sa.JSON)["a"][1].as_integer(), 2),
        (sa.literal(day(0)) + timedelta(hours=36), day(1, 12)),
        (sa.literal(day(2)) - sa.literal(day(0)), timedelta(days=2)),
    ],
)
def test_expressions_mean_what_sqlalchemy_says(connection, expression, expected):
    inner = sa.select(expression.label("qualify")).subquery("pivot")  # both are DuckDB's keywords
    found = connection.scalar(sa.select(inner))
    assert (found, type(found)) == (expected, type(expected))


def test_a_sample_is_a_percentage(connection):
    numbers = sa.text("SELECT range AS n FROM range(20000)").columns(sa.column("n")).subquery()

    def sampled(*arguments, **options):
        return connection.scalars(sa.select(sa.tablesample(numbers, *arguments, **options))).all()

    assert (len(sampled(0)), len(sampled(100))) == (0, 20_000)
    some, again = (sampled(sa.func.bernoulli(10), seed=sa.literal(3)) for _ in range(2))
    assert 1_700 < len(some) < 2_300 and some == again


def test_strings_are_aggregated(connection, events):
    query = sa.select(sa.func.aggregate_strings(events.c.event, "'|")).where(events.c.version == 1)
    assert connection.scalar(query) == "birth'|birth"


@pytest.mark.parametrize("level", ["AUTOCOMMIT", "SERIALIZABLE"])
def test_isolation_levels_are_taken(told, level):
    url = f"leidendb:///{told.path}"
    for engine in (
        sa.create_engine(url, isolation_level=level),
        sa.create_engine(url).execution_options(isolation_level=level),
    ):
        assert len(pd.read_sql("FROM versions", engine)) == 7


@pytest.mark.slow
def test_every_pool_sees_the_newest_commit(tmp_path):
    store = leidendb.create(tmp_path / "store")
    pools = (sa.QueuePool, sa.StaticPool, sa.SingletonThreadPool)
    engines = [sa.create_engine(f"leidendb:///{store.path}", poolclass=pool) for pool in pools]
    for number in range(3):
        assert [len(pd.read_sql("FROM edges", engine)) for engine in engines] == [3 * number] * 3
        store.ingest(table(clique(day(number), "abc")))


@pytest.mark.filterwarnings("ignore:The provided table name")
@pytest.mark.parametrize("options", [{}, {"poolclass": sa.QueuePool, "pool_size": 1, "max_overflow": 0}])
def test_a_table_that_would_vanish_unread_is_an_error(told, options):
    engine = sa.create_engine(f"leidendb:///{told.path}", **options)
    teams = pd.DataFrame({"node": ["a", "q"], "share": [0.123456789012345, 1]})
    for name in ("teams", "Teams"):
        with pytest.raises(leidendb.StoreError, match=f"{name} was not saved"):
            teams.to_sql(name, engine, index=False)
    with engine.connect() as connection:
        teams.to_sql("teams", connection, index=False)
        joined = pd.read_sql("SELECT share FROM current_membership JOIN teams USING (node)", connection)
    assert joined.share.tolist() == [0.123456789012345]
