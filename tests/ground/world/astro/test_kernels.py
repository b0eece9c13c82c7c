"""DE440 and the user's SPK files, against SPICE."""

import pickle
import struct

import numpy as np
import pytest
import spiceypy

from ground.errors import InputError
from ground.problem.scenario import Scenario, from_dict, mission_of
from ground.world.astro.kernels import code_of
from tests.ephemeris_kit import (
    EARTH,
    EPOCH,
    PERIOD,
    distance,
    dynamics_of,
    ellipse,
    following,
    spice,
    stamp,
    write_spk,
)

TIMES = np.arange(0, 60001, 200.0)
BETWEEN = np.linspace(0, 3000, 101)
CRAFT = (-99, 399, "J2000", TIMES, ellipse(TIMES))
MARS = {"centre": "Mars", "state": [9000, 0, 0, 0, 2, 0]}


@pytest.mark.parametrize("body", ["MOON", "SUN", "VENUS", "JUPITER BARYCENTER"])
def test_de440_is_chained_through_the_barycentres(body):
    with spice() as states:
        expected = states(body, "EARTH", BETWEEN)
    assert dynamics_of().body_states(body.split()[0], BETWEEN) == pytest.approx(expected, abs=1e-5)


def test_a_barycentre_that_stands_in_is_named(tmp_path):
    path = write_spk(tmp_path / "a.bsp", (-99, 499, "J2000", TIMES, ellipse(TIMES, gm=42828.37)))
    notes = following(path, dynamics=EARTH | {"centre": "Mars", "bodies": ["Sun"]}).remarks
    assert ["Mars only as the barycentre" in note for note in notes] == [True]


def test_segments_are_chosen_by_epoch_and_the_last_one_wins(tmp_path):
    parts = [(TIMES[:9], 0), (TIMES[8:], 0), (TIMES[3:12], 5)]
    path = write_spk(tmp_path / "a.bsp", *((*CRAFT[:3], t, ellipse(t + d)) for t, d in parts))
    with spice(path) as states:
        expected = states("-99", "EARTH", BETWEEN + 1)
    assert distance(expected, ellipse(BETWEEN + 1)) > 10
    assert distance(following(path, 1, 3001).reference.states(BETWEEN), expected) < 1e-4


def test_another_centre_and_frame_are_converted(tmp_path):
    with spice() as states:
        solar = ellipse(TIMES) + states("EARTH", "SUN", TIMES)
    solar = solar @ spiceypy.sxform("J2000", "ECLIPJ2000", 0).T
    path = write_spk(tmp_path / "a.bsp", (-99, 10, "ECLIPJ2000", TIMES, solar))
    mission = following(path, schedule={"at": "apoapsis", "nodes": 2})
    assert mission.placement.epoch_tdb == pytest.approx(EPOCH + PERIOD / 2, abs=2e-3)
    assert distance(mission.reference.states(BETWEEN), ellipse(BETWEEN + PERIOD / 2)) < 0.01
    assert mission.notes == ()


def test_a_type_that_is_no_polynomial_is_evaluated(tmp_path):
    handle, ends = spiceypy.spkopn(str(path := tmp_path / "a.bsp"), "test", 0), np.array([0, 9000])
    spiceypy.spkw05(
        handle,
        -5,
        399,
        "J2000",
        EPOCH,
        EPOCH + 9000,
        "s",
        398600.435507,
        2,
        ellipse(ends),
        EPOCH + ends,
    )
    spiceypy.spkcls(handle)
    assert distance(following(path).reference.states(BETWEEN), ellipse(BETWEEN)) < 1e-4


def test_one_of_several_bodies_must_be_chosen(tmp_path):
    path = write_spk(tmp_path / "a.bsp", CRAFT, (-7, 399, "J2000", TIMES, ellipse(TIMES + 99)))
    with pytest.raises(InputError, match=r"reference\.object is missing.* -99.* -7"):
        following(path)
    mission = following(path, reference={"spk": path, "object": -7})
    assert distance(mission.initial.mean, ellipse(99)) < 1e-6


