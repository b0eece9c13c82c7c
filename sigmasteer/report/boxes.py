"""Bounds as boxes with the flights in them, and the distribution of each limited output."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ground.goals.limits.base import ChanceLimit, Limit
from ground.goals.limits.moments import Mean
from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import FloatArray
from sigmasteer.report.clouds import histogram_of
from sigmasteer.report.data import ReportData, Scale
from sigmasteer.report.flights import WITHOUT_NOISE, at_node, kept_flights, mean_bundle
from sigmasteer.report.panels import (
    AT_NODES,
    BLUE,
    GREEN,
    MAX_LIMIT_PANELS,
    Panel,
    PanelFigure,
    Pen,
)
from sigmasteer.report.planes import (
    FAINT,
    FLIGHTS,
    GAUSSIAN,
    LIMIT,
    MEAN,
    PATHS,
    SPECKS,
    Plane,
    against_time,
)

_SAMPLE, _TARGET = Pen("distribution", "line", BLUE), Pen("target", "line", GREEN)


def boxes(data: ReportData) -> PanelFigure | None:
    """Bounds at several nodes are drawn with paths, and those at one node with points."""
    panels: list[Panel] = []
    pens: list[Pen] = []
    for limit in data.limits:
        if not isinstance(limit, ChanceLimit) or limit.kind != "bounds" or not limit.outputs:
            continue
        count = len(limit.outputs.names)
        panels += [partial(_box, data, limit, limit.outputs)] * (count > 1)
        if len(limit.nodes) > 1:
            panels += [partial(_history, data, limit, limit.outputs, n) for n in range(count)]
            pens += [MEAN, *([PATHS] if kept_flights(data) else [])]
        elif count > 1:
            pens.append(FLIGHTS if at_node(data, limit.outputs, limit.nodes[0])[1] else GAUSSIAN)
    if not panels:
        return None
    caption = (
        "Each limit of the kind bounds, in the plane of its first two outputs or against time."
    )
    caption += f" {WITHOUT_NOISE}" * (PATHS in pens)
    return PanelFigure("Boxes", caption, [*dict.fromkeys(pens), LIMIT], panels[:MAX_LIMIT_PANELS])


def distributions(data: ReportData) -> PanelFigure | None:
    """Of each output that is no axis, at each node at which a limit of one node applies to it."""
    found: dict[tuple[str, int], list[tuple[Limit, Outputs, int]]] = {}
    for limit in data.limits:
        outputs, region = limit.outputs, isinstance(limit, ChanceLimit) and limit.kind != "bounds"
        if outputs and outputs.axes is None and len(limit.nodes) == 1 and not region:
            for column, name in enumerate(outputs.names):
                found.setdefault((name, limit.nodes[0]), []).append((limit, outputs, column))
    if not found:
        return None
    caption = (
        "At the last node these are the flights that are kept. Elsewhere, and before any flight, "
        "they are the outputs of a Gaussian with the state's mean and covariance."
    )
    panels = [partial(_distribution, data, limits) for limits in found.values()]
    kinds = {type(limit) for limits in found.values() for limit, _, _ in limits}
    pens = [pen for kind, pen in ((Mean, _TARGET), (ChanceLimit, LIMIT)) if kind in kinds]
    return PanelFigure("Outputs", caption, [_SAMPLE, *pens], panels[:MAX_LIMIT_PANELS])


def _sides(limit: ChanceLimit) -> FloatArray:
    """(2, p): each output's lower and upper bound, or NaN."""
    sides = np.full((2, limit.faces.normal.shape[1]), np.nan)
    for face, column in np.argwhere(limit.faces.normal):
        sign = limit.faces.normal[face, column]
        sides[int(sign > 0), column] = sign * limit.faces.offset[face]
    return sides


def _box(data: ReportData, limit: ChanceLimit, outputs: Outputs, axes: Axes) -> None:
    sides, mean = _sides(limit), mean_bundle(data)
    plane = Plane.of(axes, outputs, [1, 0] if outputs.periods[1] else [0, 1], sides)
    if len(limit.nodes) == 1:
        sample, flown = at_node(data, outputs, limit.nodes[0])
        plane.draw(FLIGHTS if flown else GAUSSIAN, sample, **SPECKS)
    else:
        first, last = data.design.times[[limit.nodes[0], limit.nodes[-1]]]
        within = (mean.times >= first) & (mean.times <= last)
        if flights := kept_flights(data):
            plane.draw(PATHS, flights.values(outputs)[within], **FAINT)
        plane.draw(MEAN, mean.values(outputs)[within], linewidth=0.6)
    shown = np.transpose([axes.get_xlim(), axes.get_ylim()]) / plane.factors
    edges = sides[:, plane.columns]
    ends = np.where(np.isnan(edges), shown, edges)  # an open side runs to the end of the panel
    for row, place in np.argwhere(np.isfinite(edges)):
        line = ends.copy()
        line[:, place] = edges[row, place]
        plane.outline(LIMIT, line)


def _history(
    data: ReportData, limit: ChanceLimit, outputs: Outputs, column: int, axes: Axes
) -> None:
    sides, mean = _sides(limit)[:, column], mean_bundle(data)
    times, values = data.clock.factor * mean.times, mean.values(outputs)[..., column]
    scale = Scale.of(outputs.units[column], sides, values)
    if flights := kept_flights(data):
        flown = flights.values(outputs)[..., column]
        against_time(axes, PATHS, times, scale.factor * flown, **FAINT)
    against_time(axes, MEAN, times, scale.factor * values, linewidth=0.8)
    at, style = data.times[list(limit.nodes)], {} if limit.always else AT_NODES
    for side in sides[np.isfinite(sides)]:
        LIMIT.draw(axes, at, np.full(len(at), scale.factor * side), **style)
    axes.set(xlabel=data.clock.label("time"), ylabel=scale.label(outputs.names[column]))


def _distribution(data: ReportData, limits: list[tuple[Limit, Outputs, int]], axes: Axes) -> None:
    """`limits` are those on one output at one node, each with that output's place in it."""
    first, outputs, column = min(limits, key=lambda each: np.isnan(each[1].branches[each[2]]))
    sample, flown = at_node(data, outputs, first.nodes[0])
    scale = Scale.of(outputs.units[column], sample[:, column])
    axes.stairs(*histogram_of(scale.factor * sample[:, column]), fill=True, color=BLUE, alpha=0.5)
    for limit, _, place in limits:
        if isinstance(limit, Mean):
            axes.axvline(scale.factor * limit.target[place], **_TARGET.style())
        for side in _sides(limit)[:, place] if isinstance(limit, ChanceLimit) else ():
            if np.isfinite(side):
                axes.axvline(scale.factor * side, **LIMIT.style())
    axes.set(xlabel=scale.label(outputs.names[column]), ylabel="flights" if flown else "draws")
    axes.set_title(f"node {first.nodes[0]}", loc="right")
    axes.locator_params("x", nbins=3)
