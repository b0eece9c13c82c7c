import json

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from ground.errors import InputError
from ground.problem.scenario import Scenario, from_dict, mission_of
from ground.world.dynamics import model, runge_kutta
from ground.world.dynamics.custom import equations
from tests.ground.kit import jacobian

x, v, u, t = sympy.symbols("x v u t")
SPRING = {x: v, v: -x}


def scenario(dynamics, **changes):
    tables = {
        "initial": {"state": [0.3, -0.2], "state_3sigma": 0.01},
        "target": {"state": [0, 0]},
        "schedule": {"duration": 1, "nodes": 3},
    }
    return Scenario(name="custom", dynamics=dynamics, **tables | changes)


@pytest.mark.parametrize("fallback", [False, True])
def test_every_operation_survives_storage(monkeypatch, fallback):
    if fallback:
        monkeypatch.setattr(model, "integrator", lambda: runge_kutta)
    names = "exp sin cos tan asin acos atan sinh cosh tanh asinh atanh erf"
    force = sum(getattr(sympy, name)(x / k) / k for k, name in enumerate(names.split(), 2))
    force += sympy.log(2 + x) - sympy.acosh(3 + v) + sympy.atan2(v, 2 + x) * sympy.pi / 7
    force += v**3 - sympy.sqrt(1 + v**2) + (2 + x) ** v / 5 + u * sympy.cos(3 * t)
    given = scenario(equations({x: v, v: force}, controls=[u], time=t))
    stored = from_dict(json.loads(json.dumps(given.to_dict())))
    assert stored == given
    rates = sympy.lambdify([t, (x, v, u)], [v, force, 0], "math")

    def flown(start):
        return solve_ivp(rates, (0.5, 1.2), start, "DOP853", rtol=1e-12, atol=1e-13).y[:2, -1]

    start = np.array([0.3, -0.2, 0.4])
    end, matrix = mission_of(stored).dynamics.linearise(start[None, :2], 0.5, 1.2, start[None, 2:])
    assert_allclose(end[0], flown(start), atol=1e-10)
    assert_allclose(matrix[0], jacobian(flown, start, 1e-5), atol=1e-7)


def test_ways_to_give_an_impulse():
    ways = [{"velocity": [v]}, {"impulse": [v]}, {"impulse": v}, {"impulse": [[0], [1]]}]
    for way in [*ways, {"impulse": sympy.Matrix([0, 1])}]:
        dynamics = mission_of(scenario(equations(SPRING, **way))).dynamics
        assert dynamics.impulse.tolist() == [[0], [1]]


def test_units_let_a_scenario_use_others():
    dynamics = equations(SPRING, position=[x], velocity=[v], units={x: "m", v: "m/s"})
    initial = {"position": "1 km", "velocity": ["2 cm/s"], "state_3sigma": ["3 mm", 0]}
    given = mission_of(scenario(dynamics, initial=initial, schedule={"times": [0, "500 ms"]}))
    assert_allclose([*given.initial.mean, given.times[1]], [1000, 0.02, 0.5])
    assert given.dynamics.fuel_unit == "m/s"


@pytest.mark.parametrize(
    ("rates", "options", "words"),
    [
        ([v, -x], {}, "dictionaries"),
        ({"x": v, v: -x}, {}, "SymPy symbols"),
        ({x: v, v: "-x"}, {}, "the rate of v is a str"),
        ({x: v, v: None}, {}, "the rate of v is a NoneType"),
        ({x: v, v: sympy.Matrix([x, v])}, {}, "the rate of v is a"),
        ({x: v, v: float("nan")}, {}, "not finite"),
        ({x: v, v: sympy.I * x}, {}, "not finite and real"),
        ({x: v, v: 10**400 * x}, {}, "not finite"),
        ({x: v, v: -u * x}, {}, "holds u, which is no state"),
        ({x: v, v: sympy.gamma(x)}, {}, "gamma, which is not supported"),
        ({x: v, v: 1 / (x - 0.3)}, {}, "singular"),
        (SPRING, {"impulse": None}, "say how the control acts"),
        (SPRING, {"impulse": [[1, 0]]}, "2 rows"),
        (SPRING, {"impulse": 1}, "2 rows"),
        (SPRING, {"controls": [u]}, "keep one"),
        (SPRING, {"controls": [u], "impulse": None}, "act on nothing"),
        (SPRING, {"time": x}, "two of state, control and time"),
        (SPRING, {"units": {"x": "m"}}, "units must map"),
        (SPRING, {"impulse": [x, v], "units": {x: "m", v: "m/s"}}, "share one unit"),
        (SPRING, {"position": [x], "velocity": [x]}, "twice"),
        (SPRING, {"position": [u]}, "must list states"),
        ({sympy.Symbol("v", real=True): v, v: 1}, {}, "whatever their assumptions"),
        ({x: v, v: sympy.Piecewise((1, x > 0))}, {}, "may have no value"),
        (SPRING, {"controls": [v], "impulse": None}, "two of state, control and time"),
        ({sympy.Symbol("state"): v, v: 1}, {}, "rename it"),
    ],
)
def test_wrong_equations(rates, options, words):
    with pytest.raises(InputError, match=words):
        scenario(equations(rates, **{"impulse": [v]} | options))


def nested(depth):
    return ["sin", nested(depth - 1)] if depth else "x0"


@pytest.mark.parametrize(
    "tree",
    [
        "x0 + 1",
        "x2",
        True,
        [],
        ["sin"],
        ["sin", "x0", "x1"],
        ["sympify", "x0"],
        ["pow", 9.0, ["pow", 9.0, 9.0]],
        {"add": "x0"},
        nested(100),
        ["add", *["x0"] * 50_000],
    ],
    ids=lambda tree: str(tree)[:20],
)
def test_only_trees_of_known_operations_are_rebuilt(tree):
    stored = equations(SPRING, impulse=[v]).model_dump() | {"rates": ["x1", tree]}
    with pytest.raises(InputError, match=r"^dynamics\.rates "):
        scenario(stored)
