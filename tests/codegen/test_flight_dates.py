"""The date of each burn, against exact arithmetic on the design's own times."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from codegen.export import export
from codegen.image import crc32_of, encode
from codegen.status import Status
from codegen.table import make_table
from tests.flight_kit import Store, synthetic, tiny, year_long


@pytest.fixture(scope="module", params=["float64", "float32"])
def flight(request, tmp_path_factory):
    return export(year_long(), tmp_path_factory.mktemp("flight"), request.param)


@pytest.fixture(scope="module")
def store(flight):
    return Store(flight)


def due(store, table, node):
    date = store.ffi.new("int64_t *")
    status = Status(store.c.sgs_due(table, node, date))
    return date[0] if status is Status.OK else status.name


def uploaded(store, flight, schedule):
    image = encode(make_table(schedule, flight.precision))
    assert (store.load(image), store.activate(crc32_of(image))) == (Status.OK, Status.OK)
    return store.active


def largest_error(store, table, epoch, times):
    """In microseconds."""
    exact = [10**6 * (Fraction(epoch) + Fraction(time)) for time in times]
    return max(abs(due(store, table, node) - date) for node, date in enumerate(exact))


def test_the_compiled_table_keeps_its_dates_for_a_year(store, flight):
    times = year_long().times
    assert largest_error(store, store.table, 852336000.25, times) <= 2
    assert (flight.node_times(times) == times).all()
    assert ("fire at the exact dates from sgs_due" in flight.describe()) == (
        flight.precision == "float32"
    )


@pytest.mark.parametrize("seed", range(5))
def test_an_upload_brings_its_own_dates_over_sixty_years(store, flight, seed):
    rng = np.random.default_rng(seed)
    epoch, times = (
        rng.uniform(-1e9, 3e9),
        np.r_[0, np.sort(10 ** rng.uniform(0, 9.2, 38)), 1.9e9 + 63.3],
    )
    schedule = replace(
        synthetic("later", 40, 2, 1),
        **{key: getattr(tiny(), key) for key in ("states", "controls", "frame")},
        times=times,
        placement=replace(year_long().placement, epoch_tdb=epoch),
    )
    assert largest_error(store, uploaded(store, flight, schedule), epoch, times) <= 20


def test_a_table_in_format_1_is_due_at_the_times_that_are_flown(store, flight, tmp_path):
    schedule = year_long(ephemeris=False)
    plain = export(schedule, tmp_path, flight.precision)
    table, flown = uploaded(store, flight, schedule), plain.node_times(schedule.times)
    assert plain.image_version == 1 and list(table.times[0:3]) == list(flown)
    assert largest_error(store, table, 852336000.25, flown) <= 1


@pytest.mark.parametrize("schedule", [tiny(), replace(year_long(), times=np.array([0, 1, 3e9]))])
def test_a_table_that_cannot_be_dated_inherits_no_date(store, flight, schedule):
    uploaded(store, flight, year_long())
    table = uploaded(store, flight, schedule)
    assert due(store, table, 0) == "BAD_TIME"


def test_what_has_no_date_is_refused(store):
    ffi, c = store.ffi, store.c
    assert [due(store, store.table, 3), due(store, ffi.NULL, 0)] == ["BAD_NODE", "BAD_ARGUMENT"]
    assert c.sgs_due(store.table, 0, ffi.NULL) == Status.BAD_ARGUMENT
    far = ffi.new("sgs_table *", store.table[0])
    far.epoch = 2**63 - 1
    assert due(store, far, 1) == "BAD_TIME"
