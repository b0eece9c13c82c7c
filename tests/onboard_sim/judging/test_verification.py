import json
from pathlib import Path

import pytest

from ground.errors import InputError
from onboard_sim.judging.summary import measured
from onboard_sim.judging.verification import Verification

SAMPLE = Path(__file__).with_name("verification_format_1.json")


def test_format_1_is_read_whole():
    result = Verification.load(SAMPLE)
    assert (result.name, result.samples, result.flown.covariance.shape) == ("hold", 10, (2, 6, 6))
    assert [check.label for check in result.constraints] == ["target miss", "spread of position"]
    assert result.nominal and not result.design_digest
    old, new = json.loads(SAMPLE.read_text()), json.loads(result.to_json())
    for before, after in zip(old.pop("constraints"), new["constraints"], strict=True):
        assert before.items() <= after.items()
    assert {key: new[key] for key in old} == old | {"format": 3}


def test_format_2_is_read_whole():
    path = SAMPLE.with_name("verification_format_2.json")
    result = Verification.load(path)
    assert result.knowledge.claimed.shape == (2, 2, 2) and result.constraints[0].always
    added = {"format": 3, "propellant": None, "paths": None, "navigator_crc32": 0, "tuning": {}}
    assert json.loads(result.to_json()) == json.loads(path.read_text()) | added


def test_format_3_is_read_whole():
    path = SAMPLE.with_name("verification_format_3.json")
    result = Verification.load(path)
    assert (result.propellant.initial_mass, result.paths.states.shape) == (100, (10, 2, 2))
    assert json.loads(result.to_json()) == json.loads(path.read_text())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 4}, "has format 4"),
        ({"format": None}, "damaged"),
        ({"verdict": "fine"}, "damaged"),
        ({"flown": {"mean": {}}}, "damaged"),
        ({"histogram": {"edges": [], "counts": [None], "beyond": 0}}, "damaged"),
    ],
)
def test_a_damaged_or_later_file_is_refused(tmp_path, change, message):
    (tmp_path / "verification.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Verification.load(tmp_path)


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        ((0.00357123, 4.4e-6, "km/s"), "3.5712 ± 0.0044 m/s"),
        ((1999.96, 17.2, "km"), "2000 ± 17 km"),
        ((0.0, 0.0, ""), "0"),
        ((3e-12, 2e-13, "km"), "3e-12 ± 2e-13 km"),
        ((float("nan"), 1.0, "km"), "unknown"),
    ],
)
def test_a_figure_shows_the_digits_that_its_error_allows(figure, text):
    assert measured(*figure) == text
