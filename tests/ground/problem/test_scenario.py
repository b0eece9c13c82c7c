"""A wrong scenario gives one message with the key and the mend, and a right one is read rightly."""

import copy
import json
import math
import pickle
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ground.errors import InputError
from ground.problem.scenario import Scenario, Tables, from_dict, mission_of
from tests.ground.kit import EXAMPLES, NOISE, mission, tables

SPREAD = {"kind": "spread", "of": "position", "at": "final", "max_3sigma": "30 m"}
BASE = tables("two_body", constraints=[SPREAD], **NOISE)
STATE = BASE["initial"]["state"]
LOBE = {"weight": 0.5, "state": STATE, "state_3sigma": 1e-3}


def only(**keys):
    return {"constraints": [{"of": "position", "at": "all"} | keys]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"name": 3}, "name is 3; give text in quotes"),
        ({"dynamics": "two_body"}, 'dynamics is "two_body"; give a table'),
        ({"dynamics.model": None}, "dynamics.model is missing"),
        ({"dynamics.model": "twobody"}, 'dynamics.model is "twobody"; did you mean two_body?'),
        ({"dynamics.model": 2}, "dynamics.model is 2; choose from two_body, cr3bp"),
        ({"dynamics.control": "hold"}, 'dynamics.control is "hold"; did you mean held?'),
        ({"dynamics.gm": "398600"}, 'dynamics.gm is "398600", without a unit'),
        ({"dynamics.gm": 1e-300}, "dynamics.gm is 1e-300; give a value above 1e-30"),
        ({"dynamics.j2": "1e-3"}, 'dynamics.j2 is "1e-3"; give a number, without quotes'),
        ({"dynamics.j2": 1e-3}, "dynamics.j2 and radius go together"),
        ({"dynamics.j2": 1e308}, "dynamics.j2 is 1e+308; give a value of at most 1e+30"),
        ({"dynamics.j2": math.nan}, "dynamics.j2 is nan; give a finite number"),
        ({"initial.state": [0] * 6}, "initial gives a state at which the dynamics are singular"),
        ({"initial.state": STATE[:5]}, "initial.state has 5 values; give a list of 6"),
        ({"initial.position": STATE[:3]}, "initial.state and position are both given"),
        ({"initial.velocity_3sigma": None}, "initial.velocity_3sigma is missing"),
        ({"initial.position_3sigma": True}, "initial.position_3sigma is true; give a number"),
        ({"initial.coast": "-1 h"}, 'initial.coast is "-1 h"; give a nonnegative'),
        ({"initial.coast": "100 yr"}, "initial.coast asks for a coast of 3.156e+09 s"),
        ({"initial.covariance": np.eye(6)}, "initial.covariance and a _3sigma key are both"),
        ({"initial.distribution": "uniform"}, 'initial.distribution is "uniform"; give _half'),
        ({"initial": {"state": STATE, "covariance": np.tri(6)}}, "initial.covariance is not symm"),
        (
            {"initial": {"state": STATE, "covariance": 2 - np.eye(6)}},
            "initial.covariance has a neg",
        ),
        ({"initial": {"mixture": [LOBE]}}, "initial.mixture has weights that sum to 0.5"),
        ({"initial": {"mixture": []}}, "initial.mixture has 0 entries; give at least 1"),
        ({"initial": {"mixture": [LOBE, {"weight": 0.5}]}}, "initial.mixture[1].position is miss"),
        ({"initial": {"mixture": [LOBE], "opm": "a"}}, "initial.opm and mixture are both given"),
        ({"initial": {"samples": [STATE]}}, "initial.samples needs a file or more than 6 rows"),
        ({"initial": {"samples": "absent.csv"}}, "initial.samples: absent.csv: no such file"),
        ({"target.opm": "leo.opm"}, 'target has the unknown key "opm"'),
        ({"target": None, "constraints": None}, "target is missing and there are no constraints"),
        ({"schedule.nodes": "4"}, 'schedule.nodes is "4"; give a whole number, without quotes'),
        ({"schedule.nodes": 1}, "schedule.nodes is 1; give a value of at least 2"),
        ({"schedule.duration": "100 yr"}, "schedule.duration asks for a coast of 1.052e+09 s"),
        ({"schedule.times": [0, 1]}, "schedule.duration and times are both given"),
        ({"schedule": {"times": [0, 2, 1]}}, "schedule.times must start at 0 and increase"),
        ({"schedule": {"times": range(1001)}}, "schedule.times has 1001 entries; give at most"),
        ({"schedule.no_burn": 1}, "schedule.no_burn is 1; give a list"),
        ({"schedule.no_burn": [4]}, "schedule.no_burn names node 4; give nodes from 0 to 3"),
        ({"schedule.no_burn": [-1]}, "schedule.no_burn names -1, the last node"),
        ({"schedule.no_burn": [0, 1, 2]}, "schedule.no_burn forbids every burn"),
        ({"constraints": SPREAD}, "constraints is a table; head each of its entries with [["),
        ({"constraints": [SPREAD] * 201}, "constraints has 201 entries; give at most 200"),
        ({"constraints[0].of": "postion"}, 'constraints[0].of names "postion", which this model'),
        ({"constraints[0].of": "state"}, "constraints[0].of mixes axes of different units"),
        ({"constraints[0].at": "last"}, 'constraints[0].at is no choice of nodes; give "final"'),
        (only(kind="skewness"), "constraints[0].max is missing; give one of max, target"),
        (only(kind="covariance", max=np.ones((3, 3))), "constraints[0].max is singular"),
        (only(kind="moment", order=9, max=1), "constraints[0].order is 9; give a value of at most"),
        (only(kind="half_space", normal=[0] * 3, max=1, risk=0.1), "constraints[0].normal needs 3"),
        (only(kind="burn", of=None, max=1, risk=0.99), "constraints[0].risk is 0.99; give a value"),
        ({"execution.proportional_pointing": "1 %"}, 'execution.proportional_pointing is "1 %"'),
        ({"disturbance.acceleration": "1 mm/s^2"}, 'disturbance.acceleration is "1 mm/s^2"'),
        ({"method.dense_check": "no"}, 'method.dense_check is "no"; give true or false'),
        ({"constraints[3].at": 1}, "constraints[3].at: the scenario has no entry 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_message_names_the_key_and_the_mend(changes, words):
    with pytest.raises(InputError) as caught:
        mission_of(Scenario(**BASE).changed(changes))
    assert str(caught.value).startswith(words)


def test_a_long_coast_that_can_be_flown_is_allowed():
    escape = BASE["initial"] | {"state": [7000, 0, 0, 0, 12, 0], "coast": "1 yr"}
    assert mission("two_body", initial=escape).coast == 365.25 * 86400


def test_letter_case_and_python_containers_do_not_matter():
    loud = {
        "NAME": "small",
        "Dynamics": {"Model": " Two_Body", "GM": np.float64(398600.4418), "control": "IMPULSIVE"},
        "target": {"state": np.array(STATE), "position": None},
        "constraints": (SPREAD | {"kind": "Spread", "at": "FINAL"},),
    }
    rest = {key: BASE[key] for key in ("initial", "schedule", *NOISE)}
    assert Scenario(**loud, **rest) == Scenario(**BASE)
    with pytest.raises(InputError, match='"name" is given twice'):
        Scenario(**BASE, Name="other")


def test_constraints_of_one_label_are_told_apart():
    constraints = [SPREAD, SPREAD | {"of": "x"}, SPREAD | {"at": "all"}]
    assert [limit.label for limit in mission(constraints=constraints).limits] == [
        "target miss",
        "spread of position (constraints[0])",
        "spread of x",
        "spread of position (constraints[2])",
    ]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_stands_alone_once_read(path):
    scenario = Scenario.load(path)
    stored = from_dict(json.loads(json.dumps(scenario.to_dict())))
    assert stored == scenario == pickle.loads(pickle.dumps(scenario))
    assert (mission_of(stored).initial.covariance == mission_of(scenario).initial.covariance).all()


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def places(value):
    """Every container in a document, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


DOCUMENTS = [tomllib.loads(path.read_text()) for path in sorted(EXAMPLES.glob("*.toml"))]
DOCUMENTS += [
    tables(initial={"mixture": [LOBE, dict(LOBE)]}, **only(kind="mean", target=[0, 0, 1])),
    tables(initial={"samples": np.eye(7, 6).tolist()}, **only(kind="covariance", max_3sigma=1)),
    tables(schedule={"times": [0, 1, 2]}, navigation={"covariance": np.eye(6).tolist()}),
]
KEYS = sorted({key for d in DOCUMENTS for _, key in places(d) if isinstance(key, str)})
ODD = [math.nan, -math.inf, 1e308, 1e30, -1e30, 1e-29, 5e-324, 10**400, 0, -1, 2, 0.5, True]
ODD += ["", " ", "3", "nan km", "1e999 km", "-1 s", "1e29 yr", "3 km", "all", "x", "\0", "a\nb"]
ODD += ["custom", "mean", "cr3bp", "uniform", "held", [], {}, [[]], [[0.0] * 6] * 6]
VALUES = st.recursive(
    st.sampled_from(ODD),
    lambda inner: (
        st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=6,
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.data())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mutated_example_is_sound_or_refused_in_one_line(tmp_path_factory, data):
    document = copy.deepcopy(data.draw(st.sampled_from(DOCUMENTS)))
    spots = list(places(document))
    table, key = spots[data.draw(st.integers(0, 10**6)) % len(spots)]
    match data.draw(st.sampled_from(["replace", "replace", "replace", "remove", "add"])):
        case "remove":
            del table[key]
        case "add" if isinstance(table, dict):
            table[data.draw(st.sampled_from(KEYS))] = data.draw(VALUES)
        case _:
            table[key] = data.draw(VALUES)
    folder = tmp_path_factory.getbasetemp()
    (folder / "leo.opm").write_bytes((EXAMPLES / "leo.opm").read_bytes())
    path = folder / "mutated.toml"
    path.write_text("\n".join(f"{name} = {toml(value)}" for name, value in document.items()))
    try:
        scenario = Scenario.load(path)
    except InputError as error:
        key = "|".join([*Tables.model_fields, "the scenario"])
        assert re.fullmatch(rf"{re.escape(str(path))}: ({key}).*(; | needs | must ).+", str(error))
    else:
        read = mission_of(scenario)
        numbers = read.initial.mean, read.initial.covariance, read.times, read.dynamics.scales
        assert all(np.isfinite(array).all() for array in numbers)
        assert from_dict(json.loads(json.dumps(scenario.to_dict(), allow_nan=False))) == scenario
