"""The loop's account of what ran, its time limit and its progress."""

import itertools
import json
import re

import pytest

import sigmasteer
from ground.errors import InfeasibleError, InputError
from ground.optimise import optimise
from ground.problem.design import engine_text
from ground.solving import progress
from tests.ground.hill_kit import holding, spread
from tests.ground.kit import tables

PLAIN = holding(spread("12 m"))
BY_SCVX = PLAIN.changed({"method.engine": "scvx"})


def test_riccati_passes_claim_no_points_and_no_solver():
    design = optimise(PLAIN)
    assert (design.rule, design.points, design.solver) == ("gaussian", 0, "none")
    assert engine_text(design) == "Riccati passes"


def test_the_stages_say_what_ran_and_why():
    design = optimise(BY_SCVX)
    first, *_, last = json.loads(design.to_json())["stages"]
    assert (first["engine"], first["next"]) == ("riccati", "method.engine asks for it")
    assert (last["engine"], last["rule"], last["points"], last["next"]) == ("scvx", "cut4", 76, "")
    assert sum(each.iterations for each in design.stages) == design.iterations
    assert engine_text(design) == "SCvx* on 76 points (cut4)"


def test_progress_names_the_stage_and_gives_the_cost_in_metres_a_second():
    lines = []
    design = optimise(BY_SCVX, observer=lambda _, text: lines.append(text))
    assert {"first guess", "Riccati passes", "dense check"} < set(lines)
    last = [line for line in lines if "cost" in line][-1]
    cost = re.fullmatch(r"SCvx\* on 76 cut4 points, cost (\S+) m/s", last)[1]
    assert float(cost) == pytest.approx(1e3 * design.dv99_bound, rel=0.01)


def timed_out_in(monkeypatch, stage):
    """The clock leaps past the limit once that stage begins."""
    lines = []
    clock = (1e9 * any(stage in line for line in lines) for _ in itertools.count())
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    return optimise(BY_SCVX, observer=lambda _, text: lines.append(text), time_limit=1e6)


def test_the_time_limit_keeps_the_best_checked_design(monkeypatch):
    design = timed_out_in(monkeypatch, "SCvx*")
    assert not design.converged
    assert engine_text(design) == "Riccati passes"
    assert "the time limit passed" in design.notes[-1]
    assert all(each.value < each.upper for each in design.margins)


def test_an_unchecked_design_is_never_kept(monkeypatch):
    with pytest.raises(InfeasibleError, match="time limit passed before any had met the dense"):
        timed_out_in(monkeypatch, "dense check")


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "soon"])
def test_a_time_limit_must_be_a_positive_number(seconds):
    with pytest.raises(InputError, match="positive number of seconds"):
        sigmasteer.design(PLAIN, time_limit=seconds)


def test_an_output_that_the_path_lacks_is_named():
    limit = {"kind": "bounds", "of": "b_dot_t", "max": 1e4, "at": "final", "risk": 0.01}
    ellipse = sigmasteer.Scenario(**tables("two_body", target={}, constraints=[limit]))
    with pytest.raises(InputError, match=r"b_dot_t.*undefined"):
        optimise(ellipse)
