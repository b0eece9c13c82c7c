import ctypes
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from codegen.solver import GeneratedSolver, write_project
from codegen.solver.structure import LIMITS, fingerprint
from ground.convex.conic import Clarabel, ConicProgram
from ground.errors import InputError


def assert_solves(solver, program, minimiser):
    x = solver.solve(program)
    assert x == pytest.approx(minimiser, abs=1e-3)
    assert program.objective(x) == pytest.approx(program.objective(minimiser), rel=1e-6, abs=1e-6)
    return x


def test_a_b_a_matches_the_planted_answers_and_clarabel(planted):
    solver, answers = GeneratedSolver(), []
    for seed in (1, 2, 1):
        program, minimiser = planted(seed)
        answers.append(assert_solves(solver, program, minimiser))
        expected = program.objective(Clarabel().solve(program))
        assert program.objective(answers[-1]) == pytest.approx(expected, rel=1e-6)
    assert np.array_equal(answers[0], answers[2])


def test_one_solver_serves_structures_that_lack_a_kind_of_row(planted):
    solver = GeneratedSolver()
    for shape in (
        {"equalities": 0, "inequalities": 0, "cones": (3,), "variables": 4},
        {"equalities": 2, "inequalities": 0, "cones": (), "variables": 4},
        {"equalities": 1, "inequalities": 1, "cones": (2,), "variables": 4},
        {"equalities": 0, "inequalities": 1, "cones": (), "variables": 1},
        {},
    ):
        assert_solves(solver, *planted(**shape))


def test_entries_that_start_as_stored_zeros_count_later(planted):
    program, minimiser = planted()
    zeroed = program.matrix.copy()
    zeroed.data[::3] = 0
    start = replace(program, matrix=zeroed)
    assert fingerprint(start) == fingerprint(program)
    solver = GeneratedSolver()
    solver.solve(start)
    assert_solves(solver, program, minimiser)


def test_the_fingerprint_tells_structures_apart(planted):
    program, _ = planted()
    moved = sparse.csr_array(program.matrix.toarray()[:, ::-1])
    others = [
        replace(program, matrix=moved),
        replace(program, equalities=3, inequalities=4),
        replace(program, cones=(3, 3, 5, 5, 6)),
    ]
    assert len({fingerprint(each) for each in (program, *others)}) == 4


def test_unsorted_repeated_and_strided_data_give_the_same_answer(planted):
    program, _ = planted()
    matrix = program.matrix
    backwards = np.lexsort((-matrix.indices, matrix.tocoo().row)).repeat(2)
    halves = sparse.csr_array(
        (matrix.data[backwards] / 2, matrix.indices[backwards], 2 * matrix.indptr), matrix.shape
    )
    awkward = replace(program, matrix=halves, cost=program.cost.repeat(2)[::2])
    solver = GeneratedSolver()
    assert np.array_equal(solver.solve(awkward), solver.solve(program))
    assert halves.nnz == 2 * matrix.nnz


def test_failures_give_none_and_spoil_nothing(planted):
    program, _ = planted()
    solver = GeneratedSolver()
    before = solver.solve(program)
    nothing, zero = program.matrix * 0.0, 0 * program.offset
    failing = [
        replace(program, matrix=nothing, offset=-np.ones_like(program.offset)),  # infeasible
        replace(program, matrix=nothing, curvature=0 * program.cost, offset=zero),  # unbounded
        replace(program, curvature=-program.curvature),
        replace(program, cost=np.r_[np.nan, program.cost[1:]]),
        replace(program, offset=np.r_[program.offset[:-1], np.inf]),
        replace(program, matrix=program.matrix * 1e300),
    ]
    for each in failing:
        assert solver.solve(each) is None
        assert np.array_equal(solver.solve(program), before)


def test_threads_agree_with_serial_solves(planted):
    programs = [planted(seed)[0] for seed in range(8)] * 10
    solvers = [GeneratedSolver(), GeneratedSolver()]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda i: solvers[i % 2].solve(programs[i]), range(len(programs))))
    assert np.array_equal(answers, [solvers[0].solve(program) for program in programs])


def test_solves_give_back_their_heap(planted):
    class Heap(ctypes.Structure):
        _fields_ = (("before", ctypes.c_size_t * 7), ("used", ctypes.c_size_t),
                    ("after", ctypes.c_size_t * 2))  # fmt: skip

    heap = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if heap is None:
        pytest.skip("needs the GNU C library's heap statistics")
    heap.restype = Heap
    programs, solver, used = [planted(seed)[0] for seed in (1, 2)], GeneratedSolver(), []
    for _ in range(2):
        for program in programs * 500:
            solver.solve(program)
        used.append(heap().used)
    assert used[1] - used[0] < 16 * 1000  # the smallest leak takes 32 bytes a solve


@pytest.mark.parametrize(
    ("what", "shape"),
    [("variables", (1, 5001)), ("rows", (10_001, 1)), ("stored matrix entries", (2001, 1000))],
)
def test_a_program_beyond_the_limit_is_refused_before_any_build(what, shape, tmp_path, monkeypatch):
    monkeypatch.setenv("SIGMASTEER_CACHE", str(tmp_path / "cache"))
    rows, variables = np.ones(shape[0]), np.ones(shape[1])
    matrix = sparse.csr_array(np.ones(shape))
    program = ConicProgram(variables, variables, matrix, rows, 0, len(rows), ())
    for attempt in (GeneratedSolver().solve, lambda each: write_project(each, tmp_path / "out")):
        with pytest.raises(InputError, match=f"{what}.*{LIMITS[what]:,}.*--solver clarabel"):
            attempt(program)
    assert not list(tmp_path.iterdir())
