"""References from Orbit Ephemeris Messages, against orbits in closed form."""

import ccsds_ndm
import numpy as np
import pytest
import spiceypy
from scipy.interpolate import KroghInterpolator

from ground.errors import InputError
from ground.world.astro.conversion import Conversion
from ground.world.astro.frames import to_icrf
from ground.world.astro.kernels import Kernels
from ground.world.astro.table_path import TablePath
from tests.ephemeris_kit import (
    EARTH,
    EPOCH,
    MOON_GM,
    coasted,
    distance,
    ellipse,
    following,
    segment,
    spice,
    stamp,
    write_oem,
)

TIMES = np.arange(0, 6001, 120.0)
BETWEEN = np.linspace(0, 3000, 211)
KICK = np.array([0, 0, 0, 0.003, 0, -0.004])


def kicked(times, when):
    """The ellipse, with 5 m/s added just after a time."""
    times = np.asarray(times, float)
    later = coasted(ellipse(when)[0] + KICK, times - when)
    return np.where(times[:, None] > when, later, ellipse(times))


def covariance(time, matrix, frame=None, rows=6):
    lines = [" ".join(f"{v:.12e}" for v in matrix[n % 6, : n + 1]) for n in range(rows)]
    head = [f"EPOCH = {stamp(time)}", *([f"COV_REF_FRAME = {frame}"] if frame else [])]
    return "\n".join(["COVARIANCE_START", *head, *lines, "COVARIANCE_STOP", ""])


