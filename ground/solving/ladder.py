"""How far a design climbs: which engine solves next, and why."""

from dataclasses import dataclass

from ground.goals.limits.base import Limit
from ground.goals.limits.moments import Mean
from ground.solving.engine import Attempt, Engine, Report
from ground.solving.problem import Problem
from ground.solving.regulator import RegulatorEngine
from ground.solving.reserve import first_bounds, moved, wasteful
from ground.solving.riccati import RiccatiEngine
from ground.steering.bounds import Bound, has_gaussian_form
from ground.steering.flying.rules import Rule, choose_rule, finer_rule
from ground.steering.policy import Burning
from ground.steering.riccati.prices import EXACT

MAX_ROUNDS = 6  # of one engine, each with bounds moved by the last check
MAX_VARIABLES = 1300  # of a subproblem that is solved without need; its cost grows as their cube
CHASING = 0.7  # a round that leaves more than this share of a miss is getting nowhere
CHEAP_CHECK = 16_384  # points, up to which a wasted margin is worth a third round
NEAR = 0.2  # a scaled miss within which one engine's check also serves the next
_AFRESH = "the limits were not met from that start, so it begins again from a regulator"


@dataclass(frozen=True)
class Rung:
    """The next solve: by the last engine again, or by SCvx* on a new rule."""

    reason: str
    rule: Rule | None = None
    burning: Burning | None = None  # the nodes that it may use, if not all


def next_rung(problem: Problem, attempts: list[Attempt]) -> Rung | None:
    """None where the design is finished."""
    last, method = attempts[-1], problem.method
    own = [each for each in attempts if each.engine is last.engine]
    holds, fault = any(each.holds for each in attempts), _fault(problem, own)
    improvable = last.feasible and _improvable(problem, own)
    again = Rung("the dense check moved the bounds") if improvable else None
    if method.kind == "lqr" or method.engine == "riccati":
        return again

    if (rule := last.engine.rule) is None:
        if fault and (not holds or _affordable(problem)):
            enough = last.feasible and not _unseen_misses(last)
            return Rung(fault, _first_rule(problem, last), last.burning if enough else None)
        # Under a time limit, a design that holds comes before one by the engine asked for.
        if (wish := wish_for_scvx(problem)) and not (again and not holds and problem.timed):
            burning = last.burning and _with_close_approaches(problem, last.burning)
            return Rung(wish, _first_rule(problem, last), burning)
        return again

    tried = attempts[0].solution is None or any(each.next == _AFRESH for each in attempts)
    if not (last.feasible or holds or tried):
        return None if method.formulation == "paper" else Rung(_AFRESH, rule)
    if last.feasible and fault and (finer := finer_rule(problem.mission, rule)):
        return Rung(fault, finer, last.burning)
    return again


def wish_for_scvx(problem: Problem) -> str:
    """What in the scenario or the options calls for SCvx*, even where a cheaper engine would do."""
    method, solver = problem.method, problem.tables.solver
    if method.engine == "scvx" or method.formulation == "paper":
        return f"method.{'engine' if method.engine == 'scvx' else 'formulation'} asks for it"
    if method.engine == "riccati" or method.kind != "moment_steering" or not _affordable(problem):
        return ""
    if method.objective not in EXACT:
        return f'only points can price the objective "{method.objective}"'
    named = method.rule != "auto" or method.points or solver.scvx_keys
    if named or problem.solver.name != "clarabel":
        return "a rule, a solver or one of its settings is named"
    return ""


def _fault(problem: Problem, own: list[Attempt]) -> str:
    """Why more rounds of this engine would not do, if they would not."""
    last = own[-1]
    if not last.feasible:
        return "the limits were not met"
    if not problem.checked:
        return ""
    if last.check is None:
        return "some flights are lost"
    if last.engine.rule is None and (unseen := _unseen_misses(last)):
        return f"only points can steer the {unseen[0].label}"
    if last.misjudged:
        return "the cost was misjudged"
    if any(each.limit.equality and each.clear_miss > NEAR for each in last.check.constraints):
        return "the mean was misjudged"
    chasing = len(own) > 2 and last.miss > CHASING * own[-2].miss > 0
    if (chasing or len(own) >= MAX_ROUNDS) and not any(each.holds for each in own):
        return "moving the bounds did not settle"
    return ""


