"""How many threads of integration can run at once."""

import math
import os
from functools import cache
from pathlib import Path

CONTROL_GROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Those that this process may use, which may be fewer than the machine has."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return math.ceil(min(cores, _quota(CONTROL_GROUPS, MEMBERSHIP)))


@cache
def _quota(root: Path, membership: Path) -> float:
    """The cores' worth of time that a container or a batch job allows, on Linux.

    It is the least that the process's control group and those above it set.
    """
    groups = [Path(line.rpartition(":")[2].lstrip("/")) for line in _words(membership)]
    quotas = [math.inf]
    for group in {Path(), *groups, *(above for each in groups for above in each.parents)}:
        old = root / "cpu" / group  # version 1
        words = _words(root / group / "cpu.max") or [
            *_words(old / "cpu.cfs_quota_us"),
            *_words(old / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text("ascii", "replace").split()
    except OSError:
        return []
