"""The cones that stand for a term, as the solver finds them."""

import numpy as np
import pytest

from ground.convex.assembly import Affine, Builder, Convex
from ground.convex.conic import Clarabel
from tests.ground.kit import jacobian


def least(term, x):
    """The cost of the term's cones with its variables held at x."""
    builder = Builder()
    for column, value in zip(builder.variables(len(x)), x, strict=True):
        builder.zero(Affine(np.array([column]), np.ones(1), -value))
    builder.minimise(term)
    program = builder.program()
    return program.objective(Clarabel(1e-9).solve(program))


def random_term(kind, shape, rank=None):
    rng = np.random.default_rng(0)
    value = rng.standard_normal(shape)
    if rank is not None:
        value = value[:, :rank] @ rng.standard_normal((rank, shape[1]))
    return Convex(kind, value, rng.standard_normal((*shape, 4)), np.arange(4))


@pytest.mark.parametrize(
    ("shape", "rank"),
    [
        *((s, None) for s in [(1, 6), (2, 2), (3, 3), (3, 6), (4, 2), (6, 6)]),
        ((3, 6), 1),
        ((3, 6), 0),
    ],
)
def test_the_spectral_bound_is_above_the_norm_and_touches_it(shape, rank):
    term, rng = random_term("spectral", shape, rank), np.random.default_rng(1)

    def gap(x):
        return least(term, x) - np.linalg.norm(term.value + term.slope @ x, 2)

    assert gap(np.zeros(4)) == pytest.approx(0, abs=1e-7)
    for x in rng.standard_normal((3, 4)):
        assert min(gap(0.1 * x), gap(3 * x)) > -1e-7
        if rank != 0:  # the gap is of second order, so the gradients agree too
            assert gap(1e-4 * x) < 1e-6


@pytest.mark.parametrize(("kind", "power"), [("norm", 1), ("square", 2)])
def test_norms_are_exact(kind, power):
    term, x = random_term(kind, (2, 3)), np.array([0.3, -1, 2, 0.5])
    assert least(term, x) == pytest.approx(np.linalg.norm(term.value + term.slope @ x) ** power)


@pytest.mark.parametrize("kind", ["linear", "norm", "square", "spectral"])
def test_gradients(kind):
    term, x = random_term(kind, () if kind == "linear" else (3, 5)), np.array([0.3, -1, 2, 0.5])
    assert term.gradient(x) == pytest.approx(jacobian(term.at, x), rel=1e-6)
