import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ground.errors import InputError
from ground.problem.design import Design, Margin
from ground.problem.scenario import Scenario, mission_of
from tests.ephemeris_kit import EPOCH, distance, ellipse, spice
from tests.ground.kit import EXAMPLES

SAMPLE = Path(__file__).parent / "samples" / "design_format_1.json"
KEYS = [key for key in json.loads(SAMPLE.read_text()) if key not in ("units", "frame")]
ADDED = ("epoch_tdb", "knowledge")  # by format 2
NO_STAGES = {"format": 3, "stages": []}


@pytest.fixture
def stored():
    return json.loads(SAMPLE.read_text())


@pytest.fixture
def refusal(tmp_path):
    def load(content):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "design.json").write_text(text)
        with pytest.raises(InputError) as caught:
            Design.load(tmp_path)
        file, _, message = str(caught.value).partition(": ")
        assert file == str(tmp_path / "design.json")
        return message

    return load


def test_format_1_loads_whole(stored):
    design = Design.load(SAMPLE)
    assert json.loads(design.to_json()) == stored | dict.fromkeys(ADDED) | NO_STAGES
    assert pickle.loads(pickle.dumps(design)).to_json() == design.to_json()
    assert design.schedule.gain.tolist() == stored["gain"]
    assert design.margins[1].label == "spread of position"


def test_format_1_keeps_its_meaning():
    """Its equations are a pendulum's, and its policy brings a displaced one to the target."""
    design = Design.load(SAMPLE)
    dynamics, state = mission_of(design.scenario).dynamics, np.array([1.05, -0.05])
    for node in range(3):
        burn = design.feedforward[node] + design.gain[node] @ (state - design.mean[node])
        start = state + np.r_[0, burn]
        ours = dynamics.propagate(start[None], node, node + 1)[0]
        state = solve_ivp(
            lambda _, s: (s[1], -np.sin(s[0])), (0, 1), start, rtol=1e-10, atol=1e-12
        ).y[:, -1]
        assert ours == pytest.approx(state, abs=1e-8)
    assert abs(state[0]) < 0.03


def test_format_2_loads_whole_without_its_files():
    """Its reference is the kit's ellipse, and its Moon came from an SPK that copied DE440's."""
    path = SAMPLE.with_name("design_format_2.json")
    design = Design.load(path)
    stored, written = json.loads(path.read_text()), json.loads(design.to_json())
    assert written.pop("epoch_tdb") == pytest.approx(stored.pop("epoch_tdb"), abs=1e-6)
    assert written == stored | NO_STAGES
    assert design.knowledge.shape == (3, 6, 6)
    assert design.epoch_tdb == pytest.approx(EPOCH + 69.184, abs=2e-3)
    mission, times = mission_of(design.scenario), design.epoch_tdb - EPOCH + design.times
    assert distance(mission.reference.states(design.times), ellipse(times)) < 1e-3
    with spice() as states:
        moon = states("MOON", "EARTH", times)
    assert distance(mission.dynamics.body_states("Moon", design.times), moon) < 1e-3


def test_format_2_refuses_another_epoch_and_damaged_rows(refusal):
    stored = json.loads(SAMPLE.with_name("design_format_2.json").read_text())
    assert "epoch_tdb differs" in refusal(stored | {"epoch_tdb": stored["epoch_tdb"] + 0.01})
    arc = stored["scenario"]["reference"]["stored"]["arcs"][0]
    arc["rows"] = arc["rows"][:-8]
    assert "reference.stored holds damaged rows" in refusal(stored)


def test_format_3_loads_whole():
    path = SAMPLE.with_name("design_format_3.json")
    design = Design.load(path)
    assert json.loads(design.to_json()) == json.loads(path.read_text())
    assert [each.engine for each in design.stages if each.kept] == ["scvx"]


def test_an_overflow_in_the_history_can_be_stored():
    design = Design.load(SAMPLE)
    wild = replace(design, history=(replace(design.history[0], actual=-np.inf),))
    assert Design.from_json(wild.to_json()).history[0].actual is None


