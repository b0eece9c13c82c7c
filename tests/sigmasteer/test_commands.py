import json
import re

import pytest

from tests.flight_kit import need
from tests.simulation_kit import HOLD


def test_the_stages_one_by_one_give_what_run_gives(command, scenario, finished, contents, tmp_path):
    out = tmp_path / "new" / "out"
    design = command("design", scenario, "--out", out)
    assert re.search(r"ΔV99 bound 0\.\d+ m/s", design.out)
    scenario.unlink()  # the later stages need nothing but design.json
    endings = [design, command("export", out), command("simulate", out, "--samples", "2e3")]
    endings.append(command("report", out))
    assert [(ending.code, ending.err) for ending in endings] == [(0, "")] * 4
    assert contents(out) == contents(finished)
    stored = json.loads((out / "verification.json").read_text())
    assert (stored["samples"], stored["seed"]) == (2000, 0)
    assert 0 < stored["dv_mean"] < stored["dv99"] < stored["dv99_bound"]
    for check in stored["constraints"]:
        assert re.search(f"{check['label']} .* {check['verdict']}\n", endings[2].out)


def test_the_starter_runs_and_its_optional_tables_are_valid(command, tmp_path, no_figures):
    path = tmp_path / "my mission.toml"
    assert command("init", path).code == 0
    assert "my_mission is valid" in command("check", path).out
    options = "--samples", 20_000, "--precision", "float32", "--cfs"
    ending = command("run", path, "--out", tmp_path / "out", *options)
    assert ending.code == 0
    assert all(text in ending.out for text in ("spread of position", "float32 on host", "CRC-16"))
    assert "float32" in command("inspect", tmp_path / "out").out
    path.write_text(re.sub(r"^#(?=[\[a-z])", "", path.read_text(), flags=re.MULTILINE))
    assert "burn size at most 50 cm/s: at 8 nodes" in command("check", path).out


def test_a_design_that_was_not_flown_has_a_report_without_a_verdict(
    command, scenario, tmp_path, no_figures
):
    command("design", scenario, "--out", tmp_path)
    assert command("report", tmp_path).code == 0
    assert "not flown" in (tmp_path / "report.html").read_text().lower()


def test_init_never_overwrites(command, scenario):
    ending = command("init", scenario)
    assert (ending.code, scenario.read_text()) == (2, HOLD)
    assert "exists" in ending.err


def test_a_violation_exits_4_with_its_results_written(command, out):
    change = "navigation.position_3sigma=90 m"
    ending = command("simulate", out, "--samples", 2000, "--set", change)
    stored = json.loads((out / "verification.json").read_text())
    assert (ending.code, stored["verdict"]) == (4, "violated")
    assert stored["truth"] == {"navigation.position_3sigma": "90 m"}
    assert "VIOLATED" in ending.out


def test_a_baseline_that_breaks_a_limit_exits_4_from_run(command, scenario, tmp_path, no_figures):
    tight = HOLD.replace('"final"', '"all"').replace('max_3sigma = "30 m"', 'max_3sigma = "20 m"')
    scenario.write_text(tight + '[method]\nkind = "lqr"')
    ending = command("run", scenario, "--out", tmp_path / "out", "--samples", 2000)
    assert ending.code == 4
    assert "note: A baseline" in ending.out
    assert (tmp_path / "out" / "report.html").is_file()


def test_changes_apply_on_top_of_another_truth(command, out, scenario):
    scenario.write_text(HOLD.replace("7000 km", "7001 km"))
    command("simulate", out, "--samples", 100, "--truth", scenario, "--set", "constraints=")
    truth = json.loads((out / "verification.json").read_text())["truth"]
    assert truth == {"dynamics.chief_radius": "7001 km", "constraints": None}


def test_a_missed_burn_is_seen(command, out):
    ending = command("simulate", out, "--samples", 2000, "--fault", "missed-burn:0")
    assert ending.code == 4
    assert "with missed-burn:0" in ending.out


def test_the_emulator_gives_the_hosts_statistics(command, out):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    results = []
    for options in (["--samples", 200], ["--target", "emulator", "--fault", "corrupt-upload:1"]):
        assert command("simulate", out, *options).code == 0
        results.append(json.loads((out / "verification.json").read_text()))
    host, emulated = results
    assert (host.pop("controller"), "Cortex-M4" in emulated.pop("controller")) == ("host", True)
    assert (host.pop("nominal"), emulated.pop("nominal")) == (True, False)
    assert host == emulated


def test_a_warm_start_reaches_the_same_cost_and_may_have_other_nodes(command, scenario, out):
    cold = json.loads((out / "design.json").read_text())
    assert command("design", scenario, "--out", out, "--start", out).code == 0
    warm = json.loads((out / "design.json").read_text())
    assert warm["iterations"] <= cold["iterations"]
    assert warm["dv99_bound"] == pytest.approx(cold["dv99_bound"], rel=0.01)
    scenario.write_text(HOLD.replace("nodes = 5", "nodes = 4"))
    assert command("design", scenario, "--out", out, "--start", out).code == 0
    assert len(json.loads((out / "design.json").read_text())["times"]) == 4


def test_a_time_limit_that_passes_before_any_check_leaves_no_design(command, scenario, tmp_path):
    ending = command("design", scenario, "--out", tmp_path / "late", "--time-limit", "1e-9")
    assert (ending.code, "the time limit passed" in ending.err) == (3, True)
    assert not (tmp_path / "late" / "design.json").exists()


def test_solver_writes_a_project(command, scenario, tmp_path):
    scenario.write_text(HOLD.replace("nodes = 5", "nodes = 3"))
    assert command("solver", scenario, "--out", tmp_path / "solver").code == 0
    assert (tmp_path / "solver" / "Makefile").is_file()
    assert (tmp_path / "solver" / "example" / "example_data.h").stat().st_size > 1000
