"""Design, export, simulate and report, as the command line and the Python API share them.

Each stage imports what it needs when it runs, since start-up is much of the time a design takes.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.export import Export, check_name
from codegen.standing import RECORD, Standing
from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.scenario import Scenario, mission_of
from sigmasteer import saving
from sigmasteer.folder import (
    DESIGN,
    FLIGHT,
    REPORT,
    VERIFICATION,
    Files,
    check_writable,
    commit,
    locked,
    versions,
)
from sigmasteer.process import one_blas_thread
from sigmasteer.stored import Results, stored_export, stored_results
from sigmasteer.terminal import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ground.convex.conic import ConicSolver
    from onboard_sim.flying.controller import Controller
    from onboard_sim.flying.navigator_code import NavigatorCode
    from onboard_sim.judging.verification import Verification

BAUD = 115200


def run(
    scenario: Scenario | str | Path,
    out: str | Path,
    *,
    samples: int | None = None,
    seed: int = 0,
    solver: str = "clarabel",
    start: Design | str | Path | None = None,
    precision: str = "float64",
    cfs: bool | str = False,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
) -> Verification:
    """Design, export, simulate and report. `out` changes only once all of them have finished."""
    flying = {"samples": samples, "seed": seed, "workers": workers, "scheduler": scheduler}
    options = saving.ExportOptions(precision, cfs)
    designing = {"solver": solver, "start": start, "time_limit": time_limit}
    results, _ = run_all(scenario, Path(out), options, designing, flying)
    assert results.verification is not None
    return results.verification


def run_all(
    scenario: Scenario | str | Path,
    out: Path,
    exporting: saving.ExportOptions,
    designing: dict[str, Any],
    flying: dict[str, Any],
) -> tuple[Results, Export]:
    """As `run`, with the options of each stage apart. Returns all that was written."""
    from codegen.compiler import require_compiler
    from onboard_sim.flying.controller import HostController
    from onboard_sim.flying.workers import worker_count
    from onboard_sim.simulate import check_sampling

    check_sampling(flying.get("samples"), flying.get("seed", 0))
    worker_count(flying.get("workers"), flying.get("scheduler"))
    given = checked(scenario)
    check_writable(out, *saving.design_names(given), FLIGHT, VERIFICATION, REPORT)
    require_compiler()

    made = optimised(given, scenario, **designing)
    with exporting.trial_export(made) as trial:
        controller = HostController(trial.folder)
    result = _fly(made, controller, **flying)
    results = Results(made, result, saving.standing_after(made, result, out))
    files: Files = {
        **saving.design_files(made),
        VERIFICATION: result.to_json(),
        REPORT: _page(results),
    }
    with locked(out, create=True):
        saving.save_run(made, result, files, out, exporting)
        return results, Export.load(out / FLIGHT)


def design(
    scenario: Scenario | str | Path,
    *,
    solver: str = "clarabel",
    start: Design | str | Path | None = None,
    time_limit: float | None = None,
) -> Design:
    """Optimise the policy, from the design `start` if given. Writes nothing.

    After `time_limit` seconds it keeps the best design that has met the dense check.
    Raises InfeasibleError where none is found that meets the limits.
    """
    return optimised(checked(scenario), scenario, solver, start, time_limit)


def optimised(
    given: Scenario,
    source: Scenario | str | Path,
    solver: str = "clarabel",
    start: Design | str | Path | None = None,
    time_limit: float | None = None,
) -> Design:
    """As `design`, of a checked scenario. Errors name the file that is its `source`."""
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"the time limit is {time_limit!r}; give a positive number of seconds")
    if not isinstance(start, Design | None):
        start = Design.load(start)

    from ground.optimise import optimise

    with naming(source), one_blas_thread(), progress("design", "iterations") as show:
        return optimise(
            given,
            solver=_solver(solver),
            start=start,
            observer=lambda iterations, stage: show(iterations, note=stage),
            time_limit=time_limit,
        )


def export(
    design: Design,
    out: str | Path,
    *,
    precision: str = "float64",
    cfs: bool | str = False,
    fmu: bool = False,
    tuning: Mapping[str, Any] | None = None,
) -> Path:
    """Write design.json and the flight C into `out`, and return the flight folder.

    `cfs` adds the cFS table; a string gives its "APP.Table" name. `fmu` adds an FMU. `tuning`
    changes what the navigator assumes, by scenario keys such as "filter.underweighting".
    """
    if not isinstance(design, Design):
        raise InputError("export takes a Design; give one from sigmasteer.design or Design.load")
    options = saving.ExportOptions(precision, cfs, fmu, tuning)
    return saving.save_export(design, Path(out), options, is_stored=False).folder


def simulate(
    out: str | Path,
    *,
    samples: int | None = None,
    seed: int = 0,
    truth: Scenario | str | Path | None = None,
    faults: Iterable[str] = (),
    target: str = "host",
    baud: int = BAUD,
    workers: int | None = None,
    scheduler: str | None = None,
    save: bool = True,
    navigator: str | Path | None = None,
    tuning: Mapping[str, Any] | None = None,
) -> Verification:
    """Fly the export in `out` in closed loop, and unless `save` is false write verification.json.

    `truth` replaces the design's scenario. `faults` are KIND:NODE, such as "missed-burn:3".
    `target` is "host", "emulator", or a serial port that runs at `baud`. `navigator` is a folder
    with the user's own navigator, and `tuning` changes what the exported one assumes.
    """
    flying = {"samples": samples, "seed": seed, "workers": workers, "scheduler": scheduler}
    return flown(Path(out), truth, faults, target, baud, save, navigator, tuning, **flying)[0]


def flown(
    out: Path,
    truth: Scenario | str | Path | None = None,
    faults: Iterable[str] = (),
    target: str = "host",
    baud: int = BAUD,
    save: bool = True,
    navigator: str | Path | None = None,
    tuning: Mapping[str, Any] | None = None,
    **flying: Any,
) -> tuple[Verification, Standing]:
    """As `simulate`, with the table's standing once this run is counted."""
    from onboard_sim.flying.faults import inject
    from onboard_sim.flying.navigator_code import other_code
    from onboard_sim.simulate import check_sampling

    check_sampling(flying.get("samples"), flying.get("seed", 0))
    if not isinstance(truth, Scenario | None):
        truth = checked(truth)
    with ExitStack() as stack:
        with locked(out):  # until the export has been compiled
            stored, exported = stored_export(out)
            basis = versions(out, DESIGN, f"{FLIGHT}/{exported.image.name}")
            if save:
                check_writable(out, VERIFICATION, FLIGHT)
            code = other_code(stored, exported, navigator, tuning or {})
            controller = stack.enter_context(_controller(exported.folder, target, baud, code))
        faulty = inject(controller, [faults] if isinstance(faults, str) else faults)
        result = _fly(stored, faulty, truth=truth, navigator=code, **flying)
    if save:
        saving.save_verification(stored, result, out, basis)
    return result, saving.standing_after(stored, result, out)