def _improvable(problem: Problem, own: list[Attempt]) -> bool:
    last = own[-1]
    if last.check is None or len(own) >= MAX_ROUNDS:
        return False
    rows = zip(last.bounds, last.engine.statistics(), last.check.constraints, strict=False)
    worthwhile = len(own) <= (2 if last.check.points <= CHEAP_CHECK else 1)
    return not last.has_reserve or (worthwhile and any(wasteful(*row) for row in rows))


def _unseen_misses(attempt: Attempt) -> list[Limit]:
    """The limits that the check finds missed, and that have no Gaussian form."""
    constraints = attempt.check.constraints if attempt.check else []
    missed = (each.limit for each in constraints if not each.has_reserve)
    return [each for each in missed if not (has_gaussian_form(each) or isinstance(each, Mean))]


def _with_close_approaches(problem: Problem, chosen: Burning) -> Burning:
    """Only points can tell whether feedback there would pay."""
    close = problem.nominal.disturbance.close_approaches[:-1] & problem.mission.may_burn
    return Burning(chosen.feedback | close, chosen.at_all | close)


def _first_rule(problem: Problem, last: Attempt | None) -> Rule:
    """A limit that does not bind has no say in it."""
    limits = _unseen_misses(last) if last and last.check else problem.limits
    order = max((limit.order for limit in limits), default=2)
    return choose_rule(problem.mission, problem.method, order) if order > 2 else problem.rule


def _affordable(problem: Problem) -> bool:
    mission = problem.mission
    return bool(
        mission.may_burn.sum() * mission.dynamics.nu * (1 + mission.dynamics.nx) <= MAX_VARIABLES
    )


def first_engine(problem: Problem, report: Report) -> Engine:
    if problem.method.kind == "lqr":
        return RegulatorEngine(problem)
    if problem.method.as_published and problem.method.engine != "riccati":
        return engine_for(problem, report, Rung("", _first_rule(problem, None)), [])
    return RiccatiEngine(problem, report)


def engine_for(problem: Problem, report: Report, rung: Rung, attempts: list[Attempt]) -> Engine:
    if rung.rule is None:
        return attempts[-1].engine
    from ground.solving.scvx import ScvxEngine  # its imports are spared where it does not run

    allowed, paper = problem.mission.may_burn, problem.method.formulation == "paper"
    start = next((each.solution.policy for each in reversed(attempts) if each.solution), None)
    if attempts and isinstance(last := attempts[-1].engine, RiccatiEngine):
        start = (last.firmest() if _unseen_misses(attempts[-1]) else None) or start
    start = None if rung.reason == _AFRESH else start
    factor = attempts[-1].engine.margin_factor if attempts else 1.0
    burning = rung.burning
    if paper or burning is None or not burning.at_all.any():
        burning = Burning(allowed, allowed)
    return ScvxEngine(problem, report, rung.rule, burning, start, factor)


def bounds_for(problem: Problem, engine: Engine, attempts: list[Attempt]) -> list[Bound]:
    """Moved by the gap between the engine's view of the last policy and the dense check's."""
    last = attempts[-1] if attempts else None
    same = last is not None and last.engine is engine
    bounds = last.bounds if last and same else first_bounds(problem, engine.margin_factor)
    if last is None or last.check is None:
        return bounds
    rows = zip(bounds, engine.statistics(), last.check.constraints, strict=False)
    found = []
    for bound, own, dense in rows:
        settled = same and dense.has_reserve and not wasteful(bound, own, dense)
        unlike = not same and dense.clear_miss >= NEAR
        found.append(bound if settled or unlike else moved(bound, own, dense))
    return found + bounds[len(found) :]
