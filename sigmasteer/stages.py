"""Design, export, simulate and report, as the command line and the Python API share them.

Each stage imports what it needs when it runs, since start-up is much of the time a design takes.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen import export as flight
from codegen.cfs import cfs_names
from codegen.folder import remove_files
from codegen.table import PRECISIONS
from ground.errors import InputError, about
from ground.problem.design import Design
from ground.problem.scenario import Scenario
from sigmasteer.blas import pinned
from sigmasteer.folder import (
    DESIGN,
    FLIGHT,
    REPORT,
    SIGNATURE,
    VERIFICATION,
    check_writable,
    commit,
    holds,
)
from sigmasteer.terminal import progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ground.convex.conic import ConicSolver
    from ground.convex.history import Iteration
    from onboard_sim.flying.controller import Controller
    from onboard_sim.judging.verification import Verification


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
) -> Verification:
    """Design, export, simulate and report. `out` changes only once all of them have finished."""
    from codegen.compiler import require_compiler
    from onboard_sim.flying.controller import HostController
    from onboard_sim.flying.workers import worker_count
    from onboard_sim.simulate import check_sampling

    out = Path(out)
    check_sampling(samples, seed)
    worker_count(workers, scheduler)
    if precision not in PRECISIONS:
        raise InputError(f"the precision is {precision!r}; give {' or '.join(PRECISIONS)}")
    if isinstance(cfs, str):
        cfs_names("any", "", cfs)
    check_writable(out, DESIGN, FLIGHT, VERIFICATION, REPORT)
    require_compiler()

    made = design(scenario, solver=solver, start=start)
    write = partial(flight.export, made.schedule, precision=precision, cfs=cfs)
    with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
        controller = HostController(write(scratch).folder)
    options = {"samples": samples, "seed": seed, "workers": workers, "scheduler": scheduler}
    result = _fly(made, controller, **options)
    files = {DESIGN: made.to_json(), VERIFICATION: result.to_json(), REPORT: _page(made, result)}
    commit(out, files, (REPORT, VERIFICATION), write)
    return result


def design(
    scenario: Scenario | str | Path,
    *,
    solver: str = "clarabel",
    start: Design | str | Path | None = None,
) -> Design:
    """Optimise the policy, from the design `start` if given. Writes nothing.

    Raises InfeasibleError where none is found that meets the limits.
    """
    given = checked(scenario)
    if not isinstance(start, Design | None):
        start = Design.load(start)

    from ground.optimise import optimise

    history: list[Iteration] = []
    with _naming(scenario), pinned(), progress("design", "iterations") as show:

        def observer(iteration: Iteration) -> None:
            history.append(iteration)
            show(len(history), note=f"cost {iteration.cost:.5g}, miss {iteration.violation:.1e}")

        return optimise(given, solver=_solver(solver), start=start, observer=observer)


def save(design: Design, out: Path) -> None:
    """Write design.json, and remove what was made from another."""
    if not holds(out, DESIGN, text := design.to_json()):
        commit(out, {DESIGN: text}, (REPORT, VERIFICATION), remove_files)


def export(
    design: Design, out: str | Path, *, precision: str = "float64", cfs: bool | str = False
) -> Path:
    """Write design.json and the flight C into `out`, and return the flight folder.

    `cfs` adds the cFS table; a string gives its "APP.Table" name.
    """
    if not isinstance(design, Design):
        raise InputError("export takes a Design; give one from sigmasteer.design or Design.load")
    out, text = Path(out), design.to_json()
    write_flight(design, out, precision, cfs, {} if holds(out, DESIGN, text) else {DESIGN: text})
    return out / FLIGHT


def write_flight(
    design: Design, out: Path, precision: str, cfs: bool | str, files: dict[str, str]
) -> None:
    """Export beside any new `files`. A verdict stays only if the code that it flew does."""
    check_writable(out, FLIGHT)
    write = partial(flight.export, design.schedule, precision=precision, cfs=cfs)
    with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
        flown = [path for path in write(scratch).folder.iterdir() if path.suffix in (".c", ".h")]
        same = all(holds(out / FLIGHT, path.name, path.read_text()) for path in flown)
    commit(out, files, () if same and not files else (REPORT, VERIFICATION), write)


def simulate(
    out: str | Path,
    *,
    samples: int | None = None,
    seed: int = 0,
    truth: Scenario | str | Path | None = None,
    faults: Iterable[str] = (),
    target: str = "host",
    baud: int = 115200,
    workers: int | None = None,
    scheduler: str | None = None,
    save: bool = True,
) -> Verification:
    """Fly the export in `out` in closed loop, and unless `save` is false write verification.json.

    `truth` replaces the design's scenario. `faults` are KIND:NODE, such as "missed-burn:3".
    `target` is "host", "emulator", or a serial port that runs at `baud`.
    """
    from onboard_sim.flying.faults import inject
    from onboard_sim.simulate import check_sampling

    out = Path(out)
    check_sampling(samples, seed)
    stored, exported = _exported(out)
    if not isinstance(truth, Scenario | None):
        truth = Scenario.load(truth)
    if save:
        check_writable(out, VERIFICATION)
    with _controller(exported.folder, target, baud) as controller:
        faulty = inject(controller, [faults] if isinstance(faults, str) else faults)
        options = {"samples": samples, "seed": seed, "workers": workers, "scheduler": scheduler}
        result = _fly(stored, faulty, truth=truth, **options)
    if save:
        if _exported(out)[1].crc32 != result.crc32:
            raise InputError(f"{out} was exported again during the flights; simulate it again")
        if not holds(out, VERIFICATION, text := result.to_json()):
            commit(out, {VERIFICATION: text}, (REPORT,))
    return result


def write_report(out: str | Path) -> Path:
    """Write report.html from the design and any verification in `out`, and return its path."""
    out = Path(out)
    results = _verified(out)
    check_writable(out, REPORT)
    commit(out, {REPORT: _page(*results)})
    return out / REPORT


def figures(out: str | Path) -> dict[str, Figure]:
    """The report's Matplotlib figures, by name."""
    from sigmasteer import report

    return report.figures(*_verified(Path(out)))


