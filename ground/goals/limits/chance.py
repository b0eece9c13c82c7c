"""Limits that may be broken with a stated probability: corridors, spheres, burn size."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ground.convex.terms import Scales, Snapshot, Term, mean_term, root_term
from ground.errors import InputError, about
from ground.goals.limits.base import (
    Axes,
    ChanceLimit,
    Limit,
    Nodes,
    Path,
    StateSection,
    select_nodes,
)
from ground.points.arrays import FloatArray
from ground.points.normal import gaussian_radius, sigmas_beyond
from ground.reading.schema import Number, Quantities, Quantity, Section
from ground.world.dynamics.model import Dynamics

# A smaller risk could not be shown to hold by sampling.
Risk = Annotated[float, Field(ge=1e-6, lt=0.5)]


class _RegionSection(StateSection):
    """A region of the state space, which may also apply between the nodes."""

    of: Axes = "position"
    risk: Risk

    @property
    def chosen_nodes(self) -> str | list[int]:
        return "all" if self.at == "always" else self.at

    def placed(self, name: str, nodes: int) -> dict[str, Any]:
        return super().placed(name, nodes) | {"risk": self.risk, "always": self.at == "always"}


@dataclass(frozen=True, kw_only=True)
class HalfSpace(ChanceLimit):
    """normal · state ≤ upper."""

    normal: FloatArray  # (nx,)
    one_sided: ClassVar[bool] = True

    def measure(self, points: FloatArray, time: float = 0.0) -> FloatArray:
        return points @ self.normal

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        centre = mean_term("linear", snapshot, "states", self.normal)
        return [
            [centre, root_term("norm", snapshot, "states", sigmas_beyond(self.risk) * self.normal)]
        ]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return float(np.linalg.norm(self.normal * scales.state))

    def gaussian(self, means: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        return means @ self.normal, sigmas_beyond(self.risk) * self.normal[None]


class HalfSpaceSection(_RegionSection):
    kind: Literal["half_space"]
    normal: list[Number]
    max: Quantity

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
        )


@dataclass(frozen=True, kw_only=True)
class Sphere(ChanceLimit):
    """The measure is how far a point lies on the forbidden side of a sphere."""

    axes: list[int]
    radius: float
    point: FloatArray | None  # the centre, unless that follows the reference
    reference: Path | None = None
    upper: float = 0.0
    side: ClassVar[int]  # 1 where the outside is forbidden, and −1 where the inside is

    def about(self, reference: Path | None) -> Limit:
        if self.point is None and reference is None:
            raise InputError('centre is "reference", but there is no [reference]; add one')
        return replace(self, reference=reference)

    def centre(self, time: float) -> FloatArray:
        if self.point is not None:
            return self.point
        assert self.reference is not None
        return self.reference(np.array([time]))[0, self.axes]

    def offsets(self, means: FloatArray, times: FloatArray) -> FloatArray:
        """(count, axes), from the centre at each time."""
        if self.point is not None:
            return means[:, self.axes] - self.point
        assert self.reference is not None
        return (means - self.reference(times))[:, self.axes]

    def measure(self, points: FloatArray, time: float = 0.0) -> FloatArray:
        offsets = points[:, self.axes] - self.centre(time)
        return self.side * (np.sqrt(np.einsum("ia,ia->i", offsets, offsets)) - self.radius)


@dataclass(frozen=True, kw_only=True)
class KeepOut(Sphere):
    side: ClassVar[int] = -1
    one_sided: ClassVar[bool] = True

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        """The half-space that touches the sphere below the mean, and turns as the mean moves."""
        cloud = snapshot.states
        select = np.eye(len(cloud.mean))[self.axes]
        offset = cloud.mean[self.axes] - self.centre(snapshot.time)
        if not offset.any():
            offset = np.full_like(offset, 1e-9 * self.radius)  # any way out will do
        distance = np.linalg.norm(offset)
        outward, factor = offset / distance @ select, sigmas_beyond(self.risk)
        depth = mean_term("linear", snapshot, "states", -outward)
        sigma = root_term("norm", snapshot, "states", factor * outward)
        across = select.T @ select - np.outer(outward, outward)
        turning = factor * cloud.root.T @ across / distance
        turned = sigma.jacobian + mean_term("norm", snapshot, "states", turning).jacobian
        value = np.array(self.radius - distance)
        return [[replace(depth, value=value), replace(sigma, jacobian=turned)]]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return float(scales.state[self.axes].max())

    def gaussian(self, means: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        offsets = self.offsets(means, times)
        distances = np.linalg.norm(offsets, axis=1).clip(1e-9 * self.radius)
        outward = offsets / distances[:, None] @ np.eye(means.shape[1])[self.axes]
        return self.radius - distances, sigmas_beyond(self.risk) * outward[:, None]


@dataclass(frozen=True, kw_only=True)
class KeepIn(Sphere):
    side: ClassVar[int] = 1

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        """The mean's distance from the centre, and the Gaussian quantile of the longest axis."""
        select = np.eye(len(snapshot.states.mean))[self.axes]
        offset = mean_term("norm", snapshot, "states", select)
        radius = mean_term("linear", snapshot, "states", 0 * select[0])
        return [
            [
                replace(offset, value=offset.value - self.centre(snapshot.time)),
                root_term("spectral", snapshot, "states", sigmas_beyond(self.risk / 2) * select),
                replace(radius, value=np.array(-self.radius)),
            ]
        ]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return self.radius

    def gaussian(self, means: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        distances = np.linalg.norm(self.offsets(means, times), axis=1)
        return distances - self.radius, sigmas_beyond(self.risk / 2) * np.eye(means.shape[1])[
            self.axes
        ]


class _SphereSection(_RegionSection):
    centre: Quantities
    radius: Quantity

    def sphere(self, kind: type[Sphere], name: str, dynamics: Dynamics, nodes: int) -> Limit:
        axes, unit = self.axes(dynamics), self.unit(dynamics)
        follows = isinstance(self.centre, str) and self.centre.strip().lower() == "reference"
        return kind(
            **self.placed(name, nodes),
            axes=axes,
            point=None if follows else self.vector("centre", [unit] * len(axes)),
            radius=self.number("radius", unit, "positive"),
            unit=unit.symbol,
        )


class KeepOutSection(_SphereSection):
    kind: Literal["keep_out"]

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        return self.sphere(KeepOut, "keep-out depth", dynamics, nodes)


class KeepInSection(_SphereSection):
    kind: Literal["keep_in"]

    def build(self, dynamics: Dynamics, nodes: int) -> Limit:
        return self.sphere(KeepIn, "keep-in excess", dynamics, nodes)


@dataclass(frozen=True, kw_only=True)
class BurnSize(ChanceLimit):
    on_burns: ClassVar[bool] = True
    one_sided: ClassVar[bool] = True

    def measure(self, points: FloatArray, time: float = 0.0) -> FloatArray:
        return np.linalg.norm(points, axis=1)

    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        return [burn_quantile(snapshot, self.risk)]

    def scale(self, snapshot: Snapshot, scales: Scales) -> float:
        return min(self.upper, 3 * scales.burn)

    def gaussian(self, means: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        nu = means.shape[1]
        return np.linalg.norm(means, axis=1), gaussian_radius(nu, self.risk) * np.eye(nu)


def burn_quantile(snapshot: Snapshot, risk: float) -> list[Term]:
    """‖ū‖ + √χ²·σ_max, which a Gaussian burn's size exceeds with a probability below `risk`."""
    assert snapshot.burns is not None
    identity = np.eye(len(snapshot.burns.mean))
    spread = root_term(
        "spectral", snapshot, "burns", gaussian_radius(len(identity), risk) * identity
    )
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
