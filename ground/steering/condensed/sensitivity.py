"""How the points of a rollout move with a step in the policy.

A step is a vector a at each node that burns, with a matrix D if it has feedback. A regulator F
answers whatever is new in the arriving points, so that trials stay near the reference on unstable
orbits. With m and P their mean and covariance, C their root in the reference's whitened points,
and a star on the reference:

    ū = ū* + a + F(m − m*)        K = K* + D + (F − K* − D)(P − C*Cᵀ)(P + ε²I)⁻¹

Carried over the whole horizon, the sensitivities are dense and the subproblem grows as the cube of
the nodes. So a long horizon is cut into blocks, each of which knows the past only through a short
vector: the changes in the mean and the root, and the largest of the other changes in the points.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from ground.convex.terms import Scales, Snapshot, Term
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.steering.flying.flight import Rollout
from ground.steering.flying.plant import Transition
from ground.steering.policy import Burning, Law

THIN = 1e-3  # ε: the regulator leaves alone a direction with a smaller scaled sigma
GAIN_LENGTH = 0.1  # what a change of gain counts for in the trust region, beside a root's
REST_LENGTH = 3  # likewise for moves that reshape the points, which the model sees least well
REST_POINTS = 16  # enough to estimate the size of those moves
WHOLE = 600  # up to this many variables, one block is quicker than several
BLOCK_NODES = 6
PATTERNS = 36  # of those other changes, how many one block hands to the next


@dataclass
class Block:
    """Its variables are the `inherited` ones that sum up the past, then its nodes' steps.

    Each matrix here has a column for every variable that precedes its node, and no more.
    """

    inherited: int
    nodes: list[int] = field(default_factory=list)  # those that burn
    widths: list[int] = field(default_factory=list)  # of each one's step: 1 + nx, or 1 without D
    gains: list[FloatArray] = field(default_factory=list)  # dK at each, scaled and flattened
    moves: list[FloatArray] = field(default_factory=list)  # what the trust region measures
    handed_on: FloatArray = field(default_factory=lambda: np.zeros((0, 0)))  # to the next block

    @property
    def size(self) -> int:
        return self.gains[-1].shape[1]

    @cached_property
    def length(self) -> FloatArray:
        """The trust region's metric. Inherited variables count even if they move nothing in it."""
        metric = gram([np.eye(self.inherited), *self.moves], self.size)
        self.moves.clear()
        return metric + GAIN_LENGTH**2 * self.gain_length

    @cached_property
    def gain_length(self) -> FloatArray:
        return gram(self.gains, self.size)


@dataclass(frozen=True)
class Sensitivity:
    blocks: list[Block]
    slopes: dict[int, tuple[int, FloatArray]]  # by a term's id: its block, and its slope there


def stepped_law(
    rollout: Rollout, regulator: FloatArray, scales: Scales, burning: Burning, steps: FloatArray
) -> Law:
    """The law after `steps` (nodes - 1, nu, 1 + nx): a beside D, both scaled."""
    policy = rollout.policy

    def law(node: int, estimates: Cloud) -> tuple[FloatArray, FloatArray]:
        before, step = rollout.snapshots[node].estimates, steps[node] * scales.burn
        gain = policy.gain[node] + step[:, 1:] / scales.state
        if burning.feedback[node]:
            new = estimates.covariance - before.root @ (before.projector.T @ estimates.deviations)
            gain += (regulator[node] - gain) @ new @ _precision(estimates, scales)
        moved = regulator[node] @ (estimates.mean - before.mean)
        return policy.feedforward[node] + step[:, 0] + moved, gain

    return law


def differentiate(
    rollout: Rollout,
    transitions: list[Transition],
    regulator: FloatArray,
    scales: Scales,
    burning: Burning,
    bases: FloatArray,
    terms: list[Term],
) -> Sensitivity:
    count, nx = rollout.snapshots[0].states.points.shape
    by_node = defaultdict(list)
    for term in terms:
        by_node[term.node].append(term)
    widths = burning.at_all + nx * burning.feedback
    whole = widths.sum() * bases.shape[2] <= WHOLE
    blocks, slopes, gains = [Block(0)], {}, rollout.policy.gain
    states = np.zeros((count, nx, 0))  # d(points) / d(the block's variables)
    origins = {each.origin for each in transitions} | {len(transitions)}
    for snapshot in rollout.snapshots:
        node, burns = snapshot.node, None
        fires = snapshot.burns is not None and burning.at_all[node]
        if fires and not whole and len(blocks[-1].nodes) == BLOCK_NODES:
            states, blocks[-1].handed_on = _summarise(snapshot.states, states, scales, blocks[-1])
            blocks.append(Block(states.shape[2]))
        block = blocks[-1]
        if node in origins:
            block.moves += _moves(snapshot.states, states, scales)
        if fires:
            own = bases[node], widths[node]
            burns, gain = _burn(snapshot, states, gains[node], regulator[node], scales, *own)
            block.nodes.append(node)
            block.widths.append(widths[node])
            block.gains.append(gain)
            block.moves.append(_flat(_moments(snapshot.estimates, burns)) / scales.burn)
        for term, slope in _slopes(by_node[node], states, burns):
            slopes[id(term)] = len(blocks) - 1, slope
        if node in origins:
            departed = states, burns
        if snapshot.burns:
            states = carried = transitions[node].state @ departed[0]
            if departed[1] is not None:
                states = transitions[node].burn @ departed[1]
                states[..., : carried.shape[2]] += carried
    return Sensitivity(blocks, slopes)