def test_the_users_moons_pull_and_the_scenario_stands_alone(tmp_path):
    phobos = ellipse(TIMES, 9376, 0.015, 42828.37)
    path = write_spk(
        tmp_path / "a.bsp",
        (401, 4, "J2000", TIMES, phobos),
        (499, 4, "J2000", TIMES, 0 * phobos + [1, 0, 0, 0, 0, 0]),
    )
    keys = {"centre": "Mars", "bodies": ["Sun", "Phobos"], "spk": path, "gm": {"Phobos": 7.1e-4}}
    initial = {"epoch": f"{stamp(0)} TDB", "state": MARS["state"]}
    scenario = Scenario(
        name="a", dynamics=EARTH | keys, initial=initial, schedule={"times": [0, 3000]}
    )
    with spice(path) as states:
        expected = np.hstack([states(body, "MARS", BETWEEN)[:, :3] for body in ("SUN", "PHOBOS")])
    loaded = spiceypy.ktotal("ALL")
    with pytest.raises(
        InputError, match=r"401 in .*a\.bsp covers 2025-03-01T00:00:00 TDB to|MARS in"
    ):
        scenario.changed({"schedule.times": [0, 70000]})
    path.unlink()
    dynamics = pickle.loads(pickle.dumps(mission_of(from_dict(scenario.to_dict()), True))).dynamics
    assert dynamics.environment(BETWEEN) == pytest.approx(expected, abs=2e-3)
    assert sum(dynamics.bodies[name] for name in ("Mars", "Phobos")) == pytest.approx(
        42828.375816, abs=1e-6
    )
    assert np.isfinite(dynamics.propagate(np.array([MARS["state"]]), 0, 3000)).all()
    assert loaded == 0


def test_a_span_beyond_the_kernel_is_refused_before_the_run(tmp_path):
    path = write_spk(tmp_path / "a.bsp", CRAFT)
    words = r"body -99 in .*a\.bsp covers 2025-03-01T00:00:00 TDB to 2025-03-01T16:40:00 TDB"
    with pytest.raises(InputError, match=words):
        following(path, 0, 60060)
    assert distance(following(path, 0, 60000).reference.states(60000), ellipse(60000)) < 1e-6


def test_damaged_kernels_are_named(tmp_path):
    path = write_spk(tmp_path / "a.bsp", CRAFT)
    data, codes = path.read_bytes(), struct.pack("<4i", -99, 399, 1, 13)
    for contents, words in (
        (data[: len(data) // 2], "truncated"),
        (data[:500], "truncated"),
        (b"DAF/CK  ", "another kind than SPK"),
        (data.replace(codes, struct.pack("<4i", -99, 399, 1, 77)), "SPK type 77"),
        (data.replace(codes, struct.pack("<4i", -99, 399, 13000, 13)), "frame ITRF93"),
        (data.replace(codes, struct.pack("<4i", -99, 301, 1, 13)), "given as Moon, but .* Earth"),
    ):
        path.write_bytes(contents)
        with pytest.raises(InputError, match=rf"a\.bsp.*{words}"):
            following(path)


@pytest.mark.parametrize("folder", ["/".join(["a" * 90] * 4), "données"])
def test_a_kernel_is_read_wherever_it_lies(tmp_path, folder):
    (tmp_path / folder).mkdir(parents=True)
    path = write_spk(tmp_path / "a.bsp", CRAFT).rename(tmp_path / folder / "a.bsp")
    assert distance(following(path).reference.states(777), ellipse(777)) < 1e-5


def test_the_callers_kernels_neither_rename_a_body_nor_are_disturbed():
    spiceypy.pcpool("NAIF_BODY_NAME", ["EUROPA", "MY PROBE"])
    spiceypy.pipool("NAIF_BODY_CODE", [-5, -6])
    try:
        assert (code_of("Europa"), code_of("my probe")) == (502, None)
        assert (spiceypy.bods2c("Europa"), spiceypy.bods2c("my probe")) == (-5, -6)
    finally:
        spiceypy.kclear()


def test_what_stands_in_for_a_planet_is_said_whatever_else_the_kernels_hold(tmp_path):
    times = np.arange(-2e5, 2e5, 2e3)
    spk = write_spk(tmp_path / "a.bsp", (999, 9, "J2000", times, ellipse(times, 2126, 0, 1.25)))

    def about(centre, **keys):
        initial = {"epoch": f"{stamp(0)} TDB", "state": [5000, 0, 0, 0, 0.4, 0]}
        model = {"model": "ephemeris", "centre": centre, "spk": spk} | keys
        scenario = Scenario(name="a", dynamics=model, initial=initial, schedule={"times": [0, 9]})
        mission = mission_of(from_dict(scenario.to_dict()), True)
        return mission.dynamics.gm, " ".join(mission.notes)

    assert "Mars only as the barycentre" in about("Mars")[1]
    gm, notes = about("Pluto", bodies=["Neptune"])
    assert gm == pytest.approx(869.6, abs=0.5)  # by New Horizons; the system's is 975.5
    assert "has Neptune only as" in notes and "GM of Pluto" in notes
    assert about("Pluto", gm={"Pluto": 870}) == (870, "")
