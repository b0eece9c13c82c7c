"""The moments of the state at each node: predicted, flown, and their limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from ground.goals.limits.moments import Ellipsoid, Mean, Standardised
from ground.points.arrays import FloatArray
from ground.points.cloud import Moments
from onboard_sim.judging.record import NodeMoments
from sigmasteer.report.data import Group, ReportData, Scale, has_spread, largest, sigma
from sigmasteer.report.panels import (
    AT_NODES,
    COLOURS,
    MAX_LIMIT_PANELS,
    RED,
    PanelFigure,
    Pen,
    crowded,
    logarithmic,
    name_colours,
)

PREDICTED, FLOWN, LIMIT = Pen("predicted"), Pen("flown", "rings"), Pen("limit", "line", RED)


@dataclass(frozen=True)
class Bound:
    axes: Sequence[int]
    nodes: Sequence[int]
    values: FloatArray  # one for each node


@dataclass(frozen=True)
class History:
    """A panel of one statistic against time."""

    data: ReportData
    group: Group
    quantity: str
    predicted: FloatArray | None  # (nodes, nx)
    flown: FloatArray | None
    bounds: Sequence[Bound] = ()
    positive: bool = False  # and so fit for a logarithmic axis
    least_span: float = 0.0  # keeps rounding error from filling the panel
    window: tuple[float, float] | None = None  # the part of the vertical axis to show

    @property
    def own_bounds(self) -> list[Bound]:
        return [bound for bound in self.bounds if set(bound.axes) & set(self.group.axes)]

    def __call__(self, axes: Axes) -> None:
        group, times = self.group, self.data.times
        both = ((PREDICTED, self.predicted), (FLOWN, self.flown))
        series = [(pen, values[:, group.axes]) for pen, values in both if values is not None]
        bounds = self.own_bounds
        shown = [values for _, values in series] + [bound.values for bound in bounds]
        scale = Scale.of(group.unit, *shown)
        for pen, values in series:
            for column, colour in zip(scale.factor * values.T, COLOURS, strict=False):
                pen.draw(axes, times, column, color=colour, **crowded(len(times)))
        for bound in bounds:
            at = times[list(bound.nodes)]
            LIMIT.draw(axes, at, scale.factor * bound.values, **AT_NODES)
        axes.update_datalim(np.c_[times, times], updatey=False)  # also where flights were lost
        axes.set(xlabel=self.data.clock.label("time"), ylabel=scale.label(self.quantity))
        low, high = axes.get_ylim()
        if self.window:
            axes.set_ylim(self.window)
        elif self.positive and axes.dataLim.y1 > 50 * axes.dataLim.minposy:
            logarithmic(axes, "y")
        elif self.positive:
            axes.set_ylim(0, 1.05 * high)
        elif high - low < self.least_span:
            axes.set_ylim((low + high - self.least_span) / 2, (low + high + self.least_span) / 2)
        name_colours(axes, group.names)


def mean(data: ReportData) -> PanelFigure:
    predicted, flown = data.predicted, data.flown
    panels = [
        History(data, group, "mean", predicted.mean, flown.mean if flown else None)
        for group in data.groups
    ]
    caption = "Of the state before each burn."
    if flown:
        caption += (
            " The difference between flown and predicted is in flown sigmas, as is the limit on "
            "the miss of a target."
        )
        width = np.where(has_spread(flown), sigma(flown), np.nan)
        bounds = [
            Bound([axis], limit.nodes, (side + (aim - predicted.mean) / width)[limit.nodes, axis])
            for limit in data.limits
            if isinstance(limit, Mean)
            for axis, aim in zip(limit.outputs.axes or (), limit.target, strict=False)
            for side in (limit.lower, limit.upper)
        ]
        miss, quantity = (flown.mean - predicted.mean) / width, "flown − predicted mean"
        panels += [
            History(data, replace(group, unit="σ"), quantity, None, miss, bounds, least_span=0.02)
            for group in data.groups
        ]
    return _figure("Mean by node", caption, panels)


def spread(data: ReportData) -> PanelFigure:
    predicted, flown = _both(data, lambda moments: 3 * sigma(moments))
    panels = [History(data, group, "3σ", predicted, flown, positive=True) for group in data.groups]
    caption = "Three sigma along each axis."
    limits = [limit for limit in data.limits if isinstance(limit, Ellipsoid)]
    if limits:
        caption += " A limit bounds the widest direction, and so has a panel of its own."
    if len(limits) > MAX_LIMIT_PANELS:
        caption += f" The first {MAX_LIMIT_PANELS} of {len(limits)} limits are drawn."
    for limit in limits[:MAX_LIMIT_PANELS]:
        predicted, flown = _both(data, partial(_statistic, limit, data.design.times))
        group = Group([0], [limit.label], limit.unit)
        quantity = "widest 3σ" if limit.power == 1 else "variance ÷ limit"
        bound = Bound([0], limit.nodes, np.full(len(limit.nodes), limit.upper))
        panels.append(History(data, group, quantity, predicted, flown, [bound], positive=True))
    return _figure("3σ by node", caption, panels)


def skewness(data: ReportData) -> PanelFigure:
    return _standardised(data, "skewness", 3, gaussian=0, variance=6)


def kurtosis(data: ReportData) -> PanelFigure:
    return _standardised(data, "kurtosis", 4, gaussian=3, variance=24)


def _standardised(
    data: ReportData, name: str, order: int, gaussian: int, variance: int
) -> PanelFigure:
    """A Gaussian's moment is `gaussian`, and that of n samples of it has `variance` / n."""
    predicted, flown = _both(data, lambda m: np.where(has_spread(m), getattr(m, name), np.nan))
    bounds = [
        Bound(limit.outputs.axes or (), limit.nodes, np.full(len(limit.nodes), side))
        for limit in data.limits
        if isinstance(limit, Standardised) and limit.order == order
        for side in (limit.lower, limit.upper)
    ]
    panels = [
        History(data, replace(group, unit=""), name, predicted, flown, bounds, least_span=0.02)
        for group in data.groups
    ]
    panels += [close for panel in panels if (close := _close_up(panel))]
    caption = f"A Gaussian's is {gaussian}"
    if result := data.verification:
        error = (variance / max(result.samples - result.lost, 1)) ** 0.5
        caption += f", with a standard error of {error:.2g} in this many flights"
    caption += ". An axis without spread is left out."
    if points := data.design.points:
        caption += f" The prediction is from {points:,} points, which can miss a long tail."
    return _figure(f"{name.capitalize()} by node", caption, panels)


