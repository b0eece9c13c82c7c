"""Whole optimisations, judged by flying their policies with an integrator of the test's own."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ground.convex.conic import Clarabel
from ground.errors import InfeasibleError, InputError, ToolError
from ground.goals.objectives import MEAN_WEIGHT
from ground.optimise import optimise
from ground.problem.scenario import Scenario
from ground.steering.condensed import formulation, sensitivity
from tests.ground.hill_kit import holding, spread
from tests.ground.solving_kit import SPREAD, fly, pendulum

EXAMPLES = Path(__file__).parents[2] / "examples"


def assert_on_target_with_a_binding_spread(design, **noise):
    states, burns = fly(design, **noise)
    assert (np.abs(states[-1].mean(0) - [-0.5, 0]) < 0.02 * states[-1].std(0)).all()
    assert 0.97 * 0.15 < 3 * states[-1, :, 0].std() < 0.15
    bound = np.sum(np.abs(burns.mean(1)) + stats.norm.isf(0.005) * burns.std(1))
    assert design.dv99_bound == pytest.approx(bound, rel=0.01)
    return states, burns


@pytest.fixture(scope="module")
def plain():
    return optimise(pendulum(SPREAD))


def test_a_spread_limit_binds_and_the_forecast_is_what_flies(plain):
    states, burns = assert_on_target_with_a_binding_spread(plain)
    assert plain.converged
    assert plain.dv_mean == pytest.approx(np.abs(burns).sum(0).mean(), rel=0.01)
    offsets = states - plain.mean[:, None]
    distances = np.einsum("kia,kab,kib->ki", offsets, np.linalg.inv(plain.envelope), offsets)
    assert (distances > 1).mean(axis=1).max() < 2e-3


def test_the_same_scenario_gives_the_same_bytes(plain):
    assert optimise(pendulum(SPREAD)).to_json() == plain.to_json()


@pytest.mark.parametrize(
    "initial",
    [
        {"state": [1, 0], "covariance": [[0.01, -0.01], [-0.01, 0.01]]},
        {"state": [1, 0], "state_3sigma": [0.3, 0]},
        {"state": [1, 0], "distribution": "uniform", "state_half_width": [0.2, 0.2]},
        {
            "mixture": [
                {"weight": 0.7, "state": [0.95, 0], "state_3sigma": [0.2, 0.2]},
                {"weight": 0.3, "state": [1.15, 0.1], "state_3sigma": [0.1, 0.3]},
            ]
        },
        {"samples": [1, 0] + 0.1 * np.random.default_rng(0).standard_t(8, (300, 2))},
        {"samples": [1, 0] + 0.1 * np.random.default_rng(0).standard_t(8, (5000, 2))},
    ],
    ids=["singular", "one axis", "uniform", "mixture", "few samples", "many samples"],
)
def test_each_initial_distribution_is_steered(initial):
    assert_on_target_with_a_binding_spread(optimise(pendulum(SPREAD, initial=initial)))


@pytest.mark.parametrize("rule", ["cut6", "cut8", "sampled"])
def test_finer_rules_agree_on_the_cost(plain, rule):
    design = optimise(pendulum(SPREAD, method={"rule": rule}))
    assert design.rule == rule
    assert design.dv99_bound == pytest.approx(plain.dv99_bound, rel=0.01)


def test_a_design_that_knows_of_navigation_error_holds_where_the_plain_one_does_not(plain):
    design = optimise(pendulum(SPREAD, navigation={"state_3sigma": [0.15, 0.15]}))
    assert_on_target_with_a_binding_spread(design, navigation=0.05)
    assert 3 * fly(plain, navigation=0.05)[0][-1, :, 0].std() > 0.16


def test_each_objective_is_best_by_its_own_measure():
    def measures(objective):
        burns = fly(optimise(pendulum(SPREAD, method={"objective": objective})))[1]
        totals = np.abs(burns).sum(0)
        return {
            "dv99": np.sum(np.abs(burns.mean(1)) + stats.norm.isf(0.005) * burns.std(1)),
            "expected_dv": totals.mean(),
            "cvar": totals[totals > np.quantile(totals, 0.99)].mean(),
            "effort": np.sum(burns**2, axis=0).mean(),
        }

    flown = {name: measures(name) for name in ("dv99", "expected_dv", "cvar", "effort")}
    for name, own in flown.items():
        others = [each[name] for each in flown.values() if each is not own]
        assert own[name] <= 1.003 * min(others)
        assert own[name] < 0.98 * max(others)


def test_refinement_meets_a_skewness_limit_that_coarse_points_only_seem_to():
    wide = {"state": [1, 0], "state_3sigma": [0.9, 0.9]}
    limit = {"kind": "skewness", "of": "angle", "at": "final", "max": 0.05}
    scenario = pendulum(limit, initial=wide, method={"rule": "cut4"})
    coarse, refined = optimise(scenario.changed({"method.dense_check": False})), optimise(scenario)
    skews = [abs(stats.skew(fly(d, 1_000_000)[0][-1, :, 0])) for d in (coarse, refined)]
    assert abs(coarse.skewness[-1, 0]) <= 0.05
    assert skews[1] < 0.05 + 0.01 < skews[0]
    assert len(refined.stages) > len(coarse.stages)


@pytest.mark.parametrize("form", ["condensed", "paper"])
def test_equality_and_covariance_limits_in_both_formulations(form):
    bound = np.array([[0.004, 0.001], [0.001, 0.01]])
    limits = [
        {"kind": "skewness", "of": "angle", "at": "final", "target": 0.2},
        {"kind": "covariance", "of": "state", "at": "final", "max": bound},
    ]
    final = fly(optimise(pendulum(*limits, method={"formulation": form})))[0][-1]
    assert stats.skew(final[:, 0]) == pytest.approx(0.2, abs=0.03)
    assert np.linalg.eigvals(np.linalg.solve(bound, np.cov(final.T))).max() < 1.01


@pytest.mark.parametrize("slack", ["all", "last", "none"])
def test_the_papers_formulation_finds_about_the_same_cost(plain, slack):
    solver = {"slack": slack, "radius": 1, "max_radius": 2, "thresholds": [1, 0.85, 0.1]}
    design = optimise(pendulum(SPREAD, method={"formulation": "paper"}, solver=solver))
    assert 3 * fly(design)[0][-1, :, 0].std() < 0.1515
    assert design.dv99_bound == pytest.approx(plain.dv99_bound, rel=0.05)


def test_the_papers_formulation_with_the_exact_cost_finds_the_same(plain):
    solver = {"acceptance": "original", "radius": 1, "max_radius": 2}
    design = optimise(pendulum(SPREAD, method={"formulation": "paper"}, solver=solver))
    assert design.dv99_bound == pytest.approx(plain.dv99_bound, rel=0.005)


def test_a_skewness_limit_is_steered_without_a_dense_check_too():
    limit = {"kind": "skewness", "of": "angle", "at": "final", "max": 0.02}
    wide = {"state": [1, 0], "state_3sigma": [0.9, 0.9]}
    scenario = pendulum(limit, initial=wide, method={"dense_check": False})
    assert abs(optimise(scenario).skewness[-1, 0]) <= 0.02
    with pytest.raises(InfeasibleError, match="Riccati passes see no higher moments"):
        optimise(scenario.changed({"method.engine": "riccati"}))


def test_chance_limits_hold_at_their_risk_on_a_skewed_distribution():
    wide = {"state": [1, 0], "state_3sigma": [0.6, 0.6]}
    wall = {
        "kind": "half_space",
        "of": "angle",
        "normal": [-1],
        "max": 0.62,
        "at": "final",
        "risk": 0.01,
    }
    size = {"kind": "burn", "max": 0.35, "risk": 0.01}
    states, burns = fly(optimise(pendulum(wall, size, initial=wide)))
    assert 0.007 < np.mean(-states[-1, :, 0] > 0.62) < 0.0107
    assert 0.005 < np.mean(np.abs(burns) > 0.35, axis=1).max() < 0.0107


def test_forbidden_nodes_have_no_burn_at_all():
    schedule = {"duration": 3, "nodes": 7, "no_burn": [0, 3]}
    design = optimise(pendulum(SPREAD, schedule=schedule))
    assert not design.gain[[0, 3]].any()
    assert not design.feedforward[[0, 3]].any()
    assert_on_target_with_a_binding_spread(design)


def test_two_nodes_and_no_target():
    mean = {"kind": "mean", "of": "angle", "at": "final", "target": [0.2]}
    design = optimise(pendulum(mean, target={}, schedule={"duration": 1, "nodes": 2}))
    final = fly(design)[0][-1, :, 0]
    assert abs(final.mean() - 0.2) < 0.02 * final.std()


def test_a_long_horizon_in_blocks_costs_no_more_than_a_short_one(plain, monkeypatch):
    blocks, differentiate = [], formulation.differentiate

    def counted(*arguments):
        found = differentiate(*arguments)
        blocks.append(len(found.blocks))
        return found

    monkeypatch.setattr(formulation, "differentiate", counted)
    monkeypatch.setattr(sensitivity, "WHOLE", 0)
    monkeypatch.setattr(sensitivity, "BLOCK_NODES", 2)
    schedule, method = {"duration": 3, "nodes": 49}, {"engine": "scvx"}
    design = optimise(pendulum(SPREAD, schedule=schedule, method=method))
    assert min(blocks) > 1
    assert 3 * fly(design, count=20_000)[0][-1, :, 0].std() < 0.153
    assert design.dv99_bound < 1.005 * plain.dv99_bound


def test_a_warm_start_spares_iterations_of_scvx():
    skew = {"kind": "skewness", "of": "angle", "at": "final", "target": 0.3}
    scenario = pendulum(SPREAD, skew)
    cold = optimise(scenario)
    warm = optimise(scenario, start=cold)
    first = [next(each for each in d.stages if each.engine == "scvx") for d in (warm, cold)]
    assert first[0].iterations < first[1].iterations
    assert warm.dv99_bound < 1.005 * cold.dv99_bound


def test_a_start_may_have_other_nodes_but_not_other_states(plain):
    fewer = pendulum(SPREAD, schedule={"duration": 3, "nodes": 5})
    warm = optimise(fewer, start=plain)
    assert warm.dv99_bound == pytest.approx(optimise(fewer).dv99_bound, rel=0.01)
    with pytest.raises(InputError, match="has 2 states and 1 controls"):
        optimise(holding(spread("12 m")), start=plain)


def test_the_published_method_meets_the_limits_on_its_own_points(plain):
    method = {"formulation": "paper", "rule": "cut4", "dense_check": False}
    design = optimise(pendulum(SPREAD, method=method, solver={"radius": 1, "max_radius": 2}))
    assert [(each.engine, each.rule) for each in design.stages] == [("scvx", "cut4")]
    assert 3 * fly(design)[0][-1, :, 0].std() == pytest.approx(0.15, rel=0.02)
    assert design.dv99_bound == pytest.approx(plain.dv99_bound, rel=0.05)


def test_the_baselines_cost_more_or_miss_what_moment_steering_meets():
    limit = {"kind": "skewness", "of": "angle", "at": "final", "max": 0.02}
    wide = {"state": [1, 0], "state_3sigma": [0.6, 0.6]}
    designs = {
        kind: optimise(pendulum(limit, initial=wide, method={"kind": kind}))
        for kind in ("moment_steering", "linear_covariance", "lqr")
    }
    final = {kind: fly(design)[0][-1] for kind, design in designs.items()}
    assert abs(stats.skew(final["moment_steering"][:, 0])) < 0.04
    assert abs(stats.skew(final["linear_covariance"][:, 0])) > 0.06
    assert designs["lqr"].dv99_bound > designs["moment_steering"].dv99_bound
    assert (np.abs(final["lqr"].mean(0) - [-0.5, 0]) < 0.02 * final["lqr"].std(0)).all()


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ([SPREAD | {"at": "all"}], "spread of angle at node 0 is 0.3 "),
        ([{"kind": "burn", "max": 0.01, "risk": 0.01}], "target miss|burn size"),
        ([{"kind": "kurtosis", "of": "angle", "at": "final", "max": 0.5}], "kurtosis of angle"),
    ],
)
def test_an_impossible_limit_is_named(limits, named):
    with pytest.raises(InfeasibleError, match=named):
        optimise(pendulum(*limits))


def test_a_solver_that_always_fails_ends_in_an_error():
    class Broken:
        name, fixed_structure = "broken", False
        failure = "status NumericalError"

        def solve(self, program):
            return None

    with pytest.raises(ToolError, match=r"broken solver failed.*NumericalError"):
        optimise(pendulum(SPREAD), solver=Broken())


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(st.sets(st.integers(0, 12), max_size=5))
def test_a_solver_that_fails_now_and_then_gives_the_same_design(failing):
    class Fitful(Clarabel):
        calls = 0

        def solve(self, program):
            self.calls += 1
            return None if self.calls - 1 in failing else super().solve(program)

    scenario = pendulum(SPREAD, method={"engine": "scvx"})
    design = optimise(scenario, solver=Fitful(1e-6))
    assert design.dv99_bound == pytest.approx(optimise(scenario).dv99_bound, rel=0.01)


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("two_body", 3941.3, 3954), ("halo_cut6", 3.467, 3.62)],
)
def test_the_papers_cases_cost_little_more_than_their_linear_bounds(name, least, most):
    design = optimise(Scenario.load(EXAMPLES / f"{name}.toml"))
    assert design.converged
    assert least < 1e3 * design.dv99_bound < most


def test_of_the_halos_nearly_equal_bounds_the_one_of_low_mean_is_taken():
    """Cancelling the whole first velocity error has the least bound, and alone costs 1.6 m/s."""
    design = optimise(Scenario.load(EXAMPLES / "halo_cut4.toml"))
    merit = 1e3 * (design.dv99_bound + MEAN_WEIGHT * design.dv_mean)
    assert merit < 3.476 + MEAN_WEIGHT * stats.chi(3).mean()
    assert 1e3 * design.dv_mean < 0.75 * stats.chi(3).mean()
    assert not design.gain[9:].any()


def test_the_regulator_is_the_same_for_the_tail_as_for_the_bound():
    method = {"kind": "lqr", "rule": "sampled", "points": 256}
    bound, tail = (
        optimise(pendulum(SPREAD, method=method | {"objective": name})) for name in ("dv99", "cvar")
    )
    assert np.array_equal(tail.gain, bound.gain)


@pytest.mark.xfail(strict=True, reason="without the limit it ends at a local optimum 1.3% dearer")
def test_dropping_a_limit_does_not_raise_the_bound_of_a_very_nonlinear_case():
    plain, limited = map(optimise, runpy.run_path(EXAMPLES / "oscillator.py")["scenarios"]())
    assert plain.dv99_bound < 1.01 * limited.dv99_bound
