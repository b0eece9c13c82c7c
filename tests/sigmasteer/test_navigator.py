"""The user's own navigator, another tuning, and what each does to a table's standing."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sigmasteer
from codegen.export import Export, export
from codegen.standing import read_standing
from onboard_sim.flying.link.emulator import COMPILER, EMULATOR, emulated_controller
from onboard_sim.flying.navigator_code import other_code
from onboard_sim.simulate import simulate
from tests.flight_kit import need
from tests.simulation_kit import regulator, sighted

HEADER = """
#include "sgs_controller.h"
typedef struct { double range; } craft_navigator;
sgs_status craft_navigator_init(craft_navigator *it);
sgs_status craft_navigator_measure(craft_navigator *it, int64_t time, uint32_t channel, const double values[]);
sgs_status craft_navigator_burn(craft_navigator *it, int64_t time, const sgs_real burn[]);
sgs_status craft_navigator_predict(const craft_navigator *it, int64_t time, sgs_real state[]);
"""  # noqa: E501
# It takes the spacecraft to be at rest, as far behind the chief as the last range says.
SOURCE = """
#include "craft_navigator.h"
sgs_status craft_navigator_init(craft_navigator *it) { it->range = 1; return SGS_OK; }
sgs_status craft_navigator_measure(craft_navigator *it, int64_t time, uint32_t channel, const double values[])
{ if (channel) return SGS_REJECTED; it->range = values[0]; return SGS_OK; }
sgs_status craft_navigator_burn(craft_navigator *it, int64_t time, const sgs_real burn[]) { return SGS_OK; }
sgs_status craft_navigator_predict(const craft_navigator *it, int64_t time, sgs_real state[])
{ for (int i = 0; i < 6; i++) state[i] = i == 1 ? -it->range : 0; return SGS_OK; }
"""  # noqa: E501


@pytest.fixture
def out(tmp_path):
    sigmasteer.export(replace(sighted(), knowledge=sighted().covariance), tmp_path / "out")
    return tmp_path / "out"


@pytest.fixture
def own(tmp_path):
    (tmp_path / "craft_navigator.h").write_text(HEADER)
    (tmp_path / "craft_navigator.c").write_text(SOURCE)
    return tmp_path


def test_the_users_own_is_flown_and_decides_nothing(out, own, command):
    ending = command("simulate", out, "--samples", 100, "--navigator", own)
    result = sigmasteer.Verification.load(out)
    assert ending.code == 4 and "on board, navigator" in ending.out and not result.nominal
    assert result.knowledge.rejected == 100 * 2 * 8
    assert result.knowledge.covariance[:, 0, 0] == pytest.approx(result.flown.covariance[:, 0, 0])
    assert read_standing(out / "flight").verdict == "never flown"
    assert command("report", out).code == 0

    (own / "craft_navigator.c").write_text("not C")
    assert "craft_navigator.c:1" in command("simulate", out, "--navigator", own).err
    assert "holds no craft_navigator.h" in command("simulate", out, "--navigator", out).err


def test_a_copy_of_the_exported_one_flies_as_that_does(out):
    copied = sigmasteer.simulate(out, samples=20, navigator=out / "flight/navigator", save=False)
    plain = sigmasteer.simulate(out, samples=20, save=False)
    assert (copied.knowledge.claimed == plain.knowledge.claimed).all()
    assert copied.dv_mean == plain.dv_mean


def test_a_tuning_is_tried_and_once_exported_earns_its_own_standing(out, command):
    sigmasteer.simulate(out, samples=20)
    before = read_standing(out / "flight")
    doubled = "--tune", "filter.measurements[1].sigma=4 mrad"
    command("simulate", out, "--samples", 100, *doubled)
    tried = sigmasteer.Verification.load(out)
    assert tried.knowledge.nees[1:].mean() < 0.8 and tried.truth == {}
    assert read_standing(out / "flight").deciding == before.deciding

    assert command("export", out, *doubled).code == 0
    assert before.verdict != read_standing(out / "flight").verdict == "never flown"
    assert not (out / "verification.json").exists()
    flown = sigmasteer.simulate(out, samples=100)
    assert flown.nominal and flown.dv_mean == tried.dv_mean
    assert (
        read_standing(out / "flight").deciding.navigator
        == flown.navigator_crc32
        != before.navigator
    )


def test_an_export_from_before_the_navigator_is_still_flown(out):
    right = sigmasteer.simulate(out, samples=20, save=False)
    export(sighted().schedule, out / "flight")
    manifest = json.loads((out / "flight/sgs_export.json").read_text())
    del manifest["navigator_crc32"], manifest["files"]["sgs_sequencer.c"]
    (out / "flight/sgs_export.json").write_text(json.dumps(manifest))
    found = sigmasteer.simulate(out, samples=20)
    assert found.dv_mean == right.dv_mean and "has no navigator" in str(found)
    assert read_standing(out / "flight").verdict == found.verdict


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_emulator_runs_the_whole_program_and_fires_the_hosts_burns(tmp_path, own, precision):
    need(COMPILER, EMULATOR)
    out = sigmasteer.export(sighted(), tmp_path / "out", precision=precision).parent
    options = {"faults": ["reset:1"]} if precision == "float64" else {"navigator": own}
    host, target = (
        sigmasteer.simulate(out, samples=10, target=where, save=False, **options)
        for where in ("host", "emulator")
    )
    assert "ran on this machine" not in str(target)
    np.testing.assert_allclose(target.burns.mean, host.burns.mean, rtol=1e-9)
    np.testing.assert_allclose(target.scatter.closed_loop, host.scatter.closed_loop, rtol=1e-9)


def test_firmware_whose_navigator_differs_is_blamed_for_it(out, own):
    need(COMPILER, EMULATOR)
    theirs = other_code(sighted(), Export.load(out / "flight"), own, {})
    with (
        emulated_controller(out / "flight", theirs) as target,
        pytest.raises(sigmasteer.ToolError, match=r"same navigator here gives.* is the target's"),
    ):
        simulate(sighted(), target, samples=10)


def test_a_diverging_filter_fails_the_table_until_its_remedy_is_exported(tmp_path):
    """Metre ranging from the Earth, against a first error of 1,500 km on the way to Mars."""
    tracking = [
        {"kind": kind, "to": "Earth", "sigma": sigma, "every": "10 min", "windows": [[0, "4 h"]]}
        | {"windows_repeat": "10 d"}
        for kind, sigma in (("range", "1 m"), ("range_rate", "0.1 mm/s"))
    ]
    tables = tomllib.loads((Path(__file__).parents[2] / "examples/mars_tracked.toml").read_text())
    tables |= {"filter": {"measurements": tracking}, "schedule": {"duration": "29 d", "nodes": 3}}
    tables["constraints"][0]["max_3sigma"] = 1e6
    del tables["target"]
    design = regulator(sigmasteer.Scenario(**tables))
    sigmasteer.export(design, tmp_path)
    result = sigmasteer.simulate(tmp_path, samples=50)
    assert result.knowledge.diverged > 10 and "filter.second_order = 100" in str(result)
    assert read_standing(tmp_path / "flight").verdict == "violated"

    sigmasteer.export(design, tmp_path, tuning={"filter.second_order": 100})
    assert read_standing(tmp_path / "flight").verdict == "violated"
    assert sigmasteer.simulate(tmp_path, samples=50).knowledge.diverged == 0
    assert read_standing(tmp_path / "flight").verdict == "holds"
