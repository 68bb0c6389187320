import pytest

import leidendb


def test_the_defaults(tmp_path):
    assert dict(leidendb.create(tmp_path / "store").sql("FROM settings").fetchall()) == {
        "step": "1d",
        "window": None,
        "timezone": "UTC",
        "method": "adaptive",
        "objective": "modularity",
        "resolution": "1.0",
        "repeats": "sum",
        "min_size": "3",
        "revive": "3",
        "max_lateness": None,
        "seed": "0",
        "steady": "True",
        "settle": "3",
        "recall": None,
        "max_size": None,
        "elastic": "False",
        "evidence": "weights",
        "where": None,
        "project": None,
        "max_shared": "100",
    }


def test_a_setting_may_be_repeated_but_not_contradicted(tmp_path):
    made = leidendb.create(tmp_path / "store", step="1h", window="36h", resolution=2)
    again = leidendb.create(made.path, step="60m", window="36h", resolution="2.0", max_lateness="none")
    assert again.settings == made.settings
    for wrong in (
        {"step": "1d"},
        {"window": None},
        {"window": "1mo"},
        {"resolution": 1},
        {"timezone": "Asia/Tokyo"},
    ):
        with pytest.raises(leidendb.SettingsError, match="leidendb rebuild"):
            leidendb.create(made.path, **wrong)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step": "daily"}, "not a duration"),
        ({"step": "0d"}, "not a duration"),
        ({"step": "999y"}, "too long"),
        ({"window": "36h"}, "whole number of 1d steps"),
        ({"window": "1mo"}, "whole number of 1d steps"),
        ({"window": "1y"}, "such as 365d"),
        ({"timezone": "localtime"}, "IANA"),
        ({"timezone": "Mars/Olympus"}, "IANA"),
        ({"method": "louvain"}, "one of adaptive"),
        ({"resolution": float("nan")}, "above 0"),
        ({"min_size": 2.5}, "whole number"),
        ({"widow": "3d"}, "not a setting"),
    ],
)
def test_a_bad_setting_is_explained_and_creates_nothing(tmp_path, settings, message):
    with pytest.raises(leidendb.SettingsError, match=message):
        leidendb.create(tmp_path / "store", **settings)
    assert not (tmp_path / "store").exists()


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "mine.csv").write_text("a,b")
    with pytest.raises(leidendb.StoreError, match="not a leidendb store"):
        leidendb.create(tmp_path)
    with pytest.raises(leidendb.StoreError, match="not a leidendb store"):
        leidendb.open(tmp_path)
    assert [path.name for path in tmp_path.rglob("*")] == ["data", "mine.csv"]
