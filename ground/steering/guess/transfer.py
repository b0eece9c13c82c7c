"""The mean path to start from: each guess is made flyable, and the cheapest is kept."""

from dataclasses import dataclass, field, replace

import numpy as np

from ground.convex.conic import ConicSolver, solver_error
from ground.steering.guess.descent import FLYABLE, descend
from ground.steering.guess.kepler import length
from ground.steering.guess.obstacles import Obstacle, obstacles
from ground.steering.guess.shooting import Path, Shooting
from ground.steering.nominal import Nominal

ROUGH_ITERATIONS = 30  # for every guess, to the tolerance `FLYABLE`
FINE_ITERATIONS = 90  # for the best
FINE_TOLERANCE = 1e-5  # a share of its cost
TOO_DEAR = 30.0  # times the cost of a transfer in hand: a guess that needs more is passed over
MISS_WEIGHT = 10.0  # a few times what mending a miss usually costs
NO_BURN = 1e-5  # of the ΔV: a smaller burn is the solver's rounding of zero


def cheapest_transfer(paths: list[Nominal], objective: str, solver: ConicSolver) -> Nominal:
    """The best path near any guess, under the limits that make sense without dispersions."""
    first = paths[0]
    search = _Search(obstacles(first.mission, first.states[0]), solver)
    if first.ballistic and _in_order(first, search.regions):
        return first
    at_nodes = [each for each in search.regions if not each.between]
    effort = _effort_as_dv(first, at_nodes) if objective == "effort" else 0.0
    rough = search.rough([_path(guess, first, at_nodes, effort) for guess in paths])
    unmoved = (any(end.path.states is guess.states for guess in paths) for end in rough)
    if solver.failure and all(unmoved):
        raise solver_error(solver)
    best = min(search.refined(min(rough).path, FINE_TOLERANCE, FINE_ITERATIONS)).path
    sizes = first.mission.pricing.fuel * length(best.burns)
    burns = best.burns * (sizes > NO_BURN * sizes.sum())[:, None]
    return replace(first, states=best.states, burns=burns)


@dataclass(frozen=True, order=True)
class _End:
    """A local minimum. Flyable ones come first, then those clear of obstacles, then the cheap."""

    violation: float  # zero if it is flyable
    blocked: bool
    cost: float
    path: Path = field(compare=False)


@dataclass(frozen=True)
class _Search:
    regions: list[Obstacle]
    solver: ConicSolver

    def rough(self, starts: list[Path]) -> list[_End]:
        """Where the guesses lead."""
        ends: list[_End] = []
        for start in starts:
            sound = (end.cost for end in ends if not (end.violation or end.blocked))
            in_hand = min(sound, default=np.inf)
            if start.cost + start.violation < TOO_DEAR * in_hand:
                ends += self.refined(start, FLYABLE, ROUGH_ITERATIONS, in_hand)
        return ends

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


def _in_order(guess: Nominal, regions: list[Obstacle]) -> bool:
    """Whether it is clear of the concave regions, round which the engines would not find a way."""
    limits = set(map(id, guess.mission.limits))
    concave = [each for each in regions if each.limit.faces.side < 0 and id(each.limit) in limits]
    return not concave or not (_path(guess, guess, concave, 0.0).intrusions > 0).any()


def _path(guess: Nominal, first: Nominal, regions: list[Obstacle], effort: float) -> Path:
    """The guess with its burns cut to their limits, in the dispersions' scales along `first`."""
    problem = Shooting(guess.mission, first.scales, guess.states, regions, effort, MISS_WEIGHT)
    burns, mass = problem.allowed(guess.states, guess.burns), guess.mission.actuator.mass or 1.0
    shares = np.minimum(problem.caps[0], problem.caps[1] / mass) / length(burns).clip(1e-300)
    return Path(problem, guess.states, burns * shares.clip(max=1)[:, None])


def _effort_as_dv(guess: Nominal, regions: list[Obstacle]) -> float:
    """The factor that brings a guess's effort, with its misses mended, to the size of its ΔV."""
    path, pricing = _path(guess, guess, regions, 0.0), guess.mission.pricing
    dv = path.size + path.violation
    even = np.full(path.burns.shape, dv / pricing.fuel.sum())
    return dv / replace(path.problem, effort=1.0).cost(path.states, even)


def _among(path: Path, regions: list[Obstacle]) -> Path:
    return replace(path, problem=replace(path.problem, obstacles=regions))
