"""A container's quota of processor time bounds the default number of threads."""

import math

import pytest

from leidendb.kernels import processors, threads


def first_version(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (None, {}, math.inf),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/pods/a/b", {"pods/a/b/cpu.max": "max 100000", "pods/a/cpu.max": "50000 50000"}, 1),
        ("0::/pods/a", {"pods/a/cpu.max": "200000 100000", "pods/cpu.max": "800000 100000"}, 2),
        ("0::/pods/a", {"pods/other/cpu.max": "100000 100000"}, math.inf),
        ("4:cpu,cpuacct:/", first_version("cpu", -1), math.inf),
        ("4:cpu,cpuacct:/docker/1f", first_version("cpu,cpuacct", 50_000), 0.5),
        ("4:cpu,cpuacct:/docker/1f/job", first_version("cpu/job", 300_000), 3),
        ("5:cpuset:/x\n4:cpu:/a/b", first_version("cpu/a", 200_000) | first_version("cpu/x", 100_000), 2),
        ("0::/", {"cpu.max": "100000 0"}, math.inf),
    ],
)
def test_the_tightest_quota_counts(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups + "\n"} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert processors.processor_quota(tmp_path) == expected


@pytest.mark.parametrize(("quota", "team"), [(0.2, 1), (1, 1), (2.5, 3), (math.inf, 8)])
def test_the_quota_bounds_the_default_but_not_a_choice(monkeypatch, quota, team):
    monkeypatch.setattr(processors.os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(processors, "processor_quota", lambda: quota)
    assert (threads.team_size(None, 10**7), threads.team_size(5, 10**7)) == (team, 5)