@pytest.mark.parametrize(
    ("method", "degree", "samples"),
    [
        ("HERMITE", 3, 2),
        ("HERMITE", 7, 4),
        ("LAGRANGE", 5, 6),
        ("LAGRANGE", 3, 4),
        ("LINEAR", 1, 2),
    ],
)
def test_the_window_comes_from_the_method_and_the_degree(tmp_path, method, degree, samples):
    times = np.arange(0, 12001, 1000.0)
    path = write_oem(tmp_path, segment(times, INTERPOLATION=method, INTERPOLATION_DEGREE=degree))
    window = times[5 - samples // 2 : 5 + samples // 2]
    if method == "HERMITE":
        curve = KroghInterpolator(np.repeat(window, 2), ellipse(window).reshape(-1, 3))
    else:
        curve = KroghInterpolator(window, ellipse(window)[:, :3])
    source = TablePath(path, "OEM", Conversion("EARTH", Kernels()))
    found = source.over(0, 12000).states(4400)[0]
    assert found[:3] == pytest.approx(curve(4400), abs=1e-7)


def test_a_segment_too_short_for_its_degree_is_said_to_be(tmp_path):
    path = write_oem(tmp_path, segment(TIMES[:4], INTERPOLATION="LAGRANGE", INTERPOLATION_DEGREE=7))
    assert (
        "has only 4 states, where its interpolation takes 8" in following(path, last=360).notes[0]
    )


def test_a_long_window_over_abrupt_steps_has_no_large_error(tmp_path):
    times = np.cumsum([0, *[200] * 6, *[0.5] * 7, *[200] * 5, *[2] * 9, *[200] * 8])
    rounded = np.hstack([ellipse(times)[:, :3].round(6), ellipse(times)[:, 3:].round(9)])
    path = write_oem(tmp_path, segment(times, rounded, INTERPOLATION_DEGREE=15))
    assert distance(following(path).reference.states(BETWEEN), ellipse(BETWEEN)) < 1e-3


@pytest.mark.parametrize("form", ["two segments", "one epoch twice", "unmarked"])
def test_no_window_reaches_across_a_burn(tmp_path, form):
    when = 1490 if form == "unmarked" else 1440
    before, after = TIMES[when >= TIMES], TIMES[when <= TIMES]
    states = ellipse(before), coasted(ellipse(when)[0] + KICK, after - when)
    parts = [(before, states[0]), (after, states[1])]
    if form != "two segments":
        parts = [(np.r_[before, after], np.vstack(states))]
    mission = following(write_oem(tmp_path, *(segment(*part) for part in parts)))
    assert distance(mission.reference.states(BETWEEN), kicked(BETWEEN, when)) < 1e-4
    assert mission.reference.states(when)[0] == pytest.approx(ellipse(when)[0], abs=1e-4)
    (note,) = mission.notes
    assert f"a burn of 5 m/s at {stamp(when)[:19]}" in note
    assert "between nodes 0 and 1" in note


def test_a_long_burn_is_found(tmp_path):
    states = [ellipse(0)[0]]
    for time in range(0, 6000, 10):
        states.append(coasted(states[-1] + KICK / 120 * (1200 <= time < 2400), 10)[0])
    mission = following(write_oem(tmp_path, segment(TIMES, np.array(states)[::12])))
    (note,) = [note for note in mission.notes if "holds a burn" in note]
    assert float(note.split()[6]) == pytest.approx(5, rel=0.05)
    assert f"from {stamp(1200)[:19]} TDB to {stamp(2400)[:19]} TDB" in note


def test_padding_is_used_but_never_answered_for(tmp_path):
    later = coasted(ellipse(1500)[0] + KICK, TIMES - 1500)
    path = write_oem(
        tmp_path,
        segment(TIMES, USEABLE_START_TIME=stamp(300), USEABLE_STOP_TIME=stamp(1500)),
        segment(TIMES, later, USEABLE_START_TIME=stamp(1500)),
    )
    found = following(path, 300, 3300).reference.states(BETWEEN)
    assert distance(found, kicked(BETWEEN + 300, 1500)) < 1e-6
    with pytest.raises(InputError, match=r"path\.oem covers 2025-03-01T00:05:00 TDB to"):
        following(path, 200)


@pytest.mark.parametrize("form", ["segments", "rows"])
def test_a_gap_is_named(tmp_path, form):
    parts = [TIMES[:15], TIMES[15:] + 12000]
    rows = np.concatenate(parts), np.vstack([kicked(parts[0], 0), ellipse(parts[1])])
    path = write_oem(tmp_path, *(map(segment, parts) if form == "segments" else [segment(*rows)]))
    with pytest.raises(
        InputError, match="has a gap from 2025-03-01T00:28:00 TDB to 2025-03-01T03:50"
    ):
        following(path, 0, 15000)
    assert distance(following(path, 14000, 15000).initial.mean, ellipse(14000)) < 1e-5


def test_every_legal_dress_gives_the_same_path(tmp_path):
    plain = write_oem(tmp_path, segment(TIMES))
    expected = following(plain).reference.states(BETWEEN)
    xml = tmp_path / "path.xml"
    xml.write_text(ccsds_ndm.Oem.from_str(plain.read_text(), format="kvn").to_str("xml"))
    assert following(xml).reference.states(BETWEEN) == pytest.approx(expected, abs=1e-9)
    stamps = [stamp(time, "%Y-%jT%H:%M:%SZ") for time in TIMES]
    nine = np.hstack([ellipse(TIMES), np.ones((len(TIMES), 3))])
    text = write_oem(tmp_path, segment(TIMES, nine, stamps, CENTER_NAME="Earth")).read_text()
    plain.write_bytes(b"\xef\xbb\xbf" + text.replace("\n", " \r\n\r\n").encode())
    assert following(plain).reference.states(BETWEEN) == pytest.approx(expected, abs=1e-9)
    xml.write_text(xml.read_text()[:3000])
    with pytest.raises(InputError, match="truncated"):
        following(xml)


def test_each_segment_has_its_own_centre_and_frame(tmp_path):
    first, second, third = TIMES[:9], TIMES[8:17], TIMES[16:]
    with spice() as states:
        lunar = ellipse(second) - states("MOON", "EARTH", second)
    fixed = np.linalg.solve(to_icrf("ITRF", EPOCH, third), ellipse(third)[..., None])[..., 0]
    path = write_oem(
        tmp_path,
        segment(first),
        segment(
            second,
            lunar @ spiceypy.sxform("J2000", "ECLIPJ2000", 0).T,
            CENTER_NAME="MOON",
            REF_FRAME="ECLIPJ2000",
        ),
        segment(third, fixed, REF_FRAME="ITRF2014"),
    )
    assert distance(following(path).reference.states(BETWEEN), ellipse(BETWEEN)) < 1e-4


def test_sparse_states_about_another_centre_keep_that_centres_motion(tmp_path):
    times, between = np.arange(11) * 5 * 86400.0, np.linspace(0, 50 * 86400, 77)
    solar = {"axis": 2e8, "eccentricity": 0.1, "gm": 1.32712440041e11}
    path = write_oem(tmp_path, segment(times, ellipse(times, **solar), CENTER_NAME="SUN"))
    moon = {"model": "ephemeris", "centre": "Moon", "bodies": ["Earth", "Sun"]}
    found = following(path, last=times[-1], dynamics=moon).reference.states(between)
    with spice() as states:
        assert distance(found, ellipse(between, **solar) + states("SUN", "MOON", between)) < 5e-3


def test_a_leap_second_is_interpolated_through(tmp_path):
    stamps = [f"2016-12-31T23:59:{s}" for s in (57, 58, 59, 60)]
    stamps += [f"2017-01-01T00:00:0{s}" for s in range(4)]
    path = write_oem(tmp_path, segment(np.arange(8), stamps=stamps, TIME_SYSTEM="UTC"))
    mission = following(path, schedule={"epochs": [f"{stamps[n]} UTC" for n in (0, -1)]})
    assert mission.times[-1] == pytest.approx(7)
    assert distance(mission.reference.states([3.5, 4.5]), ellipse([3.5, 4.5])) < 1e-6


def test_a_covariance_is_turned_with_the_state_at_its_own_epoch(tmp_path):
    sigmas = np.array([1, 20, 3, 1e-3, 2e-3, 3e-3])
    blocks = covariance(0, np.eye(6)) + covariance(2000, np.diag(sigmas**2), "RTN")
    found = following(write_oem(tmp_path, segment(TIMES, after=blocks)), 2000).initial.covariance
    state = ellipse(2000)[0]
    axes = np.kron(np.eye(2), spiceypy.twovec(state[:3], 1, state[3:], 2))
    assert axes @ found @ axes.T == pytest.approx(np.diag(sigmas**2), abs=1e-8)


@pytest.mark.parametrize(
    ("segments", "words"),
    [
        ([segment(TIMES, CENTER_NAME=None)], "line 4: the segment has no CENTER_NAME"),
        ([segment(TIMES, CENTER_NAME="VULCAN")], 'line 7: CENTER_NAME is "VULCAN"'),
        ([segment(TIMES, REF_FRAME="EM_ROTATING")], 'line 8: REF_FRAME is "EM_ROTATING", a frame'),
        ([segment(TIMES, TIME_SYSTEM="MET")], 'line 9: TIME_SYSTEM is in "MET"'),
        ([segment(TIMES, INTERPOLATION_DEGREE=0)], 'line 12: INTERPOLATION_DEGREE is "0"'),
        ([segment(TIMES, INTERPOLATION="SPLINE")], 'line 12: INTERPOLATION is "SPLINE"'),
        ([segment(TIMES), segment(TIMES, TIME_SYSTEM="UTC")], "line 69: TIME_SYSTEM changes"),
        ([segment(TIMES[[0, 2, 1, 3]])], "line 15: the epoch is earlier"),
        ([segment(TIMES, after=covariance(0, np.eye(6), rows=7))], "line 72.* a seventh"),
        (
            [segment(TIMES, after="COVARIANCE_START\n1.0\nCOVARIANCE_STOP\n")],
            "line 65.* with EPOCH",
        ),
        ([segment(TIMES, after=covariance(0, np.eye(6), "LVLH"))], 'COV_REF_FRAME that is "LVLH"'),
        ([segment(TIMES, CENTER_NAME="MOON")], "given as Moon, but .* about Earth"),
        ([segment(TIMES, ellipse(TIMES, 9000, 0, MOON_GM))], "given as Earth, but .* about Moon"),
        ([segment(TIMES, 1e3 * ellipse(TIMES))], "metres"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, segments, words):
    with pytest.raises(InputError, match=rf"path\.oem.*{words}"):
        following(write_oem(tmp_path, *segments))


def test_a_file_cut_anywhere_is_refused(tmp_path):
    path = write_oem(tmp_path, segment(TIMES[:30]))
    text = path.read_text()
    for length in [*range(5, len(text) - 200, 97), *range(len(text) - 200, len(text) - 3, 5)]:
        path.write_text(text[:length])
        with pytest.raises(InputError, match=r"path\.oem.*(truncated|does not begin)"):
            following(path, last=600)


def test_a_lunar_orbit_needs_the_moon(tmp_path):
    path = write_oem(tmp_path, segment(TIMES, ellipse(TIMES, 3000, 0, MOON_GM), CENTER_NAME="MOON"))
    with pytest.raises(InputError, match=r"as hard by Moon .* dynamics\.centre should be Earth"):
        following(path)
    assert following(path, dynamics=EARTH | {"bodies": ["Moon"]}).placement.centre == "EARTH"


def test_a_jump_leaves_every_state_as_it_was_written(tmp_path):
    states = np.vstack([ellipse(TIMES[:12]), coasted(ellipse(1440)[0] + KICK, TIMES[12:] - 1440)])
    mission = following(write_oem(tmp_path, segment(TIMES, states)), last=6000)
    assert mission.reference.states(TIMES) == pytest.approx(states, abs=1e-9)
    assert "a burn of 5 m/s" in mission.notes[0]
