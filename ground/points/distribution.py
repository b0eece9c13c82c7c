"""Initial distributions: as sigma points for the optimiser, and as random samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from ground.points.arrays import FloatArray, IntArray
from ground.points.cloud import Cloud, covariance_root
from ground.points.cut import cut_rule


class Distribution(Protocol):
    """The state before any coast."""

    @property
    def mean(self) -> FloatArray: ...  # (nx,)

    @property
    def covariance(self) -> FloatArray: ...  # (nx, nx), perhaps singular

    @property
    def draws(self) -> int:
        """How many standard normal numbers make one sample."""

    def sample(self, normals: FloatArray) -> FloatArray:
        """States (count, nx) from standard normal numbers (count, draws)."""

    def sigma_points(self, order: int) -> Cloud:
        """Points that match the moments up to `order`."""


@dataclass(frozen=True)
class Gaussian:
    mean: FloatArray
    covariance: FloatArray

    @cached_property
    def root(self) -> FloatArray:
        return covariance_root(self.covariance)

    @property
    def draws(self) -> int:
        return len(self.mean)

    def sample(self, normals: FloatArray) -> FloatArray:
        return self.mean + normals @ self.root.T

    def sigma_points(self, order: int) -> Cloud:
        points, weights = cut_rule(len(self.mean), order)
        return Cloud(self.sample(points), weights)


@dataclass(frozen=True)
class Uniform:
    """A box about the mean."""

    mean: FloatArray
    half_width: FloatArray

    @property
    def covariance(self) -> FloatArray:
        return np.diag(self.half_width**2 / 3)

    @property
    def draws(self) -> int:
        return len(self.mean)

    def sample(self, normals: FloatArray) -> FloatArray:
        return self.mean + (2 * ndtr(normals) - 1) * self.half_width

    def sigma_points(self, order: int) -> Cloud:
        points, weights = cut_rule(len(self.mean), order, "uniform")
        return Cloud(self.mean + points * self.half_width / 3**0.5, weights)


@dataclass(frozen=True)
class Mixture:
    components: tuple[Gaussian | Uniform, ...]
    weights: FloatArray  # (components,), summing to one

    @cached_property
    def _means(self) -> Cloud:
        return Cloud(np.array([component.mean for component in self.components]), self.weights)

    @property
    def mean(self) -> FloatArray:
        return self._means.mean

    @property
    def covariance(self) -> FloatArray:
        within = np.array([component.covariance for component in self.components])
        return self._means.covariance + np.tensordot(self.weights, within, 1)

    @property
    def draws(self) -> int:
        return 1 + len(self.mean)

    def sample(self, normals: FloatArray) -> FloatArray:
        chosen, states = _choose(self.weights, normals[:, 0]), np.empty_like(normals[:, 1:])
        for index, component in enumerate(self.components):
            states[chosen == index] = component.sample(normals[chosen == index, 1:])
        return states

    def sigma_points(self, order: int) -> Cloud:
        clouds = [component.sigma_points(order) for component in self.components]
        weights = [share * cloud.weights for share, cloud in zip(self.weights, clouds, strict=True)]
        return Cloud(np.vstack([cloud.points for cloud in clouds]), np.concatenate(weights))


class Samples:
    """Equally likely states, drawn with replacement."""

    draws = 1

    def __init__(self, states: FloatArray) -> None:
        cloud = Cloud(states, np.full(len(states), 1 / len(states)))
        self.mean, self.covariance = cloud.mean, cloud.covariance
        # In order along one direction, evenly spread draws take an evenly spread subset.
        order = np.argsort(cloud.basis.sum(axis=1), kind="stable")
        self._cloud = Cloud(states[order], cloud.weights)

    def __len__(self) -> int:
        return len(self._cloud.weights)

    def sample(self, normals: FloatArray) -> FloatArray:
        return self._cloud.points[_choose(self._cloud.weights, normals[:, 0])]

    def sigma_points(self, order: int) -> Cloud:
        return self._cloud


def _choose(weights: FloatArray, normals: FloatArray) -> IntArray:
    return np.searchsorted(np.cumsum(weights)[:-1], ndtr(normals), side="right")
