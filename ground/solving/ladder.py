"""How far a design climbs: which engine solves next, and why."""

from ground.goals.limits.base import Limit
from ground.solving.engine import Attempt, Engine, Rung
from ground.solving.problem import Problem
from ground.solving.regulator import RegulatorEngine
from ground.solving.reserve import first_bounds, moved, wasteful
from ground.solving.riccati import RiccatiEngine
from ground.steering.bounds import Bound, is_gaussian
from ground.steering.flying.rules import Rule, choose_rule, finer_rule
from ground.steering.policy import Burning
from ground.steering.riccati.reweighting import EXACT

MAX_ROUNDS = 6  # of one engine, each with bounds moved by the last check
MAX_VARIABLES = 1300  # of a subproblem that is solved without need; its cost grows as their cube
CHASING = 0.7  # a round that leaves more than this share of a miss is getting nowhere
CHEAP_CHECK = 16_384  # points, up to which a wasted margin is worth a third round
NEAR = 0.2  # a scaled miss within which one engine's check also serves the next


def first_rung(problem: Problem) -> Rung:
    method = problem.method
    if method.as_published and method.kind != "lqr" and method.engine != "riccati":
        return scvx_rung(problem, None, "", paper=True)
    engine = RegulatorEngine(problem) if method.kind == "lqr" else RiccatiEngine(problem)
    return Rung(engine, first_bounds(problem, engine.margin_factor))


def next_rung(problem: Problem, attempts: list[Attempt]) -> Rung | None:
    """The last engine again with moved bounds, or a finer engine, or None at the end."""
    last, method, wish = attempts[-1], problem.method, wish_for_scvx(problem)
    fault = _fault(problem, [each for each in attempts if each.engine is last.engine])
    again = _again(problem, attempts, fault)
    if not fault and (wish or (problem.checked and not again)) and (wider := last.engine.widened()):
        return Rung(wider, last.bounds, "burns at close approaches promise a saving")
    if method.kind == "lqr" or method.engine == "riccati":
        return again

    base = max(reversed(attempts), key=lambda each: (each.holds, each.solution is not None))
    paper = method.formulation == "paper"
    if rule := last.engine.rule:
        if finer := last.feasible and fault and finer_rule(problem.mission, rule):
            return scvx_rung(problem, last, fault, finer, last.engine.paper)
        final = paper and not (again or last.engine.paper)  # last, as it hardly leaves its start
        return scvx_rung(problem, base, wish, rule, paper) if final else again
    if fault and (not base.holds or (last.holds and _affordable(problem))):
        return scvx_rung(problem, base, fault)
    # Under a time limit, a design that holds comes before one by the engine asked for.
    if wish and not (again and not base.holds and problem.progress.seconds):
        return scvx_rung(problem, base, wish, paper=paper)
    return again


def scvx_rung(
    problem: Problem,
    base: Attempt | None,
    reason: str,
    rule: Rule | None = None,
    paper: bool = False,
) -> Rung:
    """From the policy of `base`, and with its burns alone if they were enough."""
    from ground.solving.scvx import ScvxEngine  # its imports are spared where it does not run

    starts = [base.solution.policy] if base and base.solution else []
    unseen = [] if rule else _unseen_misses(problem, base)
    burning = Burning(problem.mission.may_burn, problem.mission.may_burn)
    if base and unseen:
        starts += base.engine.tighter_policies()
    elif base and base.feasible and not paper:
        burning = starts[0].burning if starts[0].burning.at_all.any() else burning
    order = max((each.order for each in unseen), default=2)  # an idle limit has no say in the rule
    rule = rule or choose_rule(problem.mission, problem.method, order)
    factor = base.engine.margin_factor if base else 1.0
    engine = ScvxEngine(problem, rule, paper, burning, starts, factor)
    bounds = first_bounds(problem, factor)
    if base and starts and engine.start is starts[0]:  # a check says nothing of another policy
        bounds = _moved(problem, base, engine)
    return Rung(engine, bounds, reason)


