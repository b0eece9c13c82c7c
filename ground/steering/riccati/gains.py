"""Better gains for a quadratic cost of the moments, by a Riccati recursion.

The step has the cost's exact gradient, from the adjoints of the three recursions in `moments`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgesv

from ground.points.arrays import BoolArray, FloatArray
from ground.steering.riccati.matrices import from_spectrum
from ground.steering.riccati.moments import (
    LoopMoments,
    inner,
    mixed,
    recursion,
    tensor_recursion,
    transformed,
)

# The curvature terms are of fourth degree in a gain, so their second derivative is this many times
# their gradient's own slope.
QUARTIC = 3.0


@dataclass(frozen=True)
class Weights:
    """The cost Σ tr(Q · cov y) + Σ tr(W · a view's covariance) + Σ costate · drift."""

    own: FloatArray  # Q, (nodes, m, m)
    views: dict[int, FloatArray]  # W, (views, p, p) for each limit's index
    costates: FloatArray  # (segments, n)

    def quadratic(self, moments: LoopMoments) -> float:
        """The first two sums."""
        seen = sum(np.vdot(weight, moments.seen[index][1]) for index, weight in self.views.items())
        return float(np.vdot(self.own, moments.covariance) + seen)

    def cost(self, moments: LoopMoments) -> float:
        return self.quadratic(moments) + float(np.vdot(self.costates, moments.drift))


@dataclass(frozen=True)
class CostToGo:
    """The derivatives of the cost by the moments of y at each node, under the present gains."""

    moments: LoopMoments
    weights: Weights

    @cached_property
    def own(self) -> FloatArray:
        """Each node's own weight (nodes, m, m) on cov y, with that of its views' slopes."""
        own = self.weights.own.copy()
        for index, weight in self.weights.views.items():
            views = self.moments.model.views[index]
            views.add_by_node(own, views.slope.mT @ weight @ views.slope)
        return own

    @cached_property
    def second(self) -> FloatArray:
        """T, (nodes, m, m), by the covariance of y²."""
        return self._backward(self.own)

    @cached_property
    def _following(self) -> FloatArray:
        """S, (segments, n, n), by the covariance of z² at each segment's end."""
        closed = self.moments.closed[1:]
        return closed.mT @ self.second[1:] @ closed

    @cached_property
    def _memory(self) -> tuple[FloatArray, FloatArray]:
        """Γ, (nodes, m, m, m), half that by G; and the next node's with two axes carried back."""
        moments, model = self.moments, self.moments.model
        own = mixed(model.flow.mT @ self._following, model.curvature) / 2
        own = np.concatenate([own, 0 * own[:1]])
        for index, weight in self.weights.views.items():
            if (views := model.views[index]).curved:
                views.add_by_node(own, mixed(views.slope.mT @ weight, views.curvature) / 2)
        added = transformed(moments.closed[:0:-1].mT, own[:0:-1])
        later = tensor_recursion(np.roll(moments.loops[::-1], 1, axis=0).mT, added)[:0:-1]
        carried = model.flow.mT[:, None] @ later @ model.flow[:, None]
        own[:-1] += mixed(model.flow.mT, carried)
        return own, carried

    @cached_property
    def bending(self) -> FloatArray:
        """(nodes, m, m), by the covariance of y¹, beyond T: the cost of the curvature it meets."""
        moments, model = self.moments, self.moments.model
        weighed = mixed(self._following, model.curvature) / 2 + 2 * self._memory[1]
        half = (moments.bent @ weighed).sum(axis=1)
        half += mixed(self.weights.costates[:, None], model.curvature)[:, 0] / 4
        half = np.concatenate([half, 0 * half[:1]])
        for index, weight in self.weights.views.items():
            if (views := model.views[index]).curved:
                bent = views.curvature @ moments.first[views.nodes, None]
                views.add_by_node(half, (bent @ mixed(weight, views.curvature)).sum(axis=1) / 2)
        return self._backward(half + half.mT)

    @cached_property
    def curved_gradient(self) -> FloatArray:
        """Half the gradient (segments, nu, nx) in the gains of what curvature adds to the cost."""
        moments, (nx, n, _) = self.moments, self.moments.model.sizes
        closed, memory, adjoint = moments.closed[:-1], moments.memory[:-1], self._memory[0][:-1]
        gradient = self.second[:-1, n:] @ closed @ moments.second[:-1]
        gradient += inner(closed.mT[:, None] @ adjoint[:, n:] @ closed[:, None], memory)
        gradient += 2 * (mixed(closed.mT, adjoint[:, :, n:]) @ closed[:, None] @ memory).sum(axis=1)
        return gradient[..., :nx] + self.bending[:-1, n:] @ self._with_estimate

    def sweep(self, feedback: BoolArray, damping: float) -> tuple[FloatArray, float]:
        """Better gains at the nodes with `feedback`, and the saving that they promise.

        This is the Riccati recursion, in which each gain is the best for the later ones. What
        curvature adds enters by its gradient, and by `damping` times its second derivative.
        """
        moments, model = self.moments, self.moments.model
        (nx, n, _), bases = model.sizes, model.bases
        told = moments.first[:-1, :nx, :nx] + moments.navigation
        told = told + damping * moments.second[:-1, :nx, :nx]
        inverse, allowed = np.linalg.inv(told), bases @ bases.mT
        regression, pushes = self._with_estimate @ inverse, self.curved_gradient @ inverse
        values, axes = np.linalg.eigh(self.bending[:-1, n:, n:])
        stiffness = from_spectrum(QUARTIC * damping * np.abs(values), axes)

        closed, gains = moments.closed.copy(), moments.gains
        closed[:-1, n:, :nx] = allowed @ gains * feedback[:, None, None]
        ahead, promised = self.own[-1, :n, :n], 0.0
        for node in reversed(range(len(gains))):
            total = self.own[node] + model.flow[node].T.dot(ahead).dot(model.flow[node])
            if feedback[node]:
                basis, curvature = bases[node], total[n:, n:] + stiffness[node]
                slope = basis.T.dot(total[n:].dot(regression[node]) + pushes[node])
                step = _solve(basis.T.dot(curvature).dot(basis), slope)
                closed[node, n:, :nx] -= basis.dot(step)
                promised += float(np.vdot(slope, step.dot(told[node])))
            ahead = closed[node].T.dot(total).dot(closed[node])
        return closed[:-1, n:, :nx], promised

    @cached_property
    def _with_estimate(self) -> FloatArray:
        """The covariance (segments, m, nx) of y¹, as commanded, with the estimate."""
        moments, (nx, n, _) = self.moments, self.moments.model.sizes
        covariance = moments.first[:-1, :, :nx].copy()
        covariance[:, n:] += moments.gains @ moments.navigation
        return covariance

    def _backward(self, own: FloatArray) -> FloatArray:
        """Each node's `own` weight (nodes, m, m), and those of the later nodes carried back."""
        closed, flow = self.moments.closed, self.moments.model.flow
        added = (closed.mT @ own @ closed)[::-1]
        later = recursion(self.moments.loops[::-1].mT, added[1:], added[0])[-2::-1]
        return own + np.concatenate([flow.mT @ later @ flow, 0 * own[:1]])


def _solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """As `np.linalg.solve`, whose checks take longer than so small a system."""
    _, _, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("a burn's weight is singular")
    return solution
