"""The [guess], [method] and [solver] tables. Every key is optional."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ground.convex.scvx import Settings
from ground.convex.terms import Scales
from ground.errors import InputError
from ground.goals.objectives import OBJECTIVES
from ground.points.arrays import FloatArray
from ground.reading.schema import Quantities, Quantity, Section, Unit, Word
from ground.world.dynamics.model import Dynamics

INEXACT_THRESHOLDS = (1.0, 0.2, 0.1)
MAX_POINTS = 65_536
PLANNED_FLIGHTS = 500_000  # a design keeps the margin with which so many show that it holds


class Guess(Section):
    kind: Literal["auto", "periodic", "elements", "line", "coast"] = "auto"
    revolutions: int | None = Field(default=None, ge=0, le=1000)


class Method(Section):
    kind: Literal["moment_steering", "linear_covariance", "lqr"] = "moment_steering"
    engine: Annotated[Literal["auto", "riccati", "scvx"], Word] = "auto"
    formulation: Annotated[Literal["condensed", "paper"], Word] = "condensed"
    rule: Annotated[Literal["auto", "cut4", "cut6", "cut8", "sampled"], Word] = "auto"
    points: int | None = Field(default=None, ge=64, le=MAX_POINTS)  # of a sampled rule
    objective: Annotated[Literal[tuple(OBJECTIVES)], Word] = "dv99"  # type: ignore[valid-type]
    state_weights: Quantities = 0.0
    control_weights: Quantities = 1.0
    dense_check: bool = True

    @property
    def as_published(self) -> bool:
        """Whether this is the paper's own method, which keeps the paper's first guess."""
        return self.formulation == "paper" and not self.dense_check


class Solver(Section):
    """SCvx* parameters, named as in `scvx.Settings`. Each formulation has its own defaults."""

    time_limit: Quantity | None = None  # of the whole design, whatever its engine
    max_iterations: int | None = Field(default=None, ge=1, le=10_000)
    optimality: float | None = Field(default=None, gt=0)
    feasibility: float | None = Field(default=None, gt=0)
    acceptance: Annotated[Literal["original", "inexact"], Word] | None = None
    thresholds: list[float] | None = Field(default=None, min_length=3, max_length=3)
    shrink: float | None = Field(default=None, gt=1)
    grow: float | None = Field(default=None, ge=1)
    radius: float | None = Field(default=None, gt=0)
    min_radius: float | None = Field(default=None, gt=0)
    max_radius: float | None = Field(default=None, gt=0)
    weight: float | None = Field(default=None, gt=0)
    max_weight: float | None = Field(default=None, gt=0)
    weight_growth: float | None = Field(default=None, ge=1)
    stationarity_decay: float | None = Field(default=None, gt=0, lt=1)
    # For the paper's formulation alone.
    slack: Annotated[Literal["all", "last", "none"], Word] | None = None
    length_scale: Quantity | None = None

    @property
    def scvx_keys(self) -> list[str]:
        """Those that were given, and that only SCvx* reads."""
        return sorted(self.model_fields_set - {"time_limit"})

    @property
    def seconds(self) -> float | None:
        return None if self.time_limit is None else self.number("time_limit", Unit("s"), "positive")

    def settings(self, defaults: Settings) -> Settings:
        given = self.model_dump(exclude_none=True, exclude={"slack", "length_scale", "time_limit"})
        if self.acceptance not in (None, defaults.acceptance):
            usual = Settings.thresholds if self.acceptance == "original" else INEXACT_THRESHOLDS
            defaults = replace(defaults, thresholds=usual)
        settings = replace(defaults, **given)
        order = sorted(settings.thresholds, reverse=settings.acceptance == "inexact")
        if list(settings.thresholds) != order:
            raise InputError("solver.thresholds must rise, or fall if the acceptance is inexact")
        return settings

    def units(self, dynamics: Dynamics, path: FloatArray) -> Scales:
        """The units in which the paper's parameters are meant.

        They are the model's own, or about a central body a length and its orbit's time constant.
        """
        if dynamics.gm is None:
            if self.length_scale is not None:
                raise InputError("length_scale is for the two_body model; remove it")
            return Scales(dynamics.scales[: dynamics.nx], dynamics.scales[-1])
        length = float(np.linalg.norm(path[0, :3]))
        if self.length_scale is not None:
            length = self.number("length_scale", Unit("km"), "positive")
        speed = (dynamics.gm / length) ** 0.5
        burn = speed if dynamics.impulsive else speed**2 / length
        return Scales(np.repeat([length, speed], 3), burn)


def unused_keys(guess: Guess, method: Method, solver: Solver) -> list[str]:
    """A note for each key that was given, and that the chosen method never reads."""
    paper, regulator = method.formulation == "paper", method.kind == "lqr"
    conditions = [
        ("guess", ["revolutions"], guess.kind in ("line", "coast"), f'guess.kind "{guess.kind}"'),
        ("method", ["formulation", "engine"], regulator, 'method.kind "lqr"'),
        ("solver", solver.scvx_keys, regulator, 'method.kind "lqr"'),
        ("method", ["dense_check"], method.kind != "moment_steering", "a baseline"),
        (
            "solver",
            ["slack", "length_scale"],
            not (paper or regulator),
            "the condensed formulation",
        ),
        (
            "method",
            ["state_weights", "control_weights"],
            method.objective != "effort",
            f'method.objective "{method.objective}"',
        ),
    ]
    tables = {"guess": guess, "method": method, "solver": solver}
    return [
        f"{table}.{key} has no effect with {cause}."
        for table, keys, unused, cause in conditions
        for key in keys
        if unused and key in tables[table].model_fields_set
    ]
