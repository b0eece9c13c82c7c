"""Each mistake ends in its exit code and one message with the mend, and changes nothing."""

import json
import shutil

import pytest

from ground import optimise
from sigmasteer.assignments import several_values, single_values
from tests.simulation_kit import HOLD


@pytest.fixture
def refused(command, out, contents):
    def call(*arguments, code=2):
        before = contents(out)
        ending = command(*arguments)
        assert (ending.code, ending.out) == (code, "")
        assert contents(out) == before
        return ending.err

    return call


@pytest.fixture
def no_optimiser(monkeypatch):
    monkeypatch.setattr(optimise, "optimise", lambda *_, **__: pytest.fail("it began to optimise"))


@pytest.mark.parametrize("name", ["run", "design", "check"])
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('gm = "398600 km^3/s^2"', "", ["dynamics.gm", "missing"]),
        ("velocity_3sigma", "velocty_3sigma", ["velocty_3sigma", "did you mean velocity_3sigma"]),
        ("position = [0, -1, 0]", "position = [0, -1]", ["initial.position", "3"]),
        ('"3 cm/s"', '"3 km"', ["initial.velocity_3sigma", "length", "speed"]),
        ('"3 cm/s"', '"3 florps"', ["initial.velocity_3sigma", "florps"]),
        ('"3 cm/s"', '"-3 cm/s"', ["initial.velocity_3sigma", "negative"]),
        ("[0, 0, 0]", "[0, nan, 0]", ["initial.velocity", "finite"]),
        ('"hold"', '"hold-2"', ["name", "C identifier"]),
        ('"hold"', '"double"', ["name", "keyword"]),
        ("nodes = 5", "nodes = 1000000", ["schedule.nodes"]),
        ("nodes = 5", "nodes 5", ["line 21"]),
    ],
)
def test_a_bad_scenario(refused, no_optimiser, scenario, out, name, old, new, words):
    scenario.write_text(HOLD.replace(old, new, 1))
    message = refused(name, scenario, *(() if name == "check" else ("--out", out)))
    assert message.startswith(f"sigmasteer: {scenario}: ")
    assert message.count("\n") == message.count(scenario.name) == 1
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(("compiler", "words"), [("no-such-cc", "not found"), ("false", "failed")])
def test_a_missing_or_failing_compiler(
    refused, no_optimiser, scenario, out, monkeypatch, compiler, words
):
    monkeypatch.setenv("CC", compiler)
    message = refused("run", scenario, "--out", out)
    assert words in message
    assert "install a C compiler" in message


def test_an_impossible_limit(refused, scenario, out, tmp_path):
    """No burn can undo a navigation error that it does not know of."""
    tight = HOLD.replace('max_3sigma = "30 m"', 'max_3sigma = "1 cm"')
    scenario.write_text(tight + '[navigation]\nposition_3sigma = "1 m"')
    assert "spread of position" in refused("run", scenario, "--out", out, code=3)
    scenario.write_text(tight.replace('"final"', "[0]"))
    refused("design", scenario, "--out", tmp_path / "new", code=3)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("name", ["run", "design", "solver"])
def test_an_output_folder_that_cannot_be_made(refused, no_optimiser, scenario, name):
    assert "is not a folder" in refused(name, scenario, "--out", scenario / "out")
    assert "empty" in refused(name, scenario, "--out", "")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--samples", "0"], "from 10 to 100,000,000"),
        (["--samples", "1e12"], "from 10 to 100,000,000"),
        (["--samples", "nan"], "not a whole number"),
        (["--seed", "-1"], "seed is -1"),
        (["--workers", "0"], "workers is 0"),
        (["--precision", "float16"], "float32"),
        (["--cfs", "no table"], "no table"),
        (["--start", "nowhere"], "nowhere"),
    ],
)
def test_a_bad_option_of_run(refused, no_optimiser, scenario, out, options, words):
    assert words in refused("run", scenario, "--out", out, *options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "navigation"], "KEY=VALUE"),
        (["--set", "navigaton.position_3sigma=1 m"], "did you mean navigation"),
        (["--set", "navigation.position_3sigma=1 s"], "--set navigation.position_3sigma"),
        (["--set", "schedule.nodes=7"], "other node times"),
        (["--truth", "nowhere.toml"], "nowhere.toml"),
        (["--fault", "fire:1"], "missed-burn"),
        (["--fault", "missed-burn:4"], "0 to 3"),
        (["--fault", "corrupt-upload:1"], "needs a link"),
        (["--target", "no-such-port"], "cannot be opened"),
    ],
)
def test_a_bad_option_of_simulate(refused, out, options, words):
    assert words in refused("simulate", out, *options)


@pytest.mark.parametrize("name", ["export", "simulate", "report"])
def test_a_missing_or_damaged_design(refused, out, tmp_path, name):
    assert "holds no design.json" in refused(name, tmp_path / "nowhere")
    (out / "design.json").write_text((out / "design.json").read_text()[:900])
    assert "design again" in refused(name, out)


def test_stages_out_of_order(refused, out):
    shutil.rmtree(out / "flight")
    assert "sigmasteer export" in refused("simulate", out)
    assert "sigmasteer export" in refused("inspect", out)


@pytest.mark.parametrize("name", ["simulate", "report"])
def test_an_export_that_is_not_the_designs(refused, out, name):
    with (out / "flight" / "hold_gains.c").open("a") as source:
        source.write("\n")
    assert "altered after the export (hold_gains.c)" in refused(name, out)
    stored = json.loads((out / "design.json").read_text())
    stored["gain"][0][0][0] += 1e-9
    (out / "design.json").write_text(json.dumps(stored))
    assert "another design" in refused(name, out)


def test_the_verdict_of_another_table(refused, command, out):
    old = (out / "verification.json").read_bytes()
    command("export", out, "--precision", "float32")
    (out / "verification.json").write_bytes(old)
    assert "another table" in refused("report", out)


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("constraints[0].max_3sigma=20, 30 m", "own unit"),
        ("constraints[0].max_3sigma=20,5 m", "decimal points"),
        ("constraints[0].max_3sigma=20 m,", "empty value"),
        ("constraints[0].max_3sigma=20 m, 3 s", "max_3sigma=3 s"),
        ("constraints[1].max_3sigma=20 m", "no entry 1"),
        ("schedule.nodes=" + ",".join(["5"] * 10_001), "10,001 points"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_grid(refused, no_optimiser, scenario, out, vary, words):
    assert words in refused("sweep", scenario, "--out", out, "--vary", vary)


def test_values_are_toml_and_strings_need_no_quotes():
    assert single_values(["a = 3 m/s", 'b="x=y"', "c=−1e-3", "d=", "e=false"]) == {
        "a": "3 m/s",
        "b": "x=y",
        "c": -1e-3,
        "d": None,
        "e": False,
    }
    assert several_values(["a=[1, 2],[3,4]", "b=5,9"]) == {"a": [[1, 2], [3, 4]], "b": [5, 9]}
