import pickle

import numpy as np
import pytest

from codegen.export import export
from ground.errors import InputError
from onboard_sim.flying.controller import HostController
from onboard_sim.flying.faults import Fault, inject, parse_fault
from tests.flight_kit import tiny


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    return HostController(export(tiny(), tmp_path_factory.mktemp("flight")).folder)


@pytest.mark.parametrize(("kind", "refused"), [("missed-burn", False), ("nan-estimate", True)])
def test_a_fault_strikes_its_node_alone_also_in_a_worker(controller, kind, refused):
    faulty = pickle.loads(pickle.dumps(inject(controller, [f"{kind}:1"])))
    states = np.array([[108.0, 1]])
    assert faulty.command(0, states).burns == -0.5
    struck = faulty.command(1, states)
    assert (struck.burns, struck.refused) == (0, refused)
    assert states.tolist() == [[108, 1]]
    assert faulty.portable and faulty.description == f"host, with {kind}:1"


def test_faults_combine(controller):
    faulty = inject(controller, [Fault("missed-burn", 0), "nan-estimate:1"])
    assert not any(faulty.command(node, np.array([[108.0, 1]])).burns for node in (0, 1))


def test_a_spec_is_read_leniently():
    assert parse_fault(" Missed_Burn:12") == Fault("missed-burn", 12)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("missed-burn", "KIND:NODE"),
        ("missed-burn:-1", "KIND:NODE"),
        ("late-burn:1", "needs a time"),
        ("reset:1:5 s", "takes no time"),
        ("weak-burn:1", "one of missed-burn, nan-estimate, corrupt-upload"),
        ("missed-burn:2", "give 0 to 1"),
        ("lost-tracking:2", "give 0 to 1"),
        ("corrupt-upload:0", "needs a link"),
    ],
)
def test_a_fault_that_could_not_strike_is_refused(controller, spec, message):
    with pytest.raises(InputError, match=message):
        inject(controller, [spec])
