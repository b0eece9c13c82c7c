"""The words and tables of the report."""

import math
from base64 import b64encode
from typing import Any, cast

from codegen.render import render
from ground.problem.design import Margin
from onboard_sim.judging.record import Check
from onboard_sim.judging.summary import CONCLUSIONS, bounds, measured, shortened, warnings
from onboard_sim.judging.verification import Verification
from sigmasteer import __version__
from sigmasteer.report.data import ReportData
from sigmasteer.report.panels import HEIGHT, WIDTH, PanelFigure

_MAX_VALUE = 300  # characters, of a changed key that may hold a whole file of samples


def page(data: ReportData, panel_figures: dict[str, PanelFigure]) -> str:
    design, result = data.design, data.verification
    images = {
        key: [(words, b64encode(image).decode()) for words, image in figure.images()]
        for key, figure in panel_figures.items()
    }
    return render(
        "report/report.html.jinja",
        name=design.scenario.name,
        version=__version__,
        design=design,
        result=result,
        sentences=[CONCLUSIONS[result.verdict], *warnings(result)] if result else [],
        checks=[_row(check, check.error) for check in result.constraints] if result else [],
        margins=[_row(margin, 0) for margin in design.margins],
        costs=_costs(data),
        designed=_designed(data),
        flown=_flown(result) if result else [],
        panel_figures=panel_figures,
        images=images,
        size={"width": round(96 * WIDTH), "height": round(96 * HEIGHT)},
    )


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


def _costs(data: ReportData) -> list[tuple[str, str, str]]:
    """Rows of a name, the designed figure and the flown one."""
    design, result, unit = data.design, data.verification, data.dynamics.fuel_unit
    mean, bound = measured(design.dv_mean, 0, unit), measured(design.dv99_bound, 0, unit)
    if not result:
        return [("ΔV99 bound", bound, "not flown"), ("mean ΔV", mean, "not flown")]
    return [
        ("ΔV99", f"at most {bound}", measured(result.dv99, result.dv99_error, unit)),
        ("ΔV99 bound", bound, measured(result.flown_bound, result.flown_bound_error, unit)),
        ("mean ΔV", mean, measured(result.dv_mean, result.dv_mean_error, unit)),
    ]


def _designed(data: ReportData) -> list[tuple[str, str]]:
    design, dynamics = data.design, data.dynamics
    span = measured(data.times[-1], 0, data.clock.unit)
    control = "impulsive" if dynamics.impulsive else "held"
    ending = "converged" if design.converged else "had not converged"
    optimiser = f"{ending} after {design.iterations} iterations" if design.history else "none"
    return [
        ("design", data.design_id),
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
    truth = [("truth", f"{key} = {shortened(v, _MAX_VALUE)}") for key, v in result.truth.items()]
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
