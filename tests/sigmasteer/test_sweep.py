import csv
import io
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmasteer
from ground import optimise
from sigmasteer.trade_plot import trade_figure, trade_plot
from sigmasteer.trade_table import as_csv
from tests.simulation_kit import HOLD, loopback_cluster

KEY = "constraints[0].max_3sigma"
VALUES = ["10 m", "1 cm", "30 m"]  # navigation error puts the second out of reach
NOISY = f"""{HOLD}
[navigation]
position_3sigma = "1 m"
[method]
kind = "linear_covariance"  # which is exact here, and quick
"""

SCRIPT = f"""
import sigmasteer
print("started")
sigmasteer.sweep("noisy.toml", "out", {{{KEY!r}: {VALUES}}}, samples=1000, workers=2)
"""


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """By two processes, from a script that has no `if __name__ == "__main__"`."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "noisy.toml").write_text(NOISY)
    (folder / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    complaints = [line for line in done.stderr.splitlines() if not line.startswith("sweep [")]
    assert (done.returncode, done.stdout, complaints) == (0, "started\n", [])
    return folder


def table(out):
    with (out / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def test_an_infeasible_point_does_not_stop_the_sweep(swept, command):
    tight, impossible, loose = table(swept / "out")
    assert [row[KEY] for row in (tight, impossible, loose)] == VALUES
    assert (impossible["verdict"], impossible["dv99"]) == ("infeasible", "")
    assert "spread of position" in impossible["reason"]
    assert float(tight["dv99_bound"]) > float(loose["dv99_bound"])
    assert (swept / "out" / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert command("inspect", swept / "out" / loose["folder"]).code == 0


def test_an_interrupted_sweep_resumes_and_a_changed_one_starts_again(
    swept, command, scenario, tmp_path, monkeypatch
):
    real, tried = optimise.optimise, []

    def counted(scenario):
        tried.append(scenario.to_dict()["constraints"][0]["max_3sigma"])
        if len(tried) in (3, 6):
            raise KeyboardInterrupt
        return real(scenario)

    monkeypatch.setattr(optimise, "optimise", counted)
    scenario.write_text(NOISY)
    out, vary = tmp_path / "out", f"{KEY}={','.join(VALUES)}"
    sweep = "sweep", scenario, "--out", out, "--vary", vary, "--samples", 1000, "--workers", 1
    assert command(*sweep).code == 130
    assert [row["verdict"] for row in table(out)][1:] == ["infeasible", "pending"]
    ending = command(*sweep)
    assert (ending.code, tried, table(out)) == (0, [*VALUES, "30 m"], table(swept / "out"))
    assert "infeasible" in ending.out

    command(
        "simulate", out / table(out)[0]["folder"], "--samples", 1000, "--fault", "missed-burn:0"
    )
    assert (command(*sweep).code, tried[4:], table(out)) == (0, ["10 m"], table(swept / "out"))

    scenario.write_text(NOISY.replace("40 min", "45 min"))
    assert command(*sweep).code == 130
    assert [row["verdict"] for row in table(out)] == ["pending"] * 3
    assert not (out / "sweep.png").exists()


def test_a_point_that_fails_is_reported_and_tried_again(command, scenario, tmp_path, monkeypatch):
    def broken(scenario):
        raise sigmasteer.ToolError("the disk is full")

    sweep = "sweep", scenario, "--out", tmp_path, "--vary", "schedule.nodes=3", "--samples", 100
    with monkeypatch.context() as patch:
        patch.setattr(optimise, "optimise", broken)
        ending = command(*sweep)
    assert (ending.code, "failed: the disk is full" in ending.out) == (2, True)
    assert command(*sweep).code == 0


def test_a_cluster_gives_the_same_table(swept, tmp_path):
    with loopback_cluster(tmp_path, workers=1) as cluster:
        options = {"samples": 1000, "scheduler": cluster.scheduler_address}
        sigmasteer.sweep(swept / "noisy.toml", tmp_path, {KEY: VALUES[1:]}, **options)
    assert table(tmp_path) == table(swept / "out")[1:]


@pytest.mark.filterwarnings("error")
def test_any_values_can_be_plotted():
    costs = "dv99", "dv99_error", "dv99_bound", "dv_mean", "dv_mean_error", "dv_unit"
    nothing = {"verdict": "infeasible", "objective": "dv99", **dict.fromkeys(costs)}
    rows = [nothing | {"a": a, "b": b} for a in ("$x^$", [1, 2], "3 m") for b in (1, "$\\")]
    assert trade_plot(rows, ["a", "b"]).startswith(b"\x89PNG")


def test_sparser_tracking_costs_more(command, scenario, tmp_path):
    fix = '[[filter.measurements]]\nkind = "position"\nsigma = "3 m"\nevery = "1 min"\n'
    scenario.write_text(HOLD + fix + "[method]\nkind = 'linear_covariance'")
    vary = "--vary", "filter.measurements[0].every=2 min, 10 min"
    ending = command("sweep", scenario, "--out", tmp_path, *vary, "--samples", 2000, "--workers", 1)
    often, seldom = (float(row["dv_mean"]) for row in table(tmp_path))
    assert (ending.code, often < seldom) == (0, True)


def test_the_plot_leads_with_the_cost_that_was_minimised_and_places_values_to_scale():
    def row(every, cost):
        costs = {"dv_mean": cost, "dv99": 3 * cost, "dv99_bound": 4 * cost, "dv_unit": "km/s"}
        errors = {"dv_mean_error": 0, "dv99_error": 0}
        return {"every": every, "verdict": "holds", "objective": "expected_dv", **costs, **errors}

    rows = [row("2 h", 1e-4), row("1 day", 4e-4), row("30 min", 5e-5)]
    mean, tail = trade_figure(rows, ["every"]).axes
    assert (mean.get_ylabel(), tail.get_ylabel()) == ("mean ΔV (m/s)", "ΔV99 (m/s)")
    assert mean.lines[0].get_xydata().ravel() == pytest.approx([0.5, 0.05, 2, 0.1, 24, 0.4])


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text('=+-@ \t\r\n;,"1eA(', max_size=8))
def test_no_cell_is_a_formula(text):
    written = as_csv([{text: text, "number": -0.01}])
    for delimiter in ",;\t":  # as spreadsheets of different countries part the cells
        for cell in (
            c for row in csv.reader(io.StringIO(written), delimiter=delimiter) for c in row
        ):
            if cell.lstrip().startswith(tuple("=+-@")):
                float(cell.partition(",")[0])  # a number, such as -1
    kept, number = list(csv.reader(io.StringIO(written)))[1]
    assert (kept.replace("'", ""), number) == (text.replace("\r", "\n"), "-0.01")