def wish_for_scvx(problem: Problem) -> str:
    """What in the scenario or the options calls for SCvx*, even where a cheaper engine would do."""
    method, solver = problem.method, problem.tables.solver
    if method.engine == "scvx" or method.formulation == "paper":
        return f"method.{'engine' if method.engine == 'scvx' else 'formulation'} asks for it"
    if method.engine == "riccati" or method.kind != "moment_steering" or not _affordable(problem):
        return ""
    if method.objective not in EXACT:
        return f'only points can measure the objective "{method.objective}"'
    named = method.rule != "auto" or method.points or solver.scvx_keys
    if named or problem.solver.name != "clarabel":
        return "a rule, a solver or one of its settings is named"
    return ""


def _fault(problem: Problem, own: list[Attempt]) -> str:
    """Why more rounds of this engine would not do, if they would not."""
    last = own[-1]
    if not last.feasible:
        return "the limits were not met"
    if problem.checked and last.check is None:
        return "some flights are lost"
    if last.engine.rule is None and (unseen := _unseen_misses(problem, last)):
        return f"only points can steer the {unseen[0].label}"
    if last.check is None:
        return ""
    if last.misjudged:
        return "the cost was misjudged"
    if any(each.limit.equality and each.clear_miss > NEAR for each in last.check.constraints):
        return "the mean was misjudged"
    chasing = len(own) > 2 and last.miss > CHASING * own[-2].miss > 0
    if (chasing or len(own) >= MAX_ROUNDS) and not any(each.holds for each in own):
        return "moving the bounds did not settle"
    return ""


def _again(problem: Problem, attempts: list[Attempt], fault: str) -> Rung | None:
    """Another round of the last engine, if that may bring a reserve or a saving."""
    *earlier, last = attempts
    rounds = sum(each.engine is last.engine for each in attempts)
    alike = (a for a in earlier if a.engine.name == last.engine.name)
    in_hand = [a.merit for a in alike if a.has_reserve and a.engine.paper == last.engine.paper]
    beaten = in_hand and (fault or (last.merit >= min(in_hand) and not last.has_reserve))
    if beaten or last.check is None or not last.feasible or rounds >= MAX_ROUNDS:
        return None
    rows = zip(last.bounds, last.engine.statistics(), last.check.constraints, strict=False)
    worthwhile = rounds <= (2 if last.check.points <= CHEAP_CHECK else 1)
    if last.has_reserve and not (worthwhile and any(wasteful(*row) for row in rows)):
        return None
    return Rung(last.engine, _moved(problem, last, last.engine), "the dense check moved the bounds")


def _unseen_misses(problem: Problem, attempt: Attempt | None) -> list[Limit]:
    """The limits without a Gaussian form, unless a check has found them met."""
    constraints = attempt.check.constraints if attempt and attempt.check else []
    met = [each.limit for each in constraints if each.has_reserve]
    limits = problem.limits if problem.method.kind == "moment_steering" else ()
    return [each for each in limits if not (each in met or is_gaussian(each))]


def _affordable(problem: Problem) -> bool:
    mission = problem.mission
    return bool(
        mission.may_burn.sum() * mission.dynamics.nu * (1 + mission.dynamics.nx) <= MAX_VARIABLES
    )


def _moved(problem: Problem, last: Attempt, engine: Engine) -> list[Bound]:
    """By the gap between the engine's view of the last policy and the dense check's."""
    same = last.engine is engine
    bounds = list(last.bounds) if same else first_bounds(problem, engine.margin_factor)
    rows = zip(engine.statistics(), last.check.constraints, strict=False) if last.check else ()
    for index, (own, dense) in enumerate(rows):
        settled = same and dense.has_reserve and not wasteful(bounds[index], own, dense)
        if not settled and (same or dense.clear_miss < NEAR):
            bounds[index] = moved(bounds[index], own, dense)
    return bounds
