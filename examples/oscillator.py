"""Steer two coupled Duffing oscillators, a model of the user's own, with and without a skew limit.

    python examples/oscillator.py OUT

The problem is that of Qi's statistical_moment_steering example.
"""

import sys
from pathlib import Path

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import sigmasteer

x, y, vx, vy = sympy.symbols("x y vx vy")
A, B, K = 0.25, 0.75, 0.5
RATES = {x: vx, y: vy, vx: -A * x - B * x**3 - K * (x - y), vy: -A * y - B * y**3 - K * (y - x)}


def reference_arc() -> tuple[np.ndarray, np.ndarray, float]:
    """The start, end and duration of the free arc from x = 2 that ends with y = vx = 0."""
    rates = sympy.lambdify(("t", list(RATES)), list(RATES.values()))

    def end(speed: float, duration: float) -> np.ndarray:
        arc = solve_ivp(rates, (0, duration), [2, 0, 0, speed], "DOP853", rtol=1e-11, atol=1e-12)
        return arc.y[:, -1]

    speed, duration = fsolve(lambda unknowns: end(*unknowns)[1:3], [5, 12])
    return np.array([2, 0, 0, speed]), end(speed, duration), duration


def scenarios() -> list[sigmasteer.Scenario]:
    start, end, duration = reference_arc()
    spread = {"kind": "spread", "of": "position", "at": "final", "max_3sigma": 0.25}
    skewness = {"kind": "skewness", "of": "position", "at": "final", "max": 0.1}
    plain = sigmasteer.Scenario(
        name="oscillator",
        dynamics=sigmasteer.equations(RATES, position=[x, y], velocity=[vx, vy]),
        initial={"state": start, "state_3sigma": 0.15},
        target={"state": end},
        schedule={"duration": duration, "nodes": 15},
        constraints=[spread],
    )
    return [plain, plain.changed({"name": "oscillator_skew", "constraints": [spread, skewness]})]


if __name__ == "__main__":
    passed = True
    for scenario in scenarios():
        verification = sigmasteer.run(scenario, Path(sys.argv[1]) / scenario.name)
        print(verification)
        passed &= verification.verdict != "violated"
    sys.exit(not passed)
