"""How many processors this process may keep busy. A container sees all of its host's, whatever its quota."""

from __future__ import annotations

import functools
import math
import os
import re
from contextlib import suppress
from pathlib import Path


def available_processors() -> int:
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(seen, processor_quota()))


def control_groups(controller: str, system: Path) -> set[Path]:
    """Where, under the controller's mount, this process's control group and those around it may be found."""
    groups = {Path()}
    with suppress(OSError):
        lines = (system / "proc/self/cgroup").read_text()
        for own in re.findall(rf"^\d+:(?:|[^:]*\b{controller}\b[^:]*):/(.*)", lines, re.MULTILINE):
            # A container may have any group on the way to its own mounted as the root.
            names = Path(own).parts
            groups |= {Path(*names[low:high]) for high in range(len(names) + 1) for low in range(high)}
    return groups


@functools.cache
def processor_quota(system: Path = Path("/")) -> float:
    """The tightest quota of those groups, in either version of them."""
    root, quotas = system / "sys/fs/cgroup", [math.inf]
    for group in control_groups("cpu", system):
        for files in (
            [root / group / "cpu.max"],
            *(
                [root / mount / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
                for mount in ("cpu", "cpu,cpuacct")
            ),
        ):
            with suppress(OSError, ValueError):  # no quota is "max" or -1
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0 and period > 0:
                    quotas.append(quota / period)
    return min(quotas)
