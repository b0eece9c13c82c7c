"""The generated controller, called as flight software would."""

import numpy as np
import pytest

from codegen.export import export
from codegen.status import Status
from tests.flight_kit import Store, tiny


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
