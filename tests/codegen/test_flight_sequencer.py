"""The sequencer, against the times and burns of the tiny schedule: nodes at 0, 10 and 25 s."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.export import export
from codegen.image import crc32_of, encode
from codegen.status import Status
from codegen.table import make_table
from tests.flight_kit import Store, run, synthetic, tiny

SECOND = 1_000_000


@pytest.fixture(scope="module", params=["float64", "float32"])
def store(request, tmp_path_factory):
    built = Store(export(tiny(), tmp_path_factory.mktemp("flight"), request.param))
    built.precision = request.param
    return built


class Sequence:
    """Its bytes move to other memory after every call, as after a reset."""

    def __init__(self, store, window=SECOND):
        self.store, self.table, self.memory = store, store.table, store.ffi.new("sgs_sequence *")
        assert store.c.sgs_sequence_init(self.memory, window) == Status.OK

    def ask(self, now, dated=None, state=(108, 3)):
        ffi, self.burn = self.store.ffi, self.store.ffi.new("sgs_real[]", [7])
        dated = now if dated is None else dated
        status = self.store.c.sgs_next_burn(self.table, self.memory, now, dated, state, self.burn)
        self.memory = ffi.new("sgs_sequence *", self.memory[0])
        assert status == Status.OK or self.burn[0] == 0
        return Status(status).name

    def at(self, *seconds):
        return " ".join(self.ask(round(each * SECOND)) for each in seconds)

    def activate(self, times, may_burn=None, empty=()):
        schedule = synthetic("other", len(times), 2, 1)
        schedule.gain[list(empty)] = schedule.feedforward[list(empty)] = -0.0
        keys = {key: getattr(tiny(), key) for key in ("states", "controls", "frame")}
        schedule = replace(schedule, times=np.array(times, float), **keys)
        marks = None if may_burn is None else np.array(may_burn, bool)
        image = encode(make_table(schedule, self.store.precision, marks))
        assert self.store.load(image) == self.store.activate(crc32_of(image)) == Status.OK
        self.table = self.store.active


def test_a_burn_is_given_once_from_its_time_to_the_end_of_its_window(store):
    sequence = Sequence(store)
    assert (sequence.at(-1e-6, 0), sequence.burn[0]) == ("WAIT OK", -2.5)
    assert sequence.at(0, 0.5, 9.999999, 11, 11, 0) == "WAIT WAIT WAIT OK DONE DONE"
    assert Sequence(store).at(1.000001, 0.5, 10) == "LATE WAIT OK"
    assert Sequence(store).at(99, 99, 99, 10) == "LATE LATE DONE DONE"
    assert Sequence(store, window=0).at(0, 10.000001) == "OK LATE"


def test_a_stale_or_bad_estimate_leaves_the_node_open(store):
    sequence = Sequence(store)
    for dated in (-SECOND - 1, SECOND + 1, -(2**63), 2**63 - 1):
        assert sequence.ask(5, dated) == "STALE"
    assert sequence.ask(5, state=[np.nan, 0]) == "BAD_STATE"
    assert sequence.ask(6, -SECOND) == "OK"


def test_no_clock_gets_a_burn_twice_or_outside_its_window(store):
    near = st.sampled_from([0, 10 * SECOND]).flatmap(lambda t: st.integers(t - 9, t + 9))

    @settings(derandomize=True, database=None, deadline=None, max_examples=60)
    @given(st.lists(near | st.integers(-(2**63), 2**63 - 1), max_size=12))
    def check(clock):
        sequence, closed = Sequence(store, window=5), []
        for now in [*clock, 2**63 - 1, 2**63 - 1]:
            if (status := sequence.ask(now)) in ("OK", "LATE"):
                closed.append(sequence.memory.node)
                late = now - 10 * SECOND * closed[-1]
                assert 0 <= late <= 5 if status == "OK" else late > 5
        assert closed == [0, 1]

    check()


def test_only_nodes_that_may_not_burn_are_passed_over(store):
    sequence = Sequence(store)
    sequence.activate([0, 10, 20, 30, 40], may_burn=[0, 1, 1, 0], empty=[0, 1, 3])
    assert sequence.at(0, 5, 10, 20, 20, 30) == "WAIT WAIT OK OK DONE DONE"


def test_a_new_table_goes_on_by_time(store):
    sequence = Sequence(store)
    assert sequence.at(0, 10) == "OK OK"
    sequence.activate([0, 5, 10.5, 12, 20, 30])
    assert sequence.at(10.6, 14, 14, 20, 20) == "WAIT LATE WAIT OK DONE"
    sequence.table = store.table
    assert sequence.at(0, 10) == "DONE DONE"


def test_memory_that_holds_no_sequence_gives_no_burn(store):
    ffi, c, sequence = store.ffi, store.c, Sequence(store)
    assert sequence.at(0) == "OK"
    sound = bytes(ffi.buffer(sequence.memory))
    node = ffi.offsetof("sgs_sequence", "node")  # which is only reported
    for bit in (bit for bit in range(8 * len(sound)) if not node <= bit // 8 < node + 4):
        flipped = int.from_bytes(sound, "little") ^ 1 << bit
        ffi.buffer(sequence.memory)[:] = flipped.to_bytes(len(sound), "little")
        assert sequence.at(10) == "BAD_ARGUMENT"
    sequence.memory = ffi.new("sgs_sequence *")
    assert sequence.at(0) == "BAD_ARGUMENT"
    assert c.sgs_sequence_init(sequence.memory, -1) == c.sgs_sequence_init(ffi.NULL, 0) != 0


@pytest.mark.parametrize(("unit", "seconds"), [("day", 86400), ("ms", 1e-3), ("", 1), ("TU", 1)])
def test_times_are_microseconds_in_any_unit(tmp_path, unit, seconds):
    schedule = replace(tiny(), time_unit=unit, times=np.array([0, 10.25, 25]))
    sequence = Sequence(Store(export(schedule, tmp_path, "float32")), window=0)
    assert sequence.at(0, 10.25 * seconds) == "OK OK"


def test_a_table_cannot_be_sequenced_in_the_unit_of_another_export(tmp_path):
    export(tiny(), tmp_path / "a")
    export(replace(tiny(), name="slow", time_unit="day"), tmp_path / "b")
    (tmp_path / "main.c").write_text(
        '#include "a/sgs_sequencer.h"\n#include "b/slow_gains.h"\n'
        "int main(void) { int64_t time; return sgs_node_time(&slow_table, 1, &time); }\n"
    )
    with pytest.raises(AssertionError, match="sgs_node_time"):
        run("cc", "main.c", *tmp_path.glob("*/*.c"), cwd=tmp_path)
