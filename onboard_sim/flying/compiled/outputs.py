"""Outputs as a program's statements: for the flow's C, and as plain data for the nodes."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy.special import erf

from codegen.equations.program import Program, Statement, Term
from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import FloatArray
from ground.world.dynamics.system import TIME

# The operations that NumPy does not have under the same name.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "mul": operator.mul,
    "inverse": np.reciprocal,
    "above": lambda value: np.where(value > 0, 1.0, 0.0),
    "pick": np.where,
    "erf": erf,
}


def translated(outputs: Outputs, program: Program, inputs: Mapping[Any, Term]) -> list[Term]:
    """Each output, with an angle on the branch that its formula gives."""
    if (system := outputs.system) is None:
        return [f"x{axis}" for axis in outputs.axes or ()]
    known: dict[sympy.Basic, Term] = {s: s.name for s in (TIME, *system.variables)} | dict(inputs)
    for symbol, expression in system.definitions:
        known[symbol] = program.translate(expression, known)
    return [program.translate(each, known) for each in system.rates[: len(outputs.names)]]


def on_branch(program: Program, angle: Term, period: float, centre: Term) -> Term:
    """The angle within half a turn of `centre`; anything without a period as it is."""
    if not period:
        return angle
    turns = program.add(program.multiply(1 / period, program.subtract(angle, centre)), 0.5)
    return program.subtract(angle, program.multiply(period, program.apply("floor", turns)))


@dataclass(frozen=True)
class NodeOutputs:
    """Some outputs at some nodes. A worker needs no ephemeris and no reference to evaluate them."""

    statements: list[Statement]
    results: list[Term]
    given: dict[int, dict[str, float]]  # by node, the values that all flights share

    @classmethod
    def of(
        cls, outputs: Outputs, nodes: tuple[int, ...], times: FloatArray, mean: FloatArray
    ) -> "NodeOutputs":
        """An angle without a branch of its own takes that of the `mean` (nodes, nx)."""
        program, at = Program(()), times[list(nodes)]
        symbols = outputs.system.inputs if outputs.system else ()
        values = translated(outputs, program, {each: each.name for each in symbols})
        centres = [f"c{index}" for index in range(len(values))]
        parts = zip(values, outputs.periods.tolist(), centres, strict=True)
        results = [on_branch(program, *each) for each in parts]
        branches = np.tile(outputs.branches, (len(at), 1))
        if np.isnan(outputs.branches[outputs.periods > 0]).any():
            branches = np.nan_to_num(outputs.values(mean[list(nodes), None], at)[:, 0])
        rows = np.hstack([at[:, None], branches, *(each.exact(at) for each in outputs.signals)])
        names = [TIME.name, *centres, *(each.name for each in symbols)]
        given = {k: dict(zip(names, row, strict=True)) for k, row in zip(nodes, rows, strict=True)}
        return cls(program.needed(results), results, given)

    def values(self, node: int, states: FloatArray) -> FloatArray:
        """(count, p) from the states (count, nx); NaN where an output is undefined."""
        known: dict[Term, Any] = {f"x{axis}": column for axis, column in enumerate(states.T)}
        known |= self.given[node].items()
        for name, operation, arguments in self.statements:
            function = _OPERATIONS.get(operation) or getattr(np, operation)
            known[name] = function(*(known.get(each, each) for each in arguments))
        values = np.empty((len(states), len(self.results)), order="F")
        for column, result in enumerate(self.results):
            values[:, column] = known.get(result, result)
        if self.statements:
            values[np.isinf(values)] = np.nan
        return values
