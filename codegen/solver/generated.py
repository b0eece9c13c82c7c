"""The optimiser's `ConicSolver` that runs generated C."""

import threading
from typing import Any

import numpy as np

from codegen.compiler import load_library
from codegen.solver.build import solver_library
from codegen.solver.structure import fingerprint, parameters
from ground.convex.conic import ConicProgram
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
        structure = fingerprint(program)
        x = np.empty(len(program.cost))
        arrays = [*parameters(program).values(), x]
        with self._lock:
            if structure not in self._libraries:
                self._libraries[structure] = load_library(solver_library(program), _DECLARATION)
            ffi, library = self._libraries[structure]
            failed = library.sgs_subproblem_solve(*(ffi.from_buffer("double[]", a) for a in arrays))
        if failed:
            self.failure = "QOCO found no answer"
        return None if failed else x
