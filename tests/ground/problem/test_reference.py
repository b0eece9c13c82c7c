"""What a scenario takes from its reference and its dates."""

import hashlib
import json
import tomllib

import numpy as np
import pytest
import spiceypy

from ground.errors import InputError
from ground.problem.scenario import Scenario, from_dict, mission_of
from tests.ephemeris_kit import (
    EARTH,
    EARTH_GM,
    EPOCH,
    PERIOD,
    distance,
    ellipse,
    following,
    segment,
    spice,
    stamp,
    write_oem,
)
from tests.manual_kit import DOCS, blocks

SPREAD = {"position_3sigma": "1 km", "velocity_3sigma": "1 cm/s"}
KEEP_IN = {"kind": "keep_in", "centre": "reference", "radius": 10, "at": "all", "risk": 0.01}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_oem(tmp_path_factory.mktemp("orbit"), segment(np.arange(0, 4.2 * PERIOD, 200)))


def tdb(time):
    return f"{stamp(time)} TDB"


@pytest.mark.parametrize(
    ("schedule", "turns"),
    [
        ({"at": "apoapsis", "nodes": 4}, [0.5, 1.5, 2.5, 3.5]),
        ({"at": "periapsis", "nodes": 3}, [0, 1, 2]),
        ({"at": "periapsis", "nodes": 2, "every": 2, "after": tdb(100)}, [1, 3]),
        ({"epochs": [tdb(0.25 * PERIOD), tdb(2 * PERIOD)]}, [0.25, 2]),
        ({"duration": PERIOD, "nodes": 3}, [0, 0.5, 1]),
    ],
)
def test_the_reference_gives_the_nodes_the_start_the_target_and_the_centre(path, schedule, turns):
    tables = {"initial": SPREAD, "target": {"state": "reference"}, "constraints": [KEEP_IN]}
    mission = following(path, schedule=schedule, **tables)
    times = mission.placement.epoch_tdb - EPOCH + mission.times
    assert times == pytest.approx(PERIOD * np.array(turns), abs=1e-3)
    assert np.array([mission.initial.mean, mission.target]) == pytest.approx(
        ellipse(times[[0, -1]]), abs=1e-5
    )
    beside = ellipse(times[1]) + np.array([3, 0, 4, 0, 0, 0])
    assert mission.limits[1].depths(beside[None], mission.times[1]) == pytest.approx(-5, abs=1e-5)
    assert mission.notes == ()


def test_a_state_with_an_earlier_epoch_coasts_to_node_0(path):
    initial = {"epoch": tdb(1000), "state": ellipse(1000)[0]}
    mission = following(path, schedule={"at": "apoapsis", "nodes": 2}, initial=initial)
    assert distance(mission.coasted(mission.initial.mean[None]), ellipse(PERIOD / 2)) < 5e-3
    assert "coasts for 3.632 h" in mission.notes[0]


def test_a_state_is_converted_from_its_own_centre_and_frame(path):
    turn = spiceypy.sxform("J2000", "ECLIPJ2000", 0)
    with spice() as states:
        state = turn @ (ellipse(0) - states("MOON", "EARTH", 0))[0]
    initial = SPREAD | {
        "state": state,
        "centre": "Moon",
        "frame": "ECLIPJ2000",
        "position_3sigma": [0, 0, 3],
    }
    found = following(path, initial=initial).initial
    assert found.mean == pytest.approx(ellipse(0)[0], abs=1e-6)
    assert (turn @ found.covariance @ turn.T)[2, 2] == pytest.approx(1)


def test_forces_that_the_reference_does_not_follow_are_measured(path):
    mission = following(path, 0, PERIOD, EARTH | {"gravity": {"degree": 2, "order": 0}})
    miss = distance(mission.dynamics.propagate(ellipse(0), 0, PERIOD), ellipse(PERIOD))
    (note,) = mission.notes
    assert "does not follow the scenario's forces" in note
    assert f"from {stamp(0)[:19]} TDB" in note
    assert f"misses it by {miss:.3g} km" in note


def test_a_two_body_model_may_have_a_reference(path):
    mission = following(path, dynamics={"model": "two_body", "gm": EARTH_GM})
    assert (mission.placement.centre, mission.placement.frame, mission.notes) == (
        "EARTH",
        "ICRF",
        (),
    )


