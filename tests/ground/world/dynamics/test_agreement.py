"""Sudden forces are felt, and a path that an integrator gets wrong is caught."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ground.errors import InputError
from ground.optimise import optimise
from ground.problem.scenario import Scenario
from ground.world.dynamics import model, runge_kutta
from ground.world.dynamics.agreement import agreeing
from ground.world.dynamics.custom import equations
from tests.ground.kit import ARCS, MODELS, mission

x, y, v, w, t = sympy.symbols("x y v w t")
START = np.array([[0.0, 1.0]])


def slider(force):
    return equations({x: v, v: force}, impulse=[v], time=t).build()


@pytest.fixture(params=["installed", "scipy"])
def each_integrator(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(model, "integrator", lambda: runge_kutta)


# Each shape as a force of s = (t − middle) / width, and its integral over s when that is brief.
SHAPES = {
    "bell": (lambda s: sympy.exp(-(s**2)), math.sqrt(math.pi)),
    "window": (lambda s: sympy.tanh(s + 1) - sympy.tanh(s - 1), 4),
    "logistic": (lambda s: 1 / (1 + sympy.exp(-s - 1)) - 1 / (1 + sympy.exp(1 - s)), 2),
    "multiplied out": (lambda s: sympy.exp(sympy.expand(-(s**2))), math.sqrt(math.pi)),
    "box": (lambda s: sympy.Heaviside(s + 1) - sympy.Heaviside(s - 1), 2),
    "gate": (lambda s: sympy.Piecewise((1, abs(s) < 1), (0, True)), 2),
    "tent": (lambda s: sympy.Max(0, 1 - abs(s)), 1),
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(derandomize=True, database=None, deadline=None, max_examples=2)
@given(st.floats(0.3, 0.7), st.sampled_from([2e-4, 2e-3, 2e-2]))
def test_a_pulse_of_any_shape_gives_its_whole_impulse(shape, middle, width):
    force, area = SHAPES[shape]
    end = slider(force((t - middle) / width) / width).propagate(START, 0, 1)[0]
    assert_allclose(end, [1 + area * (1 - middle), 1 + area], rtol=1e-6)


def test_a_thin_wall_in_the_state_takes_its_energy(each_integrator):
    depth = sympy.exp(-(((x - 0.5) / 0.002) ** 2)) / (0.002 * math.sqrt(math.pi))
    end = slider(-0.32 * depth).propagate(START, 0, 1)[0]
    assert end[1] == pytest.approx(math.sqrt(1 - 2 * 0.32), rel=1e-7)


@pytest.mark.parametrize("size", [abs(x), sympy.sqrt(x**2)], ids=str)
def test_an_uneven_spring_has_two_half_periods(size):
    spring = slider(-2.5 * x - 1.5 * size)  # of stiffness 4 on one side and 1 on the other
    assert_allclose(spring.propagate(START, 0, math.pi / 2 + math.pi), START, atol=1e-7)


def test_transition_matrices_are_carried_across_a_jump():
    bounce = slider(-sympy.sign(x - 0.3))
    crossing = math.sqrt(1 + 2 * 0.3)  # the speed there; the last one is 2 * crossing − v − 1
    expected = [-2 / crossing, 2 / crossing - 1]
    assert_allclose(bounce.linearise(START, 0, 1)[1][0, 1], expected, rtol=1e-6)


def test_drag_from_rest(each_integrator):
    speed = sympy.Matrix([v, w]).norm()
    fall = equations({x: v, y: w, v: -speed * v, w: 1 - speed * w}, velocity=[v, w]).build()
    end, matrix = fall.linearise(np.zeros((1, 4)), 0, 2)
    assert_allclose(end[0], [0, math.log(math.cosh(2)), 0, math.tanh(2)], atol=1e-8)
    assert matrix[0, 3, 3] == pytest.approx(math.cosh(2) ** -2, rel=1e-4)


def test_motion_that_sticks_is_named():
    with pytest.raises(InputError, match="dry friction"):
        slider(-2 * sympy.sign(v) + 0.1).propagate(START, 0, 1)


@pytest.mark.parametrize("control", ["impulsive", "held"])
@pytest.mark.parametrize("name", MODELS)
def test_built_in_models_agree_as_they_are(name, control):
    small = mission(name, control)
    states, burns = np.tile(small.initial.mean, (4, 1)), np.full((3, 3), 1e-3 / ARCS[name][1])
    assert agreeing(small.dynamics, small.times, states, burns) is small.dynamics


def checked(dynamics, **options):
    return agreeing(dynamics, np.array([0.0, 1.0]), START, np.zeros((1, 1)), **options)


def test_steps_are_limited_until_a_missed_pulse_is_felt():
    pytest.importorskip("heyoka")
    pulse = slider(sympy.exp(-(((t - 0.62) / 0.004) ** 2)) / 0.004)
    unguarded, expected = replace(pulse, stepper=None), 1 + math.sqrt(math.pi)
    assert unguarded.propagate(START, 0, 1)[0, 1] == pytest.approx(1)
    assert checked(unguarded).propagate(START, 0, 1)[0, 1] == pytest.approx(expected, rel=1e-5)


def test_a_kink_that_only_some_paths_reach_is_caught():
    speed = sympy.sqrt(v**2 + w**2)
    fall = equations({x: v, y: w, v: -speed * v, w: -1 - speed * w}, velocity=[v, w]).build()
    upwards, top = np.array([[0.0, 0, 0, 1]]), math.pi / 4
    careful = agreeing(fall, np.array([0.0, 2.0]), upwards, np.zeros((1, 2)))
    assert careful.propagate(upwards, 0, 2)[0, 3] == pytest.approx(-math.tanh(2 - top), rel=1e-7)


def test_an_integrator_that_no_limit_mends_is_an_error():
    broken = replace(slider(-x), stepper=lambda system, points, *_, **__: points)
    assert checked(broken, strict=False) is broken
    with pytest.raises(InputError, match=r"two integrators differ .* between the times 0 and 1,"):
        checked(broken)


def test_a_design_cancels_a_brief_pulse():
    """The only burn must undo a kick of √π that comes three eighths of the way to the target."""
    kick = sympy.exp(-(((t - 1.5) / 0.01) ** 2)) / 0.01
    scenario = Scenario(
        name="slider",
        dynamics=equations({x: v, v: kick}, impulse=[v], time=t),
        initial={"state": [0, 0], "state_3sigma": 1e-3},
        schedule={"duration": 4, "nodes": 2},
        constraints=[{"kind": "mean", "of": "x", "at": "final", "target": [0]}],
    )
    burn = optimise(scenario).feedforward[0, 0]
    assert burn == pytest.approx(-math.sqrt(math.pi) * 5 / 8, rel=1e-4)


@pytest.mark.parametrize("cores", [1, 2, 4])
def test_points_shared_among_threads_each_bounce_as_they_should(monkeypatch, cores):
    taylor = pytest.importorskip("ground.world.dynamics.taylor")
    monkeypatch.setattr(taylor, "usable_cores", lambda: cores)
    spring = slider(sympy.Piecewise((-x, x > 0), (0, True)))  # met at t = 1, and left π later
    speeds = np.linspace(1, 2, 1001)
    starts = np.c_[-speeds, speeds]
    ends = spring.propagate(starts, 0, 3 + math.pi)
    assert_allclose(ends, np.c_[-2 * speeds, -speeds], rtol=1e-8)
    monkeypatch.setattr(taylor, "usable_cores", lambda: 1)
    assert (ends == spring.propagate(starts, 0, 3 + math.pi)).all()
