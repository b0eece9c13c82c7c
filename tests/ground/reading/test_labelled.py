"""The columns of a table are found by name and unit, in Python as in a file."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ground.errors import InputError
from tests.ground.kit import mission
from tests.ground.reading.kit import AXES, SEEDED, assert_same_covariance, cloud, kept, read

LENGTHS = {"km": 1, "m": 1e3, "cm": 1e5}
HEADINGS = [
    ("{} [{}]", "{} [{}/s]"),
    ("{} ({})", "{} ({} s^-1)"),
    ("{}_{}", "{}_{}_s"),
    ("{}_{}", "{}_{}_per_s"),
    ("{}_{}", "{}_{}ps"),
    ("{}_{}", "{}_{}s"),
]
ORDERS, UNITS = st.permutations(range(6)), st.sampled_from(list(LENGTHS))
FEW = settings(SEEDED, max_examples=6)


def headed(states, order, unit, heading):
    titles = [heading[axis > 2].format(AXES[axis], unit) for axis in order]
    return pd.DataFrame(states[:, order] * LENGTHS[unit], columns=titles)


def saved(frame, folder, **options):
    frame.to_csv(folder / "cloud.csv", **options)
    return folder / "cloud.csv"


CONTAINERS = {
    "DataFrame": lambda frame, _: frame.assign(run="a", when=pd.Timestamp("2027-01-04")),
    "dictionary": lambda frame, _: frame.to_dict("list"),
    "records": lambda frame, _: frame.to_dict("records"),
    "rows of a frame": lambda frame, _: [row for _, row in frame.iterrows()],
    "structured array": lambda frame, _: frame.to_records(),
    "astropy": lambda frame, _: Table.from_pandas(frame),
    "file": saved,
    "European file": lambda frame, folder: saved(frame, folder, sep=";", decimal=",", index=False),
}


@pytest.mark.parametrize("container", CONTAINERS)
@FEW
@given(st.integers(0, 99), ORDERS, UNITS, st.sampled_from(HEADINGS))
def test_headings_in_any_dress(tmp_path_factory, container, seed, order, unit, heading):
    frame = headed(cloud(seed), order, unit, heading)
    samples = CONTAINERS[container](frame, tmp_path_factory.getbasetemp())
    assert_allclose(kept(samples=samples)["samples"], cloud(seed), rtol=1e-12)


def with_attributes(columns):
    frame = pd.DataFrame({name: column.value for name, column in columns.items()})
    frame.attrs["units"] = {name: str(column.unit) for name, column in columns.items()}
    return frame


CARRIERS = {
    "QTable": QTable,
    "Table": Table,
    "dictionary": dict,
    "attrs": with_attributes,
    "two levels": lambda columns: pd.DataFrame(
        {(name, str(column.unit)): column.value for name, column in columns.items()}
    ),
    "rows": lambda columns: list(zip(*(columns[name] for name in AXES), strict=True)),
}


@pytest.mark.parametrize("carrier", CARRIERS)
@FEW
@given(st.integers(0, 99), ORDERS, UNITS)
def test_columns_that_carry_their_units(carrier, seed, order, unit):
    states = cloud(seed) * LENGTHS[unit]
    columns = {AXES[i]: states[:, i] * u.Unit(unit) / u.s ** (i > 2) for i in order}
    assert_allclose(kept(samples=CARRIERS[carrier](columns))["samples"], cloud(seed), rtol=1e-12)


@FEW
@given(st.integers(0, 99), ORDERS, UNITS, st.sampled_from(HEADINGS))
def test_the_mean_and_covariance_of_a_frame(seed, order, unit, heading):
    states = cloud(seed)
    frame = headed(states, order, unit, heading)
    initial = read(initial={"state": frame.mean(), "covariance": frame.cov().iloc[::-1]}).initial
    assert_allclose(initial.mean, states.mean(axis=0), rtol=1e-9)
    assert_same_covariance(initial.covariance, np.cov(states.T))


def test_named_tuples_and_named_rows_are_read_by_name():
    backwards = pd.DataFrame(cloud(0), columns=AXES).iloc[:, ::-1]
    assert kept(samples=list(backwards.itertuples()))["samples"] == cloud(0).tolist()
    covariance = backwards.cov().set_axis(range(6), axis="columns")
    assert_allclose(kept(state=[1] * 6, covariance=covariance)["covariance"], np.cov(cloud(0).T))


def test_a_frame_without_names_is_in_the_models_order(tmp_path):
    frame = pd.DataFrame(cloud(0))
    for samples in frame, saved(frame, tmp_path), frame.to_numpy().astype(str).tolist():
        assert_allclose(kept(samples=samples)["samples"], cloud(0), rtol=1e-12)


def test_bare_columns_are_nondimensional_where_the_model_is():
    scales = mission("cr3bp").dynamics.scales[:6]
    states = [1.1, 0, 0, 0, 0, 0] + cloud(0) / 100
    for frame in (
        pd.DataFrame(states, columns=AXES),
        headed(states * scales, range(6), "km", HEADINGS[0]),
    ):
        assert_allclose(kept("cr3bp", samples=frame)["samples"], states, rtol=1e-12)


FRAME = pd.DataFrame(cloud(0), columns=AXES)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (FRAME.rename(columns={"vz": "speed"}), "no column vz"),
        (FRAME.T, "needs a file or more than 6 rows"),
        (pd.DataFrame(cloud(0))[[3, 4, 5, 0, 1, 2]], "no column x, y"),
        (FRAME.rename(columns={"x": "x_m"}), "give every column its unit"),
        (FRAME.rename(columns={"x": "x [s]"}), "the unit of x .* a time"),
        (FRAME.assign(X=0), '"x" and "X" may each be x'),
        (FRAME.assign(weight=1), "seems to hold weights"),
        (FRAME.assign(y=pd.to_timedelta(range(12))), "the unit of y .* a time"),
        (FRAME.assign(y=pd.Timestamp("2027-01-04")), 'y is "2027'),
        (FRAME.mask(FRAME.eq(FRAME.z[4])), "z has no finite number in row 4"),
        (dict(FRAME, z=MaskedColumn(FRAME.z, mask=True, unit="km")), "z has no finite number"),
        (FRAME.assign(units="m"), "put each unit in its heading"),
        (dict(FRAME, z=[[1], [1, 2]]), "z holds"),
        (dict(FRAME, z=[1.0]), "differ in length"),
        ({"x [km]": FRAME.x.to_numpy() * u.m, **FRAME.iloc[:, 1:]}, "x has units that differ"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(samples, cause):
    with pytest.raises(InputError, match=rf"^initial\.samples.*{cause}"):
        kept(samples=samples)


@pytest.mark.parametrize(
    "table", [{"target": {"state": FRAME.mean()}}, {"navigation": {"covariance": FRAME.cov()}}]
)
def test_names_are_never_passed_over(table):
    with pytest.raises(InputError, match="is a table with names; names are read only in"):
        read(**table)


def test_samples_that_are_all_alike_have_no_spread():
    with pytest.raises(InputError, match="samples leaves no spread"):
        kept(samples=[[0.1, -2.3, 0.7, 0, 0, 0]] * 50)
