"""Limits on the mean, the covariance and the standardised moments of some outputs."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ground.errors import InputError, about
from ground.goals.limits.base import MomentLimit
from ground.goals.limits.sections import OutputsSection, Setting, select_nodes, shared_unit
from ground.goals.outputs.evaluation import Output
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, Moments
from ground.reading.schema import Number, Quantities, Quantity

MEAN_TOLERANCE = 0.02  # in sigmas of the distribution at that node
EQUALITY_TOLERANCE = 0.02  # on a standardised moment that has a target and no tolerance
RESOLUTION = 1e-10  # of an output's size: a smaller sigma is lost in integration error
PLAN_TOLERANCE = 1e-8  # of an output's size: the miss that is allowed where nothing is random
MAX_ORDER = 8


class _MomentSection(OutputsSection):
    def placed(self, name: str, setting: Setting) -> dict[str, Any]:
        """The label and the nodes of a limit."""
        with about("at "):
            nodes = select_nodes(self.at, len(setting.times))
        return {"label": f"{name} of {self.subject}", "nodes": nodes}


@dataclass(frozen=True, kw_only=True, eq=False)
class Mean(MomentLimit):
    """The statistic is the miss in sigmas, since an absolute one says nothing of a thin axis."""

    target: FloatArray  # (p,)
    floor: FloatArray  # (p,), the least sigma
    unit: str = "sigma"
    lower: float = -MEAN_TOLERANCE
    upper: float = MEAN_TOLERANCE
    equality: bool = True

    def sigma(self, moments: Moments) -> FloatArray:
        """(p,), with a floor for an output without spread, where only integration error is left."""
        return np.maximum(np.sqrt(np.diag(moments.covariance).clip(0)), self.floor)

    def statistic(self, moments: Moments) -> FloatArray:
        return (moments.mean - self.target) / self.sigma(moments)

    def scatter(self, cloud: Cloud) -> FloatArray:
        return np.ones(len(self.target))

    def jacobian(self, cloud: Cloud) -> FloatArray:
        """With the sigma held fixed."""
        return np.diag(1 / self.sigma(cloud))[:, None, :] * cloud.weights[:, None]


def mean_limit(
    setting: Setting, outputs: list[Output], target: FloatArray, label: str, nodes: tuple[int, ...]
) -> Mean:
    sizes = np.maximum([setting.size_of(each) for each in outputs], np.abs(target))
    share = RESOLUTION if setting.has_spread else PLAN_TOLERANCE / MEAN_TOLERANCE
    return Mean(
        label=label,
        nodes=nodes,
        outputs=setting.evaluated(outputs).near(target),
        components=tuple(each.name for each in outputs),
        target=target,
        floor=share * np.where(sizes > 0, sizes, 1.0),
    )


class MeanSection(_MomentSection):
    kind: Literal["mean"]
    target: Quantities

    def build(self, setting: Setting) -> Mean:
        chosen = self.chosen(setting)
        target = self.vector("target", [each.unit for each in chosen])
        return mean_limit(setting, chosen, target, **self.placed("mean", setting))


@dataclass(frozen=True, kw_only=True, eq=False)
class Ellipsoid(MomentLimit):
    """The statistic is the largest sigma of `mix` @ outputs, to a power."""

    mix: FloatArray  # (rows, p)
    power: int  # 1 for a spread, and 2 for a ratio of covariances

    def statistic(self, moments: Moments) -> FloatArray:
        variances = np.linalg.eigvalsh(self.mix @ moments.covariance @ self.mix.T)
        return variances[-1:].clip(0) ** (self.power / 2)

    def scatter(self, cloud: Cloud) -> FloatArray:
        widest = Cloud(cloud.deviations @ self._widest(cloud)[:, None], cloud.weights)
        return self.statistic(cloud) * max(widest.standardised(4)[0] - 1, 0) ** 0.5 * self.power / 2

    def jacobian(self, cloud: Cloud) -> FloatArray:
        widest = self._widest(cloud)
        along = cloud.deviations @ widest
        variance = np.maximum(cloud.weights @ along**2, np.finfo(float).tiny)
        slope = self.power * variance ** (self.power / 2 - 1)
        return slope * np.outer(cloud.weights * along, widest)[None]

    def _widest(self, cloud: Cloud) -> FloatArray:
        """(p,), the combination of the outputs that has the largest sigma."""
        return np.linalg.eigh(self.mix @ cloud.covariance @ self.mix.T)[1][:, -1] @ self.mix


class SpreadSection(_MomentSection):
    """Three times the root of the largest eigenvalue of the covariance."""

    kind: Literal["spread"]
    max_3sigma: Quantity

    def build(self, setting: Setting) -> Ellipsoid:
        chosen = self.chosen(setting)
        unit = shared_unit(chosen)
        return Ellipsoid(
            **self.placed("spread", setting),
            outputs=setting.evaluated(chosen),
            mix=3 * np.eye(len(chosen)),
            power=1,
            unit=unit.symbol,
            upper=self.number("max_3sigma", unit, "positive"),
        )


class CovarianceSection(_MomentSection):
    """P ⪯ P_max, as the largest eigenvalue of P_max⁻¹P."""

    kind: Literal["covariance"]
    max: list[list[Number]] | None = None
    max_3sigma: Quantities | None = None

    def build(self, setting: Setting) -> Ellipsoid:
        chosen = self.chosen(setting)
        units = [each.unit for each in chosen]
        if self.one_of("max", "max_3sigma") == "max":
            bound = self.covariance_of("max", units)
        else:
            bound = np.diag(self.vector("max_3sigma", units, "positive") ** 2 / 9)
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(bound))
        except np.linalg.LinAlgError:
            raise InputError("max is singular; give a positive definite matrix") from None
        placed, outputs = self.placed("covariance ratio", setting), setting.evaluated(chosen)
        return Ellipsoid(**placed, outputs=outputs, mix=whiten, power=2, upper=1.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Standardised(MomentLimit):
    def statistic(self, moments: Moments) -> FloatArray:
        return moments.standardised(self.order)

    def scatter(self, cloud: Cloud) -> FloatArray:
        scores, order = cloud.scores, self.order
        below = cloud.standardised(order - 1)
        # How much one flight moves the moment, through the mean and the sigma too.
        influence = scores**order - order * (below * scores + self.statistic(cloud) * scores**2 / 2)
        return Cloud(influence, cloud.weights).sigma

    def jacobian(self, cloud: Cloud) -> FloatArray:
        return cloud.standardised_jacobian(self.order)


class _StandardisedSection(_MomentSection):
    """|moment − target| ≤ tolerance, or |moment| ≤ max. A target alone is an equality."""

    max: Number | None = Field(default=None, gt=0)
    target: Number | None = None
    tolerance: Number | None = Field(default=None, gt=0)

    def limit(self, name: str, order: int, setting: Setting) -> Standardised:
        if self.one_of("max", "target") == "max" and self.tolerance is not None:
            raise InputError("tolerance goes with target; remove it, or replace max by target")
        middle, width = self.target or 0.0, self.max or self.tolerance or EQUALITY_TOLERANCE
        chosen = self.chosen(setting)
        return Standardised(
            **self.placed(name, setting),
            components=tuple(each.name for each in chosen),
            outputs=setting.evaluated(chosen),
            order=order,
            lower=middle - width,
            upper=middle + width,
            equality=self.max is None and self.tolerance is None,
        )


class SkewnessSection(_StandardisedSection):
    kind: Literal["skewness"]

    def build(self, setting: Setting) -> Standardised:
        return self.limit("skewness", 3, setting)


class KurtosisSection(_StandardisedSection):
    kind: Literal["kurtosis"]

    def build(self, setting: Setting) -> Standardised:
        return self.limit("kurtosis", 4, setting)


class MomentSection(_StandardisedSection):
    kind: Literal["moment"]
    order: int = Field(ge=3, le=MAX_ORDER)

    def build(self, setting: Setting) -> Standardised:
        return self.limit(f"moment {self.order}", self.order, setting)
