"""The figures of chance limits, of dated missions about a reference, and of a filter."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.dates import num2date
from scipy.stats import chi2, norm

import sigmasteer
from ground.problem.scenario import mission_of
from onboard_sim.simulate import simulate
from sigmasteer import report
from sigmasteer.mean_path import Arc
from sigmasteer.report import (
    approach,
    b_plane,
    boxes,
    chance,
    fuel,
    knowledge,
    thrust,
    trajectory,
)
from sigmasteer.report.data import ReportData
from sigmasteer.report.panels import drawing
from sigmasteer.report.view import Synodic, readable_view
from tests.simulation_kit import RATE, compiled, hold, regulator

pytestmark = pytest.mark.filterwarnings("error")

CORRIDOR = {
    "kind": "half_space",
    "of": "z",
    "normal": [1],
    "max": "20 m",
    "at": "all",
    "risk": 0.05,
}
FIX = {"kind": "position", "sigma": "2 m", "every": "5 min"}
ABOUT_THE_MOON = {"model": "ephemeris", "centre": "Moon", "bodies": ["Earth", "Sun"]}
EPOCH = "2024-03-01T00:00:00 UTC"


def panels(make, design, result=None):
    with drawing():
        return make(ReportData(design, result)).figure().axes


def curves(axes, label):
    return [np.array(line.get_xydata()) for line in axes.lines if line.get_label() == label]


def flown(design, folder, **options):
    return simulate(design, compiled(design, folder), samples=4000, workers=1, **options)


def test_a_chance_limit_is_drawn_with_the_share_that_breaks_it(tmp_path, no_figures):
    made = regulator(hold(target={}, constraints=[CORRIDOR]))
    result = flown(made, tmp_path)
    approach, shares = panels(chance.limits, made, result)
    sigma = 1e3 * made.covariance[:, 2, 2] ** 0.5
    assert approach.get_ylabel().endswith("(m)")
    assert curves(approach, "predicted 99%")[0][:, 1] == pytest.approx(norm.ppf(0.99) * sigma, 0.06)
    assert curves(approach, "limit")[0][:, 1] == pytest.approx(20)
    assert (curves(approach, "worst flight")[0][:, 1] > 3 * sigma).all()
    assert curves(shares, "share at a node")[0][:, 1] == pytest.approx(
        100 * norm.sf(20 / sigma), abs=0.8
    )
    [check] = result.constraints
    assert curves(shares, "share anywhere")[0][0, 1] == pytest.approx(100 * check.joint_share)
    assert curves(shares, "limit")[0][0, 1] == pytest.approx(5)
    earlier = replace(result, constraints=(replace(check, label="half-space (1) of z over 0.02"),))
    assert len(panels(chance.limits, made, earlier)) == 2  # as the releases before labelled it
    assert f'"anywhere">{check.joint_share:.3g} of flights<' in report.html(made, result).decode()


@pytest.fixture(scope="module")
def lunar(tmp_path_factory):
    """Six hours high above the Moon, about a reference that `propagate` wrote."""
    from sigmasteer.commands import propagate

    folder = tmp_path_factory.mktemp("lunar")
    (folder / "coast.toml").write_text(f"""
        name = "coast"
        dynamics = {{model = "ephemeris", centre = "Moon", bodies = ["Earth", "Sun"]}}
        initial = {{epoch = "{EPOCH}", state = [0, 0, -60000, 0.1, 0, 0]}}
        schedule = {{duration = "6 h", nodes = 2}}
    """)
    propagate(folder / "coast.toml", folder / "coast.oem")
    limit = {"kind": "keep_in", "centre": "reference", "radius": 9, "at": "all", "risk": 0.01}
    return regulator(
        sigmasteer.Scenario(
            name="lunar",
            dynamics=ABOUT_THE_MOON,
            reference={"oem": folder / "coast.oem"},
            initial={"position_3sigma": "3 km", "velocity_3sigma": "3 cm/s"},
            schedule={"duration": "4 h", "nodes": 3},
            constraints=[limit],
        )
    )


def test_the_distance_from_the_reference_is_drawn_against_its_limit(lunar):
    [axes] = panels(chance.from_reference, lunar)
    assert axes.get_ylabel() == "distance from reference (km)"
    assert curves(axes, "limit")[0][:, 1] == pytest.approx(9)
    assert curves(axes, "predicted 99%")[0][0, 1] == pytest.approx(chi2.ppf(0.99, 3) ** 0.5, 0.04)
    assert curves(axes, "mean path")[0][:, 1].max() < 1e-3

    spread = {"kind": "spread", "of": "position", "at": "final", "max_3sigma": 9}
    free = replace(lunar, scenario=lunar.scenario.changed({"constraints": [spread]}))
    [axes] = panels(chance.from_reference, free)
    assert (len(curves(axes, "predicted 99%")), curves(axes, "limit")) == (1, [])


def test_the_budget_mounts_by_date_to_the_bound(lunar, no_figures):
    [axes] = panels(fuel.budget, lunar)
    [bound] = curves(axes, "designed ΔV99 bound")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("date (UTC)", "ΔV spent so far (m/s)")
    assert [f"{date:%d %H:%M}" for date in num2date(bound[:, 0] + 1e-6)] == [
        *("01 00:00", "01 02:00", "01 04:00")
    ]
    assert bound[-1, 1] == pytest.approx(1e3 * lunar.dv99_bound)
    assert "<td>1</td><td>2024-03-01T02:00:00.000</td>" in report.html(lunar, None).decode()


def test_a_path_that_the_earth_shapes_is_drawn_in_axes_that_turn_with_it(lunar):
    dynamics, times = mission_of(lunar.scenario).dynamics, np.linspace(0, 14_400, 9)
    earth = dynamics.body_states("Earth", times)
    view = readable_view(dynamics, Arc(times, -earth / 6))  # near the second libration point
    assert view.description.startswith("Earth-Moon rotating, Moon-centred")
    distances = np.linalg.norm(earth[:, :3], axis=1)
    along_x = np.outer(distances / 6, [1, 0, 0])
    assert view.states(times, -earth / 6) == pytest.approx(along_x, abs=1e-6)
    radial = np.einsum("na,nb->nab", earth, earth) / distances[:, None, None] ** 2
    assert view.covariances(times, radial)[-1] == pytest.approx(np.diag([1, 0, 0]))
    assert not isinstance(readable_view(dynamics, Arc(times, earth / 200)), Synodic)  # a low orbit
    with drawing():
        assert "rotating" in trajectory.trajectory(ReportData(lunar, None)).caption


def test_knowledge_is_drawn_against_dispersion_and_a_wrong_filter_is_said_plainly(
    command, tmp_path, no_figures
):
    made = regulator(hold(target={}, filter={"measurements": [FIX]}))
    sigmasteer.export(made, tmp_path)
    ending = command("simulate", tmp_path, "--samples", 2000)
    result = sigmasteer.Verification.load(tmp_path)
    position, _ = panels(knowledge.against_dispersion, made, result)
    dispersion, known = (curve[0, 1] for curve in curves(position, "flown"))
    assert position.get_ylabel() == "3 RSS of x, y, z (m)"
    assert dispersion == pytest.approx(30 * 3**0.5, rel=0.05)
    assert known == pytest.approx(3 * (3 / (1 / 10**2 + 1 / 2**2)) ** 0.5, rel=0.05)  # one fix
    normalised, _ = panels(knowledge.consistency, made, result)
    assert curves(normalised, "flown")[0][:, 1] == pytest.approx(1, abs=0.1)
    assert "inconsistent" not in ending.out

    worse = "--set", "filter.measurements[0].sigma=6 m"
    assert "inconsistent" in command("simulate", tmp_path, "--samples", 2000, *worse).out
    assert command("report", tmp_path).code == 0
    header = (tmp_path / "report.html").read_text("utf-8").split("header")[-2]
    assert "inconsistent" in header


def test_a_box_holds_the_flights_and_the_thrust_is_in_newtons(tmp_path, no_figures):
    box = {"kind": "bounds", "of": ["x", "z"], "min": [-0.1, -0.05], "max": 0.2, "at": "always"}
    limit = {"kind": "burn", "max": "2 N"}
    changes = {"dynamics.control": "held", "constraints": [c | {"risk": 0.1} for c in (box, limit)]}
    made = regulator(hold(propulsion={"mass": 800, "isp": 200}).changed(changes))
    result = flown(made, tmp_path)
    plane, _, along_z = panels(boxes.boxes, made, result)
    corners = {tuple(corner) for edge in curves(plane, "limit") for corner in edge.round(6)}
    assert corners == {(-100, -50), (-100, 200), (200, -50), (200, 200)}
    first = curves(along_z, "single flights")[0][:, 1]
    first = first[: np.isnan(first).argmax()]
    assert first[[0, -1]] == pytest.approx(1e3 * result.paths.states[0, [0, -1], 2])
    assert np.abs(np.diff(first)).max() < 2  # each segment ends where the next was flown from

    force, mass = panels(thrust.thrust, made, result)
    newtons = 800 * 1e3 * np.linalg.norm(result.paths.burns[0, 0])
    factor = {"thrust (N)": 1, "thrust (mN)": 1e3}[force.get_ylabel()]
    assert curves(force, "single flights")[0][0, 1] == pytest.approx(factor * newtons)
    assert curves(force, "limit")[0][:, 1] == pytest.approx(2 * factor)
    used = newtons * 600 / (200 * 9.80665)
    assert 800 - curves(mass, "single flights")[0][1, 1] == pytest.approx(used, rel=1e-3)
    cell = report.html(made, result).decode().split("mean propellant")[1].split("<td>")[2]
    assert float(cell.split()[0]) == pytest.approx(result.propellant.mean, rel=0.01)


def test_an_approach_shows_its_cone_and_its_free_drifts():
    cone = {"kind": "cone", "axis": [0, -1, 0], "half_angle": "30 deg", "at": "final"}
    safe = {"kind": "keep_out", "centre": [0, 0, 0], "radius": 0.2, "at": 1, "free_drift": 3000}
    scenario = hold(target={}, constraints=[each | {"risk": 0.1} for each in (cone, safe)])
    made = regulator(scenario.changed({"initial.velocity": [0, 0, 1e-4]}))
    _, _, across, distance = panels(approach.approach, made)
    edges, sphere = curves(across, "limit")
    assert edges[[0, 2], 1] / edges[[0, 2], 0] == pytest.approx(np.tan(np.radians([-30, 30])))
    assert edges[0, 0] < 0 and np.linalg.norm(sphere, axis=1) == pytest.approx(0.2)
    minutes, km = curves(distance, "free drifts")[-1][:-1].T
    assert minutes[[0, -1]] == pytest.approx([10, 60])
    factor = 1e3 if distance.get_ylabel().endswith("(m)") else 1
    assert km == pytest.approx(factor * np.hypot(1, 1e-4 / RATE * np.sin(RATE * 60 * minutes)))


def test_the_b_plane_has_the_planet_and_the_ellipse_of_the_flights(tmp_path):
    gm, state = 42828.37, np.array([-3e5, 8000, 0, 3, 0, 0])
    limit = {"kind": "spread", "of": ["b_dot_t", "b_dot_r"], "at": "final", "max_3sigma": 50}
    made = regulator(
        sigmasteer.Scenario(
            name="arrival",
            dynamics={"model": "two_body", "gm": gm, "radii": {"centre": 3400}},
            initial={"state": state, "position_3sigma": 30, "velocity_3sigma": 1e-4},
            schedule={"times": [0, 4e4]},
            constraints=[limit],
        )
    )
    result = flown(made, tmp_path)
    _, near, delivery = panels(b_plane.b_plane, made, result)
    c3 = 9 - 2 * gm / np.linalg.norm(state[:3])
    impact = np.linalg.norm(curves(near, "impact radius")[0], axis=1)
    assert impact == pytest.approx(3400 * (1 + 2 * gm / (3400 * c3)) ** 0.5, rel=1e-3)
    assert near.patches[0].radius == 3400 and near.yaxis_inverted()
    [flights], [ring], [bound] = (curves(delivery, k) for k in ("flights", "predicted 3σ", "limit"))
    assert flights.mean(axis=0) == pytest.approx([-8000 * 3 / c3**0.5, 0], abs=1)
    assert np.ptp(ring[:-1], axis=0) == pytest.approx(6 * flights.std(axis=0), rel=0.06)
    assert np.ptp(bound[:-1], axis=0) == pytest.approx(100, rel=0.01)
    assert len(panels(boxes.distributions, made, result)) == 2
