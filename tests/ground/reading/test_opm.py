import re
from pathlib import Path

import ccsds_ndm
import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ground.errors import InputError
from ground.world.astro.message import read_message

KVN = (Path(__file__).parents[3] / "examples/leo.opm").read_text()
XML = ccsds_ndm.Opm.from_str(KVN, format="kvn").to_str("xml")
MANOEUVRE = """MAN_EPOCH_IGNITION = 2026-03-02T00:00:00
MAN_DURATION = 0
MAN_DELTA_MASS = -1
MAN_REF_FRAME = RTN
MAN_DV_1 = 0.001
MAN_DV_2 = 0
MAN_DV_3 = 0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "orbit.opm"
        path.write_bytes(text.encode(encoding))
        return read_message(path)

    return read


def edit(text=KVN, **values):
    for keyword, value in values.items():
        text, count = re.subn(rf"(?m)^{keyword} *=.*", f"{keyword} = {value}", text)
        assert count == 1
    return text


def printed_covariance(text):
    lower = np.zeros((6, 6))
    lower[np.tril_indices(6)] = re.findall(r"(?m)^C[XYZ]_\w+ *= *(\S+)", text)
    return lower + np.tril(lower, -1).T


def with_covariance(matrix):
    keywords = re.findall(r"(?m)^C[XYZ]_\w+", KVN)
    entries = (f"{value:.5e}" for value in matrix[np.tril_indices(6)])
    return edit(COV_REF_FRAME="EME2000", **dict(zip(keywords, entries, strict=True)))


def assert_same_covariance(found, expected, tolerance=1e-9):
    sigma = np.sqrt(np.diag(expected))
    np.testing.assert_allclose((found - expected) / np.outer(sigma, sigma), 0, atol=tolerance)


def rotated(matrix, axes):
    turn = np.kron(np.eye(2), axes)
    return turn @ matrix @ turn.T


def orbit_axes(angle):
    """The example's axes at an angle from its ascending node, from its elements."""
    return Rotation.from_euler("ZXZ", [40, 51.6, angle], degrees=True).as_matrix()


def test_the_example(read):
    message = read(KVN)
    assert (message.frame, message.centre, message.gm) == ("EME2000", "EARTH", 398600.4418)
    assert message.epoch == "2026-03-01T12:00:00.000 UTC"
    energy = message.state[3:] @ message.state[3:] / 2 - message.gm / np.hypot.reduce(
        message.state[:3]
    )
    assert -message.gm / (2 * energy) == pytest.approx(7000, abs=1e-4)


@pytest.mark.parametrize("frame", ["RTN", "RSW", "ric", "QSW", "RSW_INERTIAL", "TNW"])
def test_local_covariances_are_rotated(read, frame):
    anomaly = np.radians(20)
    climb = np.degrees(np.arctan2(0.001 * np.sin(anomaly), 1 + 0.001 * np.cos(anomaly)))
    axes = orbit_axes(140 - climb if frame == "TNW" else 50)
    found = read(edit(COV_REF_FRAME=frame)).covariance
    assert_same_covariance(found, rotated(printed_covariance(KVN), axes), 1e-8)


def test_a_rotating_frame_adds_its_own_motion(read):
    message = read(edit(COV_REF_FRAME="RSW_ROTATING"))
    rate = np.degrees(np.sqrt(message.gm * 7000 * (1 - 1e-6)) / np.sum(message.state[:3] ** 2))
    turning = (orbit_axes(50 + 0.01 * rate) - orbit_axes(50 - 0.01 * rate)) / 0.02
    jacobian = np.block([[orbit_axes(50), np.zeros((3, 3))], [turning, orbit_axes(50)]])
    assert_same_covariance(
        message.covariance, jacobian @ printed_covariance(KVN) @ jacobian.T, 1e-7
    )


def test_no_covariance_and_no_elements(read):
    message = read(KVN[: KVN.index("SEMI_MAJOR_AXIS")])
    assert (message.covariance, message.gm) == (None, None)


