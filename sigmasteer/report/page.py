"""The words and tables of the report."""

import json
import math
from base64 import b64encode
from typing import Any, cast

from codegen.render import render
from ground.design import Margin
from onboard_sim.summary import bounds, measured, summary
from onboard_sim.verification import Check, Verification
from sigmasteer import __version__
from sigmasteer.report.plate import HEIGHT, WIDTH, Plate
from sigmasteer.report.subject import Subject

_MAX_VALUE = 300  # characters, of a changed key that may hold a whole file of samples


def page(subject: Subject, plates: dict[str, Plate]) -> str:
    design, result = subject.design, subject.verification
    images = {
        key: [(words, b64encode(image).decode()) for words, image in plate.images()]
        for key, plate in plates.items()
    }
    return render(
        "report/report.html.jinja",
        name=design.scenario.name,
        version=__version__,
        design=design,
        result=result,
        sentences=_sentences(result) if result else [],
        checks=[_row(check, check.error) for check in result.constraints] if result else [],
        margins=[_row(margin, 0) for margin in design.margins],
        costs=_costs(subject),
        designed=_designed(subject),
        flown=_flown(result) if result else [],
        plates=plates,
        images=images,
        size={"width": round(96 * WIDTH), "height": round(96 * HEIGHT)},
    )


def _sentences(result: Verification) -> list[str]:
    """The terminal's closing words, and then its warnings, so that the two never disagree."""
    *_, costs, ending = summary(result).split("\n\n")
    return [ending, *(line.strip() for line in costs.splitlines() if line.endswith("."))]


def _row(item: Check | Margin, error: float) -> dict[str, Any]:
    room = min(
        math.inf if item.upper is None else item.upper - item.value,
        math.inf if item.lower is None else item.value - item.lower,
    )
    return {
        "item": item,
        "value": measured(item.value, error, item.unit),
        "limit": bounds(cast(Check, item)),
        "margin": measured(room, error, item.unit),
    }


def _costs(subject: Subject) -> list[tuple[str, str, str]]:
    """Rows of a name, the designed figure and the flown one."""
    design, result, unit = subject.design, subject.verification, subject.dynamics.fuel_unit
    mean, bound = measured(design.dv_mean, 0, unit), measured(design.dv99_bound, 0, unit)
    if not result:
        return [("ΔV99 bound", bound, "not flown"), ("mean ΔV", mean, "not flown")]
    return [
        ("ΔV99", f"at most {bound}", measured(result.dv99, result.dv99_error, unit)),
        ("ΔV99 bound", bound, measured(result.flown_bound, result.flown_bound_error, unit)),
        ("mean ΔV", mean, measured(result.dv_mean, result.dv_mean_error, unit)),
    ]


def _designed(subject: Subject) -> list[tuple[str, str]]:
    design, dynamics = subject.design, subject.dynamics
    span = measured(subject.times[-1], 0, subject.clock.unit)
    control = "impulsive" if dynamics.impulsive else "held"
    ending = "converged" if design.converged else "had not converged"
    optimiser = f"{ending} after {design.iterations} iterations" if design.history else "none"
    return [
        ("design", subject.design_id),
        ("states", ", ".join(axis.name for axis in dynamics.states)),
        ("controls", f"{', '.join(axis.name for axis in dynamics.controls)}; {control}"),
        ("frame", dynamics.frame),
        ("schedule", f"{len(design.times):,} nodes over {span}"),
        ("points", f"{design.points:,} ({design.rule})"),
        ("optimiser", optimiser),
        ("solver", design.solver),
    ]


def _flown(result: Verification) -> list[tuple[str, str]]:
    burns = result.burns
    truth = [("truth", f"{key} = {_written(value)}") for key, value in result.truth.items()]
    return [
        ("flights", f"{result.samples:,} with seed {result.seed}; {result.lost:,} lost"),
        ("precision", result.precision),
        ("target and faults", result.controller),
        *(truth or [("truth", "the design's own scenario")]),
        ("table", f"CRC-32 0x{result.crc32:08X}"),
        ("refused estimates", f"{burns.refused.sum():,}"),
        ("outside the envelope", f"{burns.outside.sum():,}"),
        ("burns fired", f"{burns.fired.sum():,} of {result.samples * len(burns.fired):,}"),
    ]


def _written(value: object) -> str:
    text = "(removed)" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _MAX_VALUE else f"{text[:_MAX_VALUE]}…"
