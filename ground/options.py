"""The [guess], [method] and [solver] tables. Every key is optional."""

from typing import Annotated, Literal

from pydantic import Field

from ground.schema import Quantities, Quantity, Section, Word

MAX_POINTS = 65_536


class Guess(Section):
    kind: Literal["auto", "periodic", "elements", "line", "coast"] = "auto"
    revolutions: int | None = Field(default=None, ge=0, le=1000)


class Method(Section):
    kind: Literal["moment_steering", "linear_covariance", "lqr"] = "moment_steering"
    formulation: Annotated[Literal["condensed", "paper"], Word] = "condensed"
    rule: Annotated[Literal["auto", "cut4", "cut6", "cut8", "sobol"], Word] = "auto"
    points: int | None = Field(default=None, ge=64, le=MAX_POINTS)  # of a Sobol rule
    objective: Annotated[Literal["dv99", "expected_dv", "cvar", "effort"], Word] = "dv99"
    state_weights: Quantities = 0.0
    control_weights: Quantities = 1.0
    dense_check: bool = True


class Solver(Section):
    """SCvx* parameters, named as in `scvx.Settings`. Each formulation has its own defaults."""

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
