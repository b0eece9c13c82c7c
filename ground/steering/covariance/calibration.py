"""The local model, corrected by a flight of points under one of its policies."""

from dataclasses import replace

import numpy as np

from ground.points.arrays import FloatArray
from ground.steering.covariance.matrices import trace
from ground.steering.covariance.passes import Steering
from ground.steering.rollout import Means

STEPS = 1 / 3, 10.0  # the factors by which one flight may change the coherence


def calibrated(steering: Steering, means: Means, covariance: FloatArray | None = None) -> Steering:
    """With a model that gives that flight's means and, roughly, its states' `covariance`."""
    model, (nx, n, _) = steering.model, steering.model.sizes
    nominal, scales = model.nominal, model.nominal.scales
    flown = np.zeros_like(steering.mean)
    flown[:, :nx] = (means.estimates - nominal.states) / scales.state
    flown[:-1, n:] = means.commands / scales.burn - model.burns
    drift = model.nonlinear(steering.covariance)[0]
    square = np.outer(scales.state, scales.state)
    factors = 1.0 if covariance is None else _growth(steering, covariance / square)
    model = replace(
        model,
        gap=flown[1:, :n] - np.einsum("kab,kb->ka", model.flow, flown[:-1]) - drift,
        mean=flown[0, :n],
        bias=(means.states - means.estimates) / scales.state,
        coherence=(model.coherence * factors).clip(1),
    )
    return replace(steering, model=model)


def _growth(steering: Steering, flown: FloatArray) -> FloatArray:
    """The factor on each segment's residual that would add what the flight shows it to add.

    Covariances are compared by what they go on to cost, over a time constant of the motion.
    """
    model, (nx, n, _) = steering.model, steering.model.sizes
    if model.unseen.any():
        return np.ones(len(steering.gains))  # a filter's excess is no doing of the residual
    excess = flown - steering.covariance[:, :nx, :nx]
    loops = model.flow[:, :nx, :nx] + model.flow[:, :nx, n:] @ steering.gains
    costs, span = steering.costs[1:, :nx, :nx], model.nominal.scales.span
    unexplained = trace(costs @ (excess[1:] - loops @ excess[:-1] @ loops.mT))
    modelled = trace(costs @ steering.residual[:, :nx, :nx])
    nodes = np.arange(len(loops))
    nearby = np.exp(-np.abs(nodes[:, None] - nodes) / span)
    return (1 + nearby @ unexplained / (nearby @ modelled).clip(1e-300)).clip(*STEPS)
