"""From a model, and perhaps a filter's measurements, to the C that carries flights through it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from codegen.equations import tableau
from codegen.equations.guards import guards_of
from codegen.equations.program import FUNCTIONS, Program, Term
from codegen.equations.rates import rates_of
from codegen.render import render
from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME, variables
from ground.world.tracking.filter import PARAMETERS, Channel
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
    channels: Sequence[Channel] = (),
) -> Flow:
    """The flow from the first of `breaks` to the last, in the output units.

    With `channels` it is a filter's, which has a row for each bias and columns for a root.
    """
    nx, size = dynamics.nx, len(dynamics.system.rates)
    names = [f"x{index}" for index in range(size)]
    program, inputs = Program(names), Inputs(breaks)
    given = inputs.add(dynamics.environment) if dynamics.system.inputs else []
    rates = rates_of(dynamics, program, given)
    # The only kinks of the built-in forces are a shadow's edges, which no other kink undoes.
    guards = guards_of(program, rates, locate_kinks=not dynamics.system.inputs)
    depths = [region.depth(program, inputs) for region in regions]
    guarded = [*depths, *(guard.value for guard in guards)]
    jacobian = [program.slopes(rates, name) for name in names] if channels else []
    slopes = [slope for column in jacobian for slope in column]

    rows = size + sum(channel.assumed.bias_sigma > 0 for channel in channels)
    columns = 1 + rows if channels else 1
    clock = _shared(program, [*rates, *slopes, *guarded])
    rate_statements = program.needed([*rates, *slopes], clock)
    source = render(
        "host/flow.c.jinja",
        nx=nx,
        size=size,
        rows=rows,
        columns=columns,
        groups=int(np.clip(CACHED_VALUES // (nx * columns), 1, MAX_GROUPS)),
        inputs=inputs.count,
        terms=TERMS,
        functions=FUNCTIONS,
        method=tableau,
        clock=clock,
        clock_statements=program.needed(clock),
        rates=rates,
        jacobian=jacobian,
        rate_statements=rate_statements,
        regions=regions,
        guards=guards,
        guarded=guarded,
        guard_statements=program.needed(guarded, clock),
        channels=[_observation(channel, nx) for channel in channels],
        parameters=len(PARAMETERS),
    )
    tangents = sum(map(bool, slopes)) * rows
    work = tableau.STAGES * (len(rate_statements) + tangents) + tableau.PRODUCTS * nx * columns
    return Flow(source, (rows, columns), len(regions), inputs.fitted(), allowed, work)


def _shared(program: Program, results: list[Term]) -> dict[str, None]:
    """In order, the values that depend on the time alone, and that the flights' own ones use."""
    own = [each for each in program.needed(results) if each.name in program.varying]
    used = [*results, *(argument for statement in own for argument in statement.arguments)]
    return dict.fromkeys(t for t in used if isinstance(t, str) and t not in program.varying)


def _observation(channel: Channel, nx: int) -> dict[str, Any]:
    states = variables(nx)
    program = Program(symbol.name for symbol in states)
    known: dict[sympy.Basic, Term] = {s: s.name for s in (TIME, *states, *PARAMETERS)}
    value = program.translate(channel.value, known)
    visible = 0.0 if channel.visible is None else program.translate(channel.visible, known)
    slopes = [program.slopes([value], symbol.name)[0] for symbol in states]
    return {
        "value": value,
        "visible": visible,
        "slopes": slopes,
        "wraps": channel.wraps,
        "seen": program.needed([value, visible]),
        "expected": program.needed([value, *slopes]),
    }