def _both(data: ReportData, of: Callable[[NodeMoments], FloatArray]) -> list[FloatArray | None]:
    return [of(moments) if moments else None for moments in (data.predicted, data.flown)]


def _close_up(panel: History) -> History | None:
    """The panel about its limits, where they are too near each other to be told apart in it."""
    sides = [bound.values[0] for bound in panel.own_bounds]
    if not sides:
        return None
    middle, width = (max(sides) + min(sides)) / 2, max(sides) - min(sides)
    series = [each for each in (panel.predicted, panel.flown) if each is not None]
    if largest(np.array(series)[..., panel.group.axes] - middle) < 5 * width:
        return None
    window = (middle - 2 * width, middle + 2 * width)
    return replace(panel, quantity=f"{panel.quantity} near its limit", window=window)


def _statistic(limit: Ellipsoid, times: FloatArray, moments: NodeMoments) -> FloatArray:
    """(nodes, 1), with the outputs linearised about the mean. It reads the covariance alone."""
    values, means = np.full((len(moments.mean), 1), np.nan), moments.mean[:, None]
    slopes = limit.outputs.jacobians(means, times)[:, 0]
    covariances = slopes @ moments.covariance @ slopes.mT
    known = np.isfinite(
        covariances.sum(axis=(1, 2)) + limit.outputs.values(means, times).sum((1, 2))
    )
    for node in np.flatnonzero(known):
        values[node] = limit.statistic(
            cast(Moments, replace(moments, covariance=covariances[node]))
        )
    return values


def _figure(title: str, caption: str, panels: list[History]) -> PanelFigure:
    pens = [PREDICTED]
    pens += [FLOWN] if any(panel.flown is not None for panel in panels) else []
    pens += [LIMIT] if any(panel.bounds for panel in panels) else []
    return PanelFigure(title, caption, pens, panels)