def write_report(out: str | Path) -> Path:
    """Write report.html from the design and any verification in `out`, and return its path."""
    out = Path(out)
    with locked(out):
        results = stored_results(out)
        basis = versions(out, DESIGN, VERIFICATION, f"{FLIGHT}/{RECORD}")
    check_writable(out, REPORT)
    commit(out, {REPORT: _page(results)}, basis=basis)
    return out / REPORT


def figures(out: str | Path) -> dict[str, Figure]:
    """The report's Matplotlib figures, by name."""
    from sigmasteer import report

    results = stored_results(Path(out))
    return report.figures(results.design, results.verification)


def propagate(scenario: Scenario | str | Path) -> FloatArray:
    """The path (nodes, nx) of the initial mean state, without control or noise, at the nodes.

    A path that goes below a body's surface gives a warning.
    """
    from ground.problem.coast import uncontrolled
    from ground.problem.impacts import impact_notes

    given = loaded(scenario)
    with naming(scenario):
        mission = mission_of(given, partial=True)
        states = uncontrolled(mission)[1]
        for note in impact_notes(mission):
            warnings.warn(note, stacklevel=2)
    return states


def loaded(scenario: Scenario | str | Path) -> Scenario:
    """The scenario, read if it is a path."""
    if not isinstance(scenario, Scenario | str | Path):
        raise InputError("the scenario is neither a Scenario nor a path; use Scenario(**tables)")
    return scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)


def checked(scenario: Scenario | str | Path) -> Scenario:
    """As `loaded`, once it is known that it can be designed and that its name can be exported."""
    given = loaded(scenario)
    mission_of(given)
    with naming(scenario):
        check_name(given.name)
    return given


def naming(scenario: Scenario | str | Path) -> Any:
    """A context in which an InputError's message begins with the scenario's file."""
    return nullcontext() if isinstance(scenario, Scenario) else about(f"{scenario}: ")


def _solver(name: str) -> ConicSolver | None:
    if name == "generated":
        from codegen.solver import GeneratedSolver

        return GeneratedSolver()
    if name != "clarabel":
        raise InputError(f"the solver is {name!r}; give clarabel or generated")
    return None


@contextmanager
def _controller(
    folder: Path, target: str, baud: int, navigator: NavigatorCode | None
) -> Iterator[Controller]:
    if target == "host":
        from onboard_sim.flying.controller import HostController

        yield HostController(folder)
        return
    from onboard_sim.flying.link import emulated_controller, serial_controller

    emulated = target == "emulator"
    with (
        emulated_controller(folder, navigator)
        if emulated
        else serial_controller(folder, target, baud) as it
    ):
        yield it


def _fly(design: Design, controller: Controller, **options: Any) -> Verification:
    from onboard_sim.simulate import simulate

    with progress("simulate", "flights") as show:
        return simulate(design, controller, observer=show, **options)


def _page(results: Results) -> bytes:
    from sigmasteer import report

    return report.html(*results)
