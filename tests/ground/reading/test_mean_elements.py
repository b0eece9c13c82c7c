"""Starts from a TLE or an OMM, against the states of Vallado and others (AIAA 2006-6753)."""

import json

import numpy as np
import pytest
from astropy import coordinates, time, units
from astropy.utils import iers

from ground.errors import InputError
from ground.problem.scenario import Scenario, mission_of
from tests.ephemeris_kit import EARTH, EARTH_GM

TLE = """1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753
2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667
"""
STATE = [7022.46529266, -1400.08296755, 0.03995155, 1.893841015, 6.405893759, 4.534807250]
EPOCH = "2000-06-27T18:50:19.733568"
ELEMENTS = {"OBJECT_NAME": "VANGUARD 1", "EPOCH": EPOCH, "MEAN_MOTION": 10.82419157}
ELEMENTS |= {"ECCENTRICITY": 0.1859667, "INCLINATION": 34.2682, "RA_OF_ASC_NODE": 348.7242}
ELEMENTS |= {"ARG_OF_PERICENTER": 331.7664, "MEAN_ANOMALY": 19.3264, "EPHEMERIS_TYPE": 0}
ELEMENTS |= {"BSTAR": 2.8098e-5, "MEAN_MOTION_DOT": 2.3e-7}
METADATA = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
KEYS = METADATA | {"MEAN_ELEMENT_THEORY": "SGP4"} | ELEMENTS
KVN = "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in KEYS.items())
TAGS = "".join(f"<{key}>{value}</{key}>\n" for key, value in KEYS.items())
FORMS = {
    "TLE": TLE,
    "TLE with a title": f"0 VANGUARD 1\n{TLE}",
    "KVN": KVN,
    "KVN with units": KVN.replace("34.2682", "34.2682 [deg]").replace("157", "157 [rev/day]"),
    "XML": f'<ndm><omm version="2.0">\n{TAGS}</omm></ndm>',
    "JSON": json.dumps([ELEMENTS], indent=1),
    "JSON of strings": json.dumps([{key: str(value) for key, value in KEYS.items()}]),
    "CSV": f"{','.join(ELEMENTS)}\n{','.join(map(str, ELEMENTS.values()))}\n",
}


@pytest.fixture
def start(tmp_path):
    def start(text, encoding="utf-8", model=None):
        (tmp_path / "start").write_bytes(text.encode(encoding))
        tables = {"initial": {"file": tmp_path / "start"}, "schedule": {"times": [0, 60]}}
        model = model or {"model": "two_body", "gm": EARTH_GM}
        return mission_of(Scenario(name="a", dynamics=model, **tables), partial=True)

    return start


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_published_state_however_it_is_saved(start, form):
    text = FORMS[form]
    for mission in start(text), start("\n" + text.replace("\n", "\r\n\r\n"), "utf-16"):
        assert mission.initial.mean == pytest.approx(STATE, abs=1e-8)
        place = mission.placement
        assert (place.epoch, place.time_scale, place.frame) == (EPOCH, "UTC", "TEME")
        assert "SGP4" in mission.notes[0]


def test_an_inclination_may_fill_its_columns(start):
    state = start(TLE.replace("  34.2682", " 124.2682")).initial.mean
    normal = np.cross(state[:3], state[3:])
    assert np.degrees(np.arccos(normal[2] / np.linalg.norm(normal))) == pytest.approx(
        124.27, abs=0.05
    )


def test_the_ephemeris_model_turns_the_state_as_astropy_does(start):
    when = time.Time(EPOCH)
    with iers.conf.set_temp("auto_download", False):
        given = coordinates.TEME(*(STATE[:3] * units.km), obstime=when)
        right = given.transform_to(coordinates.GCRS(obstime=when)).cartesian.xyz.value
    assert start(TLE, model=EARTH).initial.mean[:3] == pytest.approx(right, abs=1e-4)


def test_a_covariance_is_read_with_the_elements(start):
    axes = "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"
    rows = (f"C{axes[i]}_{axes[j]} = {1e-6 * (i == j)}\n" for i in range(6) for j in range(i + 1))
    found = start(KVN + "COV_REF_FRAME = RTN\n" + "".join(rows)).initial.covariance
    assert found == pytest.approx(1e-6 * np.eye(6), abs=1e-18)


@pytest.mark.parametrize("form", ["TLE", "KVN", "XML", "JSON", "CSV"])
def test_a_file_cut_within_its_elements_is_refused(start, form):
    text = FORMS[form]
    end = len(text) - 1 if form == "TLE" else text.index("2.8098")
    for length in range(end - 1, 0, -7):
        with pytest.raises(InputError):
            start(text[:length])
    with pytest.raises(InputError, match="truncated"):
        start(text[: end - 20])


REFUSALS = {
    "line 2 fails its checksum": TLE.replace("34.2682", "34.2683"),
    "has lost blanks": TLE.replace("  ", " "),
    "out of their columns": TLE.replace(" 34.2682 ", "34.2682  "),
    "holds 2 sets": TLE * 2,
    "holds 3 sets": json.dumps([ELEMENTS] * 3),
    "two different objects": TLE.replace("2 00005", "2 00014"),
    "ephemeris type .4": TLE.replace("0  4753", "4  4713"),
    '"SGP4-XP", whose elements': KVN.replace("SGP4", "SGP4-XP"),
    "but SGP4 has TEME": KVN.replace("TEME", "EME2000"),
    "an ECCENTRICITY from 0": KVN.replace("0.1859667", "1.5"),
    "on which SGP4 fails": KVN.replace("10.82419157", "19"),
    "which is no date": KVN.replace("06-27", "06-31"),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_the_cause(start, cause):
    with pytest.raises(InputError, match=rf"^initial\.file: .*{cause}"):
        start(REFUSALS[cause])
