"""Equations of motion in the form that the integrators take."""

from dataclasses import dataclass

import numpy as np
import sympy

from ground.points.arrays import FloatArray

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

    def pace(self, point: FloatArray) -> float:
        """Roughly the fastest rate of turning or growth at a point; NaN at a singularity.

        It needs no integrator, which is slow to load.
        """
        evaluate = sympy.lambdify([TIME, *self.variables], self.rates, "math", docstring_limit=0)

        def rates(at: FloatArray) -> FloatArray:
            try:
                return np.array(evaluate(0.0, *at.tolist()), float)
            except (ArithmeticError, TypeError, ValueError):
                return np.full(len(at), np.nan)

        if not np.isfinite(here := rates(point)).all():
            return np.nan
        step = 1e-7 * (np.abs(point).max() or 1)
        with np.errstate(all="ignore"):
            jacobian = [(rates(point + step * axis) - here) / step for axis in np.eye(len(point))]
            finite = np.nan_to_num(jacobian, posinf=0, neginf=0)
            return float(np.abs(np.linalg.eigvals(finite)).max())
