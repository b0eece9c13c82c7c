"""Speed and memory of `sigmasteer simulate`, as whole processes.

    python -m benchmarks.monte_carlo [CASE ...] [--samples N]

Where ../shared/acceptance is present, its flyer for the case flies the same export in the same run,
with SciPy, and is the baseline for the time per flight. The ephemeris cases need that folder, and
their baselines take minutes.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import (
    BASELINES,
    EXAMPLES,
    SCENARIOS,
    SIGMASTEER,
    Usage,
    header,
    measure,
    row,
)


class Case(NamedTuple):
    scenario: Path
    samples: int
    baseline: str
    baseline_samples: int  # its own default


CASES = {
    "halo_cut4": Case(EXAMPLES / "halo_cut4.toml", 2_000_000, "fly.py", 100_000),
    "nrho_year": Case(SCENARIOS / "nrho_year.toml", 125_000, "fly_ephemeris.py", 2000),
    "nrho_tracked": Case(SCENARIOS / "nrho_tracked.toml", 125_000, "fly_ephemeris.py", 2000),
}


def runs(case: Case) -> list[tuple[str, int, Usage]]:
    """The program, its flights and what it used; the baseline first."""
    found = []
    with tempfile.TemporaryDirectory() as out:
        measure(*SIGMASTEER, "design", case.scenario, "--out", out)
        measure(*SIGMASTEER, "export", out)
        if BASELINES.exists():
            flyer = BASELINES / case.baseline, case.scenario, out
            usage = measure(*flyer, "--samples", case.baseline_samples, OPENBLAS_NUM_THREADS="1")
            found.append((case.baseline, case.baseline_samples, usage))
        usage = measure(*SIGMASTEER, "simulate", out, "--samples", case.samples)
    return [*found, ("simulate", case.samples, usage)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["halo_cut4"], help=", ".join(CASES))
    parser.add_argument("--samples", type=int, help="for simulate, in place of the case's own")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}; give any of {', '.join(CASES)}")

    header(
        "Case", "Program", "Flights", "Wall, s", "CPU, s", "Peak MB", "Time a flight, as a ratio"
    )
    for name in options.cases:
        measured = runs(CASES[name]._replace(samples=options.samples or CASES[name].samples))
        unit = measured[0][2].wall / measured[0][1]
        for program, count, usage in measured:
            used = f"{usage.wall:.1f}", f"{usage.cpu:.1f}", f"{usage.megabytes:.0f}"
            row(name, program, f"{count:,}", *used, f"{usage.wall / count / unit:.3g}")


if __name__ == "__main__":
    main()
