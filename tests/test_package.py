import os
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    def run(*command, **variables):
        result = subprocess.run(
            command, cwd=tmp_path, env={**os.environ, **variables}, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
    site = tmp_path / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        site,
        *tmp_path.glob("*.whl"),
    )
    installed = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    assert (
        str(site)
        in run(sys.executable, "-c", "import leidendb; print(leidendb.__file__)", **installed).stdout
    )

    def leidendb(*arguments):
        return run(site / "bin" / "leidendb", *arguments, **installed)

    (tmp_path / "calls.txt").write_text("a b 1700000000\nb c 1700000001\na c 1700000002\nx y 1700200000\n")
    assert "Compiling" in leidendb("ingest", "calls", "calls.txt", "--step", "1d", "--window", "1d").stderr
    members = leidendb("sql", "calls", "FROM membership_at('2023-11-15') ORDER BY node", "--format", "csv")
    assert members.stdout.split() == ["node,community", "a,1", "b,1", "c,1"]
    events = leidendb("events", "calls", "--type", "birth,death", "--format", "csv").stdout.splitlines()
    assert [line.split(",")[2] for line in events] == ["event", "birth", "death"]
