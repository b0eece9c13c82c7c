"""The words and tables of the report."""

import math
from base64 import b64encode
from typing import Any, cast

import numpy as np

from codegen.render import render
from codegen.standing import NEVER_FLOWN, VIOLATED, Standing
from ground.problem.design import Margin, engine_text
from ground.problem.scenario import tables_of
from onboard_sim.judging.record import Check, Knowledge
from onboard_sim.judging.summary import (
    CONCLUSIONS,
    bounds,
    measured,
    shortened,
    shown_unit,
    warnings,
)
from onboard_sim.judging.verification import Verification
from sigmasteer import __version__
from sigmasteer.folder import SIGNATURE
from sigmasteer.report.data import ReportData
from sigmasteer.report.fuel import bound_parts
from sigmasteer.report.panels import HEIGHT, WIDTH, PanelFigure

_MAX_VALUE = 300  # characters, of a changed key that may hold a whole file of samples


def page(data: ReportData, standing: Standing | None, panel_figures: dict[str, PanelFigure]) -> str:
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
        signature=SIGNATURE,
        verdict=_verdict(result, standing),
        standing=standing.lines() if standing and standing.trials else [],
        sentences=_sentences(result, standing),
        checks=[_row(check, check.error) for check in result.constraints] if result else [],
        margins=[_row(margin, 0) for margin in design.margins],
        costs=_costs(data),
        budget=_budget(data),
        designed=_designed(data),
        flown=_flown(result) if result else [],
        panel_figures=panel_figures,
        images=images,
        size={"width": round(96 * WIDTH), "height": round(96 * HEIGHT)},
    )


def _verdict(result: Verification | None, standing: Standing | None) -> str:
    """That of the latest run, unless the table has been violated in its own scenario."""
    shown = standing.verdict if standing else NEVER_FLOWN
    if result and shown != VIOLATED:
        return result.verdict
    return "not flown" if shown == NEVER_FLOWN else shown


def _sentences(result: Verification | None, standing: Standing | None) -> list[str]:
    said = [*warnings(result), CONCLUSIONS[result.verdict]] if result else []
    if standing and standing.verdict == VIOLATED and not (result and result.verdict == VIOLATED):
        earlier = f"{CONCLUSIONS['violated']} An earlier run showed it: {standing.summary()}."
        return [earlier, *said[:-1]]
    return said


def _row(item: Check | Margin, error: float) -> dict[str, Any]:
    room = min(
        math.inf if item.upper is None else item.upper - item.value,
        math.inf if item.lower is None else item.value - item.lower,
    )
    joint = item.joint_share if isinstance(item, Check) else None
    return {
        "item": item,
        "joint": "" if joint is None else f"{joint:.3g} of flights",
        "value": measured(item.value, error, item.unit),
        "limit": bounds(cast(Check, item)),
        "margin": measured(room, error, item.unit),
    }


def _costs(data: ReportData) -> list[tuple[str, str, str]]:
    """Rows of a name, the designed figure and the flown one."""
    design, result, unit = data.design, data.verification, data.dynamics.fuel_unit
    mean, bound = measured(design.dv_mean, 0, unit), measured(design.dv99_bound, 0, unit)
    if not result:
        return [("ΔV99 bound", bound, "not flown"), ("mean ΔV", mean, "not flown"), *_masses(data)]
    return [
        ("ΔV99", f"at most {bound}", measured(result.dv99, result.dv99_error, unit)),
        ("ΔV99 bound", bound, measured(result.flown_bound, result.flown_bound_error, unit)),
        ("mean ΔV", mean, measured(result.dv_mean, result.dv_mean_error, unit)),
        *_masses(data),
    ]


def _masses(data: ReportData) -> list[tuple[str, str, str]]:
    """The rows of `_costs` for the propellant, where there is a mass."""
    actuator, used = data.mission.actuator, data.verification and data.verification.propellant
    if actuator.mass is None:
        return []
    mean, bound = actuator.mass - actuator.masses([data.design.dv_mean, data.design.dv99_bound])
    flown = ["not flown"] * 2
    if used:
        flown = [
            measured(used.mean, used.mean_error, "kg"),
            measured(used.p99, used.p99_error, "kg"),
        ]
    return [
        ("mean propellant", measured(mean, 0, "kg"), flown[0]),
        ("propellant at 99%", f"at most {measured(bound, 0, 'kg')}", flown[1]),
    ]


def _budget(data: ReportData) -> list[tuple[str, ...]]:
    """The headings, and a row for each node that may burn."""
    design, result, dates = data.design, data.verification, data.dates
    planned, feedback = bound_parts(data, design.feedforward, design.burn_sigma)
    columns = {"mean burn": planned, "ΔV99 bound": planned + feedback}
    if result:
        spent = result.burns.dv_mean
        columns |= {"flown mean": spent, "flown so far": spent.cumsum()}
    factor, unit = shown_unit(data.dynamics.fuel_unit)
    clock = f"date ({dates.scale})" if dates else data.clock.label("time")
    rows = [("node", clock, *(f"{name} ({unit})" if unit else name for name in columns))]
    for node in np.flatnonzero(data.mission.may_burn):
        when = dates.nodes[node] if dates else f"{data.times[node]:.6g}"
        rows.append((str(node), when, *(f"{factor * each[node]:.4g}" for each in columns.values())))
    return rows


def _designed(data: ReportData) -> list[tuple[str, str]]:
    design, dynamics = data.design, data.dynamics
    span = measured(data.times[-1], 0, data.clock.unit)
    if dates := data.dates:
        span += f", from {dates.nodes[0]} to {dates.nodes[-1]} {dates.scale}"
    control = "impulsive" if dynamics.impulsive else "held"
    ending = "converged" if design.converged else "had not converged"
    optimiser = f"{ending} after {design.iterations} iterations" if design.history else "none"
    return [
        ("design", data.design_id),
        ("states", ", ".join(axis.name for axis in dynamics.states)),
        ("controls", f"{', '.join(axis.name for axis in dynamics.controls)}; {control}"),
        ("frame", dynamics.frame),
        ("schedule", f"{len(design.times):,} nodes over {span}"),
        ("objective", tables_of(design.scenario).method.objective),
        ("engine", engine_text(design)),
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
        *(("on board", f"{key} = {shortened(v, _MAX_VALUE)}") for key, v in result.tuning.items()),
        ("table", f"CRC-32 0x{result.crc32:08X}"),
        ("refused estimates", f"{burns.refused.sum():,}"),
        ("outside the envelope", f"{burns.outside.sum():,}"),
        ("burns fired", f"{burns.fired.sum():,} of {result.samples * len(burns.fired):,}"),
        *(_filtered(result.knowledge) if result.knowledge else []),
    ]


def _filtered(known: Knowledge) -> list[tuple[str, str]]:
    return [
        ("filter", f"{known.consistency}; diverged in {known.diverged:,} flights"),
        ("measurements", f"{known.measurements:,} taken, {known.rejected:,} rejected"),
    ]
