"""A finished design, and its file."""

import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from ground.convex.history import Iteration
from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.problem.gain_schedule import GainSchedule
from ground.problem.scenario import Scenario, from_dict, mission_of
from ground.reading.text import read_text

FORMAT = 3
MAX_BYTES = 500_000_000
SAME_EPOCH = 1e-4  # s; far above round-off, and below the millisecond that flight code is told


_MOMENTS = "mean", "spread", "covariance", "skewness", "kurtosis"  # whose labels are nouns


@dataclass(frozen=True)
class Margin:
    """A constraint where it comes closest to its bounds, as the design predicts it."""

    label: str
    node: int
    component: str
    value: float
    lower: float | None
    upper: float | None
    unit: str

    def describe(self) -> str:
        """The value beside the nearer bound, with digits enough to tell the two apart."""
        bounds = [bound for bound in (self.upper, self.lower) if bound is not None]
        bound = min(bounds, key=lambda bound: abs(bound - self.value))
        digits = next((n for n in range(4, 10) if f"{bound:.{n}g}" != f"{self.value:.{n}g}"), 4)
        is_moment = " of " in self.label and self.label.partition(" ")[0] in _MOMENTS
        name = self.label if is_moment else f"limit '{self.label}'"
        name += f" on {self.component}" if self.component else ""
        value, limit = (f"{v:.{digits}g} {self.unit}".strip() for v in (self.value, bound))
        kind = "limit" if bound == self.upper else "lower limit"
        return f"the {name} at node {self.node} is {value} against a {kind} of {limit}"


@dataclass(frozen=True)
class Stage:
    """One solve on the way to a design."""

    engine: str  # "riccati" or "scvx"
    rule: str  # "gaussian" for the Riccati engine, which has no points
    points: int
    iterations: int
    status: str
    next: str  # why another solve followed; empty for the last
    kept: bool  # whether its policy is the design's


@dataclass(frozen=True, eq=False)
class Design:
    """The policy `burn = feedforward[node] + gain[node] · (state − mean[node])`, and its forecast.

    For the built-in models everything is in km, km/s and s.
    """

    scenario: Scenario
    converged: bool  # if not, the limits are met but the cost was still falling
    iterations: int
    times: FloatArray  # (nodes,)
    mean: FloatArray  # (nodes, nx)
    feedforward: FloatArray  # (nodes - 1, nu)
    gain: FloatArray  # (nodes - 1, nu, nx)
    dv99_bound: float
    dv_mean: float
    cost: float  # the objective's value
    covariance: FloatArray  # (nodes, nx, nx)
    skewness: FloatArray  # (nodes, nx)
    kurtosis: FloatArray  # (nodes, nx)
    burn_sigma: FloatArray  # (nodes - 1,), the largest sigma of each commanded burn
    envelope: FloatArray  # (nodes, nx, nx), as in GainSchedule
    margins: tuple[Margin, ...]
    rule: str
    points: int
    solver: str
    notes: tuple[str, ...]  # what the user should know, such as what refinement cost
    history: tuple[Iteration, ...]
    # (nodes, nx, nx), the covariance of a filter's estimate less the true state.
    knowledge: FloatArray | None = None
    stages: tuple[Stage, ...] = ()

    @property
    def epoch_tdb(self) -> float | None:
        """Node 0 in TDB seconds past J2000, where the scenario has a date."""
        return mission_of(self.scenario).placement.epoch_tdb

    @property
    def schedule(self) -> GainSchedule:
        """The part that flies."""
        dynamics = mission_of(self.scenario).dynamics
        return GainSchedule(
            name=self.scenario.name,
            states=dynamics.states,
            controls=dynamics.controls,
            time_unit=dynamics.time.symbol,
            frame=dynamics.frame,
            impulsive=dynamics.impulsive,
            times=self.times,
            mean=self.mean,
            feedforward=self.feedforward,
            gain=self.gain,
            envelope=self.envelope,
            placement=dynamics.placement,
        )

    def to_json(self) -> str:
        """The text of design.json, one key to a line."""
        schedule = self.schedule
        stored: dict[str, Any] = {
            "format": FORMAT,
            "units": {axis.name: axis.unit for axis in (*schedule.states, *schedule.controls)}
            | {"time": schedule.time_unit, "dv": mission_of(self.scenario).dynamics.fuel_unit},
            "frame": schedule.frame,
            "epoch_tdb": self.epoch_tdb,
        }
        stored |= {field.name: getattr(self, field.name) for field in fields(self)}
        lines = (
            f"  {json.dumps(key)}: {json.dumps(value, default=_plain, allow_nan=False)}"
            for key, value in stored.items()
        )
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def load(cls, path: str | Path) -> "Design":
        """Read a design.json, or the one in a folder."""
        path = Path(path) / "design.json" if Path(path).is_dir() else Path(path)
        text = read_text(path, MAX_BYTES)
        with about(f"{path}: "):
            return cls.from_json(text)

    @classmethod
    def from_json(cls, text: str) -> "Design":
        try:
            stored = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not JSON ({error}); run sigmasteer design again") from None
        version = stored.get("format") if isinstance(stored, dict) else None
        if type(version) is not int or version < 1 or not isinstance(stored.get("scenario"), dict):
            raise InputError("is no design file; name one that sigmasteer design wrote")
        if version > FORMAT:
            raise InputError(
                f"has format {version}, and this release reads up to {FORMAT}; upgrade sigmasteer"
            )
        if version == 1:
            stored |= {"epoch_tdb": None, "knowledge": None}
        if version <= 2:
            stored |= {"stages": []}
        with about("its scenario is damaged: "):
            scenario = from_dict(stored["scenario"])
            shapes = _shapes(scenario)
        if stored.get("knowledge") is None:
            shapes["knowledge"] = None
        values = {
            field.name: _read(stored, field.name, shapes.get(field.name, field.type))
            for field in fields(cls)[1:]
        }
        if not np.allclose(values["times"], mission_of(scenario).times, rtol=1e-12, atol=0):
            raise InputError("times differ from the scenario's; run sigmasteer design again")
        design, epoch = cls(scenario, **values), _read(stored, "epoch_tdb", float | None)
        if version > 1 and not _same_epoch(epoch, design.epoch_tdb):
            raise InputError("epoch_tdb differs from the scenario's; run sigmasteer design again")
        return design


