"""What each command does and prints. A command returns its exit code, or nothing for 0."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.export import Export, check_name
from codegen.standing import Standing, read_standing
from ground.errors import InputError, SigmasteerError, about, writing
from ground.problem.design import Design, engine_text
from ground.problem.scenario import Scenario, mission_of
from ground.reading.record import recording
from onboard_sim.judging.summary import measured
from sigmasteer import saving, stages, stored, unused
from sigmasteer.assignments import several_values, single_values
from sigmasteer.folder import (
    FLIGHT,
    PLOT,
    REPORT,
    TABLE,
    check_replaceable,
    check_writable,
    locked,
    replace_file,
)
from sigmasteer.terminal import say

if TYPE_CHECKING:
    from onboard_sim.judging.verification import Verification

VIOLATED, NOT_SHOWN = 4, 5
_FACT_INDENT = 14  # the column in which `inspect` gives each fact


def run(scenario: Path, out: Path, require_holds: bool = False, **options: Any) -> int:
    names = [field.name for field in fields(saving.ExportOptions)]
    exporting, designing = _take(options, *names), _take(options, "solver", "start", "time_limit")
    results, exported = stages.run_all(
        scenario, out, saving.ExportOptions(**exporting), designing, options
    )
    assert results.verification and results.standing
    _describe(results.design, out)
    _notes(unused.in_design(results.design, designing))
    say(exported.describe())
    say(f"Wrote {out / REPORT}\n")
    return _verdict(results.verification, results.standing, require_holds)


def design(scenario: Path, out: Path, **options: Any) -> None:
    given = stages.checked(scenario)
    check_writable(out, *saving.design_names(given))
    made = stages.optimised(given, scenario, **options)
    saving.save_design(made, out)
    _describe(made, out)
    _notes(unused.in_design(made, options))


def export(folder: Path, **options: Any) -> None:
    exporting = saving.ExportOptions(**_with_tuning(options))
    with locked(folder):
        exported = saving.save_export(stored.stored_design(folder), folder, exporting, True)
        standing = read_standing(exported.folder)
    say(exported.describe())
    say(f"  standing: {standing.summary()}")


def simulate(
    folder: Path, changes: list[str] | None = None, require_holds: bool = False, **options: Any
) -> int:
    if changes:
        path = options.get("truth")
        base = Scenario.load(path) if path else stored.stored_design(folder).scenario
        with about("--set "):
            options["truth"] = base.changed(single_values(changes))
    result, standing = stages.flown(folder, **_with_tuning(options))
    _notes(unused.in_flights(options, result), indent="")
    return _verdict(result, standing, require_holds)


def report(folder: Path) -> None:
    say(f"Wrote {stages.write_report(folder)}")


def sweep(scenario: Path, out: Path, vary: list[str], **options: Any) -> int:
    from sigmasteer import grid, trade_table

    with about("--vary "):
        values = several_values(vary)
    rows = grid.sweep(scenario, out, values, **options)
    say(trade_table.describe(rows, list(values)))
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
    from sigmasteer.understood import describe

    with recording() as readings:
        given = stages.checked(scenario)
    say(f"{scenario}: {given.name} is valid")
    say("\n".join(describe(given, readings)))


def propagate(scenario: Path, out: Path) -> None:
    from ground.problem.coast import uncontrolled
    from ground.problem.impacts import impact_notes
    from sigmasteer import orbit_messages

    check_replaceable(out)
    given = stages.loaded(scenario)
    mission = mission_of(given, partial=True)
    with stages.naming(scenario):
        path = orbit_messages.Arc(*uncontrolled(mission, between=True))
        impacts = impact_notes(mission)
    form = "xml" if out.suffix.lower() == ".xml" else "kvn"
    replace_file(out, orbit_messages.coast(given.name, mission, path, form, impacts))
    say(f"Wrote {len(path.times):,} states of {given.name}, uncontrolled, to {out}")
    undated = [orbit_messages.UNDATED] if mission.placement.epoch_tdb is None else []
    _notes([*mission.notes, *undated, *impacts])


def inspect(image: Path) -> None:
    from codegen.image import describe

    with locked(image) if image.is_dir() else nullcontext():
        if image.is_dir():
            image = Export.load(image / FLIGHT if (image / FLIGHT).is_dir() else image).image
        facts, _, nodes = describe(image).partition("\n\n")
        standing = ("\n" + " " * _FACT_INDENT).join(stored.standing_lines(image))
    say(f"{facts}\n{'standing':<{_FACT_INDENT}}{standing}\n\n{nodes}")


def solver(scenario: Path, out: Path) -> None:
    given = stages.checked(scenario)
    check_writable(out)

    from codegen.solver import write_project
    from ground.solving.subproblem import first_subproblem

    with stages.naming(scenario):
        program = first_subproblem(given)
    write_project(program, out)
    say(f"Wrote the solver to {out}. Build it and try it there with: make check")


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Move those of these options that were given."""
    return {name: options.pop(name) for name in names if name in options}


def _with_tuning(options: dict[str, Any]) -> dict[str, Any]:
    with about("--tune "):
        return options | {"tuning": single_values(options.get("tuning", ()))}


def _describe(made: Design, out: Path) -> None:
    unit = mission_of(made.scenario).dynamics.fuel_unit
    ending = "converged" if made.converged else "met its limits but had not converged"
    paths = ", ".join(str(out / name) for name in saving.design_names(made.scenario))
    say(f"Designed {made.scenario.name} to {paths}")
    say(f"  {ending} after {made.iterations} iterations, by {engine_text(made)}")
    bound, mean = measured(made.dv99_bound, 0, unit), measured(made.dv_mean, 0, unit)
    say(f"  ΔV99 bound {bound}, mean ΔV {mean}")
    if (actuator := mission_of(made.scenario).actuator).mass is not None:
        most, usual = actuator.mass - actuator.masses([made.dv99_bound, made.dv_mean])
        say(f"  propellant {usual:.6g} kg at the mean ΔV, and {most:.6g} kg at the bound")
    _notes(made.notes)


def _notes(notes: Iterable[str], indent: str = "  ") -> None:
    for note in notes:
        say(f"{indent}note: {note}")


def _verdict(result: Verification, standing: Standing, require_holds: bool) -> int:
    say(result)
    if standing.verdict != result.verdict or not result.nominal:
        say(f"The table's standing in its own scenario: {standing.summary()}")
    if result.verdict == "violated":
        return VIOLATED
    shown = result.verdict == "holds" and standing.verdict != "violated"
    return NOT_SHOWN if require_holds and not shown else 0
