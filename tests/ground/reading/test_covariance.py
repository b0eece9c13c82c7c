"""Rounding is forgiven, and a defect is not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ground.errors import InputError
from tests.ground.reading.kit import SEEDED, SIGMA, assert_same_covariance, read

SEEDS, RANKS = st.integers(0, 10_000), st.integers(1, 6)


def covariance(seed, rank):
    root = SIGMA[:, None] * np.random.default_rng(seed).normal(size=(6, rank))
    return root @ root.T


def start(matrix):
    return read(initial={"state": [0, -1, 0, 0, 0, 0], "covariance": matrix}).initial.covariance


@SEEDED
@given(SEEDS, RANKS, st.integers(5, 12))
def test_a_printed_covariance_is_the_exact_one(seed, rank, digits):
    exact = covariance(seed, rank)
    # The two triangles were computed apart, so each may round its own way.
    nudged = exact * (1 + np.triu(np.full((6, 6), 10.0**-digits / 10), 1))
    found = start(np.char.mod(f"%.{digits - 1}e", nudged).astype(float))
    assert_same_covariance(found, exact, tolerance=30 * 10.0**-digits)
    sigma = np.sqrt(np.diag(found))
    assert (found == found.T).all()
    assert np.linalg.eigvalsh(found / np.outer(sigma, sigma))[0] > -1e-12


@SEEDED
@given(SEEDS, RANKS, st.permutations(range(6)), st.floats(0.002, 1))
def test_a_defect_is_refused_on_any_axes(seed, rank, order, size):
    exact, (row, column) = covariance(seed, rank), order[:2]
    scale = np.sqrt(exact[row, row] * exact[column, column])
    lopsided, impossible = exact.copy(), exact.copy()
    lopsided[row, column] += size * scale
    impossible[row, column] = impossible[column, row] = (1 + size) * scale
    with pytest.raises(InputError, match="is not symmetric"):
        start(lopsided)
    with pytest.raises(InputError, match="not positive semidefinite"):
        start(impossible)
