from dataclasses import replace

import numpy as np
import pytest

from codegen.export import export
from codegen.table import design_id, make_table
from ground.errors import InputError
from ground.world.axis import Axis
from onboard_sim.flying.controller import HostController
from tests.flight_kit import law, states_at, synthetic, tiny


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("condition", [1e2, 1e12])
def test_rounding_puts_no_covered_state_outside_and_stays_within_its_bound(
    tmp_path, precision, condition
):
    schedule = synthetic(condition=condition)
    flight = export(schedule, tmp_path, precision)
    controller, worst = HostController(tmp_path), 0
    for node in range(18):
        states = states_at(schedule, node, 2000, radius=0.999)
        commands = controller.command(node, states)
        assert not commands.outside.any()
        worst = np.maximum(worst, abs(commands.burns - law(schedule, node, states)).max(0))
        # The envelope's farthest points along each axis: widening must leave these sharp.
        envelope = schedule.envelope[node]
        tips = envelope / np.sqrt(np.diag(envelope))[:, None]
        assert controller.command(node, schedule.mean[node] + 1.02 * tips).outside.all()
    assert (worst <= flight.rounding.burn).all()
    if precision == "float32":
        assert (worst > 0.1 * np.array(flight.rounding.burn)).all()


def test_rounding_the_mean_does_not_bias_the_burn(tmp_path):
    schedule = replace(tiny(), mean=tiny().mean + np.array([4e5 + 0.015, 0]))
    export(schedule, tmp_path, "float32")
    state = np.array([[400100.0, 1]])  # exact in float32, as the mean is not
    burn = HostController(tmp_path).command(0, state).burns
    assert burn == pytest.approx(0.5 + 0.125 * 0.015, rel=1e-7)


def test_float64_holds_the_designs_own_numbers():
    schedule, table = synthetic(), make_table(synthetic(), "float64")
    for name in ("times", "feedforward", "gain"):
        assert (getattr(table, name) == getattr(schedule, name)).all()
    assert (table.mean == schedule.mean[:-1]).all()


def test_the_whitening_inverts_the_envelope():
    schedule = synthetic(condition=1e3)
    whitening = np.zeros((18, 6, 6))
    whitening[:, *np.tril_indices(6)] = make_table(schedule, "float64").whitening
    product = whitening @ schedule.envelope[:-1] @ whitening.mT
    np.testing.assert_allclose(product, np.broadcast_to(np.eye(6), product.shape), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": 1e39 * tiny().gain}, "gain reaches 1e\\+39, which overflows float32"),
        ({"gain": 1e37 * tiny().gain, "envelope": 1e8 * tiny().envelope}, "overflow float32"),
        ({"times": np.array([0, 1e9, 1e9 + 1])}, "do not increase in float32"),
        ({"mean": np.nan * tiny().mean}, "mean holds a NaN"),
        ({"gain": tiny().gain.mT}, "gain has the shape"),
        ({"envelope": np.ones((3, 2, 2))}, "node 0 is not positive definite"),
        ({"controls": ()}, "0 controls"),
        ({"states": 65 * (Axis("x", "m"),)}, "1 to 64"),
    ],
)
def test_what_cannot_be_flown_is_not_exported(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        export(replace(tiny(), **change), tmp_path / "flight", "float32")
    assert not (tmp_path / "flight").exists()


def test_an_unknown_precision_is_refused():
    with pytest.raises(InputError, match="float64 or float32"):
        make_table(tiny(), "float16")


def test_the_identifier_follows_every_part_of_the_design_but_not_its_memory_layout():
    base = tiny()
    arrays = "times", "mean", "feedforward", "gain", "envelope"
    changes = [{name: np.nextafter(getattr(base, name), 1e9)} for name in arrays]
    changes += [{}, {"name": "other"}, {"frame": "body"}, {"impulsive": False}, {"time_unit": "h"}]
    assert len({design_id(replace(base, **change)) for change in changes}) == len(changes)
    assert design_id(replace(base, gain=np.asfortranarray(base.gain))) == design_id(base)
