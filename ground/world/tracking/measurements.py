"""The kinds of measurement. Another is a section here, added to `MeasurementSection`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import sympy
from pydantic import BeforeValidator

from ground.errors import InputError, about
from ground.reading.schema import Quantities, Unit, nearest
from ground.reading.text import quoted
from ground.world.dynamics.custom import Label
from ground.world.dynamics.custom_trees import MAX_TERMS, from_tree, to_tree
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME, variables
from ground.world.tracking.cadence import Cadence
from ground.world.tracking.ends import RADIAN, End, other_end, padded, relative
from ground.world.tracking.filter import Channel, Errors


@dataclass(frozen=True)
class Scalar:
    """One component of a measurement."""

    name: str
    value: sympy.Expr
    unit: Unit
    wraps: bool = False


class _Measurement(Cadence):
    sigma: Quantities
    bias: Quantities = 0.0
    bias_sigma: Quantities = 0.0

    def end(self, dynamics: Dynamics) -> End:
        return End("", partial(padded, np.zeros(0)))

    def scalars(self, dynamics: Dynamics, end: End) -> list[Scalar]:
        raise NotImplementedError

    def channels(self, dynamics: Dynamics, end: End) -> list[Channel]:
        scalars = self.scalars(dynamics, end)
        units = [scalar.unit for scalar in scalars]
        sigmas = self.vector("sigma", units, "positive").tolist()
        bias_sigmas = self.vector("bias_sigma", units, "nonnegative").tolist()
        if isinstance(self.bias, list):
            biases = self.vector("bias", units).tolist()
        else:
            biases = [self.number("bias", unit) for unit in units]
        return [
            Channel(it.name, it.value, end.visible, it.wraps, bias, errors, errors, it.unit.symbol)
            for it, bias, errors in zip(
                scalars, biases, map(Errors, sigmas, bias_sigmas), strict=True
            )
        ]


def _units(group: str, dynamics: Dynamics) -> list[Unit]:
    if group not in dynamics.groups:
        raise InputError(
            f"kind needs a {group}, which this model lacks; name its states in "
            'sigmasteer.equations, or use kind = "expression"'
        )
    return [dynamics.state_units[axis] for axis in dynamics.groups[group]]


def _common_unit(group: str, dynamics: Dynamics) -> Unit:
    units = _units(group, dynamics)
    if len(units) > 3 or len(set(units)) > 1:
        raise InputError(
            f'kind needs a {group} of at most three axes in one unit; use kind = "expression"'
        )
    return units[0]


class _Sighting(_Measurement):
    """A measurement along the line between the spacecraft and another end."""

    to: Any

    def end(self, dynamics: Dynamics) -> End:
        _common_unit("position", dynamics)
        return other_end(self.to, dynamics)


class Range(_Sighting):
    kind: Literal["range"]

    def scalars(self, dynamics: Dynamics, end: End) -> list[Scalar]:
        offset, unit = relative("position", dynamics), _common_unit("position", dynamics)
        return [Scalar(f"range to {end.name}", sympy.sqrt(offset.dot(offset)), unit)]


class RangeRate(_Sighting):
    kind: Literal["range_rate"]

    def scalars(self, dynamics: Dynamics, end: End) -> list[Scalar]:
        unit = _common_unit("velocity", dynamics)
        offset, velocity = relative("position", dynamics), relative("velocity", dynamics)
        if len(offset) != len(velocity):
            raise InputError("kind needs a velocity for each axis of position; name them all")
        rate = offset.dot(velocity) / sympy.sqrt(offset.dot(offset))
        return [Scalar(f"range rate to {end.name}", rate, unit)]


class Angles(_Sighting):
    """The line of sight's angle about z from x, and its angle above the xy plane."""

    kind: Literal["angles"]

    def scalars(self, dynamics: Dynamics, end: End) -> list[Scalar]:
        sight = relative("position", dynamics) * (1 if end.observes else -1)
        if len(sight) < 2:
            raise InputError('kind is "angles", but the position has one axis; use "range"')
        x, y, *heights = sight
        around = Scalar(f"right ascension of {end.name}", sympy.atan2(y, x), RADIAN, wraps=True)
        above = [sympy.atan2(z, sympy.sqrt(x**2 + y**2)) for z in heights]
        return [around, *(Scalar(f"declination of {end.name}", each, RADIAN) for each in above)]


class PositionFix(_Measurement):
    kind: Literal["position"]

    def scalars(self, dynamics: Dynamics, end: End) -> list[Scalar]:
        units, state = _units("position", dynamics), variables(dynamics.nx)
        return [
            Scalar(f"fix of {dynamics.states[axis].name}", state[axis], unit)
            for axis, unit in zip(dynamics.groups["position"], units, strict=True)
        ]


def _stored(value: Any) -> Any:
    """A SymPy expression as a tree of its symbols' names. A stored tree is left as it is."""
    if not isinstance(value, sympy.Basic):
        return value
    with about("cannot be stored: it "):
        return to_tree(value)


def _names(tree: Any) -> set[str]:
    if isinstance(tree, list):
        return set().union(*map(_names, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


class Expression(_Measurement):
    """Any smooth function of the state and the time, in the output units."""

    kind: Literal["expression"]
    value: Annotated[Any, BeforeValidator(_stored)]
    unit: Label = ""

    def scalars(self, dynamics: Dynamics, end: End) -> list[Scalar]:
        state = variables(dynamics.nx)
        known = {"t": TIME} | {a.name: x for a, x in zip(dynamics.states, state, strict=True)}
        if unknown := sorted(_names(self.value) - set(known)):
            hint = nearest(unknown[0], known)
            if not unknown[0].isidentifier():
                hint = "text is not read as a formula, so build it in Python from SymPy symbols"
            raise InputError(f"value has {quoted(unknown[0])}, which is no state; {hint}")
        with about("value: its terms "):
            value = from_tree(self.value, known, iter(range(MAX_TERMS)))
        if not value.has(*state):
            raise InputError("value does not depend on the state; use the symbol of a state in it")
        used = ", ".join(name for name, symbol in known.items() if value.has(symbol))
        return [Scalar(f"expression of {used}", value, Unit(self.unit))]


MeasurementSection = Range | RangeRate | Angles | PositionFix | Expression
