"""Sums of powers, from which moments follow. Those of separate flights can be added."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb
from typing import Any

import numpy as np

from codegen.render import render
from ground.points.arrays import FloatArray
from ground.points.cloud import ROUNDING
from onboard_sim.flying.compiled.library import Library, library_of

CENTRE_POINTS = 64  # whose mean is near enough to that of all


@cache
def sums_library() -> Library:
    declaration = "void add_sums(size_t, void *, int, int, void *, void *, void *);"
    return library_of(render("host/sums.c.jinja"), declaration)


@dataclass(frozen=True)
class Sums:
    """Any leading axes, such as the node, come before the shapes given here.

    The sums are about a centre near the mean, so that a large mean cancels no digits.
    """

    centre: FloatArray  # (n,)
    powers: FloatArray  # (order + 1, n): Σ (x − centre)ᵖ from p = 0
    products: FloatArray  # (n, n): Σ (x − centre)(x − centre)ᵀ

    @classmethod
    def of(cls, points: FloatArray, order: int) -> "Sums":
        """The sums of `points` (count, n)."""
        (count, n), points = points.shape, np.ascontiguousarray(points, float)
        centre = points[:CENTRE_POINTS].sum(axis=0) / min(max(count, 1), CENTRE_POINTS)
        powers, products = np.zeros((order + 1, n)), np.zeros((n, n))
        powers[0] = count
        sums_library().call("add_sums", count, points, n, order, centre, powers, products)
        return cls(centre, powers, products)

    @classmethod
    def stack(cls, parts: Sequence["Sums"]) -> "Sums":
        arrays = zip(*((part.centre, part.powers, part.products) for part in parts), strict=True)
        return cls(*map(np.array, arrays))

    @classmethod
    def joined(cls, stacks: Sequence["Sums"]) -> "Sums":
        arrays = zip(*((each.centre, each.powers, each.products) for each in stacks), strict=True)
        return cls(*map(np.concatenate, arrays))

    def __getitem__(self, index: Any) -> "Sums":
        return Sums(self.centre[index], self.powers[index], self.products[index])

    def __add__(self, other: "Sums") -> "Sums":
        share = other.count / np.maximum(self.count + other.count, 1)
        centre = self.centre + share[..., None] * (other.centre - self.centre)
        a, b = self._about(centre), other._about(centre)
        return Sums(centre, a.powers + b.powers, a.products + b.products)

    def __sub__(self, part: "Sums") -> "Sums":
        part = part._about(self.centre)
        centre = np.broadcast_to(self.centre, part.products.shape[:-1])
        return Sums(centre, self.powers - part.powers, self.products - part.products)

    def total(self) -> "Sums":
        """The sum over the first axis."""
        weights = self.count / np.maximum(self.count.sum(axis=0), 1)
        centre = (weights[..., None] * self.centre).sum(axis=0)
        parts = self._about(centre)
        return Sums(centre, parts.powers.sum(axis=0), parts.products.sum(axis=0))

    @property
    def count(self) -> FloatArray:
        return self.powers[..., 0, 0]

    @cached_property
    def mean(self) -> FloatArray:
        return self.centre + self.powers[..., 1, :] / self.powers[..., 0, :]

    @cached_property
    def covariance(self) -> FloatArray:
        count, first = self.count[..., None, None], self.powers[..., 1, :]
        covariance = (self.products - _outer(first, first) / count) / (count - 1)
        # Rounding can leave the variance of a constant just below zero.
        return np.where(np.eye(first.shape[-1], dtype=bool), np.abs(covariance), covariance)

    def standardised(self, order: int) -> FloatArray:
        """As `Cloud.standardised`."""
        return self._standardised[..., order, :]

    @cached_property
    def _standardised(self) -> FloatArray:
        counts, orders = self.powers[..., :1, :], np.arange(self.powers.shape[-2])[:, None]
        central = _shifted(self.powers, -self.powers[..., 1, :] / counts[..., 0, :]) / counts
        sigma = np.sqrt(np.abs(central[..., 2:3, :]))
        flat = sigma <= ROUNDING * np.abs(self.mean[..., None, :])
        return np.where(flat, 0, central / np.where(flat, 1, sigma) ** orders)

    def _about(self, centre: FloatArray) -> "Sums":
        shift = self.centre - centre
        halfway = self.powers[..., 1, :] + self.powers[..., 0, :] * shift / 2
        products = self.products + _outer(shift, halfway) + _outer(halfway, shift)
        return Sums(centre, _shifted(self.powers, shift), products)


def _shifted(powers: FloatArray, shift: FloatArray) -> FloatArray:
    """Σ (d + shift)ᵖ from the Σ dᵖ."""
    shifted, term, size = powers.copy(), np.ones(1), powers.shape[-2]
    for k in range(1, size):
        term = term * shift[..., None, :]
        choices = np.array([[comb(p, k)] for p in range(k, size)])
        shifted[..., k:, :] += choices * term * powers[..., :-k, :]
    return shifted


def _outer(a: FloatArray, b: FloatArray) -> FloatArray:
    return a[..., :, None] * b[..., None, :]
