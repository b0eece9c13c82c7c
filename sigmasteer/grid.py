"""A sweep: design and verify at every point of a grid of scenario values."""

import csv
import hashlib
import io
import itertools
import json
import math
import tempfile
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from codegen import export as flight
from codegen.compiler import require_compiler
from ground.errors import InfeasibleError, InputError, SigmasteerError, about
from ground.problem.design import Design
from ground.problem.scenario import Scenario
from onboard_sim.flying.controller import HostController
from onboard_sim.flying.workers import in_processes, on_cluster, worker_count
from onboard_sim.judging.summary import aligned, measured
from onboard_sim.judging.verification import Verification
from onboard_sim.simulate import check_sampling, simulate
from sigmasteer import __version__
from sigmasteer.folder import DESIGN, PLOT, REPORT, TABLE, VERIFICATION, check_writable, commit
from sigmasteer.stages import checked
from sigmasteer.terminal import progress

MAX_POINTS = 10_000
INFEASIBLE, FAILED, PENDING = "infeasible", "failed", "pending"

_REASON = "infeasible.txt"
_FIGURES = "dv99_bound", "dv99", "dv99_error", "dv_mean", "dv_unit"

Row = dict[str, Any]
Outcome = tuple[Design, Verification] | SigmasteerError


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

    out, job = Path(out), _Job(*check_sampling(samples, seed))
    cores, points = worker_count(workers, scheduler), _points(checked(scenario), vary)
    check_writable(out, TABLE, PLOT)
    require_compiler()

    folders = [job.folder(point) for _, point in points]
    found = {folder: _stored(out / folder, job) for folder in folders}
    pairs = zip(folders, points, strict=True)
    left = {folder: point for folder, (_, point) in pairs if found[folder]["verdict"] == PENDING}

    def rows() -> list[Row]:
        pairs = zip(points, folders, strict=True)
        return [values | found[folder] | {"folder": folder} for (values, _), folder in pairs]

    commit(out, {TABLE: _csv(rows())}, (PLOT,))
    outcomes = _outcomes(job, list(left.values()), cores, scheduler)
    with closing(outcomes), progress("sweep", "points") as show:
        show(len(found) - len(left), len(found))
        for done, (folder, outcome) in enumerate(zip(left, outcomes, strict=True), 1):
            found[folder] = _store(out / folder, job, outcome)
            commit(out, {TABLE: _csv(rows())})
            show(len(found) - len(left) + done, len(found))
    commit(out, {PLOT: trade_plot(rows(), list(vary))})
    return rows()


def describe(rows: list[Row], keys: list[str]) -> str:
    """The rows as a table for the terminal."""
    table = [(*keys, "ΔV99 bound", "ΔV99 flown", "verdict")]
    for row in rows:
        costs = ["", ""]
        if (unit := row["dv_unit"]) is not None:
            pairs = (row["dv99_bound"], 0), (row["dv99"], row["dv99_error"])
            costs = [measured(value, error, unit) for value, error in pairs]
        verdict = f"{row['verdict']}: {row['reason']}" if row["reason"] else row["verdict"]
        table.append((*(str(row[key]) for key in keys), *costs, verdict))
    return "\n".join(aligned(table))


@dataclass(frozen=True)
class _Job:
    """One point from start to finish. It runs in a worker, which has no part in the output."""

    samples: int
    seed: int

    def folder(self, scenario: Scenario) -> str:
        """Named by all that the result depends on, so that nothing stale is ever taken up."""
        facts = [scenario.to_dict(), self.samples, self.seed, __version__]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        return f"points/{digest.hexdigest()[:16]}"

    def __call__(self, scenario: Scenario) -> Outcome:
        from ground.optimise import optimise

        try:
            with threadpool_limits(1), tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
                design = optimise(scenario)
                controller = HostController(flight.export(design.schedule, scratch).folder)
            options: dict[str, Any] = {"samples": self.samples, "seed": self.seed, "workers": 1}
            return design, simulate(design, controller, **options)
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


def _store(folder: Path, job: _Job, outcome: Outcome) -> Row:
    """Each point's folder is an ordinary output folder. A failure is not kept, so it is retried."""
    if isinstance(outcome, InfeasibleError):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _REASON).write_text(f"{outcome}\n", encoding="utf-8")
    elif isinstance(outcome, SigmasteerError):
        return _row(FAILED, str(outcome))
    else:
        design, result = outcome
        files = {DESIGN: design.to_json(), VERIFICATION: result.to_json()}
        commit(folder, files, (REPORT, VERIFICATION), partial(flight.export, design.schedule))
    return _stored(folder, job)


def _stored(folder: Path, job: _Job) -> Row:
    if (folder / _REASON).is_file():
        return _row(INFEASIBLE, (folder / _REASON).read_text("utf-8", "replace"))
    try:
        result = Verification.load(folder / VERIFICATION)
    except InputError:
        return _row(PENDING)
    flown = result.samples, result.seed, result.truth, result.controller, result.precision
    if flown != (job.samples, job.seed, {}, HostController.description, "float64"):
        return _row(PENDING)  # the user has since flown this point in another way
    broken = ", ".join(check.label for check in result.constraints if check.verdict == "violated")
    return _row(result.verdict, broken) | {name: getattr(result, name) for name in _FIGURES}


def _row(verdict: str, reason: str = "") -> Row:
    return {"verdict": verdict, **dict.fromkeys(_FIGURES), "reason": " ".join(reason.split())}


def _csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
