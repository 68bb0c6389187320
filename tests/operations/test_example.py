import runpy
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_scheduled_ingestion_example(capsys, warnings):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "scheduled_ingestion.py"))
    commits = [line.strip() for line in capsys.readouterr().out.splitlines() if "Commit" in line]
    assert [line.partition(" (")[0] for line in commits] == [
        "Commit 1: 9 rows added, 3 versions in all",
        "Commit 2: 6 rows added, 5 versions in all",
        "Commit 3: 3 rows added, 5 versions in all, replayed from version 2",
    ]
    repeated, broken = warnings()
    assert "monday again.csv: it is not read" in repeated
    assert "thursday.csv, line 3" in broken
