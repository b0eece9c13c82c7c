"""Equations of motion in the form that the integrators take."""

from dataclasses import dataclass

import sympy

TIME = sympy.Symbol("t")


def variables(count: int) -> tuple[sympy.Symbol, ...]:
    """The states and then the held controls. A user's names never reach generated code."""
    return tuple(sympy.Symbol(f"x{index}") for index in range(count))


@dataclass(frozen=True)
class System:
    """d/dt of `variables`, in the model's own units. A held control is a state with no rate."""

    rates: tuple[sympy.Expr, ...]

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        return variables(len(self.rates))
