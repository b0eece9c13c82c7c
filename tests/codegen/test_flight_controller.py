"""The generated controller, called as flight software would."""

from dataclasses import replace

import numpy as np
import pytest

from codegen.compiler import compile_and_load
from codegen.export import export
from codegen.status import Status
from onboard_sim.flying.controller import HostController
from tests.flight_kit import Store, states_at, synthetic, tiny, year_long
from tests.manual_kit import blocks


@pytest.fixture(scope="module", params=["float64", "float32"])
def store(request, tmp_path_factory):
    return Store(export(tiny(), tmp_path_factory.mktemp("flight"), request.param))


def test_the_law_by_hand(store):
    assert store.burn(0, [108, 3]) == (Status.OK, [0.5 - 0.125 * 8 - 2])


@pytest.mark.parametrize("node", [2, 3, 65535, 2**32 - 1])
def test_a_node_without_a_burn_is_refused(store, node):
    assert store.burn(node, [100, 1]) == (Status.BAD_NODE, [0])
    distance = store.ffi.new("sgs_real *")
    assert store.c.sgs_envelope(store.table, node, [100, 1], distance) == Status.BAD_NODE


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("node", [0, 1])  # at node 1 the gain on x is zero
def test_a_state_that_is_not_finite_is_refused(store, bad, node):
    for state in ([bad, 1], [100, bad], [bad, -bad]):
        assert store.burn(node, state) == (Status.BAD_STATE, [0])
        distance = store.ffi.new("sgs_real *")
        assert store.c.sgs_envelope(store.table, node, state, distance) == Status.BAD_STATE


def test_an_overflow_is_refused(store):
    largest = float(np.finfo(f"f{store.ffi.sizeof('sgs_real')}").max)
    assert store.burn(0, [largest, largest]) == (Status.OVERFLOW, [0])
    distance = store.ffi.new("sgs_real *")
    assert store.c.sgs_envelope(store.table, 0, [largest, 1], distance) == Status.OVERFLOW


def test_bad_arguments_are_refused(store):
    ffi, c, table = store.ffi, store.c, store.table
    state, out, node = ffi.new("sgs_real[2]"), ffi.new("sgs_real[1]"), ffi.new("uint32_t *")
    calls = [(ffi.NULL, 0, state, out), (table, 0, ffi.NULL, out), (table, 0, state, ffi.NULL)]
    calls += [(ffi.new("sgs_table *", sizes), 0, state, out) for sizes in ([], [3, 65, 1])]
    statuses = [function(*call) for call in calls for function in (c.sgs_control, c.sgs_envelope)]
    statuses += [c.sgs_control(table, 0, state, state), c.sgs_node_at(ffi.NULL, 0, node)]
    statuses += [c.sgs_node_at(table, 0, ffi.NULL)]
    assert set(statuses) == {Status.BAD_ARGUMENT}


def test_a_table_without_gains_refuses_everything(store):
    ffi, c = store.ffi, store.c
    empty = ffi.new("sgs_table *", [0, 2, 1])
    assert c.sgs_control(empty, 0, [0, 0], ffi.new("sgs_real *")) == Status.BAD_NODE
    assert c.sgs_node_at(empty, 0, ffi.new("uint32_t *")) == Status.BAD_TIME


def test_the_distance_is_mahalanobis(store):
    distance = store.ffi.new("sgs_real *")
    for offset in np.random.default_rng(0).standard_normal((50, 2)) * [1.5, 0.5]:
        expected = offset @ np.linalg.solve(tiny().envelope[1], offset)
        status = store.c.sgs_envelope(store.table, 1, list(tiny().mean[1] + offset), distance)
        assert distance[0] == pytest.approx(expected, rel=1e-3)
        assert status == (Status.OK if expected <= 1 else Status.OUTSIDE_ENVELOPE)


def test_a_time_finds_its_node(store):
    def node_at(time):
        node = store.ffi.new("uint32_t *")
        status = store.c.sgs_node_at(store.table, time, node)
        return node[0] if status == Status.OK else Status(status).name

    assert [node_at(time) for time in (0, 9.99, 10, 24.99)] == [0, 0, 1, 1]
    assert {node_at(time) for time in (-1e-9, 25, 1e9, np.nan, np.inf)} == {"BAD_TIME"}


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_manuals_code_fires_the_burns_that_the_monte_carlo_fires(tmp_path, precision):
    schedule = replace(synthetic("halo_cut4", 4), placement=year_long().placement)
    flight = export(schedule, tmp_path, precision)
    files = {path.name: path.read_text() for path in tmp_path.glob("*.[ch]")}
    declarations = """
        int begin(void *);
        int plan_burn(void *, int64_t, int64_t, void *, void *);
        int is_unusual(void *, void *);
        int at_boot(void);
    """
    saving = "void save(const sgs_sequence *sequence) { (void)sequence; }"
    files["manual.c"] = "\n".join([*blocks("flight.md", "c"), saving])
    ffi, manual = compile_and_load(files, declarations, ["-std=c99"])
    simulated, seen, sequence = HostController(tmp_path), set(), ffi.new("int64_t[8]")
    dates = 1e6 * (schedule.placement.epoch_tdb + flight.node_times(schedule.times))
    for node, now in enumerate(int(date) + 50 for date in dates[:-1]):
        states = np.vstack([states_at(schedule, node, 3, radius) for radius in (0.5, 1.5, 50)])
        states[-1, 0] = np.nan
        commands = simulated.command(node, states)
        for index, state in enumerate(map(ffi.from_buffer, states.astype(precision))):
            burn = np.ones(3, precision)
            assert manual.begin(sequence) == 0
            assert not manual.plan_burn(sequence, now - 100, now, state, ffi.from_buffer(burn))
            fired = manual.plan_burn(sequence, now, now, state, ffi.from_buffer(burn))
            outside = fired and manual.is_unusual(sequence, state)
            assert (burn == commands.burns[index]).all()
            assert (not fired, outside) == (commands.refused[index], commands.outside[index])
            assert not manual.plan_burn(sequence, now, now, state, ffi.from_buffer(burn))
            seen.add((fired, outside))
    assert seen == {(1, 0), (1, 1), (0, 0)}
    assert manual.at_boot() == 0
