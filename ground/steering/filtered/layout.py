"""What the linear analysis and the points' filters share: variables, legs and measurements."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from scipy.special import erf

from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.problem.mission import Mission
from ground.world.dynamics.system import TIME, variables
from ground.world.tracking.filter import PARAMETERS, Channel, Filter


@dataclass(frozen=True)
class Leg:
    """A coast from a node or a measurement to the next."""

    span: tuple[float, float]
    entries: range  # the measurements at its end


@dataclass(frozen=True)
class Layout:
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
        impulse, identity = self.mission.dynamics.impulse, np.eye(self.size)
        return identity[:, self.held] if impulse is None else identity[:, : len(impulse)] @ impulse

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
        channel, nx = self.channel(entry), self.mission.dynamics.nx
        arguments = self._arguments(entry, states)
        values = _function((channel.value,), nx)(*arguments)[0]
        if channel.visible is None:
            return values
        return np.where(_function((channel.visible,), nx)(*arguments)[0] >= 0, values, np.nan)

    def expect(
        self, entry: int, estimates: FloatArray
    ) -> tuple[FloatArray, dict[int, FloatArray | float]]:
        """What filters (variables, count) expect, and the entries of H that are not zero."""
        axes, function = _gradient(self.channel(entry).value, self.mission.dynamics.nx)
        values, *gradient = function(*self._arguments(entry, estimates))
        slopes = dict(zip(axes, gradient, strict=True))
        if (axis := self.bias_axis(entry)) is not None:
            values, slopes[axis] = values + estimates[axis], 1.0
        return values, slopes

    def _arguments(self, entry: int, states: FloatArray) -> tuple[Any, ...]:
        nx = self.mission.dynamics.nx
        return self.filter.times[entry], *self.filter.parameters[entry], *states[:nx]


@cache
def _function(values: tuple[sympy.Expr, ...], nx: int) -> Callable[..., list[Any]]:
    symbols = [TIME, *PARAMETERS, *variables(nx)]
    return sympy.lambdify(symbols, list(values), [{"erf": erf}, np], cse=True, docstring_limit=0)


@cache
def _gradient(value: sympy.Expr, nx: int) -> tuple[list[int], Callable[..., list[Any]]]:
    """The axes on which a value depends, and a function for it and its derivatives on them."""
    used = {axis: symbol for axis, symbol in enumerate(variables(nx)) if value.has(symbol)}
    return list(used), _function((value, *map(value.diff, used.values())), nx)
