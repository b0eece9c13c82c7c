"""What is given is shown as it was understood, and what has no effect is named."""

import re
import tomllib

import pytest

from tests.simulation_kit import HOLD

FULL = f"""{HOLD}
[[constraints]]
kind = "keep_out"
centre = [0, 0, 0]
radius = 50
at = "always"
risk = 0.01

[execution]
fixed_magnitude = 2e-6
proportional_pointing = "0.5 deg"

[disturbance]
acceleration = 1e-8

[[filter.measurements]]
kind = "range"
to = [0, 1, 0]
sigma = 10
every = "2 min"
"""
THREE_BODY = """
name = "halo"
dynamics = {model = "cr3bp", mass_ratio = 0.01, length_unit = 4e5, time_unit = 2e5}
schedule = {duration = 0.5, nodes = 3}
target = {position = [1.1, 0, 0]}
[initial]
state = [1.1, 0, 0, 0, 0.1, 0]
position_3sigma = 1e-5
velocity_3sigma = "1 m/s"
"""


@pytest.fixture
def shown(command, scenario):
    """What `check` prints beside each key."""

    def of(text):
        scenario.write_text(text)
        ending = command("check", scenario)
        assert ending.code == 0, ending.err
        return dict(re.findall(r"(?m)^  (\S+)   +(.*)", ending.out))

    return of


def keys(table, path=""):
    for name, value in table.items():
        if isinstance(value, dict):
            yield from keys(value, f"{path}{name}.")
        elif isinstance(value, list) and isinstance(value[0], dict):
            for index, entry in enumerate(value):
                yield from keys(entry, f"{path}{name}[{index}].")
        else:
            yield path + name


def test_every_key_is_shown_and_a_bare_number_with_its_unit(shown):
    values = shown(FULL)
    assert set(values) == set(keys(tomllib.loads(FULL)))
    assert (
        values.items()
        >= {
            "constraints[1].radius": "50 km",
            "target.position": "0, -1, 0 km",
            "execution.fixed_magnitude": "0.002 m/s",
            "initial.position_3sigma": "0.03 km (30 m)",
            "filter.measurements[0].sigma": "10 km",
            "filter.measurements[0].to": "0, 1, 0 km",
            "filter.measurements[0].every": "120 s (2 min)",
        }.items()
    )


def test_nondimensional_numbers_are_shown_with_their_dimensions(shown):
    values = shown(THREE_BODY)
    assert values["initial.state"] == "440000, 0, 0 km; 0, 200, 0 m/s"
    assert values["initial.position_3sigma"] == "4 km"
    assert values["schedule.duration"] == "100000 s"


def test_keys_and_options_that_a_design_does_not_read_are_named(command, scenario, tmp_path):
    scenario.write_text(HOLD + '[method]\nkind = "lqr"\n[solver]\nmax_iterations = 9')
    assert "solver.max_iterations has no effect" in command("check", scenario).out
    ending = command("design", scenario, "--out", tmp_path / "out", "--solver", "clarabel")
    assert ending.code == 0
    assert ending.out.count("solver.max_iterations has no effect") == 1
    assert "--solver has no effect" in ending.out


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ([], None),
        (["--baud", 9600], "--baud has no effect"),
        (["--set", "method.objective=cvar"], "method.objective has no effect"),
        (["--set", "schedule.nodes=5"], "--set and --truth have no effect"),
    ],
)
def test_options_that_flights_do_not_read_are_named(command, out, options, named):
    ending = command("simulate", out, "--samples", 10, *options)
    assert ending.code == 0
    assert (named in ending.out) if named else ("no effect" not in ending.out)
