"""What each method and objective costs, and whether its limits hold in flight.

    python -m benchmarks.methods [--quick] [SCENARIO ...]

The halo as published takes most of the time.
"""

import argparse
import time

import sigmasteer
from benchmarks.harness import EXAMPLES, fly, header, row, verdict
from ground.problem.scenario import tables_of

BASELINES = {
    "Linear covariance": {"method.kind": "linear_covariance"},
    "LQR": {"method.kind": "lqr"},
}
OBJECTIVES = {
    "Tail objective": {"method.objective": "cvar"},
    "Mean objective": {"method.objective": "expected_dv"},
}
# What turns each file in examples/paper into the method as published, with its SCvx* parameters.
PUBLISHED = {"method.dense_check": False, "solver.weight": 100, "solver.weight_growth": 1.5}
PUBLISHED_FOR = {
    "two_body": {
        "solver.acceptance": "inexact",
        "solver.thresholds": [1, 0.85, 0.1],
        "solver.radius": 0.5,
    },
    "halo_cut4": {
        "solver.radius": 0.1,
        "solver.max_radius": 0.1,
        "solver.max_weight": 1e10,
        "solver.optimality": 1e-4,
        "solver.feasibility": 1e-7,
    },
}
CHANGES = {"two_body": BASELINES, "halo_cut4": BASELINES, "halo_navigation": OBJECTIVES}


def variants(name: str) -> dict[str, sigmasteer.Scenario]:
    default = sigmasteer.Scenario.load(EXAMPLES / f"{name}.toml")
    found = {label: default.changed(changes) for label, changes in CHANGES[name].items()}
    if (paper := EXAMPLES / "paper" / f"{name}.toml").exists():
        found["Paper's formulation"] = checked = sigmasteer.Scenario.load(paper)
        found["As published"] = checked.changed(PUBLISHED | PUBLISHED_FOR[name])
    return {"Default": default, **found}


def flown(design: sigmasteer.Design) -> list[str]:
    result = fly(design)
    costs = [f"{1e3 * cost:.3f}" for cost in (design.dv99_bound, result.dv99, result.dv_mean)]
    return [*costs, verdict(result)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(CHANGES), metavar="SCENARIO")
    parser.add_argument("--quick", action="store_true", help="leave out the paper's formulation")
    options = parser.parse_args()
    header("Scenario", "Method", "Iterations", "Seconds", "Bound", "ΔV99", "Mean ΔV", "Verdict")
    for name in options.names:
        for label, scenario in variants(name).items():
            if options.quick and tables_of(scenario).method.formulation == "paper":
                continue
            started = time.perf_counter()
            design = sigmasteer.design(scenario)
            seconds = time.perf_counter() - started
            row(f"`{name}`", label, design.iterations, f"{seconds:.0f}", *flown(design))


if __name__ == "__main__":
    main()
