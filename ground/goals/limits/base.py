"""What the optimiser, the dense check and the simulator need to know of any constraint."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ground.goals.limits.faces import Faces
from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, Moments

Reading = tuple[float, float | None, float | None, str]  # a value, its two bounds, and its unit


@dataclass(frozen=True, kw_only=True, eq=False)
class Limit(ABC):
    """lower ≤ statistic ≤ upper, for each component at each of some nodes."""

    label: str
    nodes: tuple[int, ...]
    outputs: Outputs | None  # None for a limit on burns
    components: tuple[str, ...] = ("",)
    lower: float = -math.inf
    upper: float = math.inf
    equality: bool = False  # the optimiser aims at the middle; the bounds only judge the result
    order: int = 2  # the highest moment that an engine must steer for it

    @property
    def on_burns(self) -> bool:
        return self.outputs is None

    @abstractmethod
    def reading(self, component: int, statistic: float) -> Reading:
        """A component's statistic and its bounds, in the terms in which the user gave the limit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class MomentLimit(Limit):
    """A limit on a function of the moments of its outputs."""

    outputs: Outputs
    unit: str = ""

    @abstractmethod
    def statistic(self, moments: Moments) -> FloatArray:
        """(components,)"""

    @abstractmethod
    def scatter(self, cloud: Cloud) -> FloatArray:
        """(components,), the statistic's standard error in one flight."""

    @abstractmethod
    def jacobian(self, cloud: Cloud) -> FloatArray:
        """(components, count, p), of the statistic by each point's outputs."""

    def reading(self, component: int, statistic: float) -> Reading:
        lower, upper = (b if math.isfinite(b) else None for b in (self.lower, self.upper))
        return statistic, lower, upper, self.unit


@dataclass(frozen=True)
class Gauge:
    """What a user reads off one face: the quantity `factor` × (the face's offset + its depth).

    The face is an upper bound on that quantity if the factor is positive, and else a lower bound.
    """

    quantity: str
    unit: str
    factor: float = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class ChanceLimit(Limit):
    """At each node, some face has a positive depth with a probability of at most `risk`.

    There is a component for each face, and its statistic is a quantile of the depth.
    """

    kind: str  # as in the scenario
    faces: Faces
    gauges: tuple[Gauge, ...]  # one for each face
    risk: float
    always: bool = False  # whether the risk is that of the whole flight
    free_drift: float = 0.0  # the span after each node over which it applies, without any burn
    times_mass: bool = False  # whether its values are the delivered burns times the flights' masses
    upper: float = 0.0

    def reading(self, component: int, statistic: float) -> Reading:
        gauge, offset = self.gauges[component], float(self.faces.offset[component])
        value, bound = gauge.factor * (offset + statistic), gauge.factor * offset + 0.0
        if gauge.factor > 0:
            return value, None, bound, gauge.unit
        return value, bound, None, gauge.unit

    def depths(self, points: FloatArray, time: float) -> FloatArray:
        """(count, faces), from the states at one time, or from the values of a limit on burns."""
        if self.outputs is not None:
            points = self.outputs.values(points[None], np.array([time]))[0]
        return self.faces.depths(points)
