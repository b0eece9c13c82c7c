"""Options that were given on the command line and can have no effect, so that each is named."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ground.problem.design import Design
from ground.problem.scenario import tables_of

if TYPE_CHECKING:
    from onboard_sim.judging.verification import Verification

_DESIGN_TABLES = "guess", "method", "solver"  # which the simulator never reads


def in_design(design: Design, options: Mapping[str, Any]) -> Iterator[str]:
    if tables_of(design.scenario).method.kind == "lqr":
        for option in sorted(options.keys() & {"solver", "start"}):
            yield f'--{option} has no effect, as method.kind is "lqr", which does not iterate.'
    elif "solver" in options and design.solver == "none":
        yield "--solver has no effect, as this design needed no convex subproblem."


def in_flights(options: Mapping[str, Any], result: Verification) -> Iterator[str]:
    target = options.get("target", "host")
    if "baud" in options and target in ("host", "emulator"):
        yield "--baud has no effect without a serial port; name one with --target."
    if "workers" in options and target != "host":
        yield "--workers has no effect on a link, which carries one flight at a time."
    if "truth" in options and not result.truth:
        yield "--set and --truth have no effect, as the design's scenario has those values already."
    for key in result.truth:
        if key.partition(".")[0] in _DESIGN_TABLES:
            yield f"{key} has no effect on flights; set it in the scenario, and design again."
