"""What a report is of, arranged for drawing: moments, groups of axes, limits and units."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from codegen.table import design_id
from ground.errors import InputError
from ground.goals.limits.base import Limit
from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import covariance_root
from ground.problem.design import Design
from ground.problem.scenario import mission_of
from onboard_sim.judging.record import Check, NodeMoments
from onboard_sim.judging.summary import shown_unit
from onboard_sim.judging.verification import Verification
from sigmasteer.mean_path import mean_path
from sigmasteer.report.panels import COLOURS, printable

DRAWS = 4000  # of a Gaussian, which place its 99th percentile to within 0.06 sigma
# For each unit as it is shown: larger and smaller ones, and the size from which each is used.
_LADDERS = {
    "km": ((2e4, 1e-3, "10³ km"), (1, 1, "km"), (0, 1e3, "m")),
    "m/s": ((1e4, 1e-3, "km/s"), (0.01, 1, "m/s"), (0, 1e3, "mm/s")),
    "N": ((0.1, 1, "N"), (0, 1e3, "mN")),
    "s": ((259200, 1 / 86400, "days"), (7200, 1 / 3600, "h"), (300, 1 / 60, "min"), (0, 1, "s")),
}


@dataclass(frozen=True)
class Scale:
    """A unit that suits some values."""

    factor: float
    unit: str

    @classmethod
    def of(cls, unit: str, *values: ArrayLike) -> "Scale":
        factor, unit = shown_unit(unit)
        size = factor * max(map(largest, values))
        for least, step, name in _LADDERS.get(unit, ()) if size else ():
            if size >= least:
                return cls(factor * step, name)
        return cls(factor, unit)

    def label(self, quantity: str) -> str:
        quantity = printable(quantity, 26)
        return f"{quantity} ({printable(self.unit, 12)})" if self.unit else quantity


@dataclass(frozen=True)
class Group:
    """A few axes of one unit, which can share a panel."""

    axes: list[int]
    names: list[str]
    unit: str


class Dates(NamedTuple):
    nodes: list[str]  # ISO 8601, to the millisecond
    scale: str


class ReportData:
    def __init__(self, design: Design, verification: Verification | None) -> None:
        self.design, self.verification = design, verification
        self.design_id = design_id(design.schedule)
        if verification and verification.design_id != self.design_id:
            raise InputError("the verification is of another design; simulate this one")
        self.mission = mission_of(design.scenario)
        self.dynamics = self.mission.dynamics
        self.predicted = NodeMoments(
            design.mean, design.covariance, design.skewness, design.kurtosis
        )
        self.flown = verification.flown if verification else None
        # The flights were judged by the limits of the scenario in which they flew.
        changes = verification.truth if verification else {}
        judged = design.scenario.changed(changes) if changes else design.scenario
        self.judged = mission_of(judged)
        self.limits = self.judged.limits
        if verification and not _fits(verification, design, len(self.judged.dynamics.constants)):
            raise InputError("the verification is damaged; run sigmasteer simulate again")
        self.clock = Scale.of(self.dynamics.time.symbol, design.times)
        self.times = self.clock.factor * design.times
        self.dates = self._dates()
        self.path = mean_path(design)
        self.groups = list(self._groups())

    def check_of(self, limit: Limit) -> Check | None:
        """A limit's verdict, if that has figures for each node, which format 1 lacks.

        The checks end with those of the limits, in order. Their labels differ between releases.
        """
        checks = self.verification.constraints if self.verification else ()
        pairs = zip(reversed(self.limits), reversed(checks), strict=False)
        return next((c for its, c in pairs if its is limit and c.nodes == limit.nodes), None)

    @property
    def masses(self) -> FloatArray:
        """(nodes,), after the mean ΔV so far: as flown, or else that of the feedforward."""
        actuator, design = self.judged.actuator, self.design
        spent = actuator.fuel(design.times) * np.linalg.norm(design.feedforward, axis=1)
        spent = self.verification.burns.dv_mean if self.verification else spent
        return actuator.masses(np.r_[0, np.cumsum(spent)])

    def _dates(self) -> Dates | None:
        place = self.mission.placement
        if place.epoch_tdb is None or self.dynamics.time.symbol != "s":
            return None
        from ground.world.astro.epochs import to_text

        scale = place.time_scale or "TDB"
        return Dates(to_text(place.epoch_tdb, self.design.times, scale), scale)

    def _groups(self) -> Iterator[Group]:
        states, alike = self.dynamics.states, defaultdict(list)
        for index, axis in enumerate(states):
            kinds = [kind for kind, members in self.dynamics.groups.items() if index in members]
            alike[axis.unit, *kinds].append(index)
        for (unit, *_), members in alike.items():
            for part in np.array_split(members, -(-len(members) // len(COLOURS))):
                yield Group(part.tolist(), [states[index].name for index in part], unit)


def _fits(result: Verification, design: Design, constants: int) -> bool:
    """Whether its arrays have the shapes that the design gives them."""
    (nodes, nx), steps = design.mean.shape, result.convergence.samples.size
    shapes: list[tuple[object, tuple[int, ...], dict[str, tuple[int, ...]]]] = [
        (result.flown, (nodes, nx), {"covariance": (nodes, nx, nx)}),
        (result.burns, (nodes - 1,), {"mean": design.feedforward.shape}),
        (result.convergence, (steps, nx), dict.fromkeys(("samples", "dv_mean", "dv99"), (steps,))),
    ]
    if paths := result.paths:
        count = len(paths.states)
        others = {"burns": (count, *design.feedforward.shape), "constants": (count, constants)}
        shapes.append((paths, (count, nodes, nx), others))
    if result.knowledge:
        matrices = dict.fromkeys(("covariance", "claimed"), (nodes, nx, nx))
        shapes.append((result.knowledge, (nodes,), {"mean": (nodes, nx), **matrices}))
    return (
        all(
            array.shape == others.get(name, usual)
            for part, usual, others in shapes
            for name, array in vars(part).items()
            if isinstance(array, np.ndarray)
        )
        and all(
            {len(check.shares), len(check.largest)} <= {0, len(check.nodes)}
            and set(check.nodes) <= set(range(nodes))
            for check in result.constraints
        )
        and all(each.shape[1:] == (nx,) or not each.size for each in vars(result.scatter).values())
        and result.histogram.edges.shape == (result.histogram.counts.size + 1,)
    )


def sigma(moments: NodeMoments) -> FloatArray:
    """(nodes, nx)"""
    return np.sqrt(np.diagonal(moments.covariance, axis1=1, axis2=2).clip(0))


def gaussian_draws(mean: FloatArray, covariance: FloatArray) -> FloatArray:
    """(DRAWS, n), the same at every call."""
    normals = np.random.default_rng(0).standard_normal((DRAWS, len(mean)))
    return mean + normals @ covariance_root(covariance).T


def has_spread(moments: NodeMoments) -> BoolArray:
    """(nodes, nx), false where an axis has no spread but rounding, and so no shape."""
    return sigma(moments) > 1e-13 * np.abs(moments.mean)


def largest(values: ArrayLike) -> float:
    """The largest finite size, or zero."""
    sizes = np.abs(values)
    return float(np.max(sizes, where=np.isfinite(sizes), initial=0))