@pytest.mark.parametrize("key", KEYS)
def test_a_missing_or_mistyped_key(refusal, stored, key):
    words = "is no design file" if key in ("format", "scenario") else f"{key} is missing or damaged"
    for value in (None, [[None]], float("nan"), 1 if isinstance(stored[key], str) else "1"):
        assert words in refusal(stored | {key: value})
    del stored[key]
    assert words in refusal(stored)


@pytest.mark.parametrize(
    "entry",
    [float("nan"), float("inf"), 10**400, "1.5", True, None, [1.0]],
    ids=lambda entry: str(entry)[:8],
)
def test_a_damaged_gain(refusal, stored, entry):
    stored["gain"][1][0][1] = entry
    assert refusal(stored).startswith("gain is missing or damaged")


def test_other_damage(refusal, stored):
    for text in ("", SAMPLE.read_text()[:-3], "[" * 100_000):
        assert "is not JSON" in refusal(text)
    assert "is no design file" in refusal([stored])
    assert "has format 4" in refusal(stored | {"format": 4})
    assert "gain is" in refusal(stored | {"gain": np.swapaxes(stored["gain"], 1, 2).tolist()})
    assert "times differ" in refusal(stored | {"times": [0, 1, 2, 4]})
    assert "unknown key" in refusal(stored | {"scenario": stored["scenario"] | {"self": 1}})


@pytest.mark.parametrize("key", ["opm", "samples"])
def test_a_design_opens_no_other_file(refusal, stored, key):
    scenario = Scenario.load(EXAMPLES / "two_body.toml").to_dict()
    scenario["initial"] = {key: str(EXAMPLES / "leo.opm")}
    assert f"initial.{key} names a file" in refusal(stored | {"scenario": scenario})


def test_text_like_code_stays_text(refusal, stored, tmp_path):
    mark = tmp_path / "ran"
    code = f"open({str(mark)!r}, 'w')"
    dynamics = stored["scenario"]["dynamics"]
    for tree in (code, [code, "x0"], ["sin", code], ["eval", code]):
        changed = stored["scenario"] | {"dynamics": dynamics | {"rates": ["x1", tree]}}
        assert "are not stored equations" in refusal(stored | {"scenario": changed})

    # As a name it is kept, and plays no part in the equations.
    dynamics |= {"states": ["1/0", "v"], "position": ["1/0"]}
    model = mission_of(Design.from_json(json.dumps(stored)).scenario).dynamics
    assert model.states[0].name == "1/0"
    assert np.isfinite(model.propagate(np.ones((1, 2)), 0, 1)).all()

    text, path = (EXAMPLES / "two_body.toml").read_text(), tmp_path / "scenario.toml"
    for old, new in [
        ('"398600 km^3/s^2"', json.dumps(code)),
        ('"50 km"', json.dumps(f"50 km*{code}")),
        ('"position"', json.dumps(code)),
        ('"two_body"\ngm = "398600 km^3/s^2"', f'"custom"\nrates = [{json.dumps(code)}]'),
    ]:
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError):
            Scenario.load(path)
    assert not mark.exists()


@pytest.mark.parametrize(
    ("value", "lower", "upper", "words"),
    [
        (2100, None, 2000, "2100 km against a limit of 2000 km"),
        (2000.04, None, 2000, "2000.04 km against a limit of 2000 km"),
        (3.4, 2.5, 3.5, "3.4 km against a limit of 3.5 km"),
        (2.6, 2.5, 3.5, "2.6 km against a lower limit of 2.5 km"),
        (3, 2.5, None, "3 km against a lower limit of 2.5 km"),
    ],
)
def test_a_margin_names_its_nearer_bound(value, lower, upper, words):
    margin = Margin("size", 4, "x", value, lower, upper, "km")
    assert margin.describe() == f"the limit 'size' on x at node 4 is {words}"
