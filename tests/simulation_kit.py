"""Small scenarios, and designs for them that owe nothing to the optimiser."""

import tomllib
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chi2

from codegen.export import export
from ground.problem.design import Design
from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.controller import HostController

HOLD = """
name = "hold"

[dynamics]
model = "clohessy_wiltshire"
gm = "398600 km^3/s^2"
chief_radius = "7000 km"

[initial]
position = [0, -1, 0]
velocity = [0, 0, 0]
position_3sigma = "30 m"
velocity_3sigma = "3 cm/s"

[target]
position = [0, -1, 0]
velocity = [0, 0, 0]

[schedule]
duration = "40 min"
nodes = 5

[[constraints]]
kind = "spread"
of = "position"
at = "final"
max_3sigma = "30 m"
"""

RATE = (398600 / 7000**3) ** 0.5  # of the chief
HILL = np.eye(6, k=3)  # d(state)/dt = HILL · state
HILL[3, 0], HILL[3, 4], HILL[4, 3], HILL[5, 2] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)


def van_loan(duration, density):
    """The covariance that white acceleration adds in that motion."""
    noise = np.diag([0.0, 0, 0, 1, 1, 1])
    blocks = expm(duration * np.block([[HILL, noise], [0 * HILL, -HILL.T]]))
    return density**2 * blocks[:6, 6:] @ blocks[:6, :6].T


def hold(**changes):
    """Station-keeping a kilometre behind a chief. The motion is linear, so all stays Gaussian."""
    return Scenario(**tomllib.loads(HOLD) | changes)


def regulator(scenario, effort=1.0):
    """LQR about the coasting mean, with its linear forecast under navigation error."""
    mission = mission_of(scenario)
    plant, nx, nu = mission.plant, mission.dynamics.nx, mission.dynamics.nu
    mean, matrices = [mission.coasted(mission.initial.mean[None])[0]], []
    for node in range(len(mission.times) - 1):
        end, flow = mission.dynamics.linearise(mean[-1][None], *mission.times[node : node + 2])
        mean.append(end[0])
        a, impulse = flow[0, :, :nx], mission.dynamics.impulse
        matrices.append((a, flow[0, :, nx:] if impulse is None else a @ impulse))

    variances = np.diag(mission.initial.covariance)
    weight = value = np.diag(1 / variances)
    price = effort / (variances[-1] / mission.pricing.fuel[0] ** 2) * np.eye(nu)
    gains = []
    for a, b in reversed(matrices):
        gains.insert(0, -np.linalg.solve(price + b.T @ value @ b, b.T @ value @ a))
        value = weight + a.T @ value @ (a + b @ gains[0])

    noise = plant.noise.navigation @ plant.noise.navigation.T
    covariance, burn_sigma = [mission.initial.covariance], []
    for (a, b), gain in zip(matrices, gains, strict=True):
        burn_sigma.append(np.linalg.eigvalsh(gain @ (covariance[-1] + noise) @ gain.T)[-1] ** 0.5)
        closed = a + b @ gain
        covariance.append(closed @ covariance[-1] @ closed.T + b @ gain @ noise @ gain.T @ b.T)
    covariance = np.array(covariance)
    bound = float(chi2.ppf(0.99, nu) ** 0.5 * mission.pricing.fuel @ burn_sigma)
    return Design(
        scenario=scenario,
        converged=True,
        iterations=0,
        times=mission.times,
        mean=np.array(mean),
        feedforward=np.zeros((len(gains), nu)),
        gain=np.array(gains),
        dv99_bound=bound,
        dv_mean=0.0,
        cost=bound,
        covariance=covariance,
        skewness=np.zeros((len(mean), nx)),
        kurtosis=np.full((len(mean), nx), 3.0),
        burn_sigma=np.array(burn_sigma),
        envelope=chi2.ppf(0.999, nx) * ((covariance + covariance.mT) / 2 + noise),
        margins=(),
        rule="none",
        points=0,
        solver="riccati",
        notes=(),
        history=(),
    )


def compiled(design, folder, precision="float64"):
    return HostController(export(design.schedule, folder, precision, design=design).folder)


@contextmanager
def loopback_cluster(folder, workers=2):
    """A Dask scheduler and its worker processes, with every port on loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
        silence_logs=50,
    ) as cluster:
        yield cluster


RANGE = {"kind": "range", "to": [0, 0, 0], "sigma": "1 m", "bias_sigma": "1 m", "every": 200}
BEARING = {"kind": "angles", "to": [0, 0, 0], "sigma": "1 mrad", "every": 300}


@cache
def sighted():
    """`hold` on range and bearing, with a cut-off, noise and planned burns, named craft."""
    scenario = hold(
        name="craft",
        filter={"cutoff": 100, "gate": 6, "measurements": [RANGE, BEARING]},
        disturbance={"acceleration": 1e-7},
        execution={"fixed_magnitude": 1e-6, "proportional_pointing": 0.01},
    )
    design = regulator(scenario)
    return replace(design, feedforward=design.feedforward + 1e-6)
