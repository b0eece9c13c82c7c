"""The simulator against the closed forms of a linear Gaussian problem."""

import re
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy import linalg, stats

from ground.errors import InputError
from ground.problem.scenario import Scenario, mission_of
from ground.world.dynamics.custom import equations
from onboard_sim.flying.controller import HostController
from onboard_sim.flying.faults import inject
from onboard_sim.judging.verification import Verification
from onboard_sim.simulate import simulate
from tests.simulation_kit import HILL, compiled, hold, regulator

SAMPLES = 100_003  # which the batches do not share evenly
NAVIGATION = {"position_3sigma": "6 m", "velocity_3sigma": "6 mm/s"}


@pytest.fixture(scope="module")
def design():
    return regulator(hold(navigation=NAVIGATION))


@pytest.fixture(scope="module")
def controller(design, tmp_path_factory):
    return compiled(design, tmp_path_factory.mktemp("flight"))


@pytest.fixture(scope="module")
def result(design, controller):
    return simulate(design, controller, samples=SAMPLES)


def sigma(covariance):
    return np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))


def test_the_flown_moments_are_the_riccati_forecast(design, result):
    flown, spread = result.flown, sigma(design.covariance)
    assert (result.verdict, result.lost, result.truth) == ("holds", 0, {})
    assert np.abs((flown.mean - design.mean) / spread).max() < 0.015
    gap = (flown.covariance - design.covariance) / (spread[:, :, None] * spread[:, None])
    assert np.abs(gap).max() < 0.02
    assert np.abs(flown.skewness).max() < 0.04
    assert np.abs(flown.kurtosis - 3).max() < 0.07
    assert abs(result.flown_bound - design.dv99_bound) < 4 * result.flown_bound_error
    assert result.flown_bound_error < 0.003 * result.flown_bound
    np.testing.assert_allclose(result.burns.sigma, design.burn_sigma, rtol=0.01)
    np.testing.assert_allclose(result.burns.outside, SAMPLES / 1000, rtol=0.4)


def test_the_figures_agree_with_each_other(result):
    assert result.burns.dv_mean.sum() == pytest.approx(result.dv_mean)
    assert result.histogram.counts.sum() + result.histogram.beyond == SAMPLES
    assert result.burns.fired.tolist() == [SAMPLES] * 4
    assert result.convergence.samples[-1] == SAMPLES
    assert result.convergence.dv99[-1] == result.dv99
    np.testing.assert_allclose(result.convergence.sigma[-1], sigma(result.flown.covariance[-1]))


def test_the_scatter_without_feedback_is_the_free_drift(design, result):
    drift = linalg.expm(HILL * 2400)
    scatter, free = result.scatter, drift @ design.covariance[0] @ drift.T
    assert scatter.open_loop.shape == scatter.closed_loop.shape == (2000, 6)
    np.testing.assert_allclose(scatter.open_loop.std(0), sigma(free), rtol=0.06)
    np.testing.assert_allclose(scatter.closed_loop.std(0), sigma(design.covariance[-1]), rtol=0.06)


def test_without_gains_both_scatters_are_the_same_flights(tmp_path):
    noise = {"disturbance": {"acceleration": "1 mm/s^1.5"}, "execution": {"fixed_pointing": 1e-5}}
    design = regulator(hold(**noise))
    design = replace(design, gain=0 * design.gain, feedforward=design.feedforward + 1e-4)
    scatter = simulate(design, compiled(design, tmp_path), samples=3000).scatter
    np.testing.assert_allclose(scatter.open_loop, scatter.closed_loop, atol=1e-8)


def one_axis(rate, **tables):
    """A single state that starts as a unit normal, and a single burn that adds to it."""
    x = sympy.Symbol("x")
    return Scenario(
        name="line",
        dynamics=equations({x: rate(x)}, impulse=[x]),
        initial={"state": [0], "state_3sigma": 3},
        schedule={"duration": 1, "nodes": 2},
        **tables,
    )


def test_the_cost_of_one_burn_is_half_normal(tmp_path):
    design = regulator(one_axis(lambda x: 0, target={"state": [0]}))
    result = simulate(design, compiled(design, tmp_path), samples=200_000)
    cost = stats.halfnorm(scale=0.5)
    assert abs(result.dv99 - cost.ppf(0.99)) < 4 * result.dv99_error
    assert abs(result.dv_mean - cost.mean()) < 4 * result.dv_mean_error
    assert result.dv_mean_error == pytest.approx(cost.std() / 200_000**0.5, rel=0.01)
    error = (0.01 * 0.99 / 200_000) ** 0.5 / cost.pdf(cost.ppf(0.99))
    assert result.dv99_error == pytest.approx(error, rel=0.25)


