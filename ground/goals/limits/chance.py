"""Limits that may be broken with a stated probability: corridors, keep-out spheres, burn size."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.special import chdtri, ndtri

from ground.convex.terms import Scales, Snapshot, Term, mean_term, root_term
from ground.errors import InputError, about
from ground.goals.limits.base import Axes, ChanceLimit, Limit, Nodes, StateSection, select_nodes
from ground.points.arrays import FloatArray
from ground.reading.schema import Number, Quantities, Quantity, Section
from ground.world.dynamics.model import Dynamics

# A smaller risk could not be shown to hold by sampling.
Risk = Annotated[float, Field(ge=1e-6, lt=0.5)]


@dataclass(frozen=True, kw_only=True)
class HalfSpace(ChanceLimit):
    """normal · state ≤ upper."""

    normal: FloatArray  # (nx,)

    def measure(self, points: FloatArray) -> FloatArray:
        return points @ self.normal

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        centre = mean_term("linear", snapshot, "states", self.normal)
        return [[centre, root_term("norm", snapshot, "states", -ndtri(self.risk) * self.normal)]]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return float(np.linalg.norm(self.normal * scales.state))


class HalfSpaceSection(StateSection):
    kind: Literal["half_space"]
    of: Axes = "position"
    normal: list[Number]
    max: Quantity
    risk: Risk

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        axes, unit, normal = self.axes(dynamics), self.unit(dynamics), np.zeros(dynamics.nx)
        if len(self.normal) != len(axes) or not any(self.normal):
            raise InputError(f"normal needs {len(axes)} numbers, not all zero")
        normal[axes] = self.normal
        shown = ", ".join(f"{entry:g}" for entry in self.normal)
        return HalfSpace(
            **self.placed(f"half-space ({shown})", nodes),
            normal=normal,
            unit=unit.symbol,
            upper=self.number("max", unit),
            risk=self.risk,
        )


@dataclass(frozen=True, kw_only=True)
class KeepOut(ChanceLimit):
    """The measure is the depth inside a sphere."""

    axes: list[int]
    centre: FloatArray
    radius: float
    upper: float = 0.0

    def measure(self, points: FloatArray) -> FloatArray:
        return self.radius - np.linalg.norm(points[:, self.axes] - self.centre, axis=1)

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        """The half-space that touches the sphere below the mean, and turns as the mean moves."""
        cloud = snapshot.states
        select = np.eye(len(cloud.mean))[self.axes]
        offset = cloud.mean[self.axes] - self.centre
        if not offset.any():
            offset = np.full_like(offset, 1e-9 * self.radius)  # any way out will do
        distance = np.linalg.norm(offset)
        outward, factor = offset / distance @ select, -ndtri(self.risk)
        depth = mean_term("linear", snapshot, "states", -outward)
        sigma = root_term("norm", snapshot, "states", factor * outward)
        across = select.T @ select - np.outer(outward, outward)
        turning = factor * cloud.root.T @ across / distance
        turned = sigma.jacobian + mean_term("norm", snapshot, "states", turning).jacobian
        value = np.array(self.radius - distance)
        return [[replace(depth, value=value), replace(sigma, jacobian=turned)]]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return float(scales.state[self.axes].max())


class KeepOutSection(StateSection):
    kind: Literal["keep_out"]
    of: Axes = "position"
    centre: Quantities
    radius: Quantity
    risk: Risk

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        axes, unit = self.axes(dynamics), self.unit(dynamics)
        return KeepOut(
            **self.placed("keep-out depth", nodes),
            axes=axes,
            centre=self.vector("centre", [unit] * len(axes)),
            radius=self.number("radius", unit, "positive"),
            unit=unit.symbol,
            risk=self.risk,
        )


@dataclass(frozen=True, kw_only=True)
class BurnSize(ChanceLimit):
    on_burns: ClassVar[bool] = True

    def measure(self, points: FloatArray) -> FloatArray:
        return np.linalg.norm(points, axis=1)

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        return [burn_quantile(snapshot, self.risk)]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return min(self.upper, 3 * scales.burn)


def burn_quantile(snapshot: Snapshot, risk: float) -> list[Term]:
    """‖ū‖ + √χ²·σ_max, which a Gaussian burn's size exceeds with a probability below `risk`."""
    assert snapshot.burns is not None
    identity = np.eye(len(snapshot.burns.mean))
    spread = root_term("spectral", snapshot, "burns", chdtri(len(identity), risk) ** 0.5 * identity)
    return [mean_term("norm", snapshot, "burns", identity), spread]


class BurnSection(Section):
    kind: Literal["burn"]
    at: Nodes = "all"
    max: Quantity
    risk: Risk

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        with about("at "):
            chosen = select_nodes(self.at, nodes - 1)
        return BurnSize(
            label="burn size",
            nodes=chosen,
            unit=dynamics.control_unit.symbol,
            upper=self.number("max", dynamics.control_unit, "positive"),
            risk=self.risk,
        )
