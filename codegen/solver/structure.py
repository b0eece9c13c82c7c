"""What a generated solver fixes about a program, and the numbers that it leaves as parameters."""

import hashlib

import numpy as np
from scipy import sparse

from ground.convex.conic import ConicProgram
from ground.errors import InputError
from ground.points.arrays import FloatArray

# The compiler's memory grows with the entries, CVXPY's with variables² and rows × variables, and
# QOCO's factor with (rows + variables)² at worst. Each stays within about 2 GB.
LIMITS = {"stored matrix entries": 2_000_000, "variables": 5_000, "rows": 10_000}


def ordered(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix with columns ascending in each row and none twice. Stored zeros stay."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    return matrix


def parameters(program: ConicProgram) -> dict[str, FloatArray]:
    """The arguments of the C function `sgs_subproblem_solve`, in order."""
    arrays = {
        "curvature": program.curvature,
        "cost": program.cost,
        "matrix": ordered(program.matrix).data,
        "offset": program.offset,
    }
    return {name: np.ascontiguousarray(array, dtype=np.float64) for name, array in arrays.items()}


def fingerprint(program: ConicProgram) -> str:
    """A digest of all that is not a parameter, and of the parameters' lengths."""
    matrix = ordered(program.matrix)
    lengths = [len(array) for array in (program.curvature, program.cost, program.offset)]
    counts = [*matrix.shape, *lengths, program.equalities, program.inequalities, len(program.cones)]
    digest = hashlib.sha256()
    for part in (counts, program.cones, matrix.indptr, matrix.indices):
        digest.update(np.asarray(part, dtype=np.int64).tobytes())
    return digest.hexdigest()


def check_size(program: ConicProgram) -> None:
    """Refuses a program whose solver would take too much memory to build."""
    rows, variables = program.matrix.shape
    counts = (program.matrix.nnz, variables, rows)
    for (what, limit), count in zip(LIMITS.items(), counts, strict=True):
        if not 0 < count <= limit:
            raise InputError(
                f"the subproblem has {count:,} {what}, and a generated solver takes 1 to "
                f"{limit:,}; design with --solver clarabel, or use fewer nodes or constraints"
            )
