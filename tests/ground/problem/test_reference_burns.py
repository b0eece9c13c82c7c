"""The burns that a reference holds are told, and no others. SciPy flies the references."""

import re
from itertools import pairwise

import numpy as np
import pytest
import spiceypy
from scipy.integrate import solve_ivp

from tests.ephemeris_kit import (
    EARTH,
    EARTH_GM,
    EPOCH,
    MOON_GM,
    distance,
    ellipse,
    following,
    segment,
    stamp,
    write_oem,
)

STATION = [6795, 0, 0, 0, 4.757, 6.002]
MOON = EARTH | {"centre": "Moon"}
ELONGATED = {"axis": 36650, "eccentricity": 0.91, "gm": MOON_GM}  # much like an NRHO


def flown(times, burns, state=STATION, j2=1.08263e-3):
    """Each burn is its start, its end, its m/s, and whether it is across the track."""

    def rates(_, y, pushes):
        r, z = np.linalg.norm(y[:3]), y[2]
        bulge = 1.5 * j2 * (6378 / r) ** 2 * ((1 - 5 * (z / r) ** 2) * y[:3] + [0, 0, 2 * z])
        total = -EARTH_GM / r**3 * (y[:3] + bulge)
        for start, end, size, across in pushes:
            way = np.cross(y[:3], y[3:]) if across else y[3:]
            total += 1e-3 * size / (end - start) * way / np.linalg.norm(way)
        return np.r_[y[3:], total]

    states = np.empty((len(times), 6))
    for a, b in pairwise(sorted({0, times[-1], *(time for burn in burns for time in burn[:2])})):
        pushes = [burn for burn in burns if burn[0] <= a < burn[1]]
        leg = solve_ivp(
            rates, (a, b), state, "DOP853", None, True, args=[pushes], rtol=1e-12, atol=1e-12
        )
        within, state = (a <= times) & (times <= b), leg.y[:, -1]
        states[within] = leg.sol(times[within]).T if within.any() else 0
    return np.c_[states[:, :3].round(6), states[:, 3:].round(9)]


def told(mission):
    return [float(size) for size in re.findall(r"burn of (\S+) m/s", " ".join(mission.notes))]


@pytest.mark.parametrize(
    ("burns", "close"),
    [
        ([(7200, 7920, 1.6, False)], True),
        ([(7210, 8330, 1.1, False), (15000, 15400, 0.6, True)], True),
        ([(7300, 8020, 1.6, False)], False),
        ([(7300, 10300, 20, False)], False),
        ([(0, 900, 2, False), (20800, 21600, 3, True)], True),
    ],
    ids=["reboost", "two", "no close rows", "half an orbit", "at both ends"],
)
def test_burns_weaker_than_a_missing_j2_are_told(tmp_path, burns, close):
    rows = [time for burn in burns for time in range(burn[0], burn[1] + 1, 2) if close]
    times = np.unique([*range(0, 21601, 240), *rows])
    mission = following(write_oem(tmp_path, segment(times, flown(times, burns))), 0, 21600)
    assert told(mission) == pytest.approx([burn[2] for burn in burns], rel=0.1)
    if close:
        assert f"from {stamp(burns[0][0])[:19]} TDB to {stamp(burns[0][1])[:19]}" in " ".join(
            mission.notes
        )


def test_low_thrust_for_most_of_the_time_is_told(tmp_path):
    times, burn = np.arange(0, 200001, 1000), (20500, 170500, 15, False)
    states = flown(times, [burn], [42164, 0, 0, 0, 3.0747, 0], j2=0)
    mission = following(write_oem(tmp_path, segment(times, states)), 0, 200000)
    assert told(mission) == pytest.approx([15], rel=0.01)
    assert not any("does not follow" in note for note in mission.notes)


@pytest.mark.parametrize("step", [1800, 3600, 6 * 3600, 86400])
def test_a_sparse_coast_is_filled_in_and_holds_no_burn(tmp_path, step):
    times = np.arange(0, 8 * 86400 + 1, step)
    between = 2e5 + np.linspace(-2e4, 2e4, 99)  # about periapsis
    path = write_oem(
        tmp_path, segment(times, ellipse(times - 2e5, **ELONGATED), CENTER_NAME="MOON")
    )
    mission = following(path, 0, times[-1], MOON)
    miss = abs(mission.reference.states(between) - ellipse(between - 2e5, **ELONGATED))
    assert (miss < np.repeat([3e-3, 3e-6], 3)).all()
    (note,) = mission.notes
    assert f"forces fill in between them. The longest such gap is {step} s" in note


@pytest.mark.parametrize("kind", [8, 9, 12, 13])
def test_an_spk_that_is_a_sparse_table_is_filled_in_too(tmp_path, kind):
    times, between = np.arange(0, 4e5, 3600), 2e5 + np.linspace(-2e4, 2e4, 99)
    states = ellipse(times - 2e5, **ELONGATED) @ spiceypy.sxform("J2000", "ECLIPJ2000", 0).T
    dates = (EPOCH + times,) if kind in (9, 13) else (EPOCH, 3600.0)
    handle = spiceypy.spkopn(str(tmp_path / "a.bsp"), "test", 0)
    head = handle, -99, 301, "ECLIPJ2000", EPOCH, EPOCH + times[-1], "a", 7, len(times)
    getattr(spiceypy, f"spkw{kind:02}")(*head, states.copy(), *dates)
    spiceypy.spkcls(handle)
    mission = following(tmp_path / "a.bsp", 0, times[-1], MOON | {"bodies": ["Sun"]})
    assert distance(mission.reference.states(between), ellipse(between - 2e5, **ELONGATED)) < 5e-3
    assert "forces fill in" in mission.notes[0] and told(mission) == []


def test_nodes_fall_on_the_apsides_of_the_path_that_is_filled_in(tmp_path):
    times, period = np.arange(0, 1e6, 4e4), 2 * np.pi * np.sqrt(36650**3 / MOON_GM)
    path = write_oem(
        tmp_path, segment(times, ellipse(times - 1e5, **ELONGATED), CENTER_NAME="MOON")
    )
    mission = following(path, dynamics=MOON, schedule={"at": "periapsis", "nodes": 2})
    assert mission.times[-1] == pytest.approx(period, abs=0.01)


@pytest.mark.parametrize("missing", [(0, 9000), (5000, 14000), (11000, 20000), (9000, 9100)])
def test_missing_rows_are_filled_in_wherever_they_lie(tmp_path, missing):
    times, between = np.arange(0, 20001, 100), np.linspace(0, 20000, 301)
    path = write_oem(tmp_path, segment(times[(times <= missing[0]) | (times >= missing[1])]))
    assert distance(following(path, 0, 20000).reference.states(between), ellipse(between)) < 2e-3


def test_where_the_forces_cannot_help_the_doubt_is_told_and_is_no_less_than_the_error(tmp_path):
    times = np.arange(0, 18001, 500)
    states = flown(times, [])
    mission = following(write_oem(tmp_path, segment(times[::2], states[::2])), 0, 18000)
    doubt = re.search(r"1000 s apart .* may be (\S+) km off", " ".join(mission.notes))[1]
    assert 0.1 < distance(mission.reference.states(times), states) < 1.5 * float(doubt)
    assert told(mission) == []
