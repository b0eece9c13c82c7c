"""Flights that carry a filter, against the covariances of Kalman's filter and of LQG control."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import sympy
from scipy.linalg import block_diag, expm

from ground.errors import InputError
from ground.problem.scenario import mission_of
from onboard_sim.flying.faults import inject
from onboard_sim.simulate import simulate
from tests.simulation_kit import HILL, compiled, hold, regulator, van_loan

SAMPLES, EVERY, SIGMA, BIAS, DENSITY, POINTING = 12_000, 200, 0.004, 0.003, 3e-7, 2e-6
FIX = {"kind": "position", "every": EVERY, "sigma": SIGMA, "bias_sigma": [BIAS, 0, 0]}


def tracked(cutoff=0, control="impulsive", measurements=(FIX,)):
    error = POINTING / (600 if control == "held" else 1)
    scenario = hold(
        filter={"cutoff": cutoff, "measurements": list(measurements)},
        disturbance={"acceleration": DENSITY},
        execution={"fixed_magnitude": error, "fixed_pointing": error},
    )
    design = regulator(scenario.changed({"dynamics.control": control} if control == "held" else {}))
    # A planned burn at each node, so that every flight has an execution error.
    return replace(design, feedforward=design.feedforward + error / 1000)


def closed_form(design, cutoff, actual=SIGMA, dropped=()):
    """The covariances at each node of the state, of the estimate's error, and of its claim.

    Every quantity is a matrix on one vector of independent unit normals. The filter's state is the
    spacecraft's, a held control's error, and the bias.
    """
    held, times = not mission_of(design.scenario).dynamics.impulsive, design.times
    rates, used = block_diag(HILL, np.zeros((4, 4))), 0
    rates[3:6, 6:9] = np.eye(3) * held
    sees = np.eye(10)[:3] + np.outer([1, 0, 0], np.eye(10)[9])
    place, error = (slice(6, 9), POINTING / 600) if held else (slice(3, 6), POINTING)

    def fresh(covariance):
        nonlocal used
        values, vectors = np.linalg.eigh(covariance)
        noise, used = np.zeros((len(values), 300)), used + len(values)
        noise[:, used - len(values) : used] = vectors * values.clip(0) ** 0.5
        return noise

    start = block_diag(design.covariance[0], np.zeros((3, 3)), BIAS**2)
    truth, found = fresh(start), []
    filters = [[np.zeros_like(truth), start] for _ in times]  # one for each node
    for before, time in pairwise([0, *np.arange(0, times[-1] + 1, EVERY)]):
        flow = expm(rates * (time - before))
        added = block_diag(van_loan(time - before, DENSITY), np.zeros((4, 4)))
        truth = flow @ truth + fresh(added)
        seen = sees @ truth + fresh(actual**2 * np.eye(3))
        for due, each in zip(times, filters, strict=True):
            estimate, claim = flow @ each[0], flow @ each[1] @ flow.T + added
            if time <= due - cutoff and time not in dropped:
                gain = claim @ sees.T @ np.linalg.inv(sees @ claim @ sees.T + SIGMA**2 * np.eye(3))
                estimate, claim = (
                    estimate + gain @ (seen - sees @ estimate),
                    claim - gain @ sees @ claim,
                )
            each[:] = estimate, claim
        if time in times:
            node = len(found)
            told, claim = filters[node][0][:6], filters[node][1]
            found.append([a @ a.T for a in (truth[:6], told - truth[:6])] + [claim[:6, :6]])
            if time < times[-1]:
                burn, kept = design.gain[node] @ told, np.diag([1.0] * 6 + [0] * 3 + [1])
                truth = kept @ truth
                truth[place] += burn + fresh(error**2 * np.eye(3))
                for each in filters:
                    each[:] = kept @ each[0], kept @ each[1] @ kept
                    each[0][place] += burn
                    each[1][place, place] += error**2 * np.eye(3)
    return np.swapaxes(found, 0, 1)


def gap(found, right):
    sigma = np.sqrt(np.einsum("kaa->ka", right))
    return np.abs((found - right) / sigma[:, :, None] / sigma[:, None]).max()


def assert_matches(result, right):
    spread, error, claim = right
    assert gap(result.flown.covariance, spread) < 0.05
    assert gap(result.knowledge.covariance, error) < 0.05
    assert gap(result.knowledge.claimed, claim) < 1e-3


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    design = tracked(cutoff=300)
    return design, compiled(design, tmp_path_factory.mktemp("flight"))


@pytest.mark.parametrize(
    ("cutoff", "control"), [(0, "impulsive"), (300, "held"), (1400, "impulsive")]
)
def test_knowledge_and_dispersion_are_the_closed_forms(cutoff, control, tmp_path):
    design = tracked(cutoff, control)
    result = simulate(design, compiled(design, tmp_path), samples=SAMPLES)
    assert_matches(result, closed_form(design, cutoff))
    knowledge = result.knowledge
    assert (knowledge.consistency, knowledge.diverged, knowledge.rejected) == ("consistent", 0, 0)
    assert knowledge.measurements == SAMPLES * 3 * ((2400 - cutoff) // EVERY + 1)
    np.testing.assert_allclose(knowledge.nees, 1, atol=0.025)
    assert knowledge.beyond.mean() == pytest.approx(1e-3, rel=0.5)


def test_worse_tracking_than_the_filter_assumes_is_flown_and_said(flown):
    change = {"filter.measurements[0].sigma": 3 * SIGMA}
    result = simulate(*flown, samples=SAMPLES, truth=flown[0].scenario.changed(change))
    assert_matches(result, closed_form(flown[0], 300, actual=3 * SIGMA))
    assert (result.knowledge.consistency, result.truth) == ("inconsistent", change)
    assert "The filter is inconsistent" in str(result)


def test_lost_tracking_drops_what_a_node_would_be_first_to_use(flown):
    design, controller = flown
    result = simulate(design, inject(controller, ["lost-tracking:2"]), samples=SAMPLES)
    assert_matches(result, closed_form(design, 300, dropped=(400, 600, 800)))
    assert not result.nominal
    with pytest.raises(InputError, match="would drop nothing"):
        simulate(design, inject(controller, ["lost-tracking:0"]), samples=10)


def test_a_bias_that_the_filter_does_not_know_makes_it_diverge_or_is_gated(tmp_path):
    design = tracked()
    biased = {"filter.measurements[0].bias": [0, 0.5, 0]}
    controller = compiled(design, tmp_path)
    result = simulate(design, controller, samples=320, truth=design.scenario.changed(biased))
    assert (result.knowledge.consistency, result.knowledge.diverged) == ("diverged", 320)
    assert (result.verdict, result.constraints[0].value) == ("violated", 320)
    assert "diverged in 320 flights" in str(result)
    gated = replace(design, scenario=design.scenario.changed({"filter.gate": 5}))
    wild = gated.scenario.changed({"filter.measurements[0].bias": [0, 50, 0], "filter.gate": 1e6})
    result = simulate(gated, compiled(gated, tmp_path), samples=320, truth=wild)
    knowledge = result.knowledge
    assert "filter.gate is not used" in result.notes[0]
    assert (knowledge.rejected, knowledge.diverged) == (knowledge.measurements // 3, 0)


def test_nonlinear_and_almost_exact_measurements_leave_the_filter_consistent(tmp_path):
    """The bearing lies where angles wrap, and one sigma is a millionth of the first spread."""
    x, z = sympy.symbols("x z")
    measurements = [
        {"kind": "range", "to": [0, 0, 0], "sigma": "1 m", "every": 100},
        {"kind": "angles", "to": [-30, -1, 0], "sigma": "0.1 mrad", "every": 300},
        {"kind": "expression", "value": x + 2 * z, "sigma": 1e-8, "every": 50},
    ]
    design = tracked(measurements=measurements)
    knowledge = simulate(design, compiled(design, tmp_path), samples=3200).knowledge
    assert knowledge.consistency == "consistent"
    assert gap(knowledge.covariance, knowledge.claimed) < 0.12
    mix = np.array([1, 0, 2, 0, 0, 0])
    np.testing.assert_allclose((mix @ knowledge.claimed @ mix) ** 0.5, 1e-8, rtol=0.01)


def test_the_rounding_of_float32_is_not_taken_for_divergence(tmp_path):
    """A kilometre from the origin, float32 rounds by tens of this filter's sigmas."""
    design = tracked(measurements=[FIX | {"sigma": 1e-9, "bias_sigma": 0}])
    knowledge = simulate(design, compiled(design, tmp_path, "float32"), samples=320).knowledge
    assert knowledge.consistency == "consistent"
