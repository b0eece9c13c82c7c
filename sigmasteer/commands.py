"""What each command does and prints. A command returns its exit code, or nothing for 0."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.export import Export, check_name
from ground.errors import InputError, SigmasteerError, about, writing
from ground.problem.design import Design
from ground.problem.scenario import Scenario, mission_of
from onboard_sim.judging.summary import measured
from sigmasteer import stages
from sigmasteer.assignments import several_values, single_values
from sigmasteer.folder import DESIGN, FLIGHT, PLOT, REPORT, TABLE, check_writable
from sigmasteer.terminal import say

if TYPE_CHECKING:
    from onboard_sim.judging.verification import Verification

VIOLATED = 4


def run(scenario: Path, out: Path, **options: Any) -> int:
    result = stages.run(scenario, out, **options)
    _describe(Design.load(out), out)
    say(Export.load(out / FLIGHT).describe())
    say(f"Wrote {out / REPORT}\n")
    return _verdict(result)


def design(scenario: Path, out: Path, **options: Any) -> None:
    check_writable(out, DESIGN)
    made = stages.design(scenario, **options)
    stages.save(made, out)
    _describe(made, out)


def export(folder: Path, precision: str = "float64", cfs: bool | str = False) -> None:
    stages.write_flight(stages.stored_design(folder), folder, precision, cfs, {})
    say(Export.load(folder / FLIGHT).describe())


def simulate(folder: Path, changes: list[str] | None = None, **options: Any) -> int:
    if changes:
        path = options.get("truth")
        truth = Scenario.load(path) if path else stages.stored_design(folder).scenario
        with about("--set "):
            options["truth"] = truth.changed(single_values(changes))
    return _verdict(stages.simulate(folder, **options))


def report(folder: Path) -> None:
    say(f"Wrote {stages.write_report(folder)}")


def sweep(scenario: Path, out: Path, vary: list[str], **options: Any) -> int:
    from sigmasteer import grid

    with about("--vary "):
        values = several_values(vary)
    rows = grid.sweep(scenario, out, values, **options)
    say(grid.describe(rows, list(values)))
    say(f"\nWrote {out / TABLE} and {out / PLOT}")
    verdicts = {row["verdict"] for row in rows}
    if grid.FAILED in verdicts:
        return SigmasteerError.exit_code
    return VIOLATED if "violated" in verdicts else 0


def init(path: Path) -> None:
    from codegen.render import render

    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)[:48]
    try:
        check_name(name)
    except InputError:
        name = "scenario"
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and was left as it is; name a new file")
    with writing(path), path.open("x", encoding="utf-8") as file:
        file.write(render("starter.toml.jinja", name=name))
    say(f"Wrote {path}. Edit it, then: sigmasteer run {path} --out {name}")


def check(scenario: Path) -> None:
    given = stages.checked(scenario)
    mission = mission_of(given)
    dynamics, times = mission.dynamics, mission.times
    say(f"{scenario}: {given.name} is valid")
    say(f"  {len(times)} nodes over {measured(times[-1], 0, dynamics.time.symbol)}")
    # As they were understood, so that a bare number in an unexpected unit shows.
    spread = 3 * mission.initial.covariance.diagonal() ** 0.5
    for axis, mean, width in zip(dynamics.states, mission.initial.mean, spread, strict=True):
        mean, width = measured(mean, 0, axis.unit), measured(width, 0, axis.unit)
        say(f"  initial {axis.name}: {mean}, 3 sigma {width}")
    for limit in mission.limits:
        nodes = f"node {limit.nodes[0]}" if len(limit.nodes) == 1 else f"{len(limit.nodes)} nodes"
        say(f"  {limit.label} at {nodes}: at most {measured(limit.upper, 0, limit.unit)}")


def inspect(image: Path) -> None:
    from codegen.image import describe

    if image.is_dir():
        image = Export.load(image / FLIGHT if (image / FLIGHT).is_dir() else image).image
    say(describe(image))


def solver(scenario: Path, out: Path) -> None:
    given = stages.checked(scenario)
    check_writable(out)

    from codegen.solver import write_project
    from ground.optimise import first_subproblem

    with about(f"{scenario}: "):
        program = first_subproblem(given)
    write_project(program, out)
    say(f"Wrote the solver to {out}. Build it and try it there with: make check")


def _describe(made: Design, out: Path) -> None:
    unit = mission_of(made.scenario).dynamics.fuel_unit
    ending = "converged" if made.converged else "met its limits but had not converged"
    say(f"Designed {made.scenario.name} to {out / DESIGN}")
    say(f"  {ending} after {made.iterations} iterations, on {made.points} points ({made.rule})")
    bound, mean = measured(made.dv99_bound, 0, unit), measured(made.dv_mean, 0, unit)
    say(f"  ΔV99 bound {bound}, mean ΔV {mean}")
    for note in made.notes:
        say(f"  note: {note}")


def _verdict(result: Verification) -> int:
    say(result)
    return VIOLATED if result.verdict == "violated" else 0
