"""The same equations, written as SymPy's users write them, are the same model."""

import json

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sympy.physics.mechanics import dynamicsymbols

from ground.errors import InputError
from ground.problem.scenario import Scenario, mission_of
from ground.world.dynamics.custom import Equations, equations

x, y, v, w, t = sympy.symbols("x y v w t")
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=25)
STATES = np.random.default_rng(0).normal(size=(30, 4))
CLOCK = dynamicsymbols._t


def rates_of(model, times=0.7):
    stored = Equations.parse(json.loads(json.dumps(model.model_dump())))
    return stored.build().rates(STATES[:, : len(model.states)], times)


VARIABLES = {
    "plain": lambda: sympy.symbols("x y v w"),
    "real": lambda: sympy.symbols("x y v w", real=True),
    "cases": lambda: sympy.symbols("Omega omega V v"),
    "dynamic": lambda: dynamicsymbols("x y v w"),
    "dotted": lambda: (*dynamicsymbols("x y"), *dynamicsymbols("x y", 1)),
    "indexed": lambda: [sympy.IndexedBase("q")[index] for index in range(4)],
    "matrix symbol": lambda: list(sympy.Matrix(sympy.MatrixSymbol("q", 4, 1))),
}
LENGTHS = {
    "root": lambda a, b: sympy.sqrt(a**2 + b**2),
    "float power": lambda a, b: (a * a + b * b) ** 0.5,
    "norm": lambda a, b: sympy.Matrix([a, b]).norm(),
    "dot": lambda a, b: sympy.sqrt(sympy.Matrix([a, b]).dot(sympy.Matrix([a, b]))),
    "hermitian": lambda a, b: sympy.sqrt((sympy.Matrix([a, b]).H * sympy.Matrix([a, b]))[0]),
}


@SEEDED
@given(st.sampled_from(list(VARIABLES)), st.sampled_from(list(LENGTHS)), st.floats(0.1, 9))
def test_an_orbit_with_drag_in_any_dress(variables, length, drag):
    a, b, c, d = VARIABLES[variables]()
    pull, brake = LENGTHS[length](a, b) ** -3, drag * LENGTHS[length](c, d)
    model = equations({a: c, b: d, c: -pull * a - brake * c, d: -pull * b - brake * d}, impulse=[c])
    position, velocity = STATES[:, :2], STATES[:, 2:]
    radius, speed = (np.linalg.norm(part, axis=1, keepdims=True) for part in (position, velocity))
    expected = np.hstack([velocity, -position / radius**3 - drag * speed * velocity])
    assert_allclose(rates_of(model), expected, rtol=1e-12)


def test_equations_of_second_order_and_lists_of_them():
    q, p = dynamicsymbols("q p")
    force = -sympy.sin(q) + sympy.cos(CLOCK)
    forms = [
        ({q.diff(CLOCK, 2): force - q.diff(CLOCK)}, q.diff(CLOCK)),
        ([sympy.Eq(q.diff(CLOCK), p), sympy.Eq(p.diff(CLOCK), force - p)], p),
        ({q: p, p: force - q.diff(CLOCK)}, p),
    ]
    angle, rate = STATES.T[:2]
    for rates, burn in forms:
        found = rates_of(equations(rates, impulse=[burn]))
        assert_allclose(found.T, [rate, np.cos(0.7) - np.sin(angle) - rate], rtol=1e-12)


def test_a_delay_is_not_taken_for_the_present():
    q, p = dynamicsymbols("q p")
    with pytest.raises(InputError, match=r"holds q\(t - 1\), which is no state"):
        equations({q: p, p: -q.subs(CLOCK, CLOCK - 1)}, impulse=[p])


@pytest.mark.parametrize(
    "force",
    [
        sympy.Abs(x) * sympy.sign(v),
        sympy.Max(x, v, 0.3) - sympy.Min(x, 0),
        sympy.Heaviside(x - v) + sympy.sec(x / 9) + sympy.erfc(v),
        sympy.Piecewise((x, (x > 0) & (v <= 0.2)), (v, (x < -1) | (v > 1)), (2, True)),
        sympy.Piecewise((x, x > 0), (x**2, x <= 0)),
        sympy.Mod(x, 0.7),
    ],
    ids=str,
)
def test_functions_with_branches_keep_their_values(force):
    expected = [float(force.subs({x: a, v: b})) for a, b, *_ in STATES]
    found = rates_of(equations({x: v, v: force}, impulse=[v]))
    assert_allclose(found[:, 1], expected, atol=1e-12)


def test_a_name_is_one_variable_whatever_its_assumptions():
    twin = sympy.Symbol("x", positive=True)
    assert equations({x: v, v: -twin}, impulse=[v]) == equations({x: v, v: -x}, impulse=[v])


def test_names_that_differ_in_case_are_two_axes():
    upper, lower = sympy.symbols("Omega omega")
    scenario = Scenario(
        name="spin",
        dynamics=equations({upper: lower, lower: -upper}, impulse=[lower]),
        initial={"state": [1, 0], "state_3sigma": 0.1},
        target={"state": [0, 0]},
        schedule={"duration": 1, "nodes": 3},
    )
    assert mission_of(scenario).dynamics.axes(["omega", "Omega"]) == (1, 0)


@pytest.mark.parametrize(
    ("impulse", "label", "unit"),
    [
        ([v], {}, "m/s"),
        ([[0], [-1]], {}, "m/s"),
        ([[0], [1 / 500]], {}, ""),
        ([[0], [1 / 500]], {"impulse": "N*s"}, "N*s"),
    ],
)
def test_a_burn_has_the_states_unit_only_if_it_adds_its_own_size(impulse, label, unit):
    model = equations({x: v, v: 0}, impulse=impulse, units={x: "m", v: "m/s"} | label)
    assert model.build().fuel_unit == unit


def test_units_may_be_those_of_a_library():
    from astropy import units as astropy_units
    from sympy.physics import units as sympy_units

    for library in astropy_units, sympy_units:
        units = {x: library.km, v: library.km / library.s}
        model = equations({x: v, v: 0}, position=[x], velocity=[v], units=units)
        assert (model.state_units, model.time_unit) == (["km", "km/s"], "s")
