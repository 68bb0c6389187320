"""The command line in a process of its own, where it starts and stops Spark itself."""

import os
import re
import subprocess
import sys

import pytest

import leidendb
from tests.commands import run
from tests.spark.support import ONE_JVM, assert_same, write_parts
from tests.streams import random_rows

pytestmark = ONE_JVM


def ingest(*arguments, **variables):
    command = [sys.executable, "-m", "leidendb", "ingest", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)


def test_executors_in_processes_of_their_own(spark_settings, twins, tmp_path):
    import pyspark

    raw, reduced = twins(window="4d", timezone="Europe/Paris")
    folder = write_parts(tmp_path / "calls", random_rows(3, count=2_000, nodes=24), 4)
    raw.ingest(folder)
    home = tmp_path / "spark-home"  # workers write under it
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(os.path.join(pyspark.__path__[0], name))
    result = ingest(reduced.path, folder, "--spark", "local-cluster[2,1,512]", SPARK_HOME=str(home))
    assert result.returncode == 0, result.stderr
    assert_same(raw, leidendb.open(reduced.path))
    assert not result.stdout
    *progress, commit, verdict = result.stderr.splitlines()
    assert commit.startswith("Commit 1: ") and "established" in verdict
    assert not [line for line in progress if re.search(r"WARN|Warning|SLF4J|\bat org", line)]


def test_a_spark_that_cannot_start_gets_one_line(spark_settings, tmp_path):
    folder = write_parts(tmp_path / "calls", random_rows(3, count=5), 1)
    for master, variables, cause in (
        ("loca[2]", {}, "Master must"),
        ("local", {"JAVA_HOME": str(tmp_path / "absent")}, "No such file"),
    ):
        result = ingest(tmp_path / "store", folder, "--spark", master, **variables)
        (message,) = result.stderr.splitlines()
        assert result.returncode == 1
        assert f"Spark cannot start on {master}" in message and cause in message
        assert not (tmp_path / "store").exists()


def test_without_the_extra_the_flag_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    folder = write_parts(tmp_path / "calls", random_rows(3, count=5), 1)
    result = run("ingest", tmp_path / "store", folder, "--spark", "local", exit_code=1)
    assert 'pip install ".[spark]"' in result.output


@pytest.mark.slow
def test_an_ordinary_ingest_imports_nothing_of_spark(tmp_path):
    folder = write_parts(tmp_path / "calls", random_rows(3, count=5), 1)
    imported = ingest(tmp_path / "store", folder, "--dry-run", PYTHONPROFILEIMPORTTIME="1").stderr
    assert "leidendb.log.admission.intake" in imported
    assert "pyspark" not in imported and "py4j" not in imported
