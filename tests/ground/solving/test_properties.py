"""What must be true of any problem, on seeded random ones."""

import numpy as np
import pytest
import sympy

from ground.convex.conic import Clarabel
from ground.errors import InfeasibleError
from ground.optimise import optimise
from ground.problem.scenario import Scenario
from ground.world.dynamics.custom import equations
from tests.ground.hill_kit import closing, exact_moments, holding, positions, spread, widest
from tests.ground.solving_kit import SPREAD, pendulum

SEEDS = pytest.mark.parametrize("seed", range(4))
LOCAL = 0.01  # of the cost: what a local optimum, and the reserves, leave uncertain


def hop(seed, factor=1.0, extra=(), **tables):
    """A random hop near a circular orbit, whose final spread is limited."""
    rng = np.random.default_rng(seed)
    sigmas = np.repeat([0.02, 3e-5], 3) * rng.uniform(0.5, 2, 6)
    usual = {
        "initial": {"state": [0, rng.uniform(-0.4, -0.2), 0, 0, 0, 0], "state_3sigma": sigmas},
        "schedule": {"times": np.r_[0, np.cumsum(rng.uniform(500, 1200, 5))]},
        "navigation": {"position_3sigma": "1 m", "velocity_3sigma": "1 mm/s"},
        "method": {"objective": "expected_dv"},
    }
    return closing(spread(factor * rng.uniform(0.008, 0.02)), *extra, **usual | tables)


def with_a_node(scenario, may_burn):
    times = scenario.to_dict()["schedule"]["times"]
    more = np.insert(times, 3, (times[2] + times[3]) / 2)
    return scenario.changed({"schedule": {"times": more, "no_burn": [] if may_burn else [3]}})


@SEEDS
def test_a_node_that_may_not_burn_changes_nothing(seed):
    plain, more = optimise(hop(seed)), optimise(with_a_node(hop(seed), may_burn=False))
    assert more.dv_mean == pytest.approx(plain.dv_mean, rel=LOCAL / 2)
    assert not more.gain[3].any()


@SEEDS
def test_one_more_burn_or_a_looser_limit_costs_no_more(seed):
    most = (1 + LOCAL / 2) * optimise(hop(seed)).dv_mean
    assert optimise(with_a_node(hop(seed), may_burn=True)).dv_mean < most
    assert optimise(hop(seed, factor=1.3)).dv_mean < most


@SEEDS
def test_limits_that_do_not_bind_change_neither_the_design_nor_its_engine(seed):
    idle = [
        {"kind": "skewness", "of": "position", "at": "all", "max": 3},
        {"kind": "burn", "max": "1 km/s", "risk": 0.01},
    ]
    plain, limited = optimise(hop(seed)), optimise(hop(seed, extra=idle))
    assert limited.dv_mean == pytest.approx(plain.dv_mean, rel=LOCAL / 5)
    assert {each.engine for each in limited.stages} == {"riccati"}


@SEEDS
def test_units_do_not_matter(seed):
    length, time = 10 ** np.random.default_rng(seed).uniform(-4, 4, 2)
    angle, rate = sympy.symbols("angle rate")
    rates = {angle: rate, rate: -length * sympy.sin(angle / length) / time**2}
    unit = np.array([length, length / time])
    scaled = Scenario(
        name="scaled",
        dynamics=equations(rates, impulse=[rate]),
        initial={"state": unit * [1, 0], "state_3sigma": 0.3 * unit},
        target={"state": unit * [-0.5, 0]},
        schedule={"duration": 3 * time, "nodes": 7},
        constraints=[SPREAD | {"max_3sigma": 0.15 * length}],
    )
    plain = optimise(pendulum(SPREAD)).dv99_bound
    assert optimise(scaled).dv99_bound / unit[1] == pytest.approx(plain, rel=LOCAL)


@SEEDS
def test_an_axis_without_spread_costs_what_a_nearly_known_one_does(seed):
    def cost(share):
        initial = hop(seed).to_dict()["initial"]
        sigmas = initial["state_3sigma"] * np.where(np.arange(6) == seed + 1, share, 1)
        return optimise(hop(seed, initial=initial | {"state_3sigma": sigmas})).dv_mean

    assert cost(0) == pytest.approx(cost(1e-3), rel=LOCAL / 2)


@SEEDS
def test_every_subproblem_is_feasible_however_impossible_the_limits(seed):
    failures = []

    class Watched(Clarabel):
        def solve(self, program):
            found = super().solve(program)
            failures.append(self.failure if found is None else "")
            return found

    cap = {"kind": "burn", "max": np.random.default_rng(seed).uniform(0.001, 0.05), "risk": 0.01}
    with pytest.raises(InfeasibleError, match=r"no design .* was found .* In the nearest"):
        optimise(pendulum(SPREAD, cap, solver={"max_iterations": 20}), solver=Watched(1e-6))
    assert failures
    assert not any("Infeasible" in each for each in failures)


def test_a_limit_before_any_burn_is_infeasible_for_that_reason():
    schedule = {"duration": 4500, "nodes": 6, "no_burn": [0, 1]}
    with pytest.raises(InfeasibleError, match=r"is infeasible.*node 1.*before any burn can act"):
        optimise(holding(spread("12 m", [1]), schedule=schedule))


@SEEDS
def test_no_design_passes_through_a_small_sphere_between_its_nodes(seed):
    rng = np.random.default_rng(seed)
    initial = {"state": [0, -0.9, 0, 0, 0.005, 0], "state_3sigma": [3e-4] * 3 + [1e-6] * 3}
    tables = {"target": {"position": [0, 0.6, 0]}, "schedule": {"duration": 300, "nodes": 3}}
    free = optimise(closing(spread("1 km"), initial=initial, **tables))
    centre = list(positions(free, 100, 1000))[rng.integers(100, 1900)].mean(axis=0)
    sphere = {"kind": "keep_out", "centre": centre, "radius": "3 m", "at": "always", "risk": 0.01}
    design = optimise(closing(sphere, initial=initial, **tables))
    distances = [np.linalg.norm(each - centre, axis=1) for each in positions(design, 2000, 1000)]
    assert np.mean(np.min(distances, axis=0) < 0.003) < 0.015


def test_a_rockets_mass_may_be_known_exactly():
    height, climb, mass, thrust = sympy.symbols("height climb mass thrust")
    rates = {height: climb, climb: thrust / mass - 1.62, mass: -sympy.sqrt(thrust**2 + 1) / 3000}

    def cost(mass_3sigma):
        scenario = Scenario(
            name="descent",
            dynamics=equations(rates, controls=[thrust], position=[height], velocity=[climb]),
            initial={"state": [2000, -40, 900], "state_3sigma": [5, 0.2, mass_3sigma]},
            target={"position": [0], "velocity": [0]},
            schedule={"duration": 70, "nodes": 8},
            constraints=[{"kind": "burn", "max": 4000, "risk": 0.01}, spread(3)],
        )
        design = optimise(scenario)
        assert design.converged
        return design.dv_mean

    assert cost(0) == pytest.approx(cost(0.1), rel=LOCAL)


def test_without_noise_a_spread_can_be_made_a_million_times_smaller():
    design = optimise(holding(spread("0.02 mm")))
    assert design.converged
    assert widest(exact_moments(design.scenario, design)[1][-1]) < 2e-8
