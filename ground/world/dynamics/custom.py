"""A user's own equations: `equations` takes them from SymPy, and `Equations` is what is stored."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import sympy
from numpy.typing import ArrayLike
from pydantic import Field
from sympy.core.function import AppliedUndef

from ground.errors import InputError, about
from ground.reading.schema import Number, Section, Unit
from ground.reading.values import unit_text
from ground.world.axis import Axis
from ground.world.dynamics import custom_flow
from ground.world.dynamics.custom_trees import MAX_TERMS, Tree, from_tree, to_tree, variable_name
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME, System, variables

MAX_STATES = 32
IMPULSE = "impulse"  # the key in `units` for the burns of an impulse matrix

Label = Annotated[str, Field(max_length=40)]
Name = Annotated[Label, Field(min_length=1)]


class Equations(Section):
    """The stored form of a custom model, made by `equations`."""

    model: Literal["custom"]
    states: list[Name] = Field(min_length=1, max_length=MAX_STATES)
    controls: list[Name] = Field(min_length=1, max_length=MAX_STATES)
    rates: list[Any]
    impulse: list[list[Number]] | None = None
    position: list[str] = Field(default_factory=list)
    velocity: list[str] = Field(default_factory=list)
    state_units: list[Label]
    control_unit: Label = ""
    time_unit: Label = ""

    def build(self) -> Dynamics:
        nx, nu, held = len(self.states), len(self.controls), self.impulse is None
        names = self.states + self.controls
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"states and controls share the name {twice[0]}; rename one")
        if nx > 1 and "state" in map(str.lower, self.states):
            raise InputError('states has one named "state", which stands for all; rename it')
        if len({*self.position, *self.velocity}) < len(self.position + self.velocity):
            raise InputError("position and velocity name a state twice; name each once")
        if len(self.rates) != nx or len(self.state_units) != nx:
            raise InputError(f"rates and state_units must each have {nx} entries, one a state")
        if self.impulse is not None and [len(row) for row in self.impulse] != [nu] * nx:
            raise InputError(f"impulse has the wrong shape; give {nx} rows of {nu} numbers")
        symbols = variables(nx + nu * held)
        known = {symbol.name: symbol for symbol in (*symbols, TIME)}
        with about("rates "):
            budget = iter(range(MAX_TERMS))
            rates = [from_tree(tree, known, budget) for tree in self.rates]
        if not (any(rate.has(*symbols[nx:]) for rate in rates) if held else np.any(self.impulse)):
            raise InputError("controls act on nothing; use them in the rates, or give an impulse")
        groups = {}
        for group, members in (("position", self.position), ("velocity", self.velocity)):
            if not set(members) <= set(self.states):
                raise InputError(f"{group} must list states; choose from {', '.join(self.states)}")
            if members:
                groups[group] = tuple(map(self.states.index, members))
        changed = {
            unit
            for unit, row in zip(self.state_units, self.impulse or (), strict=False)
            if any(row)
        }
        acts_on = changed.pop() if len(changed) == 1 else ""
        return Dynamics(
            system=System((*rates, *[sympy.Integer(0)] * (nu * held))),
            states=tuple(map(Axis, self.states, self.state_units)),
            controls=tuple(Axis(name, self.control_unit, acts_on) for name in self.controls),
            impulse=None if held else np.array(self.impulse),
            groups=groups,
            time=Unit(self.time_unit),
            frame="the model's own",
            scales=np.ones(nx + nu),
            stepper=custom_flow.propagate,
        )


def equations(
    rates: Mapping[Any, Any] | Sequence[sympy.Eq],
    *,
    controls: Sequence[sympy.Expr] = (),
    impulse: Sequence[sympy.Expr] | ArrayLike | None = None,
    position: Sequence[sympy.Expr] = (),
    velocity: Sequence[sympy.Expr] = (),
    time: sympy.Symbol | None = None,
    units: Mapping[Any, Any] | None = None,
) -> Equations:
    """A model from SymPy expressions, to be given as a scenario's `dynamics`.

    `rates` maps each state to its time derivative. Give either `controls`, the symbols in the
    rates that are held over each segment, or `impulse`: the states that a burn adds to, or an
    (nx, nu) matrix. With neither, burns add to `velocity`. `position` and `velocity` let a
    scenario use those words. `units` labels states, controls and time, such as {x: "km"}, and
    under "impulse" the burns of a matrix. Symbols of one name are one variable.
    """
    with about("equations: "):
        rates = _by_state(rates)
        states, held = _names(list(rates)), _names(controls)
        clock = _names(_time_of(rates) if time is None else [time])
        if len({*states, *held, *clock}) < len(states + held + clock):
            raise InputError(
                "a name stands for two of state, control and time, or for two states; symbols of "
                "the same name are one, whatever their assumptions"
            )
        labels = _labels({} if units is None else units, states + held + clock)
        groups = _names(position), _names(velocity)
        if held and impulse is not None:
            raise InputError("controls and impulse are both given; keep one")
        matrix, burns = None, held
        if not held:
            matrix, burns = _impulse(velocity if impulse is None else impulse, states)
        stored = (symbol.name for symbol in variables(len(states + held)))
        renamed = dict(zip(states + held, stored, strict=True)) | dict.fromkeys(clock, TIME.name)
        time_unit = labels.get(clock[0], "") if clock else ""
        return Equations.parse(
            {
                "model": "custom",
                "states": states,
                "controls": burns,
                "rates": _trees(dict(zip(states, rates.values(), strict=True)), renamed),
                "impulse": matrix,
                "position": groups[0],
                "velocity": groups[1],
                "state_units": [labels.get(name, "") for name in states],
                "control_unit": _burn_unit(matrix, states, held, labels),
                "time_unit": time_unit if time else time_unit or _time_unit(*groups, labels),
            }
        )


def _by_state(rates: Any) -> dict[Any, Any]:
    """The rates by state, also from a list of Eq(x.diff(t), rate) or from what `solve` returns."""
    if isinstance(rates, list | tuple) and rates and all(isinstance(r, sympy.Eq) for r in rates):
        sides = [equation.args for equation in rates]
        if len(rates := dict(sides)) < len(sides) or not all(key.is_Derivative for key in rates):
            raise InputError("give one equation for each state, as in Eq(x.diff(t), v)")
    if not isinstance(rates, Mapping):
        raise InputError("give rates and units as dictionaries, such as {x: v, v: -x}")
    if not all(isinstance(key, sympy.Derivative) for key in rates):
        return dict(rates)
    by_state: dict[Any, Any] = {}
    for key, rate in rates.items():  # x'' = a has the states x and x'
        chain = [key.expr.diff(key.variables[0], order) for order in range(key.derivative_count)]
        by_state |= dict(zip(chain, [*chain[1:], rate], strict=True))
    return by_state


def _names(given: Any) -> list[str]:
    listed = np.iterable(given) or isinstance(given, sympy.MatrixBase)
    names = [variable_name(symbol) or "" for symbol in (given if listed else [given])]
    if not all(names):
        raise InputError("states, controls and time must be SymPy symbols, not text or formulas")
    return names


def _time_of(rates: Mapping[Any, Any]) -> set[sympy.Symbol]:
    """The t of states that are written x(t)."""
    clocks = {t for state in rates for x in state.atoms(AppliedUndef) for t in x.args}
    if len(clocks) > 1:
        raise InputError("the states are functions of several symbols; make each one of time alone")
    return clocks


def _labels(units: Any, names: list[str]) -> dict[str, str]:
    if not isinstance(units, Mapping):
        raise InputError("give rates and units as dictionaries, such as {x: v, v: -x}")
    labels = {}
    for key, unit in units.items():
        name, text = IMPULSE if key == IMPULSE else variable_name(key), unit_text(unit)
        if name is None or name not in (*names, IMPULSE) or text is None:
            raise InputError('units must map states, controls or time to text, as in {x: "km"}')
        labels[name] = text
    return labels


def _trees(rates: Mapping[str, Any], renamed: Mapping[str, str]) -> list[Tree]:
    open_rates: list[str] = []

    def rate_of(state: str) -> Tree:
        if state in open_rates:
            raise InputError(f"holds the derivative of {state}; solve the equations for it")
        open_rates.append(state)
        tree = to_tree(rates[state], stored_name)
        open_rates.pop()
        return tree

    def stored_name(term: sympy.Expr) -> Tree:
        calls = term.atoms(AppliedUndef)
        now = all(renamed.get(str(t)) == TIME.name for call in calls for t in call.args)
        if (name := variable_name(term) or "") in renamed and now:
            return renamed[name]
        if term.is_Derivative and now:
            lower = term.expr.diff(term.variables[0], term.derivative_count - 1)
            if (state := variable_name(lower) or "") in rates:
                return rate_of(state)
        raise InputError(f"holds {term}, which is no state, control or time; substitute for it")

    trees = []
    for state in rates:
        with about(f"the rate of {state} "):
            trees.append(rate_of(state))
    return trees


def _time_unit(position: list[str], velocity: list[str], labels: Mapping[str, str]) -> str:
    """The "s" of "km" and "km/s"."""
    if not position or not velocity:
        return ""
    length = re.escape(labels.get(position[0], ""))
    match = re.fullmatch(rf"{length}/(\w+)", labels.get(velocity[0], ""))
    return match[1] if match else ""


def _impulse(impulse: Any, states: list[str]) -> tuple[Any, list[str]]:
    entries = impulse.tolist() if hasattr(impulse, "tolist") else impulse
    entries = list(entries) if np.iterable(entries) else [entries]
    named = [variable_name(e[0] if isinstance(e, list) and len(e) == 1 else e) for e in entries]
    if named and all(name in states for name in named):
        columns = [states.index(name or "") for name in named]
        return np.eye(len(states))[:, columns], [f"d{name}" for name in named]
    try:
        matrix = np.array(entries, float).reshape(len(states), -1)
    except (TypeError, ValueError):
        matrix = np.zeros((0, 0))
    if not matrix.any() or matrix.shape != np.shape(entries):
        raise InputError(
            "say how the control acts; give controls, or as impulse a list of states or a matrix "
            f"of {len(states)} rows"
        )
    return matrix, [f"u{index + 1}" for index in range(matrix.shape[1])]


def _burn_unit(matrix: Any, states: list[str], held: list[str], labels: Mapping[str, str]) -> str:
    """A burn has the unit of the states that it changes only if it changes them by its own size."""
    if IMPULSE in labels.keys() - states - set(held):
        if held:
            raise InputError('units has "impulse", but the controls are held; label those')
        return labels[IMPULSE]
    if not held and not np.allclose(matrix.T @ matrix, np.eye(matrix.shape[1])):
        return ""
    changed = held or [name for name, row in zip(states, matrix, strict=True) if row.any()]
    if len(found := {labels.get(name, "") for name in changed}) != 1:
        raise InputError("a burn's size needs its components to share one unit")
    return found.pop()
