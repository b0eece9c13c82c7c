"""A model's rates as terms of a program, in the output units."""

from collections.abc import Sequence

import sympy

from codegen.equations.program import Program, Term
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME


def rates_of(dynamics: Dynamics, program: Program, inputs: Sequence[Term]) -> list[Term]:
    """Those of the states, in terms of `t`, the variables' names and the system's `inputs`."""
    system, second = dynamics.system, dynamics.time.bare
    steered = len(system.rates) - len(dynamics.constants)
    units = [*dynamics.scales[:steered].tolist(), *[1.0] * len(dynamics.constants)]
    known: dict[sympy.Basic, Term] = {TIME: program.multiply(1 / second, "t")}
    for symbol, unit in zip(system.variables, units, strict=True):
        known[symbol] = program.multiply(1 / unit, symbol.name)
    known |= zip(system.inputs, inputs, strict=True)
    for symbol, expression in system.definitions:
        known[symbol] = program.translate(expression, known)
    return [
        program.multiply(units[axis] / second, program.translate(system.rates[axis], known))
        for axis in range(dynamics.nx)
    ]
