"""What keeps the integrator from stepping over a pulse, a steep switch or a kink.

An estimate of a step's error sees only the rates at the step's stages, and a brief force can lie
between them. But the arguments that switch such a force on are smooth. So each is followed through
every step, and the step is shortened where one moves fast through the values at which it matters.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from codegen.equations.program import LARGEST_PRODUCT, Program, Statement, Term

SATURATED = 30.0  # beyond this argument exp, tanh and their kin have nothing more in store
SATURATING_STRIDE = 6.0  # the stages then lie closer together than the core of tanh is wide
PERIODIC_STRIDE = 2.0  # radians
EVERYWHERE = 1e150


class Guard(NamedTuple):
    """While `value` is within `reach` of zero, one step may change it by `stride` at most."""

    value: Term
    reach: float = 0.0
    stride: float = 0.0
    located: bool = True  # if not, a step may cross the band whole, provided that its ends show so
    jumps: bool = False  # whether the rates may be discontinuous at zero
    kink: bool = False  # whether they take another formula there


def guards_of(program: Program, rates: list[Term], locate_kinks: bool) -> list[Guard]:
    """The guards that `rates` need.

    With `locate_kinks` a step ends at each kink, since several close together can make a pulse.
    """
    found: dict[tuple[Term, float], Guard] = {}
    for statement in program.needed(rates):
        for guard in _guards(program, statement, locate_kinks):
            if isinstance(guard.value, str):
                key = guard.value, guard.reach
                found[key] = max(guard, found.get(key, guard))
    return list(found.values())


def _guards(program: Program, statement: Statement, locate_kinks: bool) -> Iterator[Guard]:
    first, last = statement.arguments[0], statement.arguments[-1]
    match statement.operation:
        case "above" | "atan2":
            yield Guard(
                _unscaled(program, first), located=locate_kinks, jumps=locate_kinks, kink=True
            )
        case "floor":
            wave = program.apply("sin", program.multiply(math.pi, first))
            yield from (Guard(wave, jumps=True), Guard(first, EVERYWHERE, 0.5))
        case "inverse" | "sqrt" | "log" | "pow":
            # A value that is held just above zero would seem to graze it at every step that holds
            # its kink, however short. That kink has a guard of its own.
            for factor in _factors(program, first):
                if locate_kinks or not _is_pick(program, factor):
                    yield Guard(factor, located=locate_kinks)
        case "exp" | "tanh" | "erf" | "atan" | "sinh" | "cosh":
            yield Guard(first, SATURATED, SATURATING_STRIDE)
        case "sin" | "cos" | "tan":
            yield Guard(first, EVERYWHERE, PERIODIC_STRIDE)
    if statement.operation == "pow" and (isinstance(last, str) or abs(last) > LARGEST_PRODUCT):
        logarithm = program.apply("log", program.add(program.multiply(first, first), 1e-300))
        yield Guard(program.multiply(0.5, last, logarithm), SATURATED, SATURATING_STRIDE)


def _is_pick(program: Program, term: Term) -> bool:
    statement = program.statements.get(str(term))
    return statement is not None and statement.operation == "pick"


def _unscaled(program: Program, term: Term) -> Term:
    """The term without a constant factor, so that a kink at x and one at −x share a guard."""
    match program.statements.get(str(term)):
        case Statement(_, "mul", (float(), rest)):
            return rest
    return term


def _factors(program: Program, term: Term) -> list[Term]:
    """The parts of a product, where it has its zeros."""
    found, left, seen = [], [term], set()
    while left:
        statement = program.statements.get(str(part := left.pop()))
        if part not in seen:
            seen.add(part)
            if statement and statement.operation in ("mul", "sqrt", "inverse"):
                left += statement.arguments
            else:
                found.append(part)
    return found
