"""Every model converts the place and date of a state, refuses them, or says what it assumed."""

import erfa
import numpy as np
import pytest
import spiceypy
from scipy.integrate import solve_ivp

from ground.errors import InputError
from ground.problem.coast import uncontrolled
from ground.problem.scenario import Scenario, from_dict, mission_of
from tests.ephemeris_kit import EARTH, EARTH_GM, EPOCH, distance, following, segment, write_oem

DATE = "2025-03-01T00:00:00"
JULIAN = 2451545.0, EPOCH / 86400
POINT = {"model": "two_body", "gm": EARTH_GM}
OBLATE = POINT | {"j2": 1.08263e-3, "radius": 6378.137}
MARS = {"model": "two_body", "gm": 42828.37, "j2": 1.9566e-3, "radius": 3396.2}
PAIR = {"model": "cr3bp", "mass_ratio": 0.01215, "length_unit": 384400, "time_unit": 375190}
HILL = {"model": "clohessy_wiltshire", "gm": EARTH_GM, "chief_radius": 7000}
LEO = np.array([7000, 0, 0, 0, 5.3, 5.37])
MARS_AXES = spiceypy.eul2m(0, *np.radians([90 - 52.8865, 90 + 317.68143]), 3, 1, 3)


def tables(dynamics, **initial):
    initial = initial if "file" in initial else {"state": LEO} | initial
    return {"name": "a", "dynamics": dynamics, "initial": initial, "schedule": {"times": [0, 3600]}}


def mission(dynamics, **initial):
    """As it is once it has been stored."""
    return mission_of(from_dict(Scenario(**tables(dynamics, **initial)).to_dict()), True)


def about_z(model, state, times):
    """By SciPy, with the bulge about z."""

    def rates(_, y):
        r = np.linalg.norm(y[:3])
        bulge = (1 - 5 * (y[2] / r) ** 2) * y[:3] + [0, 0, 2 * y[2]]
        scale = 1.5 * model["j2"] * (model["radius"] / r) ** 2
        return np.r_[y[3:], -model["gm"] / r**3 * (y[:3] + scale * bulge)]

    return solve_ivp(rates, (0, times[-1]), state, "DOP853", times, rtol=1e-12, atol=1e-12).y.T


def write_opm(folder, **keys):
    keys = {"CCSDS_OPM_VERS": 2, "CENTER_NAME": "EARTH", "TIME_SYSTEM": "TDB", "EPOCH": DATE} | keys
    keys |= dict(zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), LEO, strict=True))
    (folder / "a.opm").write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    return folder / "a.opm"


@pytest.mark.parametrize("model", [POINT, EARTH])
@pytest.mark.parametrize("frame", ["ITRF2014", "EarthFixed"])
def test_a_state_fixed_to_the_earth_gains_its_spin(tmp_path, model, frame):
    turn = erfa.c2t06a(*JULIAN, JULIAN[0], JULIAN[1] - 69.14 / 86400, 0, 0).T
    right = np.r_[turn @ LEO[:3], turn @ (LEO[3:] + np.cross([0, 0, 7.292115e-5], LEO[:3]))]
    typed = mission(model, frame=frame, epoch=f"{DATE} TDB")
    for found in typed, mission(model, file=write_opm(tmp_path, REF_FRAME=frame)):
        assert found.placement.frame == "ICRF"
        assert (abs(found.initial.mean - right) < np.repeat([0.03, 3e-5], 3)).all()


@pytest.mark.parametrize(
    ("model", "frame", "axes"),
    [(MARS, "MCI", MARS_AXES), (OBLATE, "TOD", erfa.pnm06a(*JULIAN)), (OBLATE, "ICRF", np.eye(3))],
)
def test_j2_is_about_the_pole_of_the_references_equator(tmp_path, model, frame, axes):
    times, centre = np.arange(0, 7201, 60.0), "MARS" if model is MARS else "EARTH"
    states = about_z(model, LEO * np.repeat([1, (model["gm"] / EARTH_GM) ** 0.5], 3), times)
    path = write_oem(tmp_path, segment(times, states, CENTER_NAME=centre, REF_FRAME=frame))
    found = following(path, 0, 7200, model)
    assert distance(uncontrolled(found)[1][-1, :3], states[-1, :3] @ axes) < 5e-3
    assert [note[:11] for note in found.notes] == ["J2 is about"]


@pytest.mark.parametrize(
    ("model", "frame", "axes"),
    [(MARS, "ICRF", MARS_AXES), (OBLATE, "MJ2000Ec", spiceypy.pxform("ECLIPJ2000", "J2000", 0))],
)
def test_j2_is_about_the_true_pole_in_axes_that_are_not_the_equators(model, frame, axes):
    found, turn = mission(model, frame=frame), np.kron(np.eye(2), axes)
    assert distance(uncontrolled(found)[1], about_z(model, turn @ LEO, [0, 3600]) @ turn) < 0.02
    assert found.dynamics.surfaces[0].pole(0)[0] == pytest.approx(axes[2], abs=1e-4)


