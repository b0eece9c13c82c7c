"""A sweep: design and verify at every point of a grid of scenario values."""

import hashlib
import itertools
import json
import math
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from codegen.compiler import require_compiler
from codegen.standing import VIOLATED
from ground.errors import InfeasibleError, InputError, SigmasteerError, about
from ground.problem.design import Design
from ground.problem.scenario import Scenario, mission_of, tables_of
from onboard_sim.flying.controller import HostController
from onboard_sim.flying.workers import in_processes, on_cluster, worker_count
from onboard_sim.judging.summary import warnings
from onboard_sim.judging.verification import Verification
from onboard_sim.simulate import check_sampling, simulate
from sigmasteer import __version__
from sigmasteer.folder import PLOT, TABLE, VERIFICATION, check_writable, commit, holds, versions
from sigmasteer.saving import ExportOptions, design_files, save_run, standing_after
from sigmasteer.stages import checked
from sigmasteer.stored import stored_export, stored_verification
from sigmasteer.terminal import progress
from sigmasteer.trade_table import Row, as_csv

MAX_POINTS = 10_000
INFEASIBLE, FAILED, PENDING = "infeasible", "failed", "pending"

_REASON = "infeasible.txt"
_RECEIPT = "swept.sha256"  # of the verification.json that the sweep wrote
_FIGURES = "dv99_bound", "dv99", "dv99_error", "dv_mean", "dv_unit"


class _Finished(NamedTuple):
    design: Design
    result: Verification
    files: dict[str, str]


Outcome = _Finished | SigmasteerError


def sweep(
    scenario: Scenario | str | Path,
    out: str | Path,
    vary: Mapping[str, Iterable[Any]],
    *,
    samples: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Row]:
    """Try every combination of the values in `vary`, and return the rows of sweep.csv.

    The keys are those of `Scenario.changed`. A point that is already in `out` is not done again.
    """
    from sigmasteer.trade_plot import trade_plot

    count, seed = check_sampling(samples, seed)
    out, job = Path(out), _Job(None if samples is None else count, seed)
    cores, points = worker_count(workers, scheduler), _points(checked(scenario), vary)
    check_writable(out, TABLE, PLOT)
    require_compiler()

    folders = [job.folder(point) for _, point in points]
    scenarios = dict(zip(folders, (point for _, point in points), strict=True))
    found = {folder: _stored(out / folder, point) for folder, point in scenarios.items()}
    left = [folder for folder, row in found.items() if row["verdict"] == PENDING]

    def rows() -> list[Row]:
        pairs = zip(points, folders, strict=True)
        return [values | found[folder] | {"folder": folder} for (values, _), folder in pairs]

    # The plot goes whenever the table is written, in case another sweep has drawn one meanwhile.
    commit(out, {TABLE: as_csv(rows())}, (PLOT,))
    outcomes = _outcomes(job, [scenarios[folder] for folder in left], cores, scheduler)
    with closing(outcomes), progress("sweep", "points") as show:
        show(len(found) - len(left), len(found))
        for done, (folder, outcome) in enumerate(zip(left, outcomes, strict=True), 1):
            found[folder] = _store(out / folder, scenarios[folder], outcome)
            commit(out, {TABLE: as_csv(rows())}, (PLOT,))
            show(len(found) - len(left) + done, len(found))
    commit(out, {TABLE: as_csv(rows()), PLOT: trade_plot(rows(), list(vary))}, (PLOT,))
    return rows()


@dataclass(frozen=True)
class _Job:
    """One point from start to finish. It runs in a worker, which has no part in the output."""

    samples: int | None  # None flies on while a verdict is open
    seed: int

    def folder(self, scenario: Scenario) -> str:
        """Named by all that the result depends on, so that nothing stale is ever taken up."""
        facts = [scenario.to_dict(), self.samples, self.seed, __version__]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        return f"points/{digest.hexdigest()[:16]}"

    def __call__(self, scenario: Scenario) -> Outcome:
        from ground.optimise import optimise

        try:
            with threadpool_limits(1):
                design = optimise(scenario)
            with ExportOptions().trial_export(design) as export:
                controller = HostController(export.folder)
            result = simulate(design, controller, samples=self.samples, seed=self.seed, workers=1)
            files = design_files(design) | {VERIFICATION: result.to_json()}
            return _Finished(design, result, files)
        except SigmasteerError as error:
            return error


