"""Limits on the mean, the covariance and the standardised moments."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from ground.convex.terms import Scales, Snapshot, Term, mean_term, root_term
from ground.errors import InputError
from ground.goals.limits.base import Limit, MomentLimit, StateSection
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, Moments
from ground.reading.schema import Number, Quantities, Quantity
from ground.world.dynamics.model import Dynamics

MEAN_TOLERANCE = 0.02  # in sigmas of the distribution at that node
EQUALITY_TOLERANCE = 0.02  # on a standardised moment that has a target and no tolerance
RESOLUTION = 1e-10  # of the state's size: a smaller sigma is lost in integration error
MAX_ORDER = 8


@dataclass(frozen=True, kw_only=True)
class Mean(MomentLimit):
    """The statistic is the miss in sigmas, since an absolute one says nothing of a thin axis."""

    axes: list[int]
    target: FloatArray
    units: FloatArray  # (nx,), the model's own, in which it is integrated
    unit: str = "sigma"
    lower: float = -MEAN_TOLERANCE
    upper: float = MEAN_TOLERANCE
    equality: bool = True

    def statistic(self, moments: Moments) -> FloatArray:
        return (moments.mean[self.axes] - self.target) / self._sigma(moments)

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        mix = np.eye(len(snapshot.states.mean))[self.axes] / self._sigma(snapshot.states)[:, None]
        jacobians = mean_term("linear", snapshot, "states", mix).jacobian
        return _linear(snapshot, self.statistic(snapshot.states), jacobians)

    def scale(self, snapshot: Snapshot, scales: Scales) -> FloatArray:
        return scales.state[self.axes] / self._sigma(snapshot.states)

    def scatter(self, cloud: Cloud) -> FloatArray:
        return np.ones(len(self.axes))

    def _sigma(self, moments: Moments) -> FloatArray:
        """With a floor for an axis without spread, on which only integration error is left."""
        sigma = np.sqrt(np.diag(moments.covariance).clip(0))
        floor = RESOLUTION * np.max((np.abs(moments.mean) + sigma) / self.units) * self.units
        return np.maximum(sigma, floor.clip(1e-100))[self.axes]


def mean_limit(
    dynamics: Dynamics, axes: list[int], target: FloatArray, label: str, nodes: tuple[int, ...]
) -> Mean:
    names = tuple(dynamics.states[axis].name for axis in axes)
    units = dynamics.scales[: dynamics.nx]
    return Mean(label=label, nodes=nodes, components=names, axes=axes, target=target, units=units)


class MeanSection(StateSection):
    kind: Literal["mean"]
    target: Quantities

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        axes = self.axes(dynamics)
        target = self.vector("target", [dynamics.state_units[axis] for axis in axes])
        return mean_limit(dynamics, axes, target, **self.placed("mean", nodes))


@dataclass(frozen=True, kw_only=True)
class Spread(MomentLimit):
    """Three times the root of the largest eigenvalue of the covariance."""

    axes: list[int]

    def statistic(self, moments: Moments) -> FloatArray:
        block = moments.covariance[np.ix_(self.axes, self.axes)]
        return 3 * np.sqrt(np.linalg.eigvalsh(block)[-1:].clip(0))

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        mix = 3 * np.eye(len(snapshot.states.mean))[self.axes]
        return [[root_term("spectral", snapshot, "states", mix)]]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return self.upper

    def gaussian(self, means: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.zeros(()), 3 * np.eye(means.shape[1])[self.axes]

    def scatter(self, cloud: Cloud) -> FloatArray:
        select = np.eye(len(cloud.mean))[self.axes]
        return self.statistic(cloud) * _variance_scatter(cloud, select) / 2


class SpreadSection(StateSection):
    kind: Literal["spread"]
    max_3sigma: Quantity

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        unit = self.unit(dynamics)
        return Spread(
            **self.placed("spread", nodes),
            axes=self.axes(dynamics),
            unit=unit.symbol,
            upper=self.number("max_3sigma", unit, "positive"),
        )


@dataclass(frozen=True, kw_only=True)
class Covariance(MomentLimit):
    """P ⪯ P_max, as the largest eigenvalue of P_max⁻¹P, with P linearised as in the paper."""

    whiten: FloatArray  # (axes, nx), which takes P_max to the identity
    upper: float = 1.0

    def statistic(self, moments: Moments) -> FloatArray:
        ratio = self.whiten @ moments.covariance @ self.whiten.T
        return np.array([np.linalg.eigvalsh(ratio)[-1]])

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        value = self.whiten @ snapshot.states.covariance @ self.whiten.T
        jacobian = snapshot.states.covariance_jacobian()
        jacobian = np.einsum("ac,bd,cdin->abin", self.whiten, self.whiten, jacobian, optimize=True)
        return [[Term("spectral", snapshot.node, "states", value, jacobian)]]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return 2.0  # as steep as a spread limit, of which this is the square

    def gaussian(self, means: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.array(-1.0), 2 * self.whiten  # σ² to first order about its bound of one

    def scatter(self, cloud: Cloud) -> FloatArray:
        return self.statistic(cloud) * _variance_scatter(cloud, self.whiten)


class CovarianceSection(StateSection):
    kind: Literal["covariance"]
    max: list[list[Number]] | None = None
    max_3sigma: Quantities | None = None

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        axes = self.axes(dynamics)
        units = [dynamics.state_units[axis] for axis in axes]
        if self.one_of("max", "max_3sigma") == "max":
            bound = self.covariance_of("max", units)
        else:
            bound = np.diag(self.vector("max_3sigma", units, "positive") ** 2 / 9)
        try:
            whiten = np.linalg.solve(np.linalg.cholesky(bound), np.eye(dynamics.nx)[axes])
        except np.linalg.LinAlgError:
            raise InputError("max is singular; give a positive definite matrix") from None
        return Covariance(**self.placed("covariance ratio", nodes), whiten=whiten)


@dataclass(frozen=True, kw_only=True)
class Standardised(MomentLimit):
    axes: list[int]

    def statistic(self, moments: Moments) -> FloatArray:
        return moments.standardised(self.order)[self.axes]

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        jacobians = snapshot.states.standardised_jacobian(self.order)[self.axes]
        return _linear(snapshot, self.statistic(snapshot.states), jacobians)

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return math.prod(range(self.order - 1, 0, -2))  # about the size of a Gaussian's moment

    def scatter(self, cloud: Cloud) -> FloatArray:
        scores, order = cloud.scores[:, self.axes], self.order
        below = cloud.standardised(order - 1)[self.axes]
        # How much one flight moves the moment, through the mean and the sigma too.
        influence = scores**order - order * (below * scores + self.statistic(cloud) * scores**2 / 2)
        return Cloud(influence, cloud.weights).sigma


class _StandardisedSection(StateSection):
    """|moment − target| ≤ tolerance, or |moment| ≤ max. A target alone is an equality."""

    max: Number | None = Field(default=None, gt=0)
    target: Number | None = None
    tolerance: Number | None = Field(default=None, gt=0)

    def limit(self, name: str, order: int, dynamics: Dynamics, nodes: int) -> Limit:
        if self.one_of("max", "target") == "max" and self.tolerance is not None:
            raise InputError("tolerance goes with target; remove it, or replace max by target")
        middle, width = self.target or 0.0, self.max or self.tolerance or EQUALITY_TOLERANCE
        axes = self.axes(dynamics)
        return Standardised(
            **self.placed(name, nodes),
            components=tuple(dynamics.states[axis].name for axis in axes),
            axes=axes,
            order=order,
            lower=middle - width,
            upper=middle + width,
            equality=self.max is None and self.tolerance is None,
        )


class SkewnessSection(_StandardisedSection):
    kind: Literal["skewness"]

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        return self.limit("skewness", 3, dynamics, nodes)


class KurtosisSection(_StandardisedSection):
    kind: Literal["kurtosis"]

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        return self.limit("kurtosis", 4, dynamics, nodes)


class MomentSection(_StandardisedSection):
    kind: Literal["moment"]
    order: int = Field(ge=3, le=MAX_ORDER)

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        return self.limit(f"moment {self.order}", self.order, dynamics, nodes)


def _variance_scatter(cloud: Cloud, mix: FloatArray) -> float:
    """The relative standard error, in one flight, of the largest variance of `mix @ x`."""
    widest = np.linalg.eigh(mix @ cloud.covariance @ mix.T)[1][:, -1] @ mix
    kurtosis = Cloud(cloud.deviations @ widest[:, None], cloud.weights).standardised(4)[0]
    return max(kurtosis - 1, 0) ** 0.5


def _linear(snapshot: Snapshot, values: FloatArray, jacobians: FloatArray) -> list[list[Term]]:
    pairs = zip(values, jacobians, strict=True)
    return [[Term("linear", snapshot.node, "states", value, jacobian)] for value, jacobian in pairs]
