"""A verdict stays with its table, and a pipeline can insist on "holds"."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import sigmasteer
from tests.simulation_kit import HOLD, hold, regulator

pytestmark = pytest.mark.usefixtures("no_figures")

FLIGHTS = 4000
EASIER = "--set", "initial.position_3sigma=3 m", "--set", "initial.velocity_3sigma=3 mm/s"


def limited(factor):
    """A regulator whose limit is this multiple of its exact final spread."""
    made = regulator(hold(target={}))
    spread = 3 * np.linalg.eigvalsh(made.covariance[-1, :3, :3])[-1] ** 0.5
    limit = {"constraints[0].max_3sigma": f"{1e3 * factor * spread:.6f} m"}
    return replace(made, scenario=made.scenario.changed(limit))


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    root = tmp_path_factory.mktemp("flown")
    for verdict, factor in (("holds", 2), ("violated", 0.85)):
        sigmasteer.export(limited(factor), root / verdict)
        assert sigmasteer.simulate(root / verdict, samples=FLIGHTS, workers=1).verdict == verdict
    return root


@pytest.fixture
def sound(flown, tmp_path):
    return shutil.copytree(flown / "holds", tmp_path / "a")


@pytest.fixture
def broken(flown, tmp_path):
    return shutil.copytree(flown / "violated", tmp_path / "b")


@pytest.fixture
def standing(command):
    """The first line of the standing that `inspect` prints."""
    return lambda path: re.search(r"(?m)^standing +(.*)", command("inspect", path).out)[1]


@pytest.fixture
def title(command):
    def of(out):
        assert command("report", out).code == 0
        return re.search("<h1>hold: (.*)</h1>", (out / "report.html").read_text("utf-8"))[1]

    return of


def test_inspect_tells_the_three_standings_apart(standing, sound, broken, tmp_path):
    sigmasteer.export(limited(2), tmp_path / "new")
    assert standing(tmp_path / "new").startswith("never flown")
    assert standing(sound).startswith("holds in 4,000 flights")
    assert standing(broken).startswith("violated (spread of position)")


def test_the_flight_folder_carries_the_verdict_and_a_lone_image_none(standing, broken, tmp_path):
    handed = shutil.copytree(broken / "flight", tmp_path / "handed")
    assert standing(handed) == standing(handed / "hold_gains.bin") == standing(broken)
    assert "violated" in (handed / "STANDING.txt").read_text("utf-8")
    assert standing(shutil.copy(handed / "hold_gains.bin", tmp_path)).startswith("unverified")


def test_another_image_put_into_the_folder_does_not_take_its_verdict(standing, sound, tmp_path):
    other = sigmasteer.export(regulator(hold(), effort=9), tmp_path / "other") / "hold_gains.bin"
    assert standing(shutil.copy(other, sound / "flight" / "copy.bin")).startswith("unverified")
    shutil.copy(other, sound / "flight")
    assert standing(sound).startswith("unverified")


def test_exporting_again_keeps_a_violation(command, standing, title, broken):
    assert "violated" in command("export", broken, "--precision", "float32", "--cfs").out
    [table] = broken.rglob("*.tbl")
    assert standing(broken).startswith("violated")
    assert standing(table) == standing(broken)
    assert title(broken) == "violated"


def test_a_violation_outlives_the_flight_folder(command, standing, broken):
    shutil.rmtree(broken / "flight")
    assert "violated" in command("export", broken).out
    assert standing(broken).startswith("violated")


def test_an_easier_truth_keeps_a_violation(command, standing, title, broken):
    ending = command("simulate", broken, "--samples", FLIGHTS, *EASIER, "--require-holds")
    assert sigmasteer.Verification.load(broken).verdict == "holds"
    assert (ending.code, "in its own scenario: violated" in ending.out) == (5, True)
    assert standing(broken).startswith("violated")
    assert title(broken) == "violated"


def test_a_harder_truth_does_not_condemn_the_table(command, standing, sound):
    harder = "--set", "navigation.position_3sigma=90 m"
    assert command("simulate", sound, "--samples", FLIGHTS, *harder).code == 4
    assert standing(sound).startswith("holds")


def test_an_edited_design_loses_its_verdict(command, standing, title, sound):
    path = sound / "design.json"
    text, count = re.subn(r'("max_3sigma": )"[^"]*"', r'\1"1 mm"', path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    ending = command("report", sound)
    assert (count, ending.code, "was changed after it was flown" in ending.err) == (1, 2, True)
    assert standing(sound).startswith("never flown")
    command("export", sound)
    assert title(sound) == "not flown"


def test_require_holds_passes_nothing_else(command, sound, broken):
    few, enough = ("--samples", 10), ("--samples", FLIGHTS)
    assert command("simulate", sound, *few).code == 0
    assert command("simulate", sound, *few, "--require-holds").code == 5
    assert command("simulate", sound, *enough, "--require-holds").code == 0
    assert command("simulate", broken, *enough, "--require-holds").code == 4


def test_a_run_that_is_too_close_to_tell_still_writes_its_results(command, scenario, tmp_path):
    scenario.write_text(HOLD + '[method]\nkind = "lqr"')
    out = tmp_path / "out"
    assert command("run", scenario, "--out", out, "--samples", 10, "--require-holds").code == 5
    assert sigmasteer.Verification.load(out).verdict == "too close to tell"
    assert (out / "report.html").is_file()
