"""What an executor does by itself. None of it needs Spark."""

import numpy as np
import pytest

from leidendb.settings import Settings
from leidendb.sources.files.file_source import FileSource
from leidendb.sources.options import ReadOptions
from leidendb.sources.spark.parts import Job, Receipts, read_file, step_starts
from leidendb.steps import EARLIEST, Calendar, to_instant
from tests.streams import day


@pytest.mark.parametrize(
    ("name", "staging", "release", "message"),
    [
        ("calls.txt", "absent/job", {}, "an executor cannot see it. Give --spark-staging"),
        ("absent.txt", ".", {}, "absent.txt: a Spark executor cannot see it"),
        ("calls.txt", ".", {"release": "0.0"}, "and the driver 0.0. Install one release"),
    ],
)
def test_an_executor_that_is_not_set_up_says_how(tmp_path, name, staging, release, message):
    (tmp_path / "calls.txt").write_text("a b 1700000000\n")
    job = Job(Settings(), ReadOptions(), EARLIEST, tmp_path / staging, **release)
    assert message in str(read_file(job, 0, FileSource(tmp_path / name, job.options), Receipts()).error)


def test_steps_are_found_for_times_that_are_ages_apart():
    calendar = Calendar("30s", "Europe/Paris")
    starts = np.array([to_instant(day(number, 1)) for number in (2_000_000, 6, -20_000, 5)])
    assert (step_starts(calendar, starts + 29_999_999) == starts).all()