def _same_epoch(a: float | None, b: float | None) -> bool:
    return a is b if a is None or b is None else abs(a - b) <= SAME_EPOCH


def engine_text(design: Design) -> str:
    """What made the policy, such as "SCvx* on 77 points (cut4)"."""
    points = f"{design.points:,} points ({design.rule})"
    if not (kept := [stage.engine for stage in design.stages if stage.kept]):
        return f"an optimiser on {points}"  # design.json 1 and 2 do not say which
    if kept == ["scvx"]:
        return f"SCvx* on {points}"
    return f"a regulator, trimmed on {points}" if design.points else "Riccati passes"


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    # A rejected step may have overflowed, and JSON has no infinity.
    return {
        key: None if isinstance(item, float) and not math.isfinite(item) else item
        for key, item in asdict(value).items()
    }


def _shapes(scenario: Scenario) -> dict[str, Any]:
    mission = mission_of(scenario)
    nodes, nx, nu = len(mission.times), mission.dynamics.nx, mission.dynamics.nu
    return (
        dict.fromkeys(("mean", "skewness", "kurtosis"), (nodes, nx))
        | dict.fromkeys(("covariance", "envelope", "knowledge"), (nodes, nx, nx))
        | {"times": (nodes,), "burn_sigma": (nodes - 1,)}
        | {"feedforward": (nodes - 1, nu), "gain": (nodes - 1, nu, nx)}
    )


def _read(stored: dict[str, Any], key: str, form: Any) -> Any:
    """One value, where `form` is an array's shape or a type."""
    try:
        if not isinstance(form, tuple):
            text = json.dumps(stored[key], allow_nan=False)
            return TypeAdapter(form).validate_json(text, strict=True)
        entries = np.array(stored[key], object)
        if entries.shape == form and set(map(type, entries.flat)) <= {int, float}:
            return np.asarray_chkfinite(entries.astype(float))
    except (KeyError, ValueError, OverflowError, RecursionError):
        pass
    raise InputError(f"{key} is missing or damaged; run sigmasteer design again")
