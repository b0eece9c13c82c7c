"""The mean path to start from: each sketch is made flyable, and the cheapest is kept."""

from dataclasses import dataclass, field, replace

import numpy as np

from ground.convex.conic import ConicSolver, solver_error
from ground.points.arrays import BoolArray
from ground.steering.guess.descent import FLYABLE, descend
from ground.steering.guess.kepler import length
from ground.steering.guess.obstacles import Obstacle, obstacles
from ground.steering.guess.shooting import Path, Shooting
from ground.steering.guess.sketches import sketches
from ground.steering.nominal import Nominal

__all__ = ["cheapest_transfer", "sketches"]

# A tolerance, as a share of the cost, and a count of iterations.
ROUGH = FLYABLE, 30  # for every sketch
FINE = 1e-5, 90  # for those that may then be the cheapest
THINNING = 1e-5, 12  # for the cheapest, to find fewer burns
HOPELESS = 30.0  # times the cost of a transfer in hand: a sketch that needs more is passed over
RIVAL = 1.05  # times the least rough cost, below which a path may yet prove the cheapest
RIVALS = 3  # the most such paths that are refined
RIVAL_NODES = 150  # and the most nodes in all of them
SAME = 0.05  # of the ΔV: paths whose burns differ by less are one transfer
PRICE = 10.0  # of a miss: a few times what mending it usually costs
NO_BURN = 1e-5  # of the ΔV: a smaller burn is the solver's rounding of zero
SURCHARGE = 0.01  # on the smallest burns, which moves their ΔV to larger ones if that is as cheap
TIE = 1e-3  # of the cost, for which fewer burns are preferred


def cheapest_transfer(paths: list[Nominal], objective: str, solver: ConicSolver) -> Nominal:
    """The best path near any sketch, under the limits that make sense without dispersions."""
    first = paths[0]
    search = _Search(obstacles(first.mission, first.states[0]), solver)
    if first.ballistic and _in_order(first, search.regions):
        return first
    at_nodes = [each for each in search.regions if not each.between]
    effort = _effort_as_dv(first, at_nodes) if objective == "effort" else 0.0
    rough = search.rough([_path(sketch, first, at_nodes, effort) for sketch in paths])
    unmoved = (any(end.path.states is sketch.states for sketch in paths) for end in rough)
    if solver.failure and all(unmoved):
        raise solver_error(solver)
    best = min(end for rival in _rivals(rough) for end in search.refined(rival, *FINE))
    if first.mission.dynamics.impulsive and not effort:
        best = search.sparser(best)
    burns = best.path.burns * _firing(best.path)[:, None]
    return replace(first, states=best.path.states, burns=burns)


@dataclass(frozen=True, order=True)
class _End:
    """A local minimum. Flyable ones come first, then those clear of obstacles, then the cheap."""

    violation: float  # zero if it is flyable
    blocked: bool
    cost: float
    path: Path = field(compare=False)

    @property
    def sound(self) -> bool:
        return not (self.violation or self.blocked)


@dataclass(frozen=True)
class _Search:
    regions: list[Obstacle]
    solver: ConicSolver

    def rough(self, starts: list[Path]) -> list[_End]:
        """Where the sketches lead, the best first."""
        ends: list[_End] = []
        for start in starts:
            in_hand = min((end.cost for end in ends if end.sound), default=np.inf)
            if start.cost + start.violation < HOPELESS * in_hand:
                ends += self.refined(start, *ROUGH, RIVAL * in_hand)
        return sorted(ends)

    def refined(
        self, path: Path, tolerance: float, iterations: int, ceiling: float = np.inf
    ) -> list[_End]:
        """The local minimum and, if that meets an obstacle between nodes, one that avoids it.

        Looking between the nodes is slow, so it waits until it is needed. Nothing is done to mend
        a minimum that already costs more than `ceiling`.
        """
        path = descend(path, self.solver, tolerance, iterations, ceiling)
        flyable = path.flyable(FLYABLE)
        between = _among(path, [each for each in self.regions if each.between])
        unheeded = path.problem.obstacles is not self.regions
        blocked = flyable and unheeded and any((depth > 0).any() for _, depth in between.deepest)
        end = _End(0 if flyable else path.violation, blocked, path.cost, path)
        if not blocked or path.cost > ceiling:
            return [end]
        return [end, *self.refined(_among(path, self.regions), tolerance, iterations, ceiling)]

    def sparser(self, end: _End) -> _End:
        """A path as cheap with fewer burns, where it has more than its ends can call for."""
        path, problem, mission = end.path, end.path.problem, end.path.problem.mission
        if not end.sound or _firing(path).sum() <= mission.dynamics.nx:
            return end
        places = np.argsort(np.argsort(-length(path.burns), kind="stable"))
        fuel = mission.pricing.fuel * (1 + SURCHARGE * (places / _firing(path).sum()).clip(max=1))
        priced = replace(mission, pricing=replace(mission.pricing, fuel=fuel))
        start = replace(path, problem=replace(problem, mission=priced))
        other = min(self.refined(start, *THINNING))
        cheap = problem.cost(other.path.states, other.path.burns) < (1 + TIE) * end.cost
        fewer = _firing(other.path).sum() < _firing(path).sum()
        return other if other.sound and cheap and fewer else end


def _in_order(sketch: Nominal, regions: list[Obstacle]) -> bool:
    """Whether it is clear of the concave regions, round which the engines would not find a way."""
    limits = set(map(id, sketch.mission.limits))
    concave = [each for each in regions if each.limit.faces.side < 0 and id(each.limit) in limits]
    return not concave or not (_path(sketch, sketch, concave, 0.0).intrusions > 0).any()


def _rivals(ends: list[_End]) -> list[Path]:
    """The best path, and the different ones that finer steps may yet make cheaper."""
    best, *others = ends
    fuel, rivals = best.path.problem.mission.pricing.fuel, [best.path]
    for end in others:
        gap = min(fuel @ length(end.path.burns - rival.burns) for rival in rivals)
        if (
            end.sound
            and end.cost < RIVAL * best.cost
            and gap > SAME * fuel @ length(end.path.burns)
        ):
            rivals.append(end.path)
    return rivals[: np.clip(RIVAL_NODES // len(fuel), 1, RIVALS)]


def _path(sketch: Nominal, first: Nominal, regions: list[Obstacle], effort: float) -> Path:
    """The sketch with its burns cut to their limits, in the dispersions' scales along `first`."""
    problem = Shooting(sketch.mission, first.scales, sketch.states, regions, effort, PRICE)
    burns, mass = problem.allowed(sketch.states, sketch.burns), sketch.mission.actuator.mass or 1.0
    shares = np.minimum(problem.caps[0], problem.caps[1] / mass) / length(burns).clip(1e-300)
    return Path(problem, sketch.states, burns * shares.clip(max=1)[:, None])


def _effort_as_dv(sketch: Nominal, regions: list[Obstacle]) -> float:
    """The factor that brings a sketch's effort, with its misses mended, to the size of its ΔV."""
    path, pricing = _path(sketch, sketch, regions, 0.0), sketch.mission.pricing
    dv = path.size + path.violation
    even = np.full(path.burns.shape, dv / pricing.fuel.sum())
    return dv / replace(path.problem, effort=1.0).cost(path.states, even)


def _among(path: Path, regions: list[Obstacle]) -> Path:
    return replace(path, problem=replace(path.problem, obstacles=regions))


def _firing(path: Path) -> BoolArray:
    sizes = path.problem.mission.pricing.fuel * length(path.burns)
    return sizes > NO_BURN * sizes.sum()
