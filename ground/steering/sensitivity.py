"""How the points of a rollout move with a step in the policy.

A step is a ∈ R^nu and D ∈ R^(nu×nx) at each node that burns. It comes with a regulator F that
answers the change in the arriving mean m and root C, so that trials stay near the reference on
unstable orbits. A star marks the reference:

    ū = ū* + a + F(m − m*)        K = K* + D + (F − K* − D)(C − C*)C⁺

Carried over the whole horizon, the sensitivities are dense and the subproblem grows as the cube of
the nodes. So the horizon is cut into blocks, each of which knows the past only through a short
vector: the changes in the mean and the root, and the largest of the other changes in the points.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ground.arrays import BoolArray, FloatArray
from ground.cloud import Cloud
from ground.steering.rollout import Flight, Law, Transition
from ground.terms import Scales, Stage, Term
import os

E = lambda k, d: float(os.environ.get(k, d))

THIN = E("THIN", 1e-3)  # ε: a scaled sigma below which the regulator leaves a direction alone
FLOOR = E("FLOOR", 0.1)
WHOLE = int(E("WHOLE", 600))  # up to this many variables, one block is quicker than several
BLOCK = int(E("BLOCK", 6))
EXTRA = int(E("EXTRA", 30))


@dataclass
class Block:
    """Its variables are the `inherited` ones that sum up the past, then its nodes' steps."""

    inherited: int
    nodes: list[int] = field(default_factory=list)  # those that burn
    moves: list[FloatArray] = field(default_factory=list)  # what the trust region measures
    gains: list[FloatArray] = field(default_factory=list)  # dK, scaled and flattened
    handed_on: FloatArray | None = None  # the next block's inherited variables


@dataclass(frozen=True)
class Sensitivity:
    blocks: list[Block]
    # By the term's id: its block, and its slope in as many of that block's variables as precede it.
    slopes: dict[int, tuple[int, FloatArray]]


def stepped_law(flight: Flight, regulator: FloatArray, scales: Scales, steps: FloatArray) -> Law:
    """The law after `steps` (nodes - 1, nu, 1 + nx): a beside D, both scaled."""
    policy = flight.policy

    def law(node: int, estimates: Cloud) -> tuple[FloatArray, FloatArray]:
        before, step = flight.stages[node].estimates, steps[node] * scales.burn
        gain = policy.gain[node] + step[:, 1:] / scales.state
        root = estimates.deviations.T @ before.projector
        gain += (regulator[node] - gain) @ (root - before.root) @ _inverse(root, scales)
        moved = regulator[node] @ (estimates.mean - before.mean)
        return policy.feedforward[node] + step[:, 0] + moved, gain

    return law


def _inverse(root: FloatArray, scales: Scales) -> FloatArray:
    """C⁺, damped so that it exists for a singular covariance too."""
    scaled = root / scales.state[:, None]
    damped = scaled @ scaled.T + THIN**2 * np.eye(len(root))
    return np.linalg.solve(damped, scaled).T / scales.state


def differentiate(
    flight: Flight,
    transitions: list[Transition],
    regulator: FloatArray,
    scales: Scales,
    may_burn: BoolArray,
    terms: list[Term],
) -> Sensitivity:
    count, nx = flight.stages[0].states.points.shape
    nu = regulator.shape[1]
    by_node = defaultdict(list)
    for term in terms:
        by_node[term.node].append(term)
    length = len(may_burn) if may_burn.sum() * nu * (1 + nx) <= WHOLE else BLOCK
    blocks, slopes = [Block(0)], {}
    states = np.zeros((count, nx, 0))  # d(points) / d(the block's variables)
    for stage in flight.stages:
        node, burns = stage.node, None
        if stage.burns and may_burn[node] and len(blocks[-1].nodes) == length:
            states, blocks[-1].handed_on = _summarise(stage, states, scales, blocks[-1])
            blocks.append(Block(states.shape[2]))
        blocks[-1].moves.append(_moments(stage.states, states / scales.state[:, None]))
        if stage.burns and may_burn[node]:
            burns, gain = _burn(stage, states, flight.policy.gain[node], regulator[node], scales)
            blocks[-1].nodes.append(node)
            blocks[-1].gains.append(gain)
            blocks[-1].moves += [_moments(stage.estimates, burns) / scales.burn, FLOOR * gain]
        for term in by_node[node]:
            moved = states if term.subject == "states" else burns
            slope = np.zeros((*term.value.shape, 0))
            if moved is not None:
                slope = np.tensordot(term.jacobian, moved, 2)
            slopes[id(term)] = len(blocks) - 1, slope
        if stage.burns:
            carried = transitions[node].state @ states
            states = carried if burns is None else transitions[node].burn @ burns
            if burns is not None:
                states[..., : carried.shape[2]] += carried
    return Sensitivity(blocks, slopes)


