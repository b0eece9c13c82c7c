"""A design with the generated solver against the same with Clarabel, as whole processes.

    python -m benchmarks.generated_solver [--repeats N] [SCENARIO ...]

The first run builds the solver in an empty cache. The others take turns, and each ratio is the
median over those turns.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median

import sigmasteer
from benchmarks.harness import EXAMPLES, SIGMASTEER, Usage, header, measure, row


def design(scenario: Path, solver: str, scratch: str) -> Usage:
    command = "design", scenario, "--out", Path(scratch, solver), "--solver", solver
    return measure(*SIGMASTEER, *command, SIGMASTEER_CACHE=str(Path(scratch, "cache")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", type=Path, default=[EXAMPLES / "halo_cut4.toml"])
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    header("Scenario", "Bound's ratio", "First run, CPU s", "Cached, CPU ratio", "Wall ratio")
    for scenario in options.scenarios:
        solvers = "generated", "clarabel"
        with tempfile.TemporaryDirectory() as scratch:
            first = design(scenario, "generated", scratch)
            turns = [
                [design(scenario, s, scratch) for s in solvers] for _ in range(options.repeats)
            ]
            ours, theirs = (sigmasteer.Design.load(Path(scratch, s)).dv99_bound for s in solvers)
        cpu = median(generated.cpu / clarabel.cpu for generated, clarabel in turns)
        wall = median(generated.wall / clarabel.wall for generated, clarabel in turns)
        ratios = f"{cpu:.2f}", f"{wall:.2f}"
        row(f"`{scenario.stem}`", f"{ours / theirs:.4f}", f"{first.cpu:.1f}", *ratios)


if __name__ == "__main__":
    main()
