"""Steps that make a path flyable and cheaper, each from one convex model of `Shooting`."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ground.convex.assembly import Affine, Builder, Convex, combine
from ground.convex.conic import ConicSolver
from ground.convex.scvx import Penalty, Result, Settings, Status, Step, minimise
from ground.convex.terms import Kind
from ground.points.arrays import FloatArray, IntArray
from ground.steering.guess.shooting import Path, unconstrained, violation
from ground.steering.nominal import burn_bases
from ground.steering.paths.carry import linearised, spans_of

REGION = Settings(radius=1, min_radius=1e-6, max_radius=1e6, shrink=4, grow=3)
CORRECTIONS = 3  # of one step, for the curvature of the motion
GOOD = 0.7  # a step that wins this share of what its model promised needs no correction
FLYABLE = 2e-3  # of the cost: smaller misses are left to the design's feedback
ROUND = 6  # iterations, after which most paths are near their minimum
BEHIND = 1.5  # times the ceiling: a path that is still so dear will not get below it
DEARER = 10.0  # the factor by which the weight of a miss rises while misses are worth paying for
WEIGHTS = 5  # that are tried
STUCK = 0.9  # a higher weight that leaves this share of the misses shows that they cannot be mended


def descend(
    path: Path, solver: ConicSolver, tolerance: float, iterations: int, ceiling: float
) -> Path:
    """A local minimum. It is flyable to the tolerance, a share of its cost, unless none is near.

    A path that costs more than `ceiling` before it is flyable is given up.
    """
    for raises in range(WEIGHTS):
        before = path.violation
        if path.outcome.cost <= path.problem.negligible:
            break
        result = _minimum(path, solver, tolerance, iterations, BEHIND * ceiling)
        path, moving = result.point, result.status is Status.ITERATION_LIMIT
        # A path that is still moving has misses at any weight, and a higher one would slow it.
        if path.flyable(FLYABLE if moving else tolerance) or path.cost > ceiling:
            break
        if raises and path.violation > STUCK * before:
            break
        weight = DEARER * path.problem.miss_weight
        path = replace(path, problem=replace(path.problem, miss_weight=weight))
    return path


def _minimum(
    path: Path, solver: ConicSolver, tolerance: float, iterations: int, ceiling: float
) -> Result[Path]:
    """At one weight. It stops early if, after any round, the path and its misses cost too much."""
    settings = replace(REGION, optimality=tolerance, max_iterations=ROUND)
    step = partial(_step, solver, path.size + path.violation)
    result = minimise(step, path, settings)
    for _ in range(iterations // ROUND - 1):
        path = result.point
        if result.status is not Status.ITERATION_LIMIT or path.cost + path.violation > ceiling:
            break
        result = minimise(step, path, settings, resume=result)
    return result


def _step(
    solver: ConicSolver, whole: float, path: Path, _: Penalty, radius: float
) -> Step[Path] | None:
    model = _Model(path, whole, radius)
    if (x := model.solve(solver)) is None:
        return None
    promised = model.merit(x)
    enough = promised + (1 - GOOD) * (path.outcome.cost - promised)

    def take(x: FloatArray | None) -> Path | None:
        best = None
        for corrections_left in reversed(range(CORRECTIONS + 1)):
            if x is None:
                break
            trial = model.stepped(x)
            if not trial.outcome.cost < (best.outcome.cost if best else np.inf):
                break
            best = trial
            if best.outcome.cost <= enough or not corrections_left:
                break
            model.pass_through(x, trial)
            x = model.solve(solver)
        return best

    return Step(unconstrained(promised), partial(take, x))


@dataclass
class _Model:
    """The variables are the changes of the states and the burns, as shares of the ΔV `whole`.

    The trust region is the term (their mean square over the nodes) / 2r.
    """

    path: Path
    whole: float
    radius: float

    def __post_init__(self) -> None:
        problem, mission = self.path.problem, self.path.problem.mission
        nx, nu = mission.dynamics.nx, mission.dynamics.nu
        burn_units = np.repeat(1 / np.r_[mission.pricing.fuel, 1][:, None], nu, axis=1)
        # Each node's state and burn side by side, (nodes, nx + nu). A column of −1 is no variable.
        self.units = self.whole * np.c_[problem.units, burn_units]
        self.values = np.c_[self.path.states, np.r_[self.path.burns, np.zeros((1, nu))]]
        self.free = np.ones(self.values.shape, bool)
        self.free[0, :nx], self.free[:, nx:] = False, np.r_[mission.may_burn, False][:, None]
        self.columns = np.where(self.free, self.free.cumsum().reshape(self.free.shape) - 1, -1)
        self.misses, self.intrusions = self._misses(), self._intrusions()

    def solve(self, solver: ConicSolver) -> FloatArray | None:
        builder, weight = Builder(), self.path.problem.miss_weight
        builder.variables(int(self.free.sum()), 1 / (self.radius * len(self.free)))
        self._add_caps(builder, self._add_cost(builder))
        self._add_directions(builder)
        for miss in self.misses:
            builder.pay(builder.bound(miss), weight)
        for intrusion in self.intrusions:
            excess = builder.variable()
            builder.pay(excess, weight)
            builder.nonnegative(excess, combine((1, excess), (-1, builder.bound(intrusion))))
        return solver.solve(builder.program())

    def stepped(self, x: FloatArray) -> Path:
        values = self.values + np.where(self.free, x[self.columns], 0) * self.units
        states, burns = np.hsplit(values, [self.path.states.shape[1]])
        return Path(self.path.problem, states, self.path.problem.allowed(states, burns[:-1]))

    def merit(self, x: FloatArray) -> float:
        misses = [term.value + term.slope @ x[term.columns] for term in self.misses]
        missed = violation(misses, np.array([term.at(x) for term in self.intrusions]))
        return self.stepped(x).cost + self.path.problem.miss_weight * self.whole * missed

    def pass_through(self, x: FloatArray, trial: Path) -> None:
        """Shift the model so that it is exact at a step that has been flown."""
        for terms, values in ((self.misses, trial.misses), (self.intrusions, trial.intrusions)):
            terms[:] = [
                replace(term, value=value / self.whole - term.slope @ x[term.columns])
                for term, value in zip(terms, values, strict=True)
            ]

    def _term(self, kind: Kind, value: FloatArray, slope: FloatArray, first: int) -> Convex:
        """From a value in ΔV, and its slope by the states and burns from node `first` onwards."""
        start = first * self.free.shape[1]
        span = slice(start, start + slope.shape[-1])
        columns: IntArray = self.columns.ravel()[span]
        slope = (slope * self.units.ravel()[span])[..., columns >= 0]
        return Convex(kind, value / self.whole, slope / self.whole, columns[columns >= 0])

    def _add_cost(self, builder: Builder) -> dict[int, Affine]:
        """Returns a bound on the ΔV of each node that may burn."""
        problem, pricing = self.path.problem, self.path.problem.mission.pricing
        nx, select = len(pricing.state), np.eye(self.free.shape[1])
        weights = np.sqrt(problem.effort * self.whole * np.r_[pricing.state, pricing.control])
        mix, centre = np.diag(weights)[weights > 0], np.r_[pricing.centre, 0 * pricing.control]
        sizes = {}
        for node, fuel in enumerate(pricing.fuel):
            if problem.effort:
                away = mix @ (self.values[node] - centre)
                builder.minimise(self._term("square", away, mix, node))
            if problem.mission.may_burn[node] and not (
                problem.effort and np.isinf(problem.caps).all()
            ):
                burn = self._term("norm", fuel * self.path.burns[node], fuel * select[nx:], node)
                sizes[node] = builder.bound(burn)
                builder.pay(sizes[node], not problem.effort)
        return sizes

    def _add_caps(self, builder: Builder, sizes: dict[int, Affine]) -> None:
        """A thrust allows more acceleration as fuel is spent, which is taken to first order."""
        mission, (burns, thrusts) = self.path.problem.mission, self.path.problem.caps
        actuator, shares = mission.actuator, mission.pricing.fuel / self.whole
        costs = shares * np.linalg.norm(self.path.burns, axis=1)
        extra = Affine(np.zeros(0, int), np.zeros(0))  # the ΔV so far, beyond that of the path
        for node, size in sizes.items():
            if np.isfinite(burns[node]):
                builder.nonnegative(combine((-1, size), constant=shares[node] * burns[node]))
            if np.isfinite(thrusts[node]):
                cap = (
                    shares[node] * thrusts[node] / actuator.masses(self.whole * costs[:node].sum())
                )
                gain = cap * self.whole / actuator.exhaust_speed
                builder.nonnegative(combine((-1, size), (gain, extra), constant=cap))
            if np.isfinite(thrusts[node + 1 :]).any():
                before, extra = extra, builder.variable()
                builder.zero(combine((1, before), (1, size), (-1, extra), constant=-costs[node]))

    def _add_directions(self, builder: Builder) -> None:
        mission, nx = self.path.problem.mission, self.path.states.shape[1]
        if mission.actuator.directions is None:
            return
        bases = burn_bases(mission, self.path.states)
        for node in np.flatnonzero(mission.may_burn):
            barred = np.linalg.svd(bases[node])[0].T[bases.shape[2] :]
            builder.zero(*(Affine(self.columns[node, nx:], each) for each in barred))

    def _misses(self) -> list[Convex]:
        path, problem, mission = self.path, self.path.problem, self.path.problem.mission
        _, flows, effects = linearised(
            mission, path.states[:-1], path.burns, spans_of(mission.times)
        )
        slopes = [
            (np.c_[flow, effect, -np.eye(len(flow))] / problem.units[node + 1, :, None], node)
            for node, (flow, effect) in enumerate(zip(flows, effects, strict=True))
        ]
        slopes += [(each.slope(path.states), each.node) for each in problem.waypoints]
        pairs = zip(path.misses, slopes, strict=True)
        return [self._term("norm", miss, *slope) for miss, slope in pairs]

    def _intrusions(self) -> list[Convex]:
        path, problem, mission = self.path, self.path.problem, self.path.problem.mission
        slopes: list[tuple[FloatArray, int]] = []
        places = zip(problem.obstacles, path.deepest, problem.depth_units, strict=True)
        for obstacle, (when, _), units in places:
            nodes = obstacle.nodes
            if obstacle.between:
                spans = np.c_[mission.times[nodes], when]
                there, *flows = linearised(mission, path.states[nodes], path.burns[nodes], spans)
                gradient = obstacle.slopes(there, when, problem.probes)
                rows = np.einsum("ka,kab->kb", gradient, np.concatenate(flows, axis=2))
            else:
                rows = obstacle.slopes(path.states[nodes], when, problem.probes)
            slopes += zip(rows / units[:, None], nodes.tolist(), strict=True)
        pairs = zip(path.intrusions, slopes, strict=True)
        return [self._term("linear", depth, *slope) for depth, slope in pairs]