@pytest.mark.parametrize("model", [POINT, EARTH])
def test_a_frame_with_its_own_epoch_keeps_those_axes(tmp_path, model):
    held = "2020-01-01T00:00:00"
    right = erfa.pnm06a(*erfa.cal2jd(2020, 1, 1)).T @ LEO[:3]
    typed = mission(model, frame="TOD", epoch=f"{DATE} TDB", frame_epoch=f"{held} TDB")
    path = write_opm(tmp_path, REF_FRAME="TOE_EARTH", REF_FRAME_EPOCH=held)
    for found in typed, mission(model, file=path):
        assert found.initial.mean[:3] @ found.placement.from_icrf() == pytest.approx(
            right, abs=1e-5
        )


@pytest.mark.parametrize(
    ("model", "initial", "words"),
    [
        (POINT, {"epoch": DATE}, "initial.epoch .* without a time scale"),
        (HILL, {"epoch": "2025-02-30T00:00:00 UTC"}, "initial.epoch .* no date"),
        (PAIR, {"epoch": "tomorrow"}, 'initial.epoch is "TOMORROW"'),
        (POINT, {"frame": "ITRF"}, "initial.epoch is missing"),
        (POINT, {"frame": "RTN", "epoch": f"{DATE} TT"}, '"RTN", a frame that cannot'),
        (POINT, {"frame": "ICRF", "frame_epoch": f"{DATE} TT"}, "goes with a frame of date"),
        (POINT, {"centre": "Moon"}, "dynamics.gm is that of Earth"),
        (POINT | {"gm": 1e5}, {"centre": "Mars"}, "centre is Mars, but dynamics.gm is not"),
        (PAIR, {"frame": "EME2000"}, "frame .* rotating, barycentric"),
        (PAIR, {"centre": "Moon"}, "centre .* rotating, barycentric"),
    ],
)
def test_what_would_be_passed_over_is_refused_but_a_stored_design_opens(model, initial, words):
    with pytest.raises(InputError, match=words):
        mission(model, **initial)
    assert mission_of(from_dict(tables(model, **initial)), True).initial.mean[1] == 0


@pytest.mark.parametrize(
    ("model", "initial", "words"),
    [
        (POINT, {"epoch": f"{DATE} UT1"}, "has no date"),
        (POINT, {"frame": "B1950"}, "not known to be inertial"),
        (HILL, {"frame": "ICRF"}, "only a label"),
        (EARTH, {"frame": "ITRF", "epoch": "1958-02-01T00:00:00 TT"}, "known from 1962"),
    ],
)
def test_what_is_assumed_is_said(model, initial, words):
    (note,) = mission(model, **initial).notes
    assert words in note


@pytest.mark.parametrize(("far", "doubted"), [(7e6, True), (9e7, False)])
def test_a_cruise_is_not_taken_for_an_orbit_in_metres(far, doubted):
    state, epoch = [far, 0, 0, 0, 7.5, 0], f"{DATE} TDB"
    notes = mission(EARTH | {"bodies": ["Sun"]}, state=state, epoch=epoch).notes
    assert any("escape speed" in note for note in notes) == doubted


def test_an_epoch_that_a_frame_cannot_take_is_said_to_be_passed_over(tmp_path):
    start = mission(POINT, file=write_opm(tmp_path, REF_FRAME="MCI", REF_FRAME_EPOCH=DATE))
    path = write_oem(tmp_path, segment(np.arange(0, 3001, 100), REF_FRAME_EPOCH=DATE))
    for (note,) in start.notes, following(path).notes:
        assert "REF_FRAME_EPOCH is passed over" in note


def test_the_earth_is_turned_as_it_was_before_1973():
    utc = erfa.dtf2d("UTC", 1966, 6, 3, 13, 39, 33)  # which then kept within 0.1 s of UT1
    right = erfa.c2t06a(*erfa.taitt(*erfa.utctai(*utc)), *utc, 0, 0).T @ LEO[:3]
    found = mission(EARTH, frame="ITRF", epoch="1966-06-03T13:39:33 UTC")
    assert distance(found.initial.mean[:3], right) < 0.06


def test_a_table_keeps_the_label_under_which_it_was_first_exported():
    labels = [mission(POINT, frame=name).placement.frame for name in ("gcrf", "MJ2000Eq")]
    assert labels == ["ICRF", "MJ2000EQ"]
