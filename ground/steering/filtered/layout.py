"""What the linear analysis and the points' filters share: variables, legs and measurements."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np
import sympy

from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.problem.mission import Mission
from ground.steering.flying.rules import first_kicks
from ground.steering.paths.carry import departure_matrix
from ground.world.dynamics.system import variables
from ground.world.tracking.filter import Channel, Filter, evaluate

Expressions = tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class Leg:
    """A coast from a node or a measurement to the next."""

    span: tuple[float, float]
    entries: range  # the measurements at its end


@dataclass(frozen=True)
class FilterLayout:
    """The filter's variables are the state, any held controls, the constants and the biases."""

    mission: Mission

    @property
    def filter(self) -> Filter:
        assert self.mission.filter is not None
        return self.mission.filter

    @property
    def size(self) -> int:
        """How many of the variables belong to the dynamics."""
        return len(self.mission.dynamics.system.rates)

    @property
    def held(self) -> slice:
        dynamics = self.mission.dynamics
        return slice(dynamics.nx, dynamics.nx + (0 if dynamics.impulsive else dynamics.nu))

    @property
    def constants(self) -> slice:
        return slice(self.held.stop, self.size)

    @cached_property
    def bias_axes(self) -> dict[int, int]:
        """The variable of each channel whose bias is estimated."""
        biased = [i for i, each in enumerate(self.filter.channels) if each.assumed.bias_sigma]
        return {channel: self.size + place for place, channel in enumerate(biased)}

    @cached_property
    def actuation(self) -> FloatArray:
        """(size, nu), how a burn enters the variables of the dynamics."""
        return departure_matrix(self.mission)[:, -self.mission.dynamics.nu :]

    @cached_property
    def prior(self) -> tuple[FloatArray, FloatArray]:
        """The estimate at node 0 before any measurement, and a square root of its covariance."""
        mission, size, nx = self.mission, self.size, self.mission.dynamics.nx
        constants = mission.dynamics.constants
        biases = [self.filter.channels[index].assumed.bias_sigma for index in self.bias_axes]
        mean = np.zeros(size + len(biases))
        mean[:nx], mean[self.constants] = mission.initial.mean, [each.mean for each in constants]
        root = np.diag([0.0] * self.held.stop + [each.sigma for each in constants] + biases)
        root[:nx, :nx] = covariance_root(mission.initial.covariance)
        if mission.coast:
            ends, matrices = mission.dynamics.flow_matrices(mean[None, :size], -mission.coast, 0)
            mean[:size], root[:size] = ends[0], matrices[0] @ root[:size]
        if (kicks := first_kicks(mission)).size:
            root[:nx, :nx] = covariance_root(root[:nx, :nx] @ root[:nx, :nx].T + kicks @ kicks.T)
        return mean, root

    @property
    def first_entries(self) -> range:
        """The measurements at node 0."""
        return self._entries(0)

    @cached_property
    def stops(self) -> FloatArray:
        """The times of all the nodes and measurements."""
        return np.unique(np.r_[self.mission.times, self.filter.times])

    @cached_property
    def legs(self) -> list[list[Leg]]:
        """Those of each segment."""
        nodes, stops = self.mission.times, self.stops
        return [
            [
                Leg((start, end), self._entries(end))
                for start, end in pairwise(stops[first : last + 1].tolist())
            ]
            for first, last in pairwise(np.searchsorted(stops, nodes))
        ]

    def _entries(self, time: float) -> range:
        times = self.filter.times
        return range(times.searchsorted(time), times.searchsorted(time, "right"))

    def channel(self, entry: int) -> Channel:
        return self.filter.channels[self.filter.channel[entry]]

    def bias_axis(self, entry: int) -> int | None:
        return self.bias_axes.get(int(self.filter.channel[entry]))

    def sense(self, entry: int, states: FloatArray) -> FloatArray:
        """A measurement without error of states (nx or more, count); NaN where they are hidden."""
        channel = self.channel(entry)
        visible = sympy.S.One if channel.visible is None else channel.visible
        values, sight = self._evaluate((channel.value, visible), entry, states)
        return np.where((sight >= 0) & ~self.filter.hidden(entry, states), values, np.nan)

    def expect(
        self, entry: int, estimates: FloatArray
    ) -> tuple[FloatArray, dict[int, FloatArray | float]]:
        """What filters (variables, count) expect, and the entries of H that are not zero."""
        value = self.channel(entry).value
        axes, derivatives = _derivatives(value, self.mission.dynamics.nx, 1)
        values, *gradient = self._evaluate((value, *derivatives), entry, estimates)
        slopes: dict[int, FloatArray | float] = dict(zip(axes, gradient, strict=True))
        if (axis := self.bias_axis(entry)) is not None:
            values, slopes[axis] = values + estimates[axis], 1.0
        return values, slopes

    def curvature(self, entry: int, estimates: FloatArray) -> FloatArray:
        """A measurement's Hessians (count, nx, nx)."""
        nx = self.mission.dynamics.nx
        axes, derivatives = _derivatives(self.channel(entry).value, nx, 2)
        found = np.zeros((estimates.shape[1], nx, nx))
        rows, columns = np.reshape(list(product(axes, axes)), (-1, 2)).astype(int).T
        found[:, rows, columns] = self._evaluate(derivatives, entry, estimates).T
        return found

    def second_order(self, bent: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What is added to a prediction and to its variance; `bent` is Hessian times covariance."""
        variance = self.filter.second_order * np.einsum("...ab,...ba", bent, bent) / 2
        return np.einsum("...aa", bent) / 2, variance

    def _evaluate(self, values: Expressions, entry: int, states: FloatArray) -> FloatArray:
        nx, tracking = self.mission.dynamics.nx, self.filter
        return evaluate(values, tracking.times[entry], states[:nx], tracking.parameters[entry])


@cache
def _derivatives(value: sympy.Expr, nx: int, order: int) -> tuple[list[int], Expressions]:
    """The axes on which a value depends, and all its derivatives of one order on them."""
    used = {axis: symbol for axis, symbol in enumerate(variables(nx)) if value.has(symbol)}
    return list(used), tuple(value.diff(*by) for by in product(used.values(), repeat=order))
