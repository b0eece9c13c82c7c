"""Speed and memory of `sigmasteer design`, as whole processes.

    python -m benchmarks.design [--repeats N]

The unit of the ratios is the time that ../shared/acceptance/paper_step.py prints for one subproblem
as the paper writes it. Without that program, it is the time of the first case. The cases take
turns, and each figure is a median.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import sigmasteer
from benchmarks.harness import BASELINES, EXAMPLES, SIGMASTEER, header, measure, row

SCENARIOS = "halo_cut4", "halo_cut6_skew", "halo_cut6", "halo_navigation", "halo_flight", "two_body"
CASES = [
    *((name, "clarabel", "Clarabel") for name in SCENARIOS),
    *(
        (name, "generated", label)
        for name in ("halo_cut4", "two_body")
        for label in ("generated, with its build", "generated, cached")
    ),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    steps, usages, designs = [], defaultdict(list), {}
    for _ in range(parser.parse_args().repeats):
        if BASELINES.exists():
            steps.append(float(measure(BASELINES / "paper_step.py").output.split()[-1]))
        with tempfile.TemporaryDirectory() as scratch:
            out, cache = Path(scratch, "out"), str(Path(scratch, "cache"))
            for name, solver, label in CASES:
                command = "design", EXAMPLES / f"{name}.toml", "--out", out, "--solver", solver
                usages[name, label].append(measure(*SIGMASTEER, *command, SIGMASTEER_CACHE=cache))
                designs[name, label] = sigmasteer.Design.load(out)

    seconds = {case: median(usage.wall for usage in runs) for case, runs in usages.items()}
    unit = median(steps) if steps else next(iter(seconds.values()))
    print(f"The unit is {unit:.1f} s.\n")
    header("Scenario", "Solver", "Iterations", "Bound, m/s", "Seconds", "Ratio", "Peak MB")
    for (name, label), design in designs.items():
        wall, peak = seconds[name, label], max(usage.megabytes for usage in usages[name, label])
        used = f"{wall:.1f}", f"{wall / unit:.2f}", f"{peak:.0f}"
        row(f"`{name}`", label, design.iterations, f"{1e3 * design.dv99_bound:.3f}", *used)


if __name__ == "__main__":
    main()