FORMS = {
    "xml": XML,
    "xml in a wrapper": XML.replace("<opm", "<ndm><opm") + "</ndm>",
    "xml in metres": re.sub(r"<CX_X[^/]*", '<CX_X units="m**2">14400<', XML),
    "metres": edit(CX_X="14400 [m**2]", GM="3.986004418e14 [M**3/S**2]"),
    "lower case": KVN.lower().replace("01t", "01T"),
    "typography": KVN.replace("= -", "=\u00a0−").replace("\n", " \r\n"),
    "Fortran": edit(CX_X="1.44D-02"),
    "decimal comma": edit(CX_X="0,0144", ECCENTRICITY="0,001"),
    "frame last": KVN.replace("COV_REF_FRAME", "COMMENT") + "COV_REF_FRAME = RTN",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_message(read, form, encoding):
    clean, found = read(KVN), read(FORMS[form], encoding)
    np.testing.assert_array_equal(found.state, clean.state)
    assert_same_covariance(found.covariance, clean.covariance)
    assert (found.frame, found.epoch) == (clean.frame, clean.epoch)
    assert found.gm == pytest.approx(clean.gm, rel=1e-14)


def test_round_off_in_a_singular_covariance_is_removed(read):
    root = np.random.default_rng(0).normal(size=(6, 3)) * np.repeat([[1], [1e-4]], 3, axis=0)
    text = with_covariance(root @ root.T)
    scale = np.outer(*[np.linalg.norm(root, axis=1)] * 2)
    assert np.linalg.eigvalsh(printed_covariance(text) / scale)[0] < -1e-8
    found = read(text).covariance
    assert np.linalg.eigvalsh(found / scale)[0] > -1e-14
    assert_same_covariance(found, root @ root.T, 2e-5)


def test_an_axis_may_be_known_exactly(read):
    matrix = np.diag([1, 1, 0, 1e-6, 1e-6, 0])
    np.testing.assert_array_equal(read(with_covariance(matrix)).covariance, matrix)


REFUSALS = {
    'REF_FRAME is "B1950", a frame that cannot': edit(REF_FRAME="B1950"),
    'COV_REF_FRAME is "TNW_ROTATING", a frame': edit(COV_REF_FRAME="TNW_ROTATING"),
    'TEME cannot be converted, as its epoch is in "MET"': edit(
        COV_REF_FRAME="TEME", TIME_SYSTEM="MET"
    ),
    "COV_REF_FRAME is empty": edit(COV_REF_FRAME=""),
    "EPOCH is empty": edit(EPOCH=""),
    "X is too large": edit(X=1e300),
    "no orbit plane": edit(X_DOT=0, Y_DOT=0, Z_DOT=0),
    "not positive semidefinite": edit(CZ_DOT_Y_DOT=3e-8),
    "CZ_Z is -1,": edit(CZ_Z=-1),
    "CX_X is 0,": edit(CX_X=0),
    "semidefinite; ": edit(CX_X=1e-300, CY_Y=1e-300, CY_X=1e29),
    "plans a manoeuvre": KVN + MANOEUVRE,
    "X is also given on line 13": KVN + "X = 1\n",
    "CCSDS_OPM_VERS is also given": KVN + KVN,
    'line 13: X is "NaN"': edit(X="NaN"),
    'line 13: the unit of X is "s", a time': edit(X="1 [s]"),
    "line 13: X .* thousands or decimals": edit(X="1,304"),
    "yesterday": edit(EPOCH="yesterday"),
    "CZ_DOT_Z_DOT": KVN[: KVN.index("CZ_DOT_Z_DOT")],
    'line 29: "COV_FRAME = RTN" is unknown': KVN.replace("COV_REF_FRAME", "COV_FRAME"),
    '"COV_FRAME = RTN" is unknown': XML.replace("COV_REF_FRAME", "COV_FRAME"),
    'attribute "unit"': XML.replace("units=", "unit="),
    "truncated": XML[:-20],
    "XML is broken": XML.replace("</X>", "</Y>"),
    "DOCTYPE": XML.replace("<opm", '<!DOCTYPE opm [<!ENTITY e "5">]><opm'),
    "is an ephemeris .OEM.": KVN.replace("OPM", "OEM"),
    "is an Orbit Comprehensive Message": XML.replace("opm", "ocm"),
    "is in no format that is known": KVN.partition("\n")[2],
    "line 14: .* is not KEYWORD = value": edit(X="1304.6\n10872"),
    "COV_REF_FRAME is not written": KVN.replace("COV_REF_FRAME     =", "COV_REF_FRAME:"),
    "line 14: Y has no unit.* X is in .m.": edit(X="1304610.872 [m]", Y=5438646.64),
    "CX_X has no unit.* X is in .m.": edit(X="1304610.872 [m]", CX_X=14400),
    'X_DOT is missing; line 16 has "XDOT"': KVN.replace("\nX_DOT", "\nXDOT"),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_the_cause(read, cause):
    with pytest.raises(InputError, match=f"orbit.opm: .*({cause})"):
        read(REFUSALS[cause])


def test_outside_messages_that_can_be_read(shared):
    path = shared / "data/ccsds/OPMExample3.txt"
    message = read_message(path)
    assert message.state.tolist() == [6503.514, 1239.647, -717.49, -0.87316, 8.74042, -4.191076]
    np.testing.assert_array_equal(message.covariance, printed_covariance(path.read_text()))

    path = shared / "data/ccsds/OPMExample4.txt"
    message = read_message(path)
    assert (message.frame, message.gm, message.state[1]) == ("TOD", 398600.4415, -40218.5751)
    turn, _ = Rotation.align_vectors(message.state.reshape(2, 3), np.eye(3)[:2], [np.inf, 1])
    expected = rotated(printed_covariance(path.read_text()), turn.as_matrix())
    assert_same_covariance(message.covariance, expected)


def test_a_covariance_in_another_frame_is_turned_to_the_states(read):
    found = read(edit(COV_REF_FRAME="MOD")).covariance
    date = erfa.dtf2d("TT", 2026, 3, 1, 12, 1, 9.184)
    assert_same_covariance(found, rotated(printed_covariance(KVN), erfa.bp06(*date)[1].T), 1e-7)
