"""A Python object with a unit or a time is converted or refused, and is never a bare number."""

import datetime
import json
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pint
import pytest
import sympy
from astropy import units as u
from astropy.table import Column
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sympy.physics import units as symbolic

from ground.errors import InputError
from ground.problem.scenario import Scenario, from_dict
from ground.reading.plain_data import plain_data
from ground.reading.units import convert
from tests.ground.kit import tables
from tests.ground.reading.kit import SEEDED, read

PINT = pint.UnitRegistry()
SPANS = {
    "timedelta": lambda s: datetime.timedelta(seconds=s),
    "nanoseconds": lambda s: np.timedelta64(s * 10**9, "ns"),
    "tens of milliseconds": lambda s: np.timedelta64(s * 100, "10ms"),
    "pandas": lambda s: pd.Timedelta(seconds=s),
    "astropy": lambda s: (s * u.s).to(u.min),
    "kiloseconds": lambda s: s / 1000 * u.ks,
    "TimeDelta": lambda s: TimeDelta(s / 86400, format="jd"),
    "pint": lambda s: PINT.Quantity(s / 1209600, "fortnight"),
    "SymPy": lambda s: sympy.Rational(s, 3600) * symbolic.hour,
    "Decimal": Decimal,
    "Fraction": Fraction,
    "SymPy number": lambda s: s * sympy.sqrt(2) / sympy.sqrt(2.0),
    "float32": np.float32,
}
LISTS_OF_SPANS = {
    "list": lambda times: [datetime.timedelta(seconds=s) for s in times],
    "array": lambda times: np.array(times, "m8[s]").astype("m8[ns]"),
    "Index": lambda times: pd.to_timedelta(times, unit="s"),
    "Series": lambda times: pd.Series(pd.to_timedelta(times, unit="s")),
    "TimeDelta": lambda times: TimeDelta(times * u.s),
    "Column": lambda times: Column(np.divide(times, 60), unit="min"),
}
VECTORS = {
    "astropy": lambda km: km * 1e3 * u.m,
    "megametres": lambda km: km / 1e3 * u.Mm,
    "scaled unit": lambda km: km / 10 * u.Unit(10 * u.km),
    "each its own": lambda km: (km[0] * u.km, km[1] * 1e5 * PINT.cm, km[2] * 1e3 * symbolic.m),
    "pint": lambda km: PINT.Quantity(km / 1.852, "nautical_mile"),
    "nanometres": lambda km: PINT.Quantity(km * 1e12, "nm"),
    "Series": pd.Series,
    "Matrix": sympy.Matrix,
}


FEW = settings(SEEDED, max_examples=4)


@pytest.mark.parametrize("dress", SPANS)
@FEW
@given(st.integers(60, 20_000))
def test_a_duration_in_any_dress(dress, seconds):
    times = read(schedule={"duration": SPANS[dress](seconds), "nodes": 3}).times
    assert times[-1] == pytest.approx(seconds, rel=1e-12)


@pytest.mark.parametrize("dress", LISTS_OF_SPANS)
@FEW
@given(st.sets(st.integers(1, 9000), min_size=1, max_size=4))
def test_times_in_any_dress(dress, later):
    times = [0, *sorted(later)]
    assert_allclose(read(schedule={"times": LISTS_OF_SPANS[dress](times)}).times, times, rtol=1e-12)


@pytest.mark.parametrize("dress", VECTORS)
@FEW
@given(st.tuples(*[st.floats(0.01, 9)] * 3).map(np.array))
def test_a_position_in_any_dress(dress, position):
    found = read(target={"position": VECTORS[dress](position)}).target[:3]
    assert_allclose(found, position, rtol=1e-12)


@pytest.mark.parametrize(
    ("value", "unit", "number"),
    [
        (3.986e14 * u.m**3 / u.s**2, "km^3/s^2", 398600),
        (PINT.Quantity(3.986e14, "m**3/s**2"), "km^3/s^2", 398600),
        (2 * u.mm / u.s**1.5, "km/s^1.5", 2e-6),
        (PINT.Quantity(2, "um/s**2/Hz**0.5"), "km/s^1.5", 2e-9),
        (3.6e6 * u.mas, "deg", 1),
        (PINT.Quantity(60, "rpm"), "rev/s", 1),
        (PINT.Quantity(1, "knot"), "km/h", 1.852),
        (90 * symbolic.degree, "rev", 0.25),
        (2 * u.percent, "", 0.02),
        (PINT.Quantity(2, "tonne"), "kg", 2000),
        (2 * u.MN, "N", 2e6),
        (PINT.Quantity(2, "lbf"), "N", 2 * 0.45359237 * 9.80665),
        (3 * u.V, "V", 3),
    ],
    ids=str,
)
def test_other_kinds_of_quantity(value, unit, number):
    assert convert(plain_data(value), unit) == pytest.approx(number, rel=1e-12)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Time("2027-01-04 12:00:00.000000125", scale="tdb"), "2027-01-04T12:00:00.000000125 TDB"),
        (datetime.datetime.fromisoformat("2027-01-04T14:00+02:00"), "2027-01-04T12:00:00 UTC"),
        (pd.Timestamp("2027-01-04T12:00:00.5Z"), "2027-01-04T12:00:00.500000 UTC"),
        (np.datetime64("2027-01-04T12:00", "ns"), "2027-01-04T12:00:00.000000000"),
    ],
)
def test_a_date_keeps_its_scale_and_is_given_none(value, text):
    assert plain_data({"epochs": [value]}) == {"epochs": [text]}


class Furlongs(float):
    units = "furlong"


class Tagged(np.ndarray):
    unit = "min"


@pytest.mark.parametrize(
    ("duration", "cause"),
    [
        (3 * u.km, "a length; give a time"),
        (3 * u.S, "unknown unit"),  # siemens
        (PINT.Quantity(3, "H"), "unknown unit"),  # henries
        (3 * u.one, "without a unit"),
        (3 * u.dex(u.s), "no plain multiple"),
        ((3 + 1j) * u.s, "no real number"),
        (Masked(3 * u.s, True), "not a finite number"),
        (np.timedelta64(3, "M"), "no fixed length"),
        (np.timedelta64(3), "no fixed length"),
        (np.timedelta64("NaT", "s"), "not a finite number"),
        (np.datetime64(4800, "ns"), "a date; give a time"),
        (symbolic.hour + 3 * symbolic.minute, "several units"),
        (Furlongs(3), "is a Furlongs from"),
        (np.array(3.0).view(Tagged), "is a Tagged from"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_what_is_no_time_is_refused_by_name(duration, cause):
    with pytest.raises(InputError, match=rf"^schedule\.duration .*{cause}"):
        read(schedule={"duration": duration, "nodes": 3})


def test_a_key_without_a_unit_refuses_one():
    with pytest.raises(InputError, match=r"covariance.* is .*m\^2.* without quotes or a unit"):
        read(navigation={"covariance": np.eye(6) * u.m**2})


def test_a_scenario_with_quantities_is_stored_as_text():
    scenario = Scenario(**tables()).changed({"schedule.duration": 80 * u.min})
    assert scenario.to_dict()["schedule"]["duration"] == "80.0 min"
    assert from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
