"""Design a model of 32 states: sixteen pendulums in a row, joined by springs.

python -m benchmarks.chain OUT
"""

import sys

import sympy

import sigmasteer

PENDULUMS = 16


def scenario() -> sigmasteer.Scenario:
    """Every fourth pendulum can be struck, and the row must end with a smaller spread."""
    angles, rates = (sympy.symbols(f"{name}0:{PENDULUMS}") for name in ("angle", "rate"))
    beside = (0, *angles, 0)
    equations = dict(zip(angles, rates, strict=True))
    for index, (angle, rate) in enumerate(zip(angles, rates, strict=True)):
        equations[rate] = beside[index] - 2 * angle + beside[index + 2] - sympy.sin(angle)
    return sigmasteer.Scenario(
        name="chain",
        dynamics=sigmasteer.equations(
            equations, impulse=rates[1::4], position=angles, velocity=rates
        ),
        initial={
            "state": [0.2] * PENDULUMS + [0] * PENDULUMS,
            "position_3sigma": 0.06,
            "velocity_3sigma": 0.06,
        },
        schedule={"duration": 20, "nodes": 21},
        constraints=[{"kind": "spread", "of": "position", "at": "final", "max_3sigma": 0.035}],
    )


if __name__ == "__main__":
    sigmasteer.export(sigmasteer.design(scenario()), sys.argv[1])
