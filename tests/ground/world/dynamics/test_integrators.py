import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from ground.optimise import optimise
from ground.problem.scenario import Scenario
from ground.world.dynamics import model, runge_kutta
from ground.world.dynamics.system import System, variables
from tests.ground.kit import ARCS, MODELS, mission, tables


@pytest.fixture
def taylor():
    return pytest.importorskip("ground.world.dynamics.taylor")


@pytest.fixture(params=["taylor", "runge_kutta"])
def integrator(request):
    return runge_kutta if request.param == "runge_kutta" else request.getfixturevalue("taylor")


@pytest.fixture
def hide_heyoka(monkeypatch):
    def hide():
        monkeypatch.setattr(model, "find_spec", lambda name: None)
        model.integrator.cache_clear()

    yield hide
    model.integrator.cache_clear()


@pytest.mark.parametrize("variational", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_heyoka_and_scipy_agree(taylor, name, variational):
    system, (state, duration) = mission(name).dynamics.system, ARCS[name]
    points = state * (1 + 0.01 * np.random.default_rng(0).standard_normal((19, 6)))
    for end in (duration, -duration, 0.0):
        ours, theirs = (
            i.propagate(system, points, 0.0, end, variational) for i in (taylor, runge_kutta)
        )
        assert (np.abs(ours - theirs) <= 1e-8 * np.abs(theirs).max(axis=0) + 1e-14).all()


@pytest.mark.parametrize("variational", [False, True])
def test_lost_points_are_nan_and_spare_their_neighbours(integrator, variational):
    system, (state, _) = mission("two_body").dynamics.system, ARCS["two_body"]
    points = state * np.linspace(1, 1.1, 18)[:, None]
    clean = integrator.propagate(system, points, 0.0, 1500.0, variational)
    lost = [2, 9, 17]
    points[lost] = [7000, 0, 0, 0, 0, 0], np.zeros(6), np.full(6, np.nan)  # the first falls in
    flown = integrator.propagate(system, points, 0.0, 1500.0, variational)
    assert np.isnan(flown[lost]).all()
    assert_allclose(np.delete(flown, lost, 0), np.delete(clean, lost, 0), rtol=1e-8, atol=1e-9)


def test_a_design_without_heyoka_is_the_same(taylor, hide_heyoka):
    spread = {"kind": "spread", "of": "position", "at": "final", "max_3sigma": "30 m"}
    scenario = Scenario(**tables(constraints=[spread]))
    usual = optimise(scenario)
    hide_heyoka()
    assert model.integrator() is runge_kutta
    design = optimise(scenario)
    assert design.converged
    assert design.dv99_bound == pytest.approx(usual.dv99_bound, rel=1e-3)


def test_no_point_is_lost_to_the_rounding_of_the_time(taylor):
    system = mission("cr3bp").dynamics.system
    point = np.array([[1.0008, 0.0399, -0.0934, 0.0665, -0.0012, -0.3582]])
    for end in np.linspace(0.03, 0.3, 400):
        assert np.isfinite(taylor.propagate(system, point, 0.0, end, False)).all(), end


def test_a_special_function_in_a_definition_is_evaluated_on_arrays():
    (x,), part = variables(1), sympy.Symbol("d0")
    (rates,) = System((part,), (), ((part, sympy.erf(x)),)).evaluator()(0, np.array([0, 1.0]))
    assert rates == pytest.approx([0, 0.8427008])


def time_spent(taylor, conditions, points, end):
    """How long x meets each condition, where it is thrown up against a unit of gravity."""
    _, v = variables(2)
    clocks = (sympy.Piecewise((1, condition), (0, True)) for condition in conditions)
    points = np.c_[points, np.zeros((len(points), len(conditions)))]
    return taylor.propagate(System((v, sympy.Float(-1), *clocks)), points, 0.0, end, False)[:, 2:]


@pytest.mark.parametrize("edge", [0.0, 0.3])
@pytest.mark.parametrize("end", [1.0, -1.0])
def test_a_path_that_starts_on_a_switch_takes_the_side_that_it_moves_to(taylor, edge, end):
    x = variables(1)[0]
    starts = edge + np.spacing(edge) * np.arange(-2, 3)
    points = [(start, speed) for speed in (3, -3) for start in starts]
    above = np.repeat([end > 0, end < 0], 5)
    found = time_spent(taylor, (x > edge, x < edge), points, end)
    assert found == pytest.approx(end * np.c_[above, ~above], abs=1e-9)


def test_a_path_that_grazes_a_switch_comes_back(taylor):
    x, spans = variables(1)[0], np.array([1e-1, 1e-3, 1e-4, 1e-5])
    points = [(0.3 - 0.5 + span**2 / 8, 1) for span in spans]
    assert time_spent(taylor, (x > 0.3, x < 0.3), points, 2.0) == pytest.approx(
        np.c_[spans, 2 - spans], abs=1e-7
    )
