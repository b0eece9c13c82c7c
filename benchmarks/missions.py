"""Design and fly missions that are not among the examples, all with default settings.

    python -m benchmarks.missions [NAME ...]

Orbits are from the JPL three-body periodic orbit catalogue. Each is designed twice, without and
with its spread limit, to show what the limit costs.
"""

import sys
import time
from typing import NamedTuple

import sigmasteer
from benchmarks.harness import fly, header, row, verdict

EARTH_MOON = {
    "model": "cr3bp",
    "mass_ratio": 0.01215058560962404,
    "length_unit": "389703.264829278 km",
    "time_unit": "382981.289129055 s",
}
EARTH = {"model": "two_body", "gm": "398600.4418 km^3/s^2"}


class Orbit(NamedTuple):
    state: tuple[float, float, float, float, float]  # x, y, z, vx, vy
    period: float
    revolutions: int
    nodes: int
    position_3sigma: str
    velocity_3sigma: str
    limit: str  # on the spread of position


ORBITS = {
    "l1_halo": Orbit((0.8233908198, 0, 0.0009894137, 0, 0.1263427298),
                     2.7430007981, 2, 17, "10 km", "10 cm/s", "11 km"),
    "l1_halo_tall": Orbit((0.8350145291, 0, 0.5199568228, 0, 0.1615698701),
                          2.798774729, 1, 11, "30 km", "1 m/s", "50 km"),
    "l2_halo": Orbit((1.1599142517, 0, -0.1249310414, 0, -0.2087775924),
                     3.2683796978, 2, 15, "100 km", "50 cm/s", "110 km"),
    "nrho": Orbit((1.0194950346, 0, -0.1802958906, 0, -0.0976862783),
                  1.477763511, 3, 16, "10 km", "10 cm/s", "20 km"),
    "dro": Orbit((0.9109268205, 0, 0, 0, 0.4873929249),
                 1.0673527928, 3, 13, "20 km", "2 m/s", "150 km"),
    "l1_lyapunov": Orbit((0.6447892149, 0, 0, 0, 0.7644263661),
                         6.5521377851, 1, 15, "5 km", "3 cm/s", "10 km"),
    "l4_planar": Orbit((0.4878494134, 0.8659859356, 0, -6.23821e-05, 2.50129e-05),
                       6.5826921583, 1, 11, "50 km", "3 m/s", "600 km"),
}  # fmt: skip


def spread(limit: str, at: str) -> dict[str, str]:
    return {"kind": "spread", "of": "position", "at": at, "max_3sigma": limit}


def station_keeping(name: str) -> sigmasteer.Scenario:
    (x, y, z, vx, vy), period, revolutions, nodes, position, velocity, limit = ORBITS[name]
    state = {"position": [x, y, z], "velocity": [vx, vy, 0]}
    return sigmasteer.Scenario(
        name=name,
        dynamics=EARTH_MOON,
        initial=state | {"position_3sigma": position, "velocity_3sigma": velocity},
        target=state,
        schedule={"duration": revolutions * period, "nodes": nodes},
        constraints=[spread(limit, "all")],
    )


def transfers() -> list[sigmasteer.Scenario]:
    to_geo = sigmasteer.Scenario(
        name="leo_to_geo",
        dynamics=EARTH,
        initial={
            "position": [6778, 0, 0],
            "velocity": [0, 6.7393, 3.6592],
            "position_3sigma": "1 km",
            "velocity_3sigma": "3 m/s",
        },
        target={"position": [-42164, 0, 0], "velocity": [0, -3.0747, 0]},
        schedule={"duration": "5.29 h", "nodes": 9},
        constraints=[spread("10 km", "final")],
    )
    raising = sigmasteer.Scenario(
        name="orbit_raising",
        dynamics=EARTH,
        initial={
            "position": [7000, 0, 0],
            "velocity": [0, -1.0502, 7.4726],
            "position_3sigma": "10 km",
            "velocity_3sigma": "5 m/s",
        },
        target={"position": [0, -1044, 7427], "velocity": [-7.2902, 0, 0]},
        schedule={"duration": "3.85 h", "nodes": 13},
        constraints=[
            spread("30 km", "final"),
            {"kind": "skewness", "of": "position", "at": "final", "max": 0.02},
        ],
    )
    return [to_geo, raising]


def scenarios() -> list[sigmasteer.Scenario]:
    return [*map(station_keeping, ORBITS), *transfers()]


def main() -> int:
    header("Mission", "Iterations", "Seconds", "Bound", "Unlimited", "Spread/limit", "Verdict")
    passed = True
    for scenario in scenarios():
        if sys.argv[1:] and scenario.name not in sys.argv[1:]:
            continue
        started = time.perf_counter()
        design = sigmasteer.design(scenario)
        seconds = time.perf_counter() - started
        free = sigmasteer.design(scenario.changed({"constraints[0]": None}))
        verification = fly(design)
        passed &= verification.verdict != "violated"
        margin = design.margins[1]
        row(
            f"`{scenario.name}`",
            design.iterations,
            f"{seconds:.1f}",
            *(f"{1e3 * each.dv99_bound:.4f}" for each in (design, free)),
            f"{margin.value / margin.upper:.3f}",
            verdict(verification),
        )
    return not passed


if __name__ == "__main__":
    sys.exit(main())
