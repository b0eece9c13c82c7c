"""Clarabel, called directly: its answers, its failures and its interruption."""

import signal
import threading
from dataclasses import replace
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import pytest

from ground.convex.conic import Clarabel, solver_error
from ground.convex.interruptible import interruptible
from ground.convex.statement import model
from ground.errors import InfeasibleError
from ground.problem.scenario import Scenario
from ground.solving.subproblem import first_subproblem
from tests.ground.convex.kit import planted
from tests.ground.kit import tables


def by_the_statement(program):
    """The least cost by CVXPY's own canonicalisation."""
    x = cp.Variable(len(program.cost))
    rows = program.matrix @ x + program.offset
    problem = model(program, x, rows, program.curvature, program.cost)
    return problem.solve(cp.CLARABEL), problem, x


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"variables": 60, "cones": (3,) * 20 + (9,)},
        {"equalities": 0, "inequalities": 0, "cones": (3,), "variables": 4},
        {"equalities": 2, "inequalities": 0, "cones": (), "variables": 4},
        {"equalities": 0, "inequalities": 1, "cones": (), "variables": 1},
    ],
)
def test_the_direct_call_and_the_statement_find_the_planted_answer(shape):
    program, minimiser = planted(**shape)
    assert Clarabel().solve(program) == pytest.approx(minimiser, abs=1e-3)
    assert by_the_statement(program)[0] == pytest.approx(program.objective(minimiser), abs=1e-6)


def test_the_direct_answer_to_a_real_subproblem_solves_the_statement():
    spread = {"kind": "spread", "of": "position", "at": "final", "max_3sigma": "100 m"}
    program = first_subproblem(Scenario(**tables(constraints=[spread])))
    least, problem, x = by_the_statement(program)
    x.value = Clarabel().solve(program)
    assert problem.objective.value == pytest.approx(least, rel=1e-6)
    assert max(np.max(each.violation()) for each in problem.constraints) < 1e-6


class PanicException(BaseException):
    """As a Rust panic reaches Python."""


def sabotage(monkeypatch, failure, times):
    """Make Clarabel's first solves fail, and return the settings of every attempt."""
    working, attempts = clarabel.DefaultSolver, []

    def fail():
        if failure == "PanicException":
            raise PanicException("the factorisation failed")
        return SimpleNamespace(status=clarabel.SolverStatus.NumericalError, x=[np.nan])

    def make(*problem):
        attempts.append(str(problem[-1]))
        broken = SimpleNamespace(solve=fail, set_termination_callback=lambda _: None)
        return broken if len(attempts) <= times else working(*problem)

    monkeypatch.setattr(clarabel, "DefaultSolver", make)
    return attempts


@pytest.mark.parametrize("failure", ["NumericalError", "PanicException"])
def test_a_failure_is_retried_with_other_settings(failure, monkeypatch):
    attempts, (program, minimiser) = sabotage(monkeypatch, failure, 2), planted()
    assert Clarabel().solve(program) == pytest.approx(minimiser, abs=1e-3)
    assert len(set(attempts)) == 3


@pytest.mark.parametrize("failure", ["NumericalError", "PanicException"])
def test_a_lasting_failure_is_named(failure, monkeypatch):
    sabotage(monkeypatch, failure, np.inf)
    solver = Clarabel()
    assert solver.solve(planted()[0]) is None
    error = solver_error(solver)
    assert failure in str(error)
    assert not isinstance(error, InfeasibleError)


def test_a_number_that_is_not_finite_is_named():
    program, solver = planted()[0], Clarabel()
    assert solver.solve(replace(program, cost=program.cost * np.nan)) is None
    assert "not finite" in solver.failure


def test_a_signal_ends_the_wait_and_the_call_is_told():
    told = threading.Event()

    def call(abandoned):
        signal.raise_signal(signal.SIGTERM)
        if abandoned.wait(60):
            told.set()

    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptible(call)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert told.wait(60)


def test_an_error_in_the_call_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        interruptible(lambda _: 1 / 0)