def test_chance_limits_count_states_and_delivered_burns(tmp_path):
    limits = [
        {"kind": "half_space", "of": "x", "at": "all", "normal": [1], "max": 2, "risk": 0.03},
        {"kind": "burn", "max": 1, "risk": 0.03},
    ]
    design = regulator(one_axis(lambda x: 0, constraints=limits))
    side, burn = simulate(design, compiled(design, tmp_path), samples=50_000).constraints
    assert (side.verdict, side.node, burn.verdict) == ("holds", 0, "violated")
    assert abs(side.value - stats.norm.sf(2)) < 4 * side.error
    assert abs(burn.value - 2 * stats.norm.sf(2)) < 4 * burn.error


def test_lost_flights_are_counted_and_fail_the_run(tmp_path):
    """x' = x² reaches infinity within the segment if the burn leaves x above 1."""
    limit = {"kind": "spread", "of": "x", "at": [0], "max_3sigma": 9}
    design = regulator(one_axis(lambda x: x**2, constraints=[limit]))
    result = simulate(design, compiled(design, tmp_path), samples=5000)
    assert result.lost == pytest.approx(5000 * stats.norm.sf(2), rel=0.3)
    assert result.verdict == "violated"
    lost, spread = result.constraints
    assert (lost.label, lost.node, lost.value) == ("flights lost", 1, result.lost)
    assert spread.verdict == "too close to tell"
    assert np.isfinite(result.flown.covariance).all()
    assert "could not be propagated" in str(result)


@pytest.mark.filterwarnings("error")
def test_a_run_that_loses_every_flight_is_still_written(design, controller, tmp_path):
    x = sympy.symbols("x y z vx vy vz")
    units = dict(zip(x, ["km"] * 3 + ["km/s"] * 3, strict=True))
    model = equations({s: (1 + s**2) / 99 for s in x}, position=x[:3], velocity=x[3:], units=units)
    result = simulate(design, controller, samples=100, truth=hold(dynamics=model))
    (tmp_path / "verification.json").write_text(result.to_json())
    loaded = Verification.load(tmp_path)
    assert (loaded.verdict, loaded.lost) == ("violated", 100)
    assert np.isnan(loaded.dv99)
    assert "NaN" not in result.to_json()
    assert "unknown" in str(loaded)


def test_a_spoiled_gain_table_is_rejected(design, tmp_path):
    """One sign in the C table is flipped, and the design knows nothing of it."""
    source = compiled(design, tmp_path).export.folder / "hold_gains.c"
    text, gain = source.read_text(), repr(float(design.gain[3, 0, 3]))
    assert text.count(gain) == 1
    source.write_text(text.replace(gain, repr(-30 * float(gain))))
    result = simulate(design, HostController(tmp_path), samples=5000)
    assert result.verdict == result.constraints[1].verdict == "violated"


def test_the_export_of_another_design_is_refused(design, controller):
    with pytest.raises(InputError, match="another design"):
        simulate(replace(design, gain=2 * design.gain), controller)


def test_refused_estimates_are_counted_and_fire_nothing(design, controller):
    result = simulate(design, inject(controller, ["nan-estimate:1"]), samples=1000)
    assert result.burns.refused.tolist() == [0, 1000, 0, 0]
    assert result.burns.fired.tolist() == [1000, 0, 1000, 1000]
    assert result.controller == "host, with nan-estimate:1"


def test_other_noise_is_flown_and_recorded(design, controller):
    changes = {"navigation.position_3sigma": "60 m", "execution.minimum_burn": "1 cm/s"}
    result = simulate(design, controller, samples=5000, truth=design.scenario.changed(changes))
    assert (result.verdict, result.truth) == ("violated", changes)
    assert (result.burns.fired < 5000).all()


@pytest.mark.parametrize(
    ("truth", "fault"),
    [
        (lambda: hold().changed({"schedule.nodes": 6}), "node times"),
        (lambda: hold().changed({"schedule.duration": "41 min"}), "node times"),
        (lambda: hold().changed({"dynamics.control": "held"}), "kind of control"),
        (lambda: hold(dynamics={"model": "two_body", "gm": 1e-9}), "frame"),
        (lambda: one_axis(lambda x: 0, target={"state": [0]}), "other states"),
    ],
)
def test_a_truth_in_which_the_table_means_nothing_is_refused(design, controller, truth, fault):
    with pytest.raises(InputError, match=fault):
        simulate(design, controller, truth=truth())