def test_a_scenario_keeps_what_it_needs_and_a_changed_one_reads_the_file_again(
    path, tmp_path, monkeypatch
):
    (tmp_path / "orbit.oem").write_bytes(path.read_bytes())
    (tmp_path / "a.toml").write_text(
        'name = "a"\ndynamics = {model = "ephemeris", centre = "Earth"}\n'
        'reference.oem = "orbit.oem"\nschedule = {at = "apoapsis", nodes = 2}\n'
    )
    monkeypatch.chdir(tmp_path)
    scenario = Scenario.load("a.toml")
    monkeypatch.chdir(path.parent)
    assert scenario.changed({"schedule.nodes": 2}) == scenario
    longer = scenario.changed({"name": "b"}).changed({"schedule.nodes": 4})
    assert mission_of(longer, True).times[-1] == pytest.approx(3 * PERIOD, abs=2e-3)
    (tmp_path / "orbit.oem").unlink()
    assert mission_of(scenario.changed({"reference.oem": path.name}), True).times[-1] > 0
    text = json.dumps(scenario.to_dict())
    assert f"orbit.oem {hashlib.sha256(path.read_bytes()).hexdigest()}" in text
    stored = from_dict(json.loads(text))
    before, after = mission_of(scenario, True), mission_of(stored, True)
    assert (after.reference.states([0, 777]) == before.reference.states([0, 777])).all()
    assert (after.placement, after.times[-1]) == (before.placement, before.times[-1])
    with pytest.raises(InputError, match="stored part of the reference"):
        stored.changed({"schedule.nodes": 3})
    with pytest.raises(InputError, match=r"a\.toml: target is missing"):
        mission_of(scenario)


def test_a_two_body_model_is_dated_at_node_0():
    initial = {
        "state": ellipse(0)[0],
        "epoch": "2025-03-01T00:00:00 UTC",
        "coast": 90,
        "frame": "teme",
    }
    tables = {"dynamics": {"model": "two_body", "gm": EARTH_GM}, "schedule": {"times": [0, 60]}}
    scenario = Scenario(name="a", initial=initial, **tables)
    place = mission_of(scenario, True).placement
    assert (place.epoch, place.time_scale, place.frame) == (
        "2025-03-01T00:01:30.000",
        "UTC",
        "TEME",
    )
    assert place.epoch_tdb == pytest.approx(EPOCH + 90 + 69.184, abs=2e-3)
    unknown = scenario.changed({"initial.epoch": "2025-03-01T00:00:00 UT1"})
    assert mission_of(unknown, True).placement.epoch_tdb is None


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"schedule": {"at": "apoapsis", "nodes": 5}}, "nodes is 5, but .* only 4 of them"),
        ({"schedule": {"at": "apoapsis"}}, "schedule.nodes is missing"),
        ({"schedule": {"epochs": [tdb(9), tdb(8)]}}, r"schedule.epochs\[1\] .* no later"),
        ({"schedule": {"times": [0, 9], "every": 2}}, "schedule.every goes with at"),
        ({"schedule": {"duration": "3 d", "nodes": 2}}, r"reference: .*path\.oem covers"),
        ({"initial": {"epoch": tdb(50)}}, "before initial.epoch"),
        ({"reference": {}}, "reference.file is missing"),
        ({"reference": {"oem": "absent.oem"}}, r"reference\.oem: absent\.oem"),
        (
            {
                "reference": None,
                "target": {"state": "reference"},
                "initial": {"state": ellipse(0)[0]},
            },
            r"no \[reference\]",
        ),
        ({"reference": None, "schedule": {"at": "apoapsis", "nodes": 2}}, r"no \[reference\]"),
        ({"reference": None, "schedule": {"times": [0, 9]}}, "initial.epoch is missing"),
        ({"dynamics": {"model": "two_body", "gm": 1}}, 'needs dynamics.model = "ephemeris"'),
    ],
)
def test_a_wrong_key_is_named(path, tables, words):
    with pytest.raises(InputError, match=words):
        following(path, **tables)


def test_the_manuals_examples_are_scenarios(monkeypatch):
    monkeypatch.chdir(DOCS.parent / "examples")
    whole, forces, schedule = map(tomllib.loads, blocks("ephemeris.md", "toml"))
    assert len(mission_of(Scenario(**whole)).times) == 5
    assert mission_of(Scenario(**whole | schedule)).placement.epoch > "2026-03-10"
    assert [c.name for c in mission_of(Scenario(**whole | forces)).dynamics.constants] == [
        "cd_area_to_mass"
    ]
