"""Equations of motion in the form that the integrators take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ground.points.arrays import FloatArray

TIME = sympy.Symbol("t")

Definitions = tuple[tuple[sympy.Symbol, sympy.Expr], ...]


def variables(count: int) -> tuple[sympy.Symbol, ...]:
    """The states, then the held controls, then the uncertain constants.

    A user's names never reach generated code.
    """
    return tuple(sympy.Symbol(f"x{index}") for index in range(count))


@dataclass(frozen=True)
class System:
    """d/dt of `variables`, in the model's own units. Held controls and constants have no rate."""

    rates: tuple[sympy.Expr, ...]
    # Smooth functions of time alone, in threes that are each a vector; see `Dynamics.environment`.
    inputs: tuple[sympy.Symbol, ...] = ()
    # Named parts of the rates, each in terms of earlier ones. They keep a recursion, such as a
    # gravity field's, from being written out, which would take exponential time.
    definitions: Definitions = ()
    # The longest step, in the model's unit of time. Another value needs no other compilation.
    max_step: float = field(default=math.inf, compare=False)

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        return variables(len(self.rates))

    def jacobian(self) -> tuple[Definitions, sympy.Matrix]:
        """d(rates) / d(variables), after the definitions that it needs: the system's and more."""
        size = len(self.rates)
        slopes = dict(zip(self.variables, np.eye(size, dtype=int).tolist(), strict=True))

        def chained(term: sympy.Expr) -> list[sympy.Expr]:
            used = sorted(term.free_symbols & slopes.keys(), key=str)
            partials = [(term.diff(symbol), slopes[symbol]) for symbol in used]
            return [sympy.Add(*(a * b[j] for a, b in partials if b[j] != 0)) for j in range(size)]

        definitions = list(self.definitions)
        for name, term in self.definitions:
            slopes[name] = chained(term)
            for column, slope in enumerate(slopes[name]):
                if not slope.is_Atom:
                    slopes[name][column] = sympy.Symbol(f"{name}_{column}")
                    definitions.append((slopes[name][column], slope))
        return tuple(definitions), sympy.Matrix([chained(rate) for rate in self.rates])

    def evaluator(self, jacobian: bool = False) -> Callable[..., list[Any]]:
        """A NumPy function of (time, *variables, *inputs) that returns the rates.

        With `jacobian`, the Jacobian's rows follow them, flattened.
        """
        return _evaluator(self, jacobian)

    def function(self, terms: Sequence[sympy.Expr]) -> Callable[..., list[Any]]:
        """As `evaluator`, for other terms in the system's symbols."""
        needed = set().union(*(term.free_symbols for term in terms))
        for name, term in reversed(self.definitions):
            if name in needed:
                needed |= term.free_symbols
        definitions = tuple(pair for pair in self.definitions if pair[0] in needed)
        return self._function(definitions, terms, ["numpy"])

    def pace(self, point: FloatArray, inputs: Sequence[float] = ()) -> float:
        """Roughly the fastest rate of turning or growth at a point; NaN at a singularity.

        It needs no integrator, which is slow to load.
        """
        step = 1e-7 * (np.abs(point).max() or 1)
        points = point + step * np.eye(len(point) + 1, len(point), -1)
        with np.errstate(all="ignore"):
            values = self.evaluator()(np.float64(0), *points.T, *np.array(inputs))
            here, *beside = np.transpose(np.broadcast_arrays(points[:, 0], *values)[1:])
            if np.iscomplexobj(here) or not np.isfinite(here).all():
                return np.nan
            jacobian = np.nan_to_num((beside - here) / step, posinf=0, neginf=0)
            return float(np.abs(np.linalg.eigvals(jacobian)).max())

    def _function(
        self, definitions: Definitions, terms: Sequence[sympy.Expr], modules: list[str]
    ) -> Callable[..., list[Any]]:
        named = (lambda given: (definitions, given)) if definitions else True
        arguments = [TIME, *self.variables, *self.inputs]
        return sympy.lambdify(arguments, list(terms), modules, cse=named, docstring_limit=0)


@lru_cache(maxsize=32)
def _evaluator(system: System, jacobian: bool) -> Callable[..., list[Any]]:
    definitions, matrix = system.jacobian() if jacobian else (system.definitions, [])
    # Only a user's equations have special functions, and SciPy's are slow to load.
    parts = (*system.rates, *(term for _, term in system.definitions))
    special = any(part.has(sympy.erf, sympy.erfc) for part in parts)
    modules = ["scipy", "numpy"] if special else ["numpy"]
    return system._function(definitions, [*system.rates, *matrix], modules)
