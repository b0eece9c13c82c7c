"""What the optimiser, the dense check and the simulator need to know of any constraint."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from ground.convex.terms import Scales, Snapshot, Term
from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, Moments
from ground.reading.schema import Section, Unit
from ground.world.dynamics.model import Dynamics

Path = Callable[[FloatArray], FloatArray]  # from times (count,) to states (count, nx)


@dataclass(frozen=True, kw_only=True)
class Limit(ABC):
    """lower ≤ statistic ≤ upper, for each component at each of some nodes."""

    label: str
    nodes: tuple[int, ...]
    components: tuple[str, ...] = ("",)
    unit: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    equality: bool = False  # the optimiser aims at the middle; the bounds only judge the result
    on_burns: ClassVar[bool] = False
    one_sided: ClassVar[bool] = False  # whether moving the mean makes room for more spread

    @abstractmethod
    def model(self, snapshot: Snapshot) -> list[list[Term]]:
        """Each component's statistic as a sum of terms, which are linear if `lower` is finite."""

    @abstractmethod
    def scale(self, snapshot: Snapshot, scales: Scales) -> FloatArray | float:
        """The change in the statistic that counts as one in the optimiser's penalty."""

    def gaussian(
        self, means: FloatArray, times: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """The statistic of a Gaussian as `offset` + the largest sigma of `mix @ x`, if it is one.

        Gives `offset` (count,) and `mix` (count, rows, n) for the means (count, n) at `times`.
        Either may lack its first axis. A limit that gives None is left to SCvx* alone.
        """
        return None

    def about(self, reference: Path | None) -> "Limit":
        """The limit in a mission with this reference trajectory, or with none."""
        return self


@dataclass(frozen=True, kw_only=True)
class MomentLimit(Limit):
    """A limit on a function of the state's moments."""

    order: int = 2  # the highest moment that the statistic needs

    @abstractmethod
    def statistic(self, moments: Moments) -> FloatArray:
        """(components,)"""

    def scatter(self, cloud: Cloud) -> FloatArray:
        """(components,), the statistic's standard error in one flight; by default a sigma's."""
        return np.abs(self.statistic(cloud)) / 2**0.5


@dataclass(frozen=True, kw_only=True)
class ChanceLimit(Limit):
    """At each node, `measure` exceeds `upper` with a probability of at most `risk`.

    The statistic is the 1 − risk quantile of the measure. `model` gives its Gaussian value, and
    the dense check corrects that to the true distribution's. If `always`, the measure of a flight
    is its largest at any time.
    """

    risk: float
    always: bool = False

    @abstractmethod
    def measure(self, points: FloatArray, time: float = 0.0) -> FloatArray:
        """(count,) from the states at `time`, or from the delivered burns if `on_burns`."""


def _nodes(value: Any) -> str | list[int]:
    if isinstance(value, str) and value.strip().lower() in ("final", "all", "always"):
        return value.strip().lower()
    nodes = value if isinstance(value, list) else [value]
    if not nodes or any(type(node) is not int for node in nodes):
        raise ValueError('is no choice of nodes; give "final", "all" or a list such as [3, 4]')
    return nodes


def _axes(value: Any) -> str | list[str]:
    if not all(isinstance(name, str) for name in (value if isinstance(value, list) else [value])):
        raise ValueError('is no choice of axes; give "position", "velocity" or ["x", "vy"]')
    return value


Nodes = Annotated[Any, PlainValidator(_nodes)]
Axes = Annotated[Any, PlainValidator(_axes)]


def select_nodes(at: str | list[int], count: int) -> tuple[int, ...]:
    """Nodes count from 0, and from the end where negative."""
    if at == "always":
        raise InputError('is "always", which is for half_space, keep_out and keep_in; give "all"')
    if isinstance(at, str):
        return tuple(range(count)) if at == "all" else (count - 1,)
    for node in at:
        if not -count <= node < count:
            name = f"node {node}" if abs(node) < 1e9 else "a huge node"
            raise InputError(f"names {name}; give nodes from 0 to {count - 1}")
    return tuple(sorted({node % count for node in at}))


class StateSection(Section):
    """A constraint on some axes of the state at some nodes."""

    of: Axes
    at: Nodes

    @property
    def chosen_nodes(self) -> str | list[int]:
        return self.at

    def axes(self, dynamics: Dynamics) -> list[int]:
        with about("of "):
            return list(dynamics.axes(self.of))

    def unit(self, dynamics: Dynamics) -> Unit:
        units = {dynamics.state_units[axis] for axis in self.axes(dynamics)}
        if len(units) > 1:
            raise InputError("of mixes axes of different units; give a constraint for each")
        return units.pop()

    def placed(self, name: str, nodes: int) -> dict[str, Any]:
        """The label and the nodes of a limit."""
        with about("at "):
            chosen = select_nodes(self.chosen_nodes, nodes)
        axes = ", ".join(map(str.strip, [self.of] if isinstance(self.of, str) else self.of))
        return {"label": f"{name} of {axes}", "nodes": chosen}
