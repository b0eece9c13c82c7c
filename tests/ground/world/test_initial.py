"""An Orbit Parameter Message must be about the scenario's body."""

import re

import numpy as np
import pytest

from ground.errors import InputError
from tests.ground.kit import EXAMPLES, GM, MODELS, mission

ELEMENTS = (
    "SEMI_MAJOR_AXIS|ECCENTRICITY|INCLINATION|RA_OF_ASC_NODE|ARG_OF_PERICENTER|\\w+_ANOMALY|GM"
)
MARS = 42828.37


@pytest.fixture
def start(tmp_path):
    def read(model, centre="EARTH", frame="EME2000", gm=GM, stated=None, **keys):
        text = (EXAMPLES / "leo.opm").read_text()
        text = text.replace("= EARTH", f"= {centre}").replace("EME2000", frame)
        if stated:
            text = re.sub(r"(?m)^GM .*", f"GM = {stated}", text)
        else:
            text = re.sub(rf"(?m)^({ELEMENTS}) .*\n", "", text)
        (tmp_path / "start.opm").write_text(text)
        initial = {"opm": tmp_path / "start.opm"} | keys
        return mission(model, dynamics=MODELS[model] | {"gm": gm}, initial=initial).initial

    return read


@pytest.mark.parametrize(
    "case",
    [
        ("j2",),
        ("j2", "EARTH", "TEME"),
        ("j2", "MARS", "MCI", MARS),
        ("two_body", "EARTH", "ECLIPJ2000"),
        ("two_body", "MARS BARYCENTER", "ICRF", MARS),
        ("two_body", "CERES", "ICRF", 62.6),
    ],
)
def test_a_fitting_message(start, case):
    assert start(*case).mean[:3].tolist() == [1304.610872, 5438.646640, 4198.458664]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (("two_body", "MOON"), "is about MOON with GM 4902.8"),
        (("two_body", "CERES"), "is about CERES, but dynamics.gm is that of EARTH"),
        (("two_body", "EARTH BARYCENTER"), "is about EARTH BARYCENTER, but"),
        (("two_body", "BENNU", "ICRF", 2e-9, 4.9e-9), "is about BENNU with GM 4.9e-09"),
        (("clohessy_wiltshire",), 'needs model = "two_body"'),
    ],
)
def test_a_message_that_does_not_fit(start, case, words):
    with pytest.raises(InputError, match=rf"^initial\.opm: .*{words}"):
        start(*case)


def test_the_scenario_may_give_the_spread_but_not_the_state(start):
    sigmas = start("two_body", position_3sigma=3, velocity_3sigma=0).covariance
    box = start("two_body", distribution="uniform", state_half_width=3).covariance
    assert (sigmas == np.diag([1, 1, 1, 0, 0, 0])).all()
    assert (box == 3 * np.eye(6)).all()
    with pytest.raises(InputError, match="the message gives the state"):
        start("two_body", position=[7000, 0, 0])
