"""A user's own equations.

They are stored as trees of numbers, variable names and a fixed set of operations. Rebuilding a
tree only calls those operations, so a design file can hold equations but no code.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import sympy
from numpy.typing import ArrayLike
from pydantic import Field

from ground.errors import InputError, about
from ground.reading.schema import Number, Section, Unit
from ground.world.axis import Axis
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME, System, variables

MAX_STATES = 32
MAX_TERMS = 50_000
MAX_DEPTH = 40  # SymPy recurses through an expression, many calls to a level

_UNARY = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf"
_OPERATIONS = {"add": sympy.Add, "mul": sympy.Mul, "pow": sympy.Pow, "atan2": sympy.atan2} | {
    name: getattr(sympy, name) for name in _UNARY.split()
}
_NAMES = {operation: name for name, operation in _OPERATIONS.items()}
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
        if len({name.lower() for name in names}) < len(names):
            raise InputError("states and controls share a name; make them differ in more than case")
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
            rates = [_expression(tree, known, budget) for tree in self.rates]
        if not (any(rate.has(*symbols[nx:]) for rate in rates) if held else np.any(self.impulse)):
            raise InputError("controls act on nothing; use them in the rates, or give an impulse")
        groups = {}
        for group, members in (("position", self.position), ("velocity", self.velocity)):
            if not set(members) <= set(self.states):
                raise InputError(f"{group} must list states; choose from {', '.join(self.states)}")
            if members:
                groups[group] = tuple(map(self.states.index, members))
        return Dynamics(
            system=System((*rates, *[sympy.Integer(0)] * (nu * held))),
            states=tuple(map(Axis, self.states, self.state_units)),
            controls=tuple(Axis(name, self.control_unit) for name in self.controls),
            impulse=None if held else np.array(self.impulse),
            groups=groups,
            time=Unit(self.time_unit),
            frame="the model's own",
            scales=np.ones(nx + nu),
        )


def equations(
    rates: Mapping[sympy.Symbol, Any],
    *,
    controls: Sequence[sympy.Symbol] = (),
    impulse: Sequence[sympy.Symbol] | ArrayLike | None = None,
    position: Sequence[sympy.Symbol] = (),
    velocity: Sequence[sympy.Symbol] = (),
    time: sympy.Symbol | None = None,
    units: Mapping[sympy.Symbol, str] | None = None,
) -> Equations:
    """A model from SymPy expressions, to be given as a scenario's `dynamics`.

    `rates` maps each state to its time derivative. Give either `controls`, the symbols in the
    rates that are held over each segment, or `impulse`: the states that a burn adds to, or an
    (nx, nu) matrix. With neither, burns add to `velocity`. `position` and `velocity` let a
    scenario use those words. `units` labels states, controls and time, such as {x: "km"}.
    """
    units = {} if units is None else units
    if not isinstance(rates, Mapping) or not isinstance(units, Mapping):
        raise InputError("equations: give rates and units as dictionaries, such as {x: v, v: -x}")
    states, clock = _symbols(rates.keys()), _symbols(() if time is None else [time])
    controls, position, velocity = map(_symbols, (controls, position, velocity))
    if len({*states, *controls, *clock}) < len(states + controls + clock):
        raise InputError("equations: a symbol stands for two of state, control and time; add one")
    for symbol, unit in units.items():
        if symbol not in states + controls + clock or not isinstance(unit, str):
            raise InputError(
                'equations: units must map states, controls or time to text, as in {x: "km"}'
            )
    if controls and impulse is not None:
        raise InputError("equations: controls and impulse are both given; keep one")
    if controls:
        matrix, names = None, [symbol.name for symbol in controls]
        burn_units = {units.get(symbol, "") for symbol in controls}
    else:
        matrix, names = _impulse(velocity if impulse is None else impulse, states)
        burn_units = {units.get(s, "") for s, row in zip(states, matrix, strict=True) if row.any()}
    if len(burn_units) != 1:
        raise InputError("equations: a burn's size needs its components to share one unit")
    renamed = dict(zip([*states, *controls], variables(len(states) + len(controls)), strict=True))
    with about("equations: "):
        trees = [_tree(rate, renamed | ({time: TIME} if time else {})) for rate in rates.values()]
        return Equations.parse(
            {
                "model": "custom",
                "states": [symbol.name for symbol in states],
                "controls": names,
                "rates": trees,
                "impulse": matrix,
                "position": [symbol.name for symbol in position],
                "velocity": [symbol.name for symbol in velocity],
                "state_units": [units.get(symbol, "") for symbol in states],
                "control_unit": burn_units.pop(),
                "time_unit": units.get(time, "") if time else _time_unit(position, velocity, units),
            }
        )


def _symbols(given: Any) -> list[sympy.Symbol]:
    symbols = list(given) if np.iterable(given) else [given]
    if not all(isinstance(symbol, sympy.Symbol) for symbol in symbols):
        raise InputError("equations: states, controls and time must be SymPy symbols, not text")
    return symbols


def _time_unit(position: Sequence[Any], velocity: Sequence[Any], units: Mapping[Any, str]) -> str:
    """The "s" of "km" and "km/s"."""
    if not position or not velocity:
        return ""
    length = re.escape(units.get(position[0], ""))
    match = re.fullmatch(rf"{length}/(\w+)", units.get(velocity[0], ""))
    return match[1] if match else ""


def _impulse(impulse: Any, states: list[sympy.Symbol]) -> tuple[Any, list[str]]:
    entries = impulse.tolist() if hasattr(impulse, "tolist") else impulse
    entries = list(entries) if np.iterable(entries) else [entries]
    if entries and all(isinstance(entry, sympy.Symbol) and entry in states for entry in entries):
        columns = [states.index(entry) for entry in entries]
        return np.eye(len(states))[:, columns], [f"d{entry}" for entry in entries]
    try:
        matrix = np.array(entries, float).reshape(len(states), -1)
    except (TypeError, ValueError):
        matrix = np.zeros((0, 0))
    if not matrix.any() or matrix.shape != np.shape(entries):
        raise InputError(
            "equations: say how the control acts; give controls, or as impulse a list of "
            f"states or a matrix of {len(states)} rows"
        )
    return matrix, [f"u{index + 1}" for index in range(matrix.shape[1])]


def _tree(term: Any, renamed: Mapping[sympy.Symbol, sympy.Symbol]) -> Any:
    if not isinstance(term, int | float | np.integer | np.floating | sympy.Basic):
        raise InputError(f"a rate is a {type(term).__name__}; build each from SymPy symbols")
    if not isinstance(term, sympy.Basic) or term.is_number:
        size: Any = abs(term)
        if not (getattr(term, "is_real", True) and size <= sys.float_info.max):
            raise InputError("a rate holds a constant that is not finite and real; check it")
        return float(term)
    if term in renamed:
        return renamed[term].name
    if term.is_Symbol:
        raise InputError(f"{term} is no state, control or time; substitute a number for it")
    if term.func not in _NAMES:
        raise InputError(
            f"{term.func.__name__} is not supported; use arithmetic, powers, atan2 or {_UNARY}"
        )
    return [_NAMES[term.func], *(_tree(argument, renamed) for argument in term.args)]


def _expression(
    tree: Any, known: Mapping[str, sympy.Symbol], budget: Any, depth: int = 0
) -> sympy.Expr:
    if next(budget, None) is None or depth > MAX_DEPTH:
        raise InputError(f"have more than {MAX_TERMS:,} terms or {MAX_DEPTH} levels; simplify them")
    if type(tree) in (int, float) and abs(tree) <= sys.float_info.max:
        tree = float(tree)
        # Small whole numbers stay exact, so that x**2 is a product and holds for negative x.
        return sympy.Integer(tree) if tree.is_integer() and abs(tree) <= 16 else sympy.Float(tree)
    if isinstance(tree, str) and tree in known:
        return known[tree]
    if isinstance(tree, list) and len(tree) > 1 and str(tree[0]) in _OPERATIONS:
        arguments = [_expression(branch, known, budget, depth + 1) for branch in tree[1:]]
        # Constants are folded when a tree is made; folding one here could take for ever.
        if tree[0] in ("add", "mul") or (
            len(arguments) == 1 + (tree[0] in ("pow", "atan2"))
            and not all(argument.is_number for argument in arguments)
        ):
            return _OPERATIONS[tree[0]](*arguments, evaluate=False)
    raise InputError("are not stored equations; give them in Python, with sigmasteer.equations")
