"""Which conditions are accepted."""

import pytest

from leidendb.errors import SettingsError
from leidendb.sql.conditions import Condition

ROW = "SELECT 'a' AS src, 1.5 AS weight, TIMESTAMP '2024-03-01' AS ts, ['x'] AS tags, {'n': 1} AS part, 'u' AS user"


def verified(text):
    condition = Condition(text, "where")
    condition.verify(["src", "weight", "ts", "tags", "part", "user"])
    condition.verify_types(ROW)
    return condition


@pytest.mark.parametrize(
    "text",
    [
        "weight BETWEEN 1 AND 2 -- a comment",
        "SRC NOT IN ('now()', 'a;b', 'read_csv') AND src.lower() LIKE 'a%'",
        "hour(ts) < 6 OR ts + INTERVAL 1 DAY >= '2024-03-01 09:00' OR ts::DATE = DATE '2024-01-01'",
        "CASE WHEN nullif(src, '') IS NULL THEN false ELSE split_part(src, '@', 2) = 'x' END",
        "list_filter(tags, lambda tag: tag <> src) = [] AND part.n = 1",
        "user = 'u' AND try(src::INTEGER) > 3 AND age(ts, TIMESTAMP '2020-01-01') > INTERVAL 1 YEAR",
    ],
)
def test_what_follows_from_the_row_is_accepted(text):
    assert verified(text).needed <= {"src", "weight", "ts", "tags", "part", "user"}


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("random() < 0.5", r"has random\(\)"),
        ("ts > now() - INTERVAL 1 DAY", r"has now\(\)"),
        ("ts > current_date", "has current_date"),
        ("ts > localtimestamp", "has localtimestamp"),
        ("ts > ago(INTERVAL 1 DAY)", r"has ago\(\)"),
        ("age(ts) < INTERVAL 1 DAY", r"has age\(\)"),
        ("ts < current_localtimestamp()", "could not be repeated"),
        ("list_filter(tags, lambda tag: tag = uuid()::VARCHAR) = []", r"has uuid\(\)"),
        ("src = current_setting('TimeZone')", "could not be repeated"),
        ("src = getvariable('x')", "could not be repeated"),
        ("json_serialize_plan('FROM ''x.csv''') IS NULL", "could not be repeated"),
        ("src IN (FROM 'list.csv')", "has a subquery"),
        ("EXISTS (FROM edges)", "has a subquery"),
        ("pg_get_viewdef(1) = src", "own columns"),
        ("read_text('x') = src", "functions of a single row"),
        ("weight > avg(weight)", "functions of a single row"),
        ("row_number() OVER () < 5", "has a window"),
        ("COLUMNS(*) IS NULL", "has a star"),
        ("weight > ?", "has a parameter"),
        ("#1 = 'a'", "has a positional reference"),
        ("true FROM edges", "not one condition"),
        ("true; SELECT 1", "not one condition"),
        ("true; DROP TABLE edges", "not one condition"),
        ("true UNION SELECT false", "not one condition"),
        ("true, false", "not one condition"),
        ("weight AS large", "not one condition"),
        ("true) OR (false", "not SQL"),
        ("true;", "not SQL"),
        ("weight >", "not SQL"),
        ("weight", "not true or false"),
        ("lower(weight, 1) = src", "cannot be run"),
        ("ts::TIMESTAMPTZ > '2024-03-01'", "with a zone"),
        ("hour(to_timestamp(weight)) = 1", "with a zone"),
        ("ts > '2024-03-01 09:00+01'", "zone would be ignored"),
    ],
)
def test_all_else_is_refused(text, fault):
    with pytest.raises(SettingsError, match=fault):
        verified(text)


def test_only_the_strings_that_a_column_meets_are_replaced():
    condition = Condition("kind IN ('é', 'o''x') OR src IN ('b', 'o''x') AND 'o''x' <> dst", "where")
    replaced = condition.replaced(["src", "dst"], {"o'x": "new"})
    assert replaced == "kind IN ('é', 'o''x') OR src IN ('b', 'new') AND 'new' <> dst"
