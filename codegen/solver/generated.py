"""The optimiser's `ConicSolver` that runs generated C."""

import ctypes
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from codegen.solver.build import solver_library
from codegen.solver.structure import fingerprint, parameters
from ground.convex.conic import ConicProgram
from ground.convex.interruptible import interruptible
from ground.errors import ToolError
from ground.points.arrays import FloatArray


class GeneratedSolver:
    """Builds a C solver for each structure that it meets, and afterwards only sets parameters."""

    name = "generated"
    fixed_structure = True

    def __init__(self) -> None:
        self.failure = ""
        self._functions: dict[str, Callable[..., int]] = {}  # by fingerprint
        self._lock = threading.Lock()  # each library has one global workspace

    def solve(self, program: ConicProgram) -> FloatArray | None:
        """The minimiser, or None where QOCO failed or stopped early."""
        structure, arrays = fingerprint(program), parameters(program).values()
        if not all(np.isfinite(array).all() for array in arrays):
            self.failure = "it holds a number that is not finite"
            return None
        with self._lock:
            if structure not in self._functions:
                self._functions[structure] = _load(solver_library(program))

        def call(_: threading.Event) -> FloatArray | None:
            x = np.empty(len(program.cost))
            addresses = [array.ctypes.data for array in (*arrays, x)]
            with self._lock:
                return None if self._functions[structure](*addresses) else x

        if (x := interruptible(call)) is None:
            self.failure = "QOCO met its tolerance with none of its settings"
        return x


def _load(library: Path) -> Callable[..., int]:
    """`sgs_subproblem_solve` from a private copy of the library, which has its own workspace.

    ctypes serves here because cffi takes as long to start as a subproblem takes to solve.
    """
    with TemporaryDirectory(prefix="sigmasteer-", ignore_cleanup_errors=True) as scratch:
        try:
            function = ctypes.CDLL(str(shutil.copy(library, scratch))).sgs_subproblem_solve
        except OSError as error:
            raise ToolError(
                f"the generated solver does not load ({error}); CC must build for this machine, "
                "and TMPDIR must be a folder that allows programs to run"
            ) from None
    function.argtypes = [ctypes.c_void_p] * 5
    return function
