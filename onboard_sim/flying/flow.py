"""The truth model, compiled to C.

It is several times faster than the optimiser's integrator on plain flights, runs outside Python's
lock, and shares only the equations with it, so the Monte Carlo also checks the integration.
"""

import platform
import threading
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from scipy.integrate import DOP853
from sympy.printing.c import C99CodePrinter

from codegen.compiler import compile_and_load
from codegen.render import c_literal, render
from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import System

# The error allowed over a segment, against the largest value of each axis and against the thinnest
# spread. The method's estimate of its error is of a lower order, so the true one is far smaller.
FINEST, COARSEST = 1e-12, 1e-8
SIGMA_SHARE = 2e-3

# -O3 compiles more slowly, and runs no faster.
_FLAGS = (
    *("-std=c99", "-O2", "-ftree-vectorize", "-funroll-loops", "-ffp-contract=fast"),
    *("-fno-math-errno", "-fno-trapping-math", "-lm"),
)
_NATIVE = ("-march=native",) if platform.machine().lower() in ("x86_64", "amd64") else ()
_DECLARATION = "void flow(size_t, const double *, double *, double, double, const double *);"
_lock = threading.Lock()  # so that threads which start together compile once


@dataclass(frozen=True)
class CompiledDynamics(Dynamics):
    """A model whose `propagate` runs generated C, forwards in time."""

    allowed: FloatArray = field(kw_only=True)  # (nx,), the error over a segment, in output units

    @classmethod
    def of(cls, dynamics: Dynamics, allowed: FloatArray) -> "CompiledDynamics":
        same = {entry.name: getattr(dynamics, entry.name) for entry in fields(Dynamics)}
        return cls(**same, allowed=allowed)

    def propagate(
        self, states: FloatArray, start: float, end: float, held: FloatArray | None = None
    ) -> FloatArray:
        if not self.impulsive:
            states = np.hstack([states, np.zeros((len(states), self.nu)) if held is None else held])
        with _lock:
            scales = tuple(self.scales[: len(self.system.rates)])
            ffi, library = _compiled(self.system, self.nx, scales)
        ends = np.empty((len(states), self.nx))
        library.flow(
            len(states),
            ffi.from_buffer("double[]", np.ascontiguousarray(states, float)),
            ffi.from_buffer("double[]", ends),
            start / self.time.bare,
            end / self.time.bare,
            ffi.from_buffer("double[]", self.allowed / self.scales[: self.nx]),
        )
        return ends


def allowed_error(mean: FloatArray, sigma: FloatArray, thinnest: bool = False) -> FloatArray:
    """The integration error that the statistics cannot see, from a forecast (nodes, nx) of them.

    `thinnest` is for flights whose spread may be far below the forecast.
    """
    size = (np.abs(mean) + sigma).max(axis=0)
    moving = size > 0
    share = 0 if thinnest else (sigma[1:, moving] / size[moving]).min(initial=1)
    # An axis that the forecast leaves at zero has no size of its own.
    size = np.where(moving, np.maximum(size, 1e-9 * size.max()), size[moving].min(initial=1))
    return np.clip(SIGMA_SHARE * share, FINEST, COARSEST) * size


class _Printer(C99CodePrinter):
    def _print_Pow(self, power: sympy.Pow) -> str:
        """Whole and half powers as products and roots, which vectorise where `pow` does not."""
        halves = 2 * float(power.exp) if power.exp.is_number else np.nan
        base = f"({self._print(power.base)})"
        if not (halves.is_integer() and 0 < abs(halves) <= 32):
            return f"pow({base}, {self._print(power.exp)})"
        whole, half = divmod(int(abs(halves)), 2)
        product = "*".join([base] * whole + [f"sqrt{base}"] * half)
        return f"({product})" if halves > 0 else f"(1/({product}))"

    def _print_Float(self, number: sympy.Number) -> str:
        return c_literal(float(number))

    _print_Integer = _print_Rational = _print_Float


@lru_cache(maxsize=16)
def _compiled(system: System, nx: int, scales: tuple[float, ...]) -> tuple[Any, Any]:
    shared, rates = sympy.cse(system.rates[:nx], sympy.numbered_symbols("c"))
    code = _Printer({"math_macros": {}}).doprint
    source = render(
        "host/flow.c.jinja",
        nx=nx,
        scales=scales,
        shared=[(name, code(value)) for name, value in shared],
        rates=[code(rate) for rate in rates],
        method=DOP853,
    )
    return compile_and_load({"flow.c": source}, _DECLARATION, _FLAGS + _NATIVE)
