"""First guesses against manoeuvres of known cost, and flown by SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ground.errors import InfeasibleError, ToolError
from ground.optimise import optimise
from ground.problem.scenario import mission_of
from ground.world.astro.arc import Arc
from ground.world.astro.trajectory import Trajectory
from tests.ground.kit import GM, MODELS, mission
from tests.ground.steering.guess.kit import (
    circle,
    first_guess,
    flown,
    orbit,
    period,
    sizes,
    speed,
    transfer,
    turned,
)

LOW, MARS = 7200.0, 42828.37


def hohmann(high=30000.0, wait=0.7, stay=0.2):
    """With a coast before it and another after it. Each case is: ΔV, start, target, times, GM."""
    axis = (LOW + high) / 2
    dv = speed(LOW, axis) - speed(LOW, LOW) + speed(high, high) - speed(high, axis)
    times = np.cumsum([0, wait * period(LOW), *[period(axis) / 6] * 3, stay * period(high)])
    return dv, circle(LOW, -2 * np.pi * wait), circle(high, np.pi + 2 * np.pi * stay), times, GM


def to_an_apoapsis(high=36000.0):
    axis = (LOW + high) / 2
    times = np.linspace(0, period(axis) / 2, 4)
    return speed(LOW, axis) - speed(LOW, LOW), circle(LOW), [-high, 0, 0], times, GM


def bi_elliptic(far=45000.0, high=25000.0):
    out, back = (LOW + far) / 2, (far + high) / 2
    dv = speed(LOW, out) - speed(LOW, LOW) + speed(far, back) - speed(far, out)
    dv += speed(high, back) - speed(high, high)
    times = np.cumsum([0, period(out) / 2, period(back) / 2, period(high) / 10])
    return dv, circle(LOW), circle(high, np.pi / 5), times, GM


def phasing(turns=3, lag=0.25):
    """Whole turns of a longer orbit, which start and end at one place."""
    duration = (turns + lag) * period(LOW)
    dv = 2 * (speed(LOW, LOW * (1 + lag / turns) ** (2 / 3)) - speed(LOW, LOW))
    return dv, circle(LOW), circle(LOW, np.pi / 2), [0, duration, duration + period(LOW) / 4], GM


def capture(radius=4000.0, excess=2.5):
    fast, slow = np.hypot(excess, np.sqrt(2 * MARS / radius)), speed(radius, radius, MARS)
    start = orbit([radius, 0, 0, 0, fast, 0], -9000, MARS)[-1]
    times = np.r_[0, 6000, 9000 + np.linspace(0, 1.4, 4) * period(radius, MARS)]
    return fast - slow, start, circle(radius, 2.8 * np.pi, MARS), times, MARS


def turns_ahead(burn=0.4, turns=3.4):
    times = np.linspace(0, turns * period(LOW), 6)
    target = orbit(circle(LOW) + burn * np.eye(6)[4], times[-1])[-1, :3]
    return burn, circle(LOW), target, times, GM


@pytest.mark.parametrize(
    "case", [hohmann, to_an_apoapsis, bi_elliptic, phasing, capture, turns_ahead]
)
def test_a_textbook_manoeuvre_is_matched_however_the_axes_are_turned(case):
    known, start, target, times, gm = case()
    costs = []
    for first, last in ((start, target), (turned(start, 1), turned(target, 1))):
        burns = first_guess(transfer(first, last, times, gm)).burns
        end = flown(first, times, burns, gm)[-1, : len(last)]
        misses, lengths = (sizes(np.reshape(each, (-1, 3))) for each in (end - last, last))
        assert (misses < 1e-3 * lengths).all()
        assert np.count_nonzero(sizes(burns)) <= 3
        costs.append(sizes(burns).sum())
    assert costs[1] == pytest.approx(costs[0], rel=1e-4)
    assert costs[0] < 1.0001 * known


@pytest.mark.parametrize("case", [to_an_apoapsis, capture, turns_ahead])
def test_a_whole_design_stays_in_the_cheap_basin(case):
    known, start, target, times, gm = case()
    start, target = turned(start, 2), turned(target, 2)
    design = optimise(transfer(start, target, times, gm))
    assert design.converged
    assert design.dv99_bound < 1.01 * known
    assert_allclose(flown(start, times, design.feedforward, gm)[-1, :3], target[:3], atol=1)


@pytest.mark.parametrize("seed", range(4))
def test_no_transfer_costs_more_than_random_burns_that_reach_its_target(seed):
    rng = np.random.default_rng(seed)
    start = turned(circle(12000) * [1, 1, 1, 1, rng.uniform(1, 1.2), 1], seed)
    times = np.r_[0, np.sort(rng.uniform(0, 3 * period(12000), 4))]
    burns = rng.normal(0, 0.25, (4, 3)) * (rng.permutation(4) < 2)[:, None]
    target = flown(start, times, burns)[-1, : rng.choice([3, 6])]
    found = first_guess(transfer(start, target, times)).burns
    assert_allclose(flown(start, times, found)[-1, :3], target[:3], atol=10)
    assert sizes(found).sum() < 1.001 * sizes(burns).sum()


def test_a_cheaper_way_through_the_planet_is_not_taken():
    start, times = circle(6700), np.linspace(0, 0.95 * period(6700), 7)
    through = orbit(start - 0.2 * np.eye(6)[4], times[-1])
    assert sizes(through[:, :3]).min() < 6100
    path = flown(start, times, first_guess(transfer(start, through[-1, :3], times)).burns)
    assert_allclose(path[-1, :3], through[-1, :3], atol=1)
    assert sizes(path[:, :3]).min() > 6378.137


def test_a_burn_that_leaves_an_unstable_halo_is_found():
    start, times = [1.1599142517, 0, -0.1249310414, 0, -0.2087775924, 0], np.linspace(0, 6, 13)
    dynamics, burn = mission("cr3bp").dynamics, np.array([0, 0, 0, 0.03, 0.02, 0])
    units, seconds = dynamics.scales[:6], times * dynamics.time.bare
    leaving = dynamics.propagate(start * units[None], 0, seconds[5]) + burn
    target = dynamics.propagate(leaving, seconds[5], seconds[-1])[0] / units
    initial = {"state": start, "position_3sigma": "1 km", "velocity_3sigma": "1 cm/s"}
    scenario = transfer(start, target, times, dynamics=MODELS["cr3bp"], initial=initial)
    assert sizes(first_guess(scenario).burns).sum() < 1.001 * np.linalg.norm(burn)


def test_burns_keep_to_their_nodes_and_their_limit():
    _, start, target, times, _ = hohmann(high=8000, wait=1, stay=0)
    times, target = times[:-1], target[:3]
    limit = {"kind": "burn", "max": 0.7 * (speed(LOW, 7600) - speed(LOW, LOW)), "risk": 0.01}
    burns = first_guess(transfer(start, target, times, no_burn=[2], constraints=[limit])).burns
    assert_allclose(flown(start, times, burns)[-1, :3], target, atol=0.1)
    assert sizes(burns).max() == pytest.approx(limit["max"], rel=1e-4)
    assert not burns[2].any()


# Relative motion, whose transition matrix is an exponential.
RATE, TIMES, BEHIND = np.sqrt(GM / 7000**3), np.linspace(0, 900, 5), np.array([0, -1.0, 0, 0, 0, 0])
MOTION = np.eye(6, k=3)
MOTION[[3, 3, 4, 5], [0, 4, 3, 2]] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)


def fly_past(*constraints, objective="dv99"):
    """The burns, and the positions at each second."""
    tables = {"dynamics": MODELS["clohessy_wiltshire"], "constraints": list(constraints)}
    burns = first_guess(transfer(BEHIND, -BEHIND, TIMES, **tables), objective).burns
    path, step = [BEHIND], expm(MOTION)
    for second in range(900):
        path.append(step @ (path[-1] + np.r_[0, 0, 0, burns[second // 225]] * (second % 225 == 0)))
    assert_allclose(path[-1], -BEHIND, atol=1e-5)
    return burns, np.array(path)[:, :3]


def test_the_least_effort_is_the_least_squares_answer():
    reach = np.hstack([expm(MOTION * (TIMES[-1] - time))[:, 3:] for time in TIMES[:-1]])
    least = np.linalg.pinv(reach) @ (-BEHIND - expm(MOTION * TIMES[-1]) @ BEHIND)
    assert_allclose(fly_past(objective="effort")[0].ravel(), least, atol=1e-5)


def test_a_waypoint_is_passed():
    waypoint = {"kind": "mean", "of": "position", "at": [2], "target": [0.3, 0, 0.2]}
    assert_allclose(fly_past(waypoint)[1][450], waypoint["target"], atol=1e-5)


def test_a_sphere_is_skirted_between_the_nodes_only_if_it_applies_there():
    sphere = {
        "kind": "keep_out",
        "centre": fly_past()[1][330].tolist(),
        "radius": 0.15,
        "risk": 0.01,
    }
    for at, nearest in (("all", 0), ("always", 0.15)):
        distances = sizes(fly_past(sphere | {"at": at})[1] - sphere["centre"])
        assert distances.min() == pytest.approx(nearest, abs=1e-3)


class Broken:
    name, fixed_structure, failure = "clarabel", False, ""

    def solve(self, _):
        self.failure = "status NumericalError"


def test_a_failing_solver_is_named_and_the_transfer_is_not_called_infeasible():
    with pytest.raises(ToolError, match=r"clarabel.*NumericalError") as error:
        optimise(transfer(*to_an_apoapsis()[1:]), solver=Broken())
    assert not isinstance(error.value, InfeasibleError)


def with_reference(burn_time, burn, times):
    before = orbit(circle(LOW), burn_time)
    after = orbit(before[-1] + np.r_[0, 0, 0, burn], times[-1] - burn_time)
    pieces = ((before, 0, burn_time), (after, burn_time, times[-1]))
    arcs = tuple(Arc(np.linspace(*span, len(path)), path, *span) for path, *span in pieces)
    plain = mission_of(transfer(before[0], after[-1], times))
    return replace(plain, reference=Trajectory("reference", 0.0, arcs))


def test_a_reference_is_the_guess_with_its_burn_and_needs_no_solver():
    times, burn = np.linspace(0, 4000, 5), [0.1, 0.2, -0.3]
    guess = first_guess(None, solver=Broken(), mission=with_reference(2000, burn, times))
    assert_allclose(guess.burns, np.outer([0, 0, 1, 0], burn), atol=1e-8)
    assert_allclose(guess.states, flown(circle(LOW), times, guess.burns)[::200], atol=1e-4)


def test_a_large_burn_of_a_reference_is_moved_to_the_nodes():
    times = np.linspace(0, 4000, 5)
    between = with_reference(1500, [0.1, 0.2, -0.3], times)
    burns = first_guess(None, mission=between).burns
    assert_allclose(flown(circle(LOW), times, burns)[-1], between.target, atol=0.1)


def test_a_coast_that_arrives_needs_no_solver():
    times = np.linspace(0, 2.5 * period(LOW), 1000)
    guess = first_guess(transfer(circle(LOW), circle(LOW, np.pi), times), solver=Broken())
    assert not guess.burns.any()
    assert_allclose(sizes(guess.states[:, :3]), LOW)