def _burn(
    stage: Stage, states: FloatArray, gain: FloatArray, regulator: FloatArray, scales: Scales
) -> tuple[FloatArray, FloatArray]:
    """d(burns), (count, nu, variables), and the scaled dK, with this node's step appended."""
    (nu, nx), known, estimates = gain.shape, states.shape[2], stage.estimates
    mean = np.tensordot(estimates.weights, states, 1)
    root = np.tensordot(_inverse(estimates.root, scales).T @ estimates.projector.T, states, 1)
    # The coefficients of 1 and of the deviations in each burn, less K·dx.
    affine = np.zeros((1 + nx, nu, known + nu * (1 + nx)))
    affine[0, :, :known] = (regulator - gain) @ mean
    affine[1:, :, :known] = (regulator - gain) @ root
    units = scales.burn / np.r_[1, scales.state][:, None, None]
    affine[..., known:] = np.eye(nu * (1 + nx)).reshape(nu, 1 + nx, -1).swapaxes(0, 1) * units
    burns = np.tensordot(np.c_[np.ones(len(states)), estimates.deviations], affine, 1)
    burns[..., :known] += gain @ states
    return burns, (affine / units)[1:].swapaxes(0, 1).reshape(nu * nx, -1)


def _moments(cloud: Cloud, moved: FloatArray) -> FloatArray:
    """The changes in the mean and the root, flattened."""
    projected = np.tensordot(np.c_[cloud.weights, cloud.projector].T, moved, 1)
    return projected.reshape(len(projected) * moved.shape[1], moved.shape[2])


def _summarise(
    stage: Stage, states: FloatArray, scales: Scales, block: Block
) -> tuple[FloatArray, FloatArray]:
    """Factor d(points) as (a few patterns) @ (their amounts in this block's variables)."""
    cloud, (count, nx, known) = stage.states, states.shape
    scaled = states / scales.state[:, None]
    amounts = _moments(cloud, scaled)
    patterns = np.kron(np.c_[np.ones(count), cloud.basis], np.eye(nx))
    root_weights = np.repeat(np.sqrt(cloud.weights), nx)[:, None]
    rest = (scaled.reshape(count * nx, known) - patterns @ amounts) * root_weights
    # Largest for a step of unit length in the trust region's measure.
    whitened = rest @ whitener(gram(block.moves, known, block.inherited))
    _, vectors = np.linalg.eigh(whitened.T @ whitened)
    others, _ = np.linalg.qr(whitened @ vectors[:, -EXTRA:])
    patterns = np.hstack([patterns, others / root_weights]).reshape(count, nx, -1)
    return patterns * scales.state[:, None], np.vstack([amounts, others.T @ rest])


def gram(parts: list[FloatArray], size: int, inherited: int = 0) -> FloatArray:
    """Σ MᵀM over matrices that span the first so many of `size` variables.

    Inherited variables are given a length of their own, as some move nothing that is measured.
    """
    total = np.zeros((size, size))
    total[range(inherited), range(inherited)] = 1
    for part in parts:
        total[: part.shape[1], : part.shape[1]] += part.T @ part
    return total


def whitener(metric: FloatArray) -> FloatArray:
    """The lower triangular T with TᵀMT = I. Being triangular, it keeps later steps out of earlier
    nodes' rows."""
    from scipy.linalg.lapack import dtrtri

    flipped = metric[::-1, ::-1] + np.diag(1e-12 * np.diag(metric)[::-1])
    inverse, _ = dtrtri(np.linalg.cholesky(flipped), lower=True)
    return np.ascontiguousarray(inverse.T[::-1, ::-1])
