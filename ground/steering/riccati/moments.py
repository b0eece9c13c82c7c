"""The covariances that some gains give, exact to second order in the errors.

Each deviation is the sum of a Gaussian part y¹, which moves by F alone, and a part y² that the
curvature makes of y¹. One flight's curvature terms are alike from segment to segment: they add up
along an unstable orbit, and cancel across a close approach. The tensor G keeps that memory.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.points.arrays import FloatArray
from ground.steering.riccati.model import LocalModel


@dataclass(frozen=True)
class LoopMoments:
    model: LocalModel
    gains: FloatArray  # K, (segments, nu, nx)
    errors: FloatArray  # (nodes, m, m), what execution errors add to y
    navigation: FloatArray  # (nx, nx)

    @cached_property
    def closed(self) -> FloatArray:
        """C, (nodes, m, n), which takes z to y."""
        nx, n, nu = self.model.sizes
        closed = np.tile(np.eye(n + nu, n), (len(self.gains) + 1, 1, 1))
        closed[:-1, n:, :nx] = self.gains
        return closed

    @cached_property
    def loops(self) -> FloatArray:
        """L = F C, (segments, n, n)."""
        return self.model.flow @ self.closed[:-1]

    @cached_property
    def first(self) -> FloatArray:
        """The covariance (nodes, m, m) of y¹, with the burns as they are delivered."""
        model, noises, n = self.model, self.model.noises, self.model.sizes[1]
        own = self.errors.copy()
        own[:-1, n:, n:] += self.gains @ self.navigation @ self.gains.mT
        added = model.flow @ (own[:-1] + noises.early) @ model.flow.mT + noises.late
        return self.closed @ recursion(self.loops, added, noises.first) @ self.closed.mT + own

    @cached_property
    def bent(self) -> FloatArray:
        """H times the covariance of the y¹ that departs, (segments, n, m, m)."""
        return self.model.curvature @ self.departing[:, None]

    @cached_property
    def departing(self) -> FloatArray:
        return self.first[:-1] + self.model.noises.early

    @cached_property
    def drift(self) -> FloatArray:
        """The mean (segments, n) of each segment's curvature term."""
        return np.einsum("kaii->ka", self.bent) / 2

    @cached_property
    def drifted(self) -> FloatArray:
        """The mean (nodes, m) of y², by which the mean differs from the flight without errors."""
        found = np.concatenate([0 * self.drift[:1], self.drift])
        for loop, last, following in zip(self.loops, found, found[1:], strict=False):
            following += loop.dot(last)
        return (self.closed @ found[..., None])[..., 0]

    @cached_property
    def memory(self) -> FloatArray:
        """G, (nodes, n, n, n): the covariance of each entry of z² with z¹z¹ᵀ."""
        flow = self.model.flow[:, None]
        return tensor_recursion(self.loops, flow @ self.departing[:, None] @ self.bent @ flow.mT)

    @cached_property
    def second(self) -> FloatArray:
        """The covariance (nodes, n, n) of z²."""
        closed = self.closed[:-1, None]
        cross = self.loops @ inner(self.memory[:-1], closed.mT @ self.model.curvature @ closed) / 2
        added = cross + cross.mT + inner(self.bent, self.bent.mT) / 2
        return recursion(self.loops, added, 0 * added[0])

    @cached_property
    def covariance(self) -> FloatArray:
        """Of y, (nodes, m, m)."""
        return self.first + self.closed @ self.second @ self.closed.mT

    @cached_property
    def seen(self) -> dict[int, tuple[FloatArray, FloatArray]]:
        """For each limit's views: what curvature adds to their means, and their covariances."""
        found, unseen = {}, self.model.noises.unseen
        for index, views in self.model.views.items():
            total = views.slope @ (self.covariance + unseen)[views.nodes] @ views.slope.mT
            total, drift = total + views.noise, np.zeros_like(views.value)
            if views.curved:
                bent = views.curvature @ self.first[views.nodes, None]
                cross = views.slope @ inner(self.joint_memory[views.nodes], views.curvature) / 2
                total += cross + cross.mT + inner(bent, bent.mT) / 2
                drift = np.einsum("kaii->ka", bent) / 2
            found[index] = drift, total
        return found

    @cached_property
    def joint_memory(self) -> FloatArray:
        """G for y in the place of z, (nodes, m, m, m)."""
        return transformed(self.closed, self.memory)


def recursion(loops: FloatArray, added: FloatArray, first: FloatArray) -> FloatArray:
    """X′ = L X Lᵀ + added, from `first`."""
    found = np.concatenate([first[None], added])
    for loop, last, following in zip(loops, found, found[1:], strict=False):
        following += loop.dot(last).dot(loop.T)
    return (found + found.mT) / 2


def tensor_recursion(loops: FloatArray, added: FloatArray) -> FloatArray:
    """As `recursion` from zero, with L acting on each of three axes."""
    found, size = np.concatenate([0 * added[:1], added]), loops.shape[1]
    for loop, last, following in zip(loops, found, found[1:], strict=False):
        mixed = loop.dot(last.reshape(size, -1)).reshape(-1, size).dot(loop.T)
        following += loop @ mixed.reshape(last.shape)
    return found


def mixed(matrices: FloatArray, tensors: FloatArray) -> FloatArray:
    """Each matrix (count, a, b) acting on the first axis of its tensor (count, b, i, j)."""
    count, size, *rest = tensors.shape
    return (matrices @ tensors.reshape(count, size, -1)).reshape(count, -1, *rest)


def transformed(matrices: FloatArray, tensors: FloatArray) -> FloatArray:
    """As `mixed`, on all three axes."""
    return mixed(matrices, matrices[:, None] @ tensors @ matrices.mT[:, None])


def inner(left: FloatArray, right: FloatArray) -> FloatArray:
    """Σᵢⱼ left[k, a, i, j] · right[k, b, i, j], (count, a, b)."""
    return left.reshape(*left.shape[:2], -1) @ right.reshape(*right.shape[:2], -1).mT