def _slopes(
    terms: list[Term], states: FloatArray, burns: FloatArray | None
) -> Iterator[tuple[Term, FloatArray]]:
    """Each term's slope in the block's variables. Terms with one projector share its sums."""
    sums: dict[tuple[int, int], FloatArray] = {}
    for term in terms:
        slope = np.zeros((*term.value.shape, 0))
        for by, moves in zip(term.slopes, (states, burns), strict=True):
            if by is not None and moves is not None:
                if (key := (id(term.projector), id(moves))) not in sums:
                    sums[key] = term.project(moves)
                earlier, slope = slope, np.tensordot(by, sums[key], 2)
                slope[..., : earlier.shape[-1]] += earlier
        yield term, slope


def gram(parts: list[FloatArray], size: int) -> FloatArray:
    """Σ MᵀM over matrices that span the first so many of `size` variables."""
    total = np.zeros((size, size))
    for part in parts:
        total[: part.shape[1], : part.shape[1]] += part.T @ part
    return total


def whitener(metric: FloatArray) -> FloatArray:
    """The lower triangular T with TᵀMT = I, which keeps later steps out of earlier nodes' rows."""
    flipped = metric[::-1, ::-1] + np.diag(1e-12 * np.diag(metric)[::-1])
    inverse, _ = dtrtri(np.linalg.cholesky(flipped), lower=True)
    return np.ascontiguousarray(inverse.T[::-1, ::-1])


def _precision(cloud: Cloud, scales: Scales) -> FloatArray:
    """(P + ε²I)⁻¹"""
    unit = np.outer(scales.state, scales.state)
    return np.linalg.inv(cloud.covariance / unit + THIN**2 * np.eye(len(unit))) / unit


def _burn(
    snapshot: Snapshot,
    states: FloatArray,
    gain: FloatArray,
    regulator: FloatArray,
    scales: Scales,
    basis: FloatArray,
    width: int,
) -> tuple[FloatArray, FloatArray]:
    """d(burns), (count, nu, variables), and the scaled dK, with this node's step appended."""
    (nu, nx), known, cloud = gain.shape, states.shape[2], snapshot.estimates
    regressors = np.c_[np.ones(len(states)), cloud.deviations @ _precision(cloud, scales)]
    # What multiplies 1 and each deviation in a burn, apart from K·dx.
    affine = np.zeros((1 + nx, nu, known + basis.shape[1] * width))
    fits = np.tensordot(regressors.T[:width] * cloud.weights, states, 1)
    affine[:width, :, :known] = (regulator - gain) @ fits
    units = scales.burn / np.r_[1, scales.state][:, None, None]
    own = np.kron(basis, np.eye(width)).reshape(nu, width, -1).swapaxes(0, 1)
    affine[:width, :, known:] = own * units[:width]
    burns = np.tensordot(np.c_[np.ones(len(states)), cloud.deviations], affine, 1)
    burns[..., :known] += gain @ states
    return burns, _flat((affine / units)[1:].swapaxes(0, 1))


def _moments(cloud: Cloud, moved: FloatArray) -> FloatArray:
    """The changes in the mean and in each column of the root, (1 + nx, n, variables)."""
    return np.tensordot(cloud.moment_weights.T, moved, 1)


def _rest(cloud: Cloud, moved: FloatArray, moments: FloatArray, count: int) -> FloatArray:
    """What those changes leave unexplained in `count` of the points, weighted."""
    total = len(moved)
    some = np.arange(total) if count >= total else np.arange(count) * 7919 % total  # a prime
    fitted = np.tensordot(np.c_[np.ones(len(some)), cloud.basis[some]], moments, 1)
    shares = cloud.weights[some] / cloud.weights[some].sum()
    return (moved[some] - fitted) * np.sqrt(shares)[:, None, None]


def _moves(cloud: Cloud, states: FloatArray, scales: Scales) -> list[FloatArray]:
    moments = _moments(cloud, states)
    rest = REST_LENGTH * _rest(cloud, states, moments, REST_POINTS)
    return [_flat(part / scales.state[:, None]) for part in (moments, rest)]


def _summarise(
    cloud: Cloud, states: FloatArray, scales: Scales, block: Block
) -> tuple[FloatArray, FloatArray]:
    """Factor d(points) as (a few patterns) @ (their amounts in this block's variables)."""
    count, nx, _ = states.shape
    scaled = states / scales.state[:, None]
    moments = _moments(cloud, scaled)
    rest = _flat(_rest(cloud, scaled, moments, count))
    # Keep the patterns that are largest for a step of unit length in the trust region.
    whitened = rest @ whitener(block.length)
    others, _ = np.linalg.qr(whitened @ np.linalg.eigh(whitened.T @ whitened)[1][:, -PATTERNS:])
    affine = np.kron(np.c_[np.ones(count), cloud.basis], np.eye(nx))
    patterns = np.hstack([affine, others / np.repeat(np.sqrt(cloud.weights), nx)[:, None]])
    amounts = np.vstack([_flat(moments), others.T @ rest])
    return patterns.reshape(count, nx, -1) * scales.state[:, None], amounts


def _flat(slopes: FloatArray) -> FloatArray:
    return slopes.reshape(slopes.shape[0] * slopes.shape[1], slopes.shape[2])
