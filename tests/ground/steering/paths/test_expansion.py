"""Differences on a stencil against a polynomial's own derivatives."""

import numpy as np
from numpy.testing import assert_allclose

from ground.steering.paths.expansion import expand, stencil


def test_a_sheared_and_curved_stencil_gives_the_same_derivatives():
    rng = np.random.default_rng(0)
    slope, curvature = rng.standard_normal((2, 3)), rng.standard_normal((2, 3, 3))
    curvature += curvature.mT
    steps = 1e-4 * stencil(3)
    offsets = steps @ rng.standard_normal((3, 3)) + 5 * steps * steps[:, ::-1]
    values = offsets @ slope.T + np.einsum("pab,ia,ib->ip", curvature, offsets, offsets) / 2
    found = expand(values[None], offsets[None])
    assert_allclose(found.slope[0], slope, atol=1e-5)
    assert_allclose(found.curvature[0], curvature, atol=1e-3)
