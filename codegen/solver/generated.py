"""The optimiser's `ConicSolver` that runs generated C."""

import threading
from typing import Any

import numpy as np

from codegen.compiler import load_library
from codegen.solver.build import solver_library
from codegen.solver.structure import fingerprint, parameters
from ground.convex.conic import ConicProgram
from ground.convex.interruptible import interruptible
from ground.points.arrays import FloatArray

_DECLARATION = """
int sgs_subproblem_solve(const double *curvature, const double *cost, const double *matrix,
                         const double *offset, double *x);
"""


class GeneratedSolver:
    """Builds a C solver for each structure that it meets, and afterwards only sets parameters."""

    name = "generated"
    fixed_structure = True

    def __init__(self) -> None:
        self.failure = ""
        self._libraries: dict[str, tuple[Any, Any]] = {}  # cffi's (ffi, lib) by fingerprint
        self._lock = threading.Lock()  # each library has one global workspace

    def solve(self, program: ConicProgram) -> FloatArray | None:
        """The minimiser, or None where QOCO failed or stopped early."""
        structure, arrays = fingerprint(program), list(parameters(program).values())
        if not all(np.isfinite(array).all() for array in arrays):
            self.failure = "it holds a number that is not finite"
            return None
        with self._lock:
            if structure not in self._libraries:
                self._libraries[structure] = load_library(solver_library(program), _DECLARATION)
        ffi, library = self._libraries[structure]

        def call(_: threading.Event) -> FloatArray | None:
            x = np.empty(len(program.cost))
            pointers = [ffi.from_buffer("double[]", array) for array in (*arrays, x)]
            with self._lock:
                return None if library.sgs_subproblem_solve(*pointers) else x

        if (x := interruptible(call)) is None:
            self.failure = "QOCO met its tolerance with none of its settings"
        return x
