"""Designs with nodes at an NRHO's perilune, where errors are far from linear."""

from pathlib import Path

import pytest

from ground.optimise import optimise
from ground.problem.scenario import Scenario

EXAMPLES = Path(__file__).parents[2] / "examples"
APOLUNE = {"state": [1.020165992422, 0, -0.180786216197, 0, -0.099178599062, 0]}
SAVES_LESS = pytest.mark.xfail(strict=True, reason="it ends at a local optimum without them")


@pytest.mark.parametrize("limit", [pytest.param("64 km", marks=SAVES_LESS), "100 km"])
def test_burns_at_the_perilune_of_an_nrho_save_fuel(limit):
    nrho = Scenario.load(EXAMPLES / "halo_cut4.toml").changed(
        {
            "initial": APOLUNE | {"position_3sigma": "10 km", "velocity_3sigma": "0.3 m/s"},
            "target": APOLUNE,
            "schedule": {"duration": 3 * 1.486632913167, "nodes": 13},
            "guess": None,
            "constraints[0].max_3sigma": limit,
            "method.dense_check": False,
        }
    )
    without = optimise(nrho.changed({"schedule.no_burn": [2, 6, 10]}))
    assert optimise(nrho).dv99_bound < 0.97 * without.dv99_bound


def nrho_of_two_turns(nodes, **changes):
    usual = {
        "initial": APOLUNE | {"position_3sigma": "20 km", "velocity_3sigma": "0.2 m/s"},
        "target": APOLUNE,
        "schedule": {"duration": 2 * 1.486632913167, "nodes": nodes},
        "guess": None,
        "method": {"objective": "expected_dv"},
        "navigation": {"position_3sigma": "1 km", "velocity_3sigma": "1 cm/s"},
        "constraints": [{"kind": "spread", "of": "position", "at": "final", "max_3sigma": "40 km"}],
    }
    return Scenario.load(EXAMPLES / "halo_cut4.toml").changed(usual).changed(changes)


def test_nodes_at_perilune_that_may_not_burn_change_nothing():
    plain = optimise(nrho_of_two_turns(3))
    more = optimise(nrho_of_two_turns(5, **{"schedule.no_burn": [1, 3]}))
    assert more.dv_mean == pytest.approx(plain.dv_mean, rel=0.01)
    assert {each.engine for each in more.stages} == {"riccati"}


def test_burns_at_perilune_are_tried_once_a_design_without_them_holds():
    without = optimise(nrho_of_two_turns(5, **{"schedule.no_burn": [1, 3]}))
    design = optimise(nrho_of_two_turns(5))
    assert any("close approaches" in each.next for each in design.stages)
    assert design.gain[[1, 3]].any()
    assert design.dv_mean < 0.95 * without.dv_mean
