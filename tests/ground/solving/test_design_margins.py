"""Whole designs in linear relative motion, judged by closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from ground.errors import InfeasibleError
from ground.optimise import optimise
from ground.problem.options import PLANNED_FLIGHTS
from tests.ground.hill_kit import closing, exact_moments, holding, positions, spread, widest

WHITE = {"acceleration": "0.01 mm/s^1.5"}
NAVIGATION = {"position_3sigma": "1 m", "velocity_3sigma": "1 mm/s"}


def moments(design):
    return exact_moments(design.scenario, design)


@pytest.mark.parametrize("mission", [closing, holding])
def test_a_binding_spread_keeps_the_margin_that_the_planned_flights_need(mission):
    errors = (1 - widest(moments(optimise(mission(spread("12 m"))))[1][-1]) / 0.012) * np.sqrt(
        2 * PLANNED_FLIGHTS
    )
    assert 3.6 < errors < 60


def test_the_margin_costs_less_than_a_hundredth_of_the_fuel():
    scenario = holding(spread("12 m"))
    bare = optimise(scenario.changed({"method.dense_check": False}))
    assert widest(moments(bare)[1][-1]) == pytest.approx(0.012, rel=2e-3)
    assert optimise(scenario).dv99_bound < 1.01 * bare.dv99_bound


@pytest.mark.parametrize("risk", [0.02, 1e-4])
def test_a_binding_chance_limit_keeps_a_margin_and_uses_most_of_its_risk(risk):
    wall = {"kind": "half_space", "of": "z", "normal": [1], "max": "4 m", "risk": risk}
    means, covariances = moments(optimise(closing(wall | {"at": [3, 4, 5]})))
    real = norm.sf(0.004, means[3:, 2], covariances[3:, 2, 2] ** 0.5).max()
    assert risk / 5 < real < max(risk - 3 * (risk / PLANNED_FLIGHTS) ** 0.5, 0.8 * risk)


def test_white_noise_over_a_long_coast_is_forecast_and_can_make_a_limit_impossible():
    tables = {
        "schedule": {"times": [0, 1000, 2000, 3000, 12_000]},
        "disturbance": WHITE,
        "method": {"points": 256},
    }
    design = optimise(holding(spread("60 m"), **tables))
    assert_allclose(widest(design.covariance), widest(moments(design)[1]), rtol=2e-3)
    with pytest.raises(InfeasibleError, match="spread of position"):
        optimise(holding(spread("35 m"), **tables))


def test_a_sphere_between_two_nodes_is_passed_at_the_risk_of_the_whole_flight():
    sphere = {"kind": "keep_out", "centre": [0, 0, 0], "radius": 0.2, "at": "always", "risk": 0.02}
    initial = {"state": [0, -0.9, 0, 0, 0.005, 0], "state_3sigma": [0.009] * 3 + [9e-6] * 3}
    tables = {"target": {"position": [0, 0.6, 0]}, "schedule": {"duration": 300, "nodes": 4}}
    design = optimise(closing(sphere, initial=initial, **tables))
    distances = [np.linalg.norm(each, axis=1) for each in positions(design, 20_000, 200)]
    nearest = np.min(distances, axis=0)
    assert np.mean(nearest < 0.2) < 0.02
    assert np.median(nearest) < 0.201


def test_riccati_passes_alone_give_about_what_scvx_does():
    noise = {"navigation": NAVIGATION, "disturbance": WHITE}
    scenario = holding(
        spread("30 m", "all"), method={"objective": "expected_dv", "points": 256}, **noise
    )
    polished = optimise(scenario)
    design = optimise(scenario.changed({"method.engine": "riccati"}))
    assert (polished.stages[-1].engine, design.stages[-1].engine) == ("scvx", "riccati")
    assert 0.028 < widest(moments(design)[1]).max() < 0.03
    assert_allclose(widest(design.covariance), widest(moments(design)[1]), rtol=2e-3)
    assert design.dv_mean == pytest.approx(polished.dv_mean, rel=0.015)


def test_a_limit_below_the_noise_after_the_last_burn_is_refused_with_that_reason():
    with pytest.raises(InfeasibleError, match=r"spread of position.*navigation floor"):
        optimise(holding(spread("1 m"), disturbance={"acceleration": "0.1 mm/s^1.5"}))


@pytest.fixture(scope="module")
def kept_in():
    """The design of each engine, and the share of its flights that leave the sphere."""
    centre = [0, -0.2, 0]
    sphere = {"kind": "keep_in", "centre": centre, "radius": 0.02, "at": "always", "risk": 0.02}
    scenario = holding(sphere, schedule={"duration": 9000, "nodes": 4})
    designs = [optimise(scenario.changed({"method.engine": each})) for each in ("scvx", "riccati")]
    shares = []
    for design in designs:
        distances = [
            np.linalg.norm(each - centre, axis=1) for each in positions(design, 20_000, 60)
        ]
        shares.append(np.mean(np.max(distances, axis=0) > 0.02))
    return designs, shares


def test_a_sphere_that_binds_between_the_nodes_uses_much_of_its_risk(kept_in):
    assert max(kept_in[1]) > 0.005


def test_a_sphere_is_kept_in_between_the_nodes_by_scvx_and_by_the_passes(kept_in):
    designs, shares = kept_in
    assert max(shares) < 0.02
    assert designs[0].dv99_bound == pytest.approx(designs[1].dv99_bound, rel=0.015)


def test_a_cheaper_objective_is_named_with_what_it_saves():
    scenario = holding(spread("12 m"), method={"objective": "effort"})
    design, lean = (
        optimise(scenario),
        optimise(scenario.changed({"method.objective": "expected_dv"})),
    )
    (note,) = design.notes
    assert 'method.objective = "expected_dv"' in note
    claimed = float(note.partition("about ")[2].partition("%")[0]) / 100
    assert claimed == pytest.approx(1 - lean.dv_mean / design.dv_mean, abs=0.02)
    assert not any("objective" in note for note in lean.notes)


def test_a_count_of_points_that_no_rule_takes_is_named():
    design = optimise(holding(spread("12 m"), method={"points": 256}))
    assert any("method.points has no effect" in note for note in design.notes)
    design = optimise(design.scenario.changed({"method.engine": "riccati"}))
    assert any("leaves method.points with no effect" in note for note in design.notes)
