import math

import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ground.errors import InputError
from ground.reading.units import _UNITS, convert


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        *[
            (text, "km/s", 0.003)
            for text in (
                *("3 m/s", "3m/s", "3 M/S", "3e-3 km/sec", "0,003 Km/S", "3 m s^-1", "3 m·s⁻¹"),
                *("3 m.s-1", "3 meters per second", " +3\u00a0m / s ", "10.8 km/h", "3000 mm/s"),
            )
        ],
        ("−2 KM", "m", -2000),
        ("384 400 km", "km", 384400),
        ("1,000.5 m", "km", 1.0005),
        ("0.3 deg", "rad", math.radians(0.3)),
        ("90°", "rad", math.pi / 2),
        ("5 mrad", "rad", 0.005),
        ("60 rpm", "rad/s", math.tau),
        ("0.5 %", "", 0.005),
        ("0.5", "", 0.5),
        ("2 days", "s", 172800),
        ("5 ms", "s", 0.005),
        ("2 1/min", "1/s", 1 / 30),
        ("3.986e14 m**3/s**2", "km^3/s^2", 398600),
        ("3.986e14 m3/s2", "km^3/s^2", 398600),
        ("1 µm/s²", "km/s^2", 1e-9),
        ("1 um/s/s", "km/s^2", 1e-9),
        ("1 mm/s^1.5", "km/s^1.5", 1e-6),
        ("1 mm/s^(3/2)", "km/s^1.5", 1e-6),
        ("1 mm/s^2/sqrt(Hz)", "km/s^1.5", 1e-6),
        ("1 m/s/√h", "m/s^1.5", 1 / 60),
        ("1 m/(s*min)", "m/s^2", 1 / 60),
        ("3 V", "V", 3),
    ],
)
def test_values(text, unit, value):
    assert convert(text, unit) == pytest.approx(value, rel=1e-14, abs=0)


def test_every_spelling_agrees_with_pints_own_definitions():
    registry = pint.UnitRegistry()
    compared = set()
    for name, (*_, spellings) in _UNITS.items():
        for spelling in [name, *spellings.split()]:
            # To pint, "rads" is a radiation dose and "mins" may be milli-inches.
            if spelling not in ("rads", "mins") and spelling in registry:
                theirs = registry.Quantity(1, spelling).to_base_units()
                ours = convert(f"1 {spelling}", f"{theirs.units:~}")
                assert ours == pytest.approx(theirs.magnitude, rel=1e-14, abs=0), spelling
                compared.add(name)
    assert compared == set(_UNITS)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("3 km", "km/s", 'is "3 km", a length; give a speed such as "3 m/s"'),
        ("3 ms", "km/s", "a time; give a speed"),
        ("3 ms^-1", "km/s", "a frequency; give a speed"),
        ("3 m", "s", "a length; give a time"),
        ("3 deg", "", "an angle; give a plain ratio"),
        ("3 %", "rad", "a plain ratio; give an angle"),
        ("3", "rad", "without a unit"),
        ("3 Hz", "rad/s", "a frequency; give an angular rate"),
        ("3 Mm", "km", "millimetres or megametres"),
        ("3 MM/S", "km/s", "millimetres or megametres"),
        ("3 MS", "s", "megaseconds"),
        ("3 nm", "km", "nautical miles"),
        ("1,000 km", "km", "write 1000 or 1"),
        ("3 kms", "km/s", 'unknown unit "kms"'),
        ("3 m/s kg", "m/s", "brackets"),
        ("1 mm/s^3/2", "km/s^1.5", "cannot be read"),
        ("1 h 30 min", "s", "cannot be read"),
        ("9**9**9 km", "km", "cannot be read"),
        ("1 km^9^9^9", "km", "cannot be read"),
        ("1/3 km", "km", "cannot be read"),
        ("nan km", "km", "not a finite number"),
        ("inf km", "km", "not a finite number"),
        ("1e308 au", "km", "too large"),
        ("1 (au^9)^9/(m^9)^9", "", "out of range"),
        ("km", "km", "not a finite number"),
        ("3 mV", "V", 'give it in "V"'),
    ],
)
def test_refusals(text, unit, cause):
    with pytest.raises(InputError, match=r'^is "') as refusal:
        convert(text, unit)
    assert cause in str(refusal.value)


PIECES = [*"19 .,e-+*/^()%°²√\n", "km", "m", "s", "au", "sqrt", "**", "per", "0"]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join), st.sampled_from(["", "km"]))
def test_any_text_gives_a_finite_value_or_a_message(text, unit):
    try:
        assert math.isfinite(convert(f"1{text}", unit))
    except InputError as error:
        assert str(error).startswith('is "')
