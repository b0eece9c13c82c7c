"""An orbit message is read strictly in what is used, and tolerantly in the rest."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ground.errors import InputError
from ground.problem.scenario import Scenario
from tests.ground.kit import EXAMPLES, tables
from tests.ground.reading.kit import SEEDED, assert_same_covariance

CLEAN = (EXAMPLES / "leo.opm").read_text()
STATE, COVARIANCE = r"[XYZ](?:_DOT)?", r"C[XYZ]_\w+"


def replaced(keyword, line):
    def change(text):
        text, count = re.subn(rf"(?m)^{keyword} *=.*", line, text)
        assert count
        return text

    return change


def in_metres(keywords, labelled):
    def entry(found):
        power, per = 1 + found[1].startswith("C"), found[1].count("DOT")
        unit = f" [m**{power}{'/s' * per}]" * labelled
        return f"{found[1]} = {float(found[2]) * 1000**power!r}{unit}"

    return lambda text: re.sub(rf"(?m)^({keywords}) *= *(\S+).*", entry, text)


HARMLESS = [
    lambda text: in_metres(COVARIANCE, True)(in_metres(STATE, True)(text)),
    replaced("CREATION_DATE", "CREATION_DATE = last Tuesday"),
    replaced("ORIGINATOR", ""),
    replaced("OBJECT_ID", "OBJECT_ID ="),
    replaced("OBJECT_NAME", r"META_START\n\g<0>"),
    replaced("TIME_SYSTEM", r"\g<0>\nMETA_STOP"),
    replaced("ECCENTRICITY", "ECCENTRICITY = n/a"),
    replaced("INCLINATION", r"\g<0>\nMEAN_ANOMALY = 360.0 [deg]\nTRUE_ANOMALY = -400"),
    replaced("CENTER_NAME", "CENTER_NAME = 399"),
    lambda text: text + "USER_DEFINED_X = 5 [furlong]\nMASS = heavy\n",
    lambda text: text.replace(" = ", "="),
    lambda text: text.replace("\n", " \r\n"),
]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    def read(text, **keys):
        path = tmp_path_factory.getbasetemp() / "dressed.opm"
        path.write_bytes(text.encode())
        return Scenario(**tables("two_body", initial={"opm": path} | keys)).to_dict()["initial"]

    return read


@SEEDED
@given(st.sets(st.sampled_from(range(len(HARMLESS)))))
def test_a_message_in_any_dress(kept, chosen):
    text = CLEAN
    for index in sorted(chosen):
        text = HARMLESS[index](text)
    found, clean = kept(text), kept(CLEAN)
    assert_allclose(found.pop("state"), clean.pop("state"), rtol=1e-14)
    assert_same_covariance(np.array(found.pop("covariance")), np.array(clean.pop("covariance")))
    assert found == clean


@pytest.mark.parametrize(("name", "usual"), [("TOD_EARTH", "TOD"), ("TEMEOFDATE", "TEME")])
def test_frames_by_their_registry_names(kept, name, usual):
    assert kept(CLEAN.replace("EME2000", name))["frame"] == usual


def test_a_covariance_that_is_replaced_is_not_looked_at(kept):
    spoilt = replaced("COV_REF_FRAME", "COV_REF_FRAME = LVLH")(CLEAN)
    assert kept(spoilt, state_3sigma=1e-3) == kept(CLEAN, state_3sigma=1e-3)
    with pytest.raises(InputError, match="LVLH"):
        kept(spoilt)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (in_metres(STATE, False)(CLEAN), "values without a unit are read in km"),
        (in_metres("[XYZ]", False)(CLEAN), "times the escape speed"),
        (in_metres(COVARIANCE, False)(in_metres(STATE, True)(CLEAN)), "CX_X has no unit"),
        (CLEAN.replace("= EARTH", "= MARS"), 'CENTER_NAME = "MARS" but GM .* that of EARTH'),
        (CLEAN.replace("OPM_VERS", "OEM_VERS"), r"is an ephemeris \(OEM\)"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_used_must_make_sense(kept, text, cause):
    with pytest.raises(InputError, match=cause):
        kept(text)
