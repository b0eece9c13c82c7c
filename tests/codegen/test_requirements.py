import re

import numpy as np
import pytest

from codegen.export import export
from codegen.standing import NOTICE, Trial, stamp
from tests.flight_kit import law, states_at
from tests.simulation_kit import RATE, hold, regulator, sighted


def stated(design, folder, **options):
    text = (
        export(design.schedule, folder, design=design, **options).read("REQUIREMENTS.txt").decode()
    )
    rows = [list(map(float, row.split())) for row in re.findall(r"(?m)^ +\d[\d .e+-]+$", text)]
    return " ".join(text.split()), rows


def test_they_state_the_scenarios_own_figures(tmp_path):
    scenario = hold(
        navigation={"position_3sigma": "6 m", "velocity_3sigma": "3 mm/s"},
        execution={"timing": "2 s", "max_burn": "0.2 m/s", "proportional_magnitude": "1 %"},
    )
    design = regulator(scenario)
    text, rows = stated(design, tmp_path)
    assert float(re.search(r"rotate about z at (\S+)", text)[1]) == pytest.approx(RATE)
    assert "to within 2 s" in text and "up to 0.0002 km/s" in text and "1% of its size" in text
    assert rows[3] == [3, 1800, 0.002, 0.002, 0.002, 1e-6, 1e-6, 1e-6]
    edge = np.linalg.norm(
        law(design, 0, states_at(design.schedule, 0, 20_000, radius=1)), axis=1
    ).max()
    assert rows[4][-1] == pytest.approx(edge, rel=0.03)


def test_what_the_scenario_leaves_out_must_be_absent(tmp_path):
    orbit = {"dynamics": {"model": "two_body", "gm": 398600}, "initial.position": [7000, 0, 0]}
    text, _ = stated(regulator(hold().changed(orbit | {"initial.velocity": [0, 7.5, 0]})), tmp_path)
    for words in (
        "do not rotate",
        "very time",
        "shall be exact",
        "delivered exactly",
        "not saturate",
    ):
        assert words in text


def test_the_cfs_folder_carries_them_and_the_standing(tmp_path):
    text, _ = stated(sighted(), tmp_path, cfs=True, tuning={"filter.gate": 4})
    assert "with filter.gate = 4" in text and "up to 100 s before it" in text
    stamp(
        tmp_path,
        Trial(verdict="violated", samples=9, seed=0, precision="float64", crc32=1, digest="d"),
    )
    assert "Standing: violated" in (tmp_path / NOTICE).read_text()
    for name in "REQUIREMENTS.txt", NOTICE, "sgs_standing.json":
        assert (tmp_path / "cfs" / name).read_bytes() == (tmp_path / name).read_bytes()
