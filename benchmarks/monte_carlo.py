"""Speed and memory of `sigmasteer simulate` on the halo, as whole processes.

    python benchmarks/monte_carlo.py [--samples N ...]

Where ../shared/acceptance/fly.py is present, it flies the same export in the same run, with SciPy,
and is the baseline for the ratios. It gets one BLAS thread or all, whichever is faster.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
SCENARIO = ROOT / "examples" / "halo_cut4.toml"
BASELINE = ROOT.parent / "shared" / "acceptance" / "fly.py"
BASELINE_SAMPLES = 100_000
SIGMASTEER = "-m", "sigmasteer"


def measure(*arguments: object, **environment: str) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of a Python process. Its workers are threads."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, nargs="+", default=[500_000, 2_000_000, 10_000_000])
    counts = parser.parse_args().samples

    with tempfile.TemporaryDirectory() as out:
        measure(*SIGMASTEER, "design", SCENARIO, "--out", out)
        measure(*SIGMASTEER, "export", out)
        rows = []
        if BASELINE.exists():
            baseline = BASELINE, SCENARIO, out, "--samples", BASELINE_SAMPLES
            best = min(measure(*baseline), measure(*baseline, OPENBLAS_NUM_THREADS="1"))
            rows.append(("fly.py", BASELINE_SAMPLES, *best))
        for count in counts:
            figures = measure(*SIGMASTEER, "simulate", out, "--samples", count)
            rows.append(("simulate", count, *figures))

    print("| Program | Flights | Wall, s | CPU, s | Peak MB | Flights a second | Ratio |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    unit = rows[0][1] / rows[0][2]
    for name, count, wall, cpu, megabytes in rows:
        print(
            f"| {name} | {count:,} | {wall:.1f} | {cpu:.1f} | {megabytes:.0f} "
            f"| {count / wall:,.0f} | {count / wall / unit:.1f} |"
        )


if __name__ == "__main__":
    main()