def test_a_held_control_costs_its_size_times_its_duration(tmp_path):
    design = regulator(hold().changed({"dynamics.control": "held"}))
    design = replace(design, gain=0 * design.gain, feedforward=np.tile([3e-9, 0, 4e-9], (4, 1)))
    result = simulate(design, compiled(design, tmp_path), samples=100)
    assert mission_of(design.scenario).dynamics.fuel_unit == result.dv_unit == "km/s"
    assert [result.dv_mean, result.dv99, result.flown_bound] == pytest.approx([5e-9 * 2400] * 3)


@pytest.mark.parametrize(
    "option",
    [
        {"samples": 0},
        {"samples": 10**12},
        {"samples": 100.5},
        {"samples": "many"},
        {"samples": float("nan")},
        {"seed": -1},
        {"workers": 0},
    ],
)
def test_bad_numbers_are_refused(design, controller, option):
    [(name, value)] = option.items()
    with pytest.raises(InputError, match=re.escape(f"{name} is {value!r}; give a whole number")):
        simulate(design, controller, **option)


def test_a_truths_no_burn_nodes_fire_nothing(design, controller):
    truth = design.scenario.changed({"schedule.no_burn": [1, 3]})
    result = simulate(design, controller, samples=320, truth=truth)
    assert result.burns.fired.tolist() == [320, 0, 320, 0]


def test_a_float32_table_is_flown_at_its_own_times(tmp_path):
    """x' = 1, and the second node is due at the float32 next to 2²⁴ + 0.75, which is 2²⁴."""
    scenario = one_axis(lambda x: 1, target={"state": [2**24]})
    design = regulator(scenario.changed({"schedule.duration": 2**24 + 0.75}))
    for precision, arrival in (("float64", 0.75), ("float32", 0)):
        result = simulate(design, compiled(design, tmp_path / precision, precision), samples=6400)
        assert result.flown.mean[-1, 0] - 2**24 == pytest.approx(arrival, abs=0.03)


def halved(limit, **changes):
    """One burn halves a unit normal, which leaves a spread of 1.5."""
    return regulator(one_axis(lambda x: 0, constraints=[limit]).changed(changes))


@pytest.mark.parametrize(
    ("limit", "samples", "verdict"),
    [(1.52, 500_000, "holds"), (1.5045, 2_000_000, "holds"), (1.4955, 2_000_000, "violated")],
)
def test_by_default_more_are_flown_while_a_verdict_is_open(limit, samples, verdict, tmp_path):
    design = halved({"kind": "spread", "of": "x", "at": "final", "max_3sigma": limit})
    controller = compiled(design, tmp_path)
    result = simulate(design, controller)
    assert (result.samples, result.verdict) == (samples, verdict)
    assert result.convergence.samples.tolist() == [k * samples // 64 for k in range(1, 65)]
    assert result.constraints[0].error == pytest.approx(1.5 / (2 * samples) ** 0.5, rel=0.3)
    assert simulate(design, controller, samples=1000).samples == 1000


@pytest.mark.parametrize(("risk", "verdict"), [(1e-3, "too close to tell"), (0.3, "holds")])
def test_few_rows_of_samples_show_no_small_risk(risk, verdict, tmp_path):
    limit = {"kind": "half_space", "of": "x", "at": "final", "normal": [1], "max": 9, "risk": risk}
    design = halved(limit, initial={"samples": np.linspace(-1, 1, 30)[:, None].tolist()})
    result = simulate(design, compiled(design, tmp_path))
    assert (result.verdict, result.samples) == (verdict, 500_000)
    assert "30 rows" in result.notes[0] and "no risk below 0.21" in result.notes[0]


NEAR = {"state": [0], "state_3sigma": 3, "weight": 1 - 1e-5}
FAR = {"state": [1000], "state_3sigma": 3, "weight": 1e-5}


@pytest.mark.parametrize(
    ("initial", "cause"),
    [
        ({"mixture": [NEAR, FAR]}, "mixture[1]"),
        ({"samples": [[-1.0], [1.0]] * 20_000 + [[1000.0]]}, "farthest rows"),
    ],
)
def test_a_spread_does_not_hold_until_rare_far_starts_are_drawn(initial, cause, tmp_path):
    design = halved({"kind": "spread", "of": "x", "at": "final", "max_3sigma": 2})
    truth = design.scenario.changed({"initial": initial})
    result = simulate(design, compiled(design, tmp_path), samples=3200, truth=truth)
    assert result.constraints[0].value < 1.6
    assert result.verdict == "too close to tell" and cause in result.notes[0]
