"""The navigation filter: how well it knows the state, and whether it is right about that."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ground.points.arrays import FloatArray
from sigmasteer.report.data import Group, ReportData, Scale
from sigmasteer.report.panels import (
    BLUE,
    INK,
    ORANGE,
    RED,
    PanelFigure,
    Pen,
    crowded,
    logarithmic,
    name_colours,
)

BEYOND = 0.001  # the share of a χ² distribution beyond the percentile that the simulator counts

_PREDICTED, _FLOWN = Pen("predicted"), Pen("flown", "rings")
_CLAIMED = Pen("as the filter claims", "dashes")
_BAND, _EXPECTED = Pen("consistent within", "dashes", RED), Pen("expected of χ²", "line", BLUE)


def against_dispersion(data: ReportData) -> PanelFigure | None:
    known = data.verification.knowledge if data.verification else None
    if known is None and data.design.knowledge is None:
        return None
    curves = [(_PREDICTED, BLUE, _variances(data.predicted.covariance))]
    if data.flown:
        curves.append((_FLOWN, BLUE, _variances(data.flown.covariance)))
    if data.design.knowledge is not None:
        curves.append((_PREDICTED, ORANGE, _variances(data.design.knowledge)))
    if known:
        curves.append((_FLOWN, ORANGE, _variances(known.covariance) + known.mean**2))
        curves.append((_CLAIMED, ORANGE, _variances(known.claimed)))

    def panel(group: Group, axes: Axes) -> None:
        sizes = [3 * np.sqrt(variances[:, group.axes].sum(axis=1)) for *_, variances in curves]
        scale = Scale.of(group.unit, *sizes)
        for (pen, colour, _), size in zip(curves, sizes, strict=True):
            pen.draw(axes, data.times, scale.factor * size, color=colour, **crowded(len(size)))
        quantity = f"3 RSS of {', '.join(group.names)}"
        axes.set(xlabel=data.clock.label("time"), ylabel=scale.label(quantity))
        logarithmic(axes, "y")
        name_colours(axes, ["dispersion", "knowledge"])

    caption = (
        "Dispersion is the spread of the true state. Knowledge is the error of the estimate that "
        "each node is handed, with any bias. Each is three times its root sum of squares."
    )
    pens = list(dict.fromkeys(pen for pen, *_ in curves))
    panels = [partial(panel, group) for group in data.groups]
    return PanelFigure("Knowledge against dispersion", caption, pens, panels)


def consistency(data: ReportData) -> PanelFigure | None:
    if not (data.verification and (known := data.verification.knowledge)):
        return None

    def normalised(axes: Axes) -> None:
        _EXPECTED.draw(axes, data.times, np.ones(len(data.times)))
        for edge in (known.lower, known.upper):
            _BAND.draw(axes, data.times, edge)
        _FLOWN.draw(axes, data.times, known.nees, color=INK)
        axes.set(xlabel=data.clock.label("time"), ylabel="NEES ÷ degrees of freedom")
        logarithmic(axes, "y")

    def tail(axes: Axes) -> None:
        _EXPECTED.draw(axes, data.times, np.full(len(data.times), 100 * BEYOND))
        _FLOWN.draw(axes, data.times, 100 * known.beyond, color=INK)
        axes.set(xlabel=data.clock.label("time"), ylabel=f"flights beyond χ² {1 - BEYOND:.1%} (%)")
        axes.set_ylim(bottom=0)

    caption = (
        "NEES is the estimate's squared error, normalised by the filter's own covariance and "
        "averaged over the flights. Above the band the filter trusts itself too much, and below "
        "it too little."
    )
    title = f"Consistency of the filter: {known.consistency}"
    return PanelFigure(title, caption, [_FLOWN, _EXPECTED, _BAND], [normalised, tail])


def _variances(covariances: FloatArray) -> FloatArray:
    """(nodes, nx)"""
    return np.diagonal(covariances, axis1=1, axis2=2).clip(0)
