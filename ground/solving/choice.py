"""Which attempt becomes the design, or else why none does."""

from ground.convex.conic import solver_error
from ground.solving.engine import Attempt
from ground.solving.forecast import Forecast
from ground.solving.infeasibility import not_found, refuse_unsteerable
from ground.solving.ladder import wish_for_scvx
from ground.solving.problem import Problem
from ground.solving.result import own_forecast
from ground.steering.bounds import is_gaussian

OUT_OF_TIME = "the time limit passed before any had met the dense check"
_LOST = "some flights are lost"


def choose(problem: Problem, attempts: list[Attempt]) -> tuple[Attempt, Forecast]:
    """The cheapest that holds, first among those of the engine asked for and with reserves."""
    name, wish = problem.tables.name, bool(wish_for_scvx(problem))
    timed_out = problem.progress.timed_out
    if not attempts or (timed_out and not problem.checked):
        raise not_found(name, None, OUT_OF_TIME)
    last = attempts[-1]
    holding = [(each, each.check) for each in attempts if each.check and each.holds]
    if last.solution and last.solution.unsolved and (wish or not holding):
        raise solver_error(problem.solver)
    if not problem.checked:
        return last, _unchecked(problem, last)

    def rank(pair: tuple[Attempt, Forecast]) -> tuple[bool, bool, bool, float]:
        attempt, check = pair
        other = wish and attempt.engine.name != "scvx"
        return other, not attempt.engine.paper, not attempt.has_reserve, check.merit

    if holding:
        return min(holding, key=rank)
    nearest = min(attempts, key=lambda each: each.miss).check
    if timed_out or not (nearest and last.solution):
        raise not_found(name, nearest, OUT_OF_TIME if timed_out else _LOST)
    cause = "moving the bounds did not settle" if last.feasible else last.solution.status.value
    raise not_found(name, nearest, cause)


def _unchecked(problem: Problem, last: Attempt) -> Forecast:
    """The forecast by the engine's own points, where the scenario asks for no dense check."""
    if last.solution is None or (own := own_forecast(problem, last)) is None:
        raise not_found(problem.tables.name, None, _LOST)
    if problem.method.kind != "lqr":
        refuse_unsteerable(problem, [each for each in own.constraints if each.limit.order <= 2])
    blind = problem.method.kind == "moment_steering" and last.engine.rule is None
    unseen = blind and any(not (c.holds or is_gaussian(c.limit)) for c in own.constraints)
    if unseen:
        raise not_found(problem.tables.name, own, "the Riccati passes see no higher moments")
    if not (last.feasible or own.holds):
        raise not_found(problem.tables.name, own, last.solution.status.value)
    return own