def _points(base: Scenario, vary: Mapping[str, Iterable[Any]]) -> list[tuple[Row, Scenario]]:
    axes = {}
    for key, values in vary.items():
        axes[key] = list(values) if isinstance(values, Iterable) else []
        if isinstance(values, str) or not axes[key]:
            raise InputError(f"{key} has no list of values to sweep; give one")
    count = math.prod(map(len, axes.values()))
    if not axes or count > MAX_POINTS:
        raise InputError(f"the grid has {count * bool(axes):,} points; give 1 to {MAX_POINTS:,}")
    points = []
    for values in itertools.product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        with about(f"at {', '.join(f'{key}={value}' for key, value in changes.items())}: "):
            points.append((changes, checked(base.changed(changes))))
    return points


def _outcomes(
    job: _Job, scenarios: list[Scenario], cores: int, scheduler: str | None
) -> Generator[Outcome, None, None]:
    if scheduler is not None and scenarios:
        return on_cluster(job, scenarios, scheduler)
    if min(cores, len(scenarios)) > 1:
        return in_processes(job, scenarios, cores)
    return (job(scenario) for scenario in scenarios)


def _store(folder: Path, scenario: Scenario, outcome: Outcome) -> Row:
    """Each point's folder is an ordinary output folder. A failure is not kept, so it is retried."""
    if isinstance(outcome, InfeasibleError):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _REASON).write_text(f"{outcome}\n", encoding="utf-8")
        return _row(scenario, INFEASIBLE, str(outcome))
    if isinstance(outcome, SigmasteerError):
        return _row(scenario, FAILED, str(outcome))
    save_run(outcome.design, outcome.result, outcome.files, folder, ExportOptions())
    (folder / _RECEIPT).write_text(_receipt(folder), encoding="utf-8")
    return _flown_row(outcome.design, outcome.result, folder)


def _stored(folder: Path, scenario: Scenario) -> Row:
    """The row of a point that an earlier sweep finished, and otherwise that of a pending one."""
    if (folder / _REASON).is_file():
        return _row(scenario, INFEASIBLE, (folder / _REASON).read_text("utf-8", "replace"))
    try:
        design, _ = stored_export(folder)
    except InputError:
        return _row(scenario, PENDING)
    result = stored_verification(folder, design) if design.scenario == scenario else None
    if result is None or not holds(folder, _RECEIPT, _receipt(folder)):
        return _row(scenario, PENDING)  # the user has since changed it, or flown it in another way
    return _flown_row(design, result, folder)


def _receipt(folder: Path) -> str:
    return f"{(versions(folder, VERIFICATION)[VERIFICATION] or b'').hex()}  {VERIFICATION}\n"


def _flown_row(design: Design, result: Verification, folder: Path) -> Row:
    """A violation that the user has shown in the point's folder stands here too."""
    trial = standing_after(design, result, folder).deciding
    verdict, broken = result.verdict, ""
    if trial and trial.verdict == VIOLATED:
        verdict, broken = "violated", ", ".join(trial.limits)
    notes = *mission_of(design.scenario).notes, *warnings(result)
    row = _row(design.scenario, verdict, broken, *notes)
    return row | {name: getattr(result, name) for name in (*_FIGURES, "dv_mean_error")}


def _row(scenario: Scenario, verdict: str, reason: str = "", *notes: str) -> Row:
    return {
        "verdict": verdict,
        **dict.fromkeys(_FIGURES),
        "reason": " ".join(reason.split()),
        "folder": None,
        "dv_mean_error": None,
        "objective": tables_of(scenario).method.objective,
        "notes": " ".join(" ".join(notes).split()),
    }