def checked(scenario: Scenario | str | Path) -> Scenario:
    """The scenario, read if it is a path, once it is known that its name can name an export."""
    if not isinstance(scenario, Scenario | str | Path):
        raise InputError("the scenario is neither a Scenario nor a path; use Scenario(**tables)")
    given = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    with _naming(scenario):
        flight.check_name(given.name)
    return given


def stored_design(out: Path) -> Design:
    if not (out / DESIGN).exists():
        raise InputError(
            f"{out} holds no {DESIGN}; give the folder that `sigmasteer design --out` wrote"
        )
    return Design.load(out)


def _naming(scenario: Scenario | str | Path) -> Any:
    return nullcontext() if isinstance(scenario, Scenario) else about(f"{scenario}: ")


def _solver(name: str) -> ConicSolver | None:
    if name == "generated":
        from codegen.solver import GeneratedSolver

        return GeneratedSolver()
    if name != "clarabel":
        raise InputError(f"the solver is {name!r}; give clarabel or generated")
    return None


def _exported(out: Path) -> tuple[Design, flight.Export]:
    """The design in `out` and its export, which must be as it was written."""
    stored, exported = stored_design(out), flight.Export.load(out / FLIGHT)
    if not flight.is_export_of(stored.schedule, exported.folder):
        fault = f"was exported from another design than {out / DESIGN}"
    elif altered := exported.altered():
        fault = f"was altered after the export ({', '.join(altered)})"
    else:
        return stored, exported
    raise InputError(f"{exported.folder} {fault}; run `sigmasteer export` again")


def _verified(out: Path) -> tuple[Design, Verification | None]:
    from onboard_sim.judging.verification import Verification

    if not (out / VERIFICATION).exists():
        return stored_design(out), None
    stored, exported = _exported(out)
    result = Verification.load(out)
    if (result.design_id, result.crc32) != (exported.design_id, exported.crc32):
        raise InputError(
            f"{out / VERIFICATION} is of another table; run `sigmasteer simulate` again"
        )
    return stored, result


@contextmanager
def _controller(folder: Path, target: str, baud: int) -> Iterator[Controller]:
    from onboard_sim.flying.controller import HostController
    from onboard_sim.flying.link import emulated_controller, serial_controller

    if target == "host":
        yield HostController(folder)
        return
    emulated = target == "emulator"
    with emulated_controller(folder) if emulated else serial_controller(folder, target, baud) as it:
        yield it


def _fly(design: Design, controller: Controller, **options: Any) -> Verification:
    from onboard_sim.simulate import simulate

    with progress("simulate", "flights") as show:
        return simulate(design, controller, observer=show, **options)


def _page(design: Design, verification: Verification | None) -> str:
    from sigmasteer import report

    with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
        report.write_report(design, verification, Path(scratch, REPORT))
        return f"{Path(scratch, REPORT).read_text('utf-8')}<!-- {SIGNATURE} -->\n"
