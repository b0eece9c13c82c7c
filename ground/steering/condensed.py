"""The condensed formulation: only the policy is a variable, and every iterate is a true rollout."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.arrays import FloatArray, IntArray
from ground.assembly import Affine, Builder, Convex, combine, rows_of
from ground.conic import ConicProgram, ConicSolver
from ground.plant import Plant
from ground.scvx import Outcome, Penalty, Step
from ground.steering.goals import Goal, Goals, bound, penalise_equality, penalise_inequality
from ground.steering.regulator import regulator
from ground.steering.rollout import Flight, Law, Rule, roll_out, transition
from ground.steering.sensitivity import E, Sensitivity, differentiate, gram, stepped_law, whitener
from ground.terms import Term

GAIN_PENALTY = E(
    "KAPPA", 1e-3
)  # κ: without it, gains grow without bound as a covariance turns singular
FAR = 0.2  # a scaled margin beyond which an inequality is left out until a step breaks it


@dataclass(frozen=True)
class Condensed:
    plant: Plant
    rule: Rule
    goals: Goals
    solver: ConicSolver

    def fly(self, law: Law) -> "Iterate | None":
        flight = roll_out(self.plant, self.rule, law)
        return Iterate(self, flight) if flight else None

    def program(self, reference: "Iterate", penalty: Penalty, radius: float) -> ConicProgram:
        every = np.ones(len(penalty.inequalities), bool)
        return Model(reference, radius).builder(penalty, every).program()

    def solve(
        self, reference: "Iterate", penalty: Penalty, radius: float
    ) -> "Step[Iterate] | None":
        model = Model(reference, radius)
        near = reference.outcome.inequalities > (-np.inf if self.solver.fixed_structure else -FAR)
        while True:
            x = self.solver.solve(model.builder(penalty, near).program())
            if x is None:
                return None
            predicted = model.predict(x)
            if not (broken := (predicted.inequalities > 0) & ~near).any():
                return Step(predicted, lambda: self._take(model, x, penalty))
            near |= broken | (predicted.inequalities > -FAR)

    def _take(self, model: "Model", x: FloatArray, penalty: Penalty) -> "Iterate | None":
        best = self.fly(model.law(x))
        start, goal = penalty.merit(model.reference.outcome), penalty.merit(model.predict(x))
        correct, moved, trial = None, x, best
        log = []
        for _ in range(int(E("SOC", 4))):
            if trial is None or len(model.columns) > 1:
                break
            log.append(round((start - penalty.merit(trial.outcome)) / (start - goal), 3))
            if penalty.merit(best.outcome) - goal < 0.05 * (
                start - goal
            ) and trial.outcome.violation < max(5e-4, 2 * model.predict(x).violation):
                break
            correct = correct or Corrector(model, x, penalty)
            moved = correct(moved, trial)
            trial = self.fly(model.law(moved))
            if trial and penalty.merit(trial.outcome) < penalty.merit(best.outcome):
                best = trial
        if E("V", 0) > 1:
            print(log)
        return best


@dataclass(frozen=True)
class Iterate:
    problem: Condensed
    flight: Flight

    @cached_property
    def goal(self) -> Goal[Term]:
        return self.problem.goals.assess(self.flight.stages)

    @cached_property
    def gains(self) -> FloatArray:
        """Scaled, (nodes - 1, nu·nx)."""
        gain, scales = self.flight.policy.gain, self.problem.goals.scales
        return (gain * scales.state / scales.burn).reshape(len(gain), -1)

    @cached_property
    def outcome(self) -> Outcome:
        outcome = self.goal.outcome(
            lambda term: term.size, GAIN_PENALTY / 2 * np.sum(self.gains**2)
        )
        # A transfer's own ΔV would hide what the dispersions cost, so progress is judged on that.
        burns = [stage.burns for stage in self.flight.stages if stage.burns]
        spread = 3 * sum(np.linalg.norm(cloud.sigma) for cloud in burns)
        steady = sum(np.linalg.norm(cloud.mean) for cloud in burns)
        share = spread / (spread + steady) if spread else 0
        return replace(outcome, size=max(outcome.cost * max(share, 1e-3), 1e-3))

    @cached_property
    def linearised(self) -> tuple[FloatArray, Sensitivity]:
        """The regulator, and the sensitivities under it."""
        problem, flight = self.problem, self.flight
        scales, may_burn = problem.goals.scales, problem.goals.mission.may_burn
        transitions = [transition(problem.plant, problem.rule, s) for s in flight.stages[:-1]]
        weights = problem.rule.start.weights
        states = np.array([np.tensordot(weights, each.state, 1) for each in transitions])
        burns = np.array([np.tensordot(weights, each.burn, 1) for each in transitions])
        gains = regulator(states, burns, scales, may_burn)
        return gains, differentiate(flight, transitions, gains, scales, may_burn, self.goal.terms)


class Model:
    """The convex model about one reference.

    The trust region is the term ‖change in the means, roots and burns‖²/2r. With the gain penalty
    it is a dense quadratic, which a change of variables turns into a plain sum of squares.
    """

    def __init__(self, reference: Iterate, radius: float) -> None:
        self.reference, self.radius = reference, radius
        self.regulator, self.sensitivity = reference.linearised
        self.whiteners: list[FloatArray] = []
        self.columns: list[IntArray] = []
        for block in self.sensitivity.blocks:
            size, first = block.gains[-1].shape[1], sum(map(len, self.columns))
            metric = gram(block.moves, size, block.inherited)
            self.whiteners.append(
                whitener(metric + radius * GAIN_PENALTY * gram(block.gains, size))
            )
            self.columns.append(np.arange(first, first + size))
        self.links = [
            np.linalg.solve(
                self.whiteners[index + 1][: len(block.handed_on), : len(block.handed_on)],
                self._slope(index, block.handed_on)[0],
            )
            for index, block in enumerate(self.sensitivity.blocks[:-1])
        ]
        self.goal = reference.goal.mapped(
            lambda term: Convex(
                term.kind, term.value, *self._slope(*self.sensitivity.slopes[id(term)])
            )
        )
        self.gains = [
            Convex("square", reference.gains[node], *self._slope(index, slope))
            for index, block in enumerate(self.sensitivity.blocks)
            for node, slope in zip(block.nodes, block.gains, strict=True)
        ]

    def _slope(self, block: int, slope: FloatArray) -> tuple[FloatArray, IntArray]:
        size = slope.shape[-1]
        flat = slope.reshape(np.prod(slope.shape[:-1], dtype=int), size)
        whitened = flat @ self.whiteners[block][:size, :size]
        return whitened.reshape(slope.shape), self.columns[block][:size]

    def builder(self, penalty: Penalty, near: FloatArray) -> Builder:
        builder = Builder()
        builder.variables(sum(map(len, self.columns)), 1 / self.radius)
        for link, before, after in zip(self.links, self.columns, self.columns[1:], strict=False):
            for row, column in zip(link, after, strict=False):
                builder.zero(Affine(np.r_[before, column], np.r_[row, -1]))
        for gain in self.gains:
            builder.pay(Affine(gain.columns, gain.value @ gain.slope), GAIN_PENALTY)
        for term in self.goal.cost.terms:
            builder.minimise(term)
        for total, multiplier in zip(self.goal.equalities, penalty.equalities, strict=True):
            penalise_equality(builder, bound(builder, total), penalty.weight, multiplier)
        for index in np.flatnonzero(near):
            row = bound(builder, self.goal.inequalities[index])
            penalise_inequality(builder, row, penalty.weight, penalty.inequalities[index])
        return builder

    def predict(self, x: FloatArray) -> Outcome:
        gains = GAIN_PENALTY / 2 * sum(gain.at(x) for gain in self.gains)
        return self.goal.outcome(lambda term: term.at(x), gains)

    def law(self, x: FloatArray) -> Law:
        segments, nu, nx = self.regulator.shape
        steps = np.zeros((segments, nu, 1 + nx))
        for block, matrix, columns in zip(
            self.sensitivity.blocks, self.whiteners, self.columns, strict=True
        ):
            steps[block.nodes] = (matrix @ x[columns])[block.inherited :].reshape(-1, nu, 1 + nx)
        scales = self.reference.problem.goals.scales
        return stepped_law(self.reference.flight, self.regulator, scales, steps)


class Corrector:
    def __init__(self, model, x, penalty):
        self.model, self.x = model, x
        self.predicted = predicted = model.predict(x)
        goal = model.goal
        self.pairs = [
            (t, c, 1 / (c.at(x) + E("ETA", 1e-5)))
            for t, c in zip(model.reference.goal.cost.terms, goal.cost.terms)
            if t.kind in ("norm", "spectral")
        ]
        self.active = predicted.inequalities > -1e-4
        self.rows = []
        for total in [
            *goal.equalities,
            *(g for g, on in zip(goal.inequalities, self.active) if on),
        ]:
            size = max(len(c.columns) for c in total.terms)
            row = np.zeros(size)
            for c in total.terms:
                row[: len(c.columns)] += gradient(c, x)
            self.rows.append((row[None], max((c.columns for c in total.terms), key=len)))
        self.weight = max(penalty.weight, E("WC", 1e4))
        n = sum(map(len, model.columns))
        H = np.eye(n) / model.radius
        for t, c, w in self.pairs:
            m = c.slope.reshape(c.value.size, -1)
            k = m.shape[1]
            H[:k, :k] += w * m.T @ m
        for m, cols in self.rows:
            k = m.shape[1]
            H[:k, :k] += self.weight * m.T @ m
        from scipy.linalg import cho_factor

        self.f = cho_factor(H)
        self.n = n

    def __call__(self, moved, trial):
        from scipy.linalg import cho_solve

        ref = self.model.reference
        g = (moved - self.x)[: self.n] / self.model.radius * E("ANCHOR", 1)
        for t, c, w in self.pairs:
            d = (
                getattr(trial.flight.stages[t.node], t.subject).points
                - getattr(ref.flight.stages[t.node], t.subject).points
            )
            err = np.tensordot(t.jacobian, d, 2) - c.slope @ self.x[c.columns]
            g[c.columns] += w * err.ravel() @ c.slope.reshape(c.value.size, -1)
        errs = np.r_[
            trial.outcome.equalities - self.predicted.equalities,
            (trial.outcome.inequalities - self.predicted.inequalities)[self.active],
        ]
        for (m, cols), e in zip(self.rows, errs):
            g[cols] += self.weight * e * m[0]
        out = moved.copy()
        out[: self.n] -= cho_solve(self.f, g)
        return out


def gradient(c, x):
    v = c.value + c.slope @ x[c.columns]
    if c.kind == "linear":
        return c.slope
    if c.kind == "norm":
        return np.tensordot(v / (np.linalg.norm(v) or 1), c.slope, v.ndim)
    u, _, vt = np.linalg.svd(v)
    return np.tensordot(np.outer(u[:, 0], vt[0]), c.slope, 2)
