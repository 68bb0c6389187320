import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("cold", [False, True])
def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path, cold):
    site, variables = tmp_path / "site", dict(os.environ)

    def run(*command):
        result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result

    def leidendb(*arguments):
        return run(site / "bin" / "leidendb", *arguments)

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
    (wheel,) = tmp_path.glob("*.whl")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--compile",
        "--target",
        site,
        wheel,
    )
    assert not list(site.rglob("*.kernel"))
    variables |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    variables.pop("NUMBA_CACHE_DIR", None)
    assert str(site) in run(sys.executable, "-c", "import leidendb; print(leidendb.__file__)").stdout
    if not cold:  # a kernel is named by its sources, so those of the checkout serve the wheel too
        for kernel in (CHECKOUT / "leidendb").rglob("*.kernel"):
            shutil.copy(kernel, site / kernel.relative_to(CHECKOUT))

    (tmp_path / "calls.txt").write_text("a b 1700000000\nb c 1700000001\na c 1700000002\nx y 1700200000\n")
    told = leidendb("ingest", "calls", "calls.txt", "--step", "1d", "--window", "1d").stderr
    if cold:
        assert "Compiling" in told
    members = leidendb("sql", "calls", "FROM membership_at('2023-11-15') ORDER BY node", "--format", "csv")
    assert members.stdout.split() == ["node,community", "a,1", "b,1", "c,1"]
    events = leidendb("events", "calls", "--type", "birth,death", "--format", "csv").stdout.splitlines()
    assert [line.split(",")[2] for line in events] == ["event", "birth", "death"]
