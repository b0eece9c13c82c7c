"""The [outputs.NAME] tables, and the names by which a scenario's limits choose outputs."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import sympy
from pydantic import BeforeValidator, Field

from ground.errors import InputError, about
from ground.goals.outputs.built_in import KINDS, Context
from ground.goals.outputs.evaluation import Output, axis_output
from ground.goals.outputs.symbols import Symbols, symbols_of
from ground.reading.schema import Quantity, Section, Unit, nearest
from ground.reading.text import quoted
from ground.reading.units import unit_scale
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.custom_trees import MAX_TERMS, Tree, from_tree, to_tree
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME

MAX_OUTPUTS = 100
GROUPS = {"rtn": ["radial", "along_track", "cross_track"]}


def _stored(value: Any) -> Tree:
    return to_tree(value) if isinstance(value, sympy.Basic | sympy.MatrixBase) else value


class OutputSection(Section):
    kind: str
    radius: Quantity | None = None
    body: str | None = Field(default=None, max_length=100)
    value: Annotated[Any, BeforeValidator(_stored)] = None  # a tree, as in `custom_trees`
    unit: str | None = Field(default=None, max_length=40)

    def build(self, name: str, catalogue: "Catalogue") -> Output:
        if self.kind != "expression" and self.kind not in KINDS:
            hint = nearest(self.kind, [*KINDS, "expression"])
            raise InputError(f"kind is {quoted(self.kind)}; {hint}")
        options = KINDS[self.kind].options if self.kind in KINDS else ("value", "unit")
        if others := self.model_fields_set - {"kind", *options}:
            raise InputError(f"{min(others)} is no option of {self.kind}; remove it")
        if self.kind == "expression":
            return self._expression(name, catalogue)
        length = catalogue.dynamics.state_units[0]
        radius = None if self.radius is None else self.number("radius", length, "positive")
        return replace(catalogue.built_in(self.kind, radius, self.body), name=name)

    def _expression(self, name: str, catalogue: "Catalogue") -> Output:
        """Its symbols name axes, other outputs, or the time."""
        for key in ("value", "unit"):
            if getattr(self, key) is None:
                raise InputError(f"{key} is missing; add it")
        symbols = {each: sympy.Dummy() for each in _names_in(self.value)}
        try:
            expression = from_tree(self.value, symbols, iter(range(MAX_TERMS)))
        except InputError:
            raise InputError(
                "value is no formula that can be read; give a SymPy expression of modest size, "
                "in Python"
            ) from None
        with about("value "):
            used = {symbol: catalogue.variable(each) for each, symbol in symbols.items()}

        def formula(terms: Symbols) -> sympy.Expr:
            parts = {symbol: _written(each, terms) for symbol, each in used.items()}
            with sympy.evaluate(False):
                return expression.xreplace(parts)

        unit = self.unit or ""
        wraps = expression.has(sympy.atan2) or any(each.period for each in used.values())
        period = _turn(unit) if wraps else 0.0
        return Output(name, Unit(unit), formula, None, period, "its formula has no finite value")


def _written(output: Output, symbols: Symbols) -> sympy.Expr:
    if (key := (output.name, symbols.state)) not in symbols.written:
        symbols.written[key] = symbols.name(output.formula(symbols))
    return symbols.written[key]


def _turn(unit: str) -> float:
    """A whole turn in a unit, or zero if that is no angle."""
    try:
        return math.tau * unit_scale("rad", unit)
    except InputError:
        return 0.0


def _names_in(tree: Tree) -> list[str]:
    names, branches = dict[str, None](), [tree]
    for branch in branches:
        branches += branch[1:] if isinstance(branch, list) else []
        if isinstance(branch, str):
            names[branch] = None
    return list(names)


@dataclass(frozen=True)
class Catalogue:
    """A scenario's outputs by name: the state's axes, its own tables, and the built-in ones."""

    dynamics: Dynamics
    reference: Trajectory | None
    named: dict[str, Output] = field(default_factory=dict)

    @classmethod
    def of(
        cls, tables: Mapping[str, OutputSection], dynamics: Dynamics, reference: Trajectory | None
    ) -> "Catalogue":
        catalogue = cls(dynamics, reference)
        for name, section in tables.items():
            if not re.fullmatch(r"[a-z_]\w{0,39}", name, re.ASCII):
                raise InputError(
                    f"outputs has one named {quoted(name)}; give up to 40 letters, digits and "
                    "underscores, beginning with a letter"
                )
            if name in catalogue._of_the_state or name in GROUPS:
                raise InputError(f"outputs.{name} has the name of an axis or a group; rename it")
            with about(f"outputs.{name}."):
                output = section.build(name, catalogue)
            with about(f"outputs.{name} "):
                output.formula(symbols_of(dynamics.nx))  # whose error says what the model lacks
            catalogue.named[name] = output
        return catalogue

    def select(self, names: str | list[str]) -> list[Output]:
        """By one name or several. The error continues a sentence that begins with a key."""
        listed = [names] if isinstance(names, str) else names
        chosen = [output for name in listed for output in self._named(name)]
        if not chosen or len({each.name for each in chosen}) < len(chosen):
            raise InputError("must name at least one axis or output, and none twice")
        return chosen

    def variable(self, name: str) -> Output:
        """What a symbol in a user's expression stands for."""
        if name in ("t", "time") and name not in {*self._of_the_state, *self.named}:
            return Output(name, self.dynamics.time, lambda _: TIME)
        if not re.fullmatch(r"[^\s+*/^-]+", name):
            raise InputError(f"is the text {quoted(name)}; give a SymPy expression, in Python")
        if len(found := self._named(name)) > 1:
            raise InputError(f"names {name}, which is several values; name one of them")
        return found[0]

    def axes(self, axes: list[int]) -> list[Output]:
        states, units = self.dynamics.states, self.dynamics.state_units
        return [axis_output(states[axis].name, units[axis], axis) for axis in axes]

    def built_in(self, name: str, radius: float | None = None, body: str | None = None) -> Output:
        kind, dynamics = KINDS[name], self.dynamics

        def formula(symbols: Symbols) -> sympy.Expr:
            return kind.formula(Context(symbols, dynamics, self.reference, radius, body))

        # A bare number is in the model's own unit of that kind, if it has one.
        units = (
            unit for unit in (*dynamics.state_units, dynamics.time) if unit.symbol == kind.unit
        )
        undefined = "" if "radius" in kind.options and radius is None else kind.undefined
        return Output(name, next(units, Unit(kind.unit)), formula, None, kind.period, undefined)

    def from_reference(self, output: Output) -> Output:
        """An output less its value on the reference."""

        def formula(symbols: Symbols) -> sympy.Expr:
            return output.formula(symbols) - output.formula(symbols.on_reference(self.reference))

        return replace(output, formula=formula, axis=None)

    @property
    def _of_the_state(self) -> list[str]:
        return ["state", *self.dynamics.groups, *(a.name.lower() for a in self.dynamics.states)]

    def _named(self, name: str) -> list[Output]:
        key = name.strip().lower()
        if key in self._of_the_state:
            return self.axes(list(self.dynamics.axes(name)))
        if key in GROUPS:
            return self.select(GROUPS[key])
        if key in self.named or key in KINDS:
            return [self.named.get(key) or self.built_in(key)]
        axes = [axis.name for axis in self.dynamics.states]
        orbital = [*GROUPS, *KINDS] if self.dynamics.surroundings.radii else []
        hint = nearest(name, ["state", *self.dynamics.groups, *axes, *self.named, *orbital])
        raise InputError(f"names {quoted(name)}, which this model lacks; {hint}")
