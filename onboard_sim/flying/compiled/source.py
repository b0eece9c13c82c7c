"""From a model to the C that carries flights through it."""

from collections.abc import Sequence

import numpy as np

from codegen.equations import tableau
from codegen.equations.guards import guards_of
from codegen.equations.program import FUNCTIONS, Program, Term
from codegen.equations.rates import rates_of
from codegen.render import render
from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics
from onboard_sim.flying.compiled.flow import Flow
from onboard_sim.flying.compiled.inputs import TERMS, Inputs
from onboard_sim.flying.compiled.regions import Region

CACHED_VALUES = 96  # that move, over all groups of a block: their stages then fit the fastest cache
MAX_GROUPS = 8


def flow_of(
    dynamics: Dynamics,
    breaks: FloatArray,
    allowed: FloatArray,
    regions: Sequence[Region] = (),
) -> Flow:
    """The flow from the first of `breaks` to the last, in the output units."""
    nx, size = dynamics.nx, len(dynamics.system.rates)
    names = [f"x{index}" for index in range(size)]
    program, inputs = Program(names), Inputs(breaks)
    given = inputs.add(dynamics.environment) if dynamics.system.inputs else []
    rates = rates_of(dynamics, program, given)
    # The only kinks of the built-in forces are a shadow's edges, which no other kink undoes.
    guards = guards_of(program, rates, locate_kinks=not dynamics.system.inputs)
    depths = [region.depth(program, inputs) for region in regions]
    guards += dict.fromkeys(each for region in regions for each in region.guards(program, inputs))
    guarded = [*depths, *(guard.value for guard in guards)]
    clock = _shared(program, [*rates, *guarded])
    rate_statements = program.needed(rates, clock)
    source = render(
        "host/flow.c.jinja",
        nx=nx,
        size=size,
        groups=int(np.clip(CACHED_VALUES // nx, 1, MAX_GROUPS)),
        inputs=inputs.count,
        terms=TERMS,
        functions=FUNCTIONS,
        method=tableau,
        clock=clock,
        clock_statements=program.needed(clock),
        rates=rates,
        rate_statements=rate_statements,
        regions=regions,
        guards=guards,
        guarded=guarded,
        guard_statements=program.needed(guarded, clock),
    )
    work = tableau.STAGES * len(rate_statements) + tableau.PRODUCTS * nx
    return Flow(source, size, len(regions), inputs.fitted(), allowed, work)


def _shared(program: Program, results: list[Term]) -> dict[str, None]:
    """In order, the values that depend on the time alone, and that the flights' own ones use."""
    own = [each for each in program.needed(results) if each.name in program.varying]
    used = [*results, *(argument for statement in own for argument in statement.arguments)]
    return dict.fromkeys(t for t in used if isinstance(t, str) and t not in program.varying)
