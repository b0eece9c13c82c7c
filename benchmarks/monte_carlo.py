"""Speed and memory of `sigmasteer simulate` on the halo, as whole processes.

    python -m benchmarks.monte_carlo [--samples N ...]

Where ../shared/acceptance/fly.py is present, it flies the same export in the same run, with SciPy,
and is the baseline for the ratios. It gets one BLAS thread or all, whichever is faster.
"""

import argparse
import tempfile

from benchmarks.harness import BASELINES, EXAMPLES, SIGMASTEER, header, measure, row

SCENARIO = EXAMPLES / "halo_cut4.toml"
BASELINE_SAMPLES = 100_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, nargs="+", default=[500_000, 2_000_000, 10_000_000])
    counts = parser.parse_args().samples

    with tempfile.TemporaryDirectory() as out:
        measure(*SIGMASTEER, "design", SCENARIO, "--out", out)
        measure(*SIGMASTEER, "export", out)
        runs = []
        if BASELINES.exists():
            baseline = BASELINES / "fly.py", SCENARIO, out, "--samples", BASELINE_SAMPLES
            best = min(measure(*baseline), measure(*baseline, OPENBLAS_NUM_THREADS="1"))
            runs.append(("fly.py", BASELINE_SAMPLES, best))
        for count in counts:
            usage = measure(*SIGMASTEER, "simulate", out, "--samples", count)
            runs.append(("simulate", count, usage))

    header("Program", "Flights", "Wall, s", "CPU, s", "Peak MB", "Flights a second", "Ratio")
    unit = runs[0][1] / runs[0][2].wall
    for name, count, (wall, cpu, megabytes, _) in runs:
        used = f"{wall:.1f}", f"{cpu:.1f}", f"{megabytes:.0f}"
        row(name, f"{count:,}", *used, f"{count / wall:,.0f}", f"{count / wall / unit:.1f}")


if __name__ == "__main__":
    main()
