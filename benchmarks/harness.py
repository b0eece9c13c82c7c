"""What the benchmarks share: whole processes timed, designs flown, and Markdown tables printed."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import sigmasteer

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
BASELINES = ROOT.parent / "shared" / "acceptance"  # outside programs, which may be absent
SCENARIOS = BASELINES.parent / "scenarios"
MISSIONS = BASELINES.parent / "missions"
SIGMASTEER = "-m", "sigmasteer"


class Usage(NamedTuple):
    wall: float  # seconds
    cpu: float
    megabytes: float  # at the peak, of the largest process
    output: str


def measure(*arguments: object, **environment: str) -> Usage:
    """Run Python with these arguments. Monte Carlo's workers are threads, so they are counted."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as process:
        output = process.stdout.read().decode() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes, output)


def fly(design: "sigmasteer.Design") -> "sigmasteer.Verification":
    with tempfile.TemporaryDirectory() as out:
        sigmasteer.export(design, out)
        return sigmasteer.simulate(out)


def verdict(result: "sigmasteer.Verification") -> str:
    """The verdict in words, with each violated limit and its flown value."""
    broken = [
        f"{check.label} {check.value:.3g}"
        for check in result.constraints
        if check.verdict == "violated"
    ]
    return result.verdict + (f": {', '.join(broken)}" if broken else "")


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
