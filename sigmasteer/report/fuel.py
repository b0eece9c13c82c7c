"""What the policy costs: ΔV at each node, as it mounts, and in all."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from scipy.special import chdtri

from ground.goals.objectives import TAIL
from ground.points.arrays import FloatArray
from sigmasteer.report.data import Dates, ReportData, Scale
from sigmasteer.report.panels import BLUE, GREEN, INK, RED, PanelFigure, Pen, crowded, logarithmic

_BOUND = Pen("designed ΔV99 bound", "dashes", RED)
_DV99, _MEAN = Pen("flown ΔV99", "line", INK), Pen("flown mean", "line", GREEN)
_PREDICTED, _FLOWN = Pen("predicted", "line", BLUE), Pen("flown", "rings", INK)
_PLANNED = Pen("mean burns", "line", BLUE)


def bound_parts(data: ReportData, mean: FloatArray, sigma: FloatArray) -> FloatArray:
    """Each node's two parts (2, nodes - 1) of the ΔV99 bound, from its burn's mean and sigma."""
    sizes = np.array([np.linalg.norm(mean, axis=1), _reach(data) * sigma])
    return data.mission.actuator.fuel(data.design.times) * sizes


def budget(data: ReportData) -> PanelFigure:
    design, result, dates = data.design, data.verification, data.dates
    parts = bound_parts(data, design.feedforward, design.burn_sigma)
    costs = {_BOUND: parts.sum(axis=0), _PLANNED: parts[0]}
    if result:
        costs[_MEAN] = result.burns.dv_mean

    def panel(axes: Axes) -> None:
        scale = Scale.of(data.dynamics.fuel_unit, *(each.sum() for each in costs.values()))
        times = _calendar(dates, axes) if dates else data.times
        for pen, each in costs.items():
            # An impulse is spent at its node, and a held control by the next.
            steps = "steps-pre" if data.dynamics.impulsive else "default"
            pen.draw(axes, times, scale.factor * np.append(0, each.cumsum()), drawstyle=steps)
        clock = f"date ({dates.scale})" if dates else data.clock.label("time")
        axes.set(xlabel=clock, ylabel=scale.label("ΔV spent so far"))

    caption = "The running total of each node's part of the ΔV99 bound, and of its mean burn."
    if result:
        caption += " The flown mean counts the feedback too."
    return PanelFigure("ΔV budget by date" if dates else "ΔV budget", caption, list(costs), [panel])


def by_node(data: ReportData) -> PanelFigure:
    design, result = data.design, data.verification
    times = data.times[:-1]

    def panel(
        name: str, predicted: FloatArray | None, flown: FloatArray | None, axes: Axes
    ) -> None:
        scale = Scale.of(data.dynamics.fuel_unit, *(v for v in (predicted, flown) if v is not None))
        if predicted is not None:
            # One stem for each burn, since nothing lies between them.
            stems = np.outer(scale.factor * predicted, [0, 1, np.nan]).ravel()
            width = float(np.clip(100 / len(times), 0.5, 4))
            _PREDICTED.draw(axes, times.repeat(3), stems, linewidth=width, solid_capstyle="butt")
        if flown is not None:
            _FLOWN.draw(axes, times, scale.factor * flown, **crowded(len(times)))
        axes.update_datalim([(data.times[0], 0), (data.times[-1], 0)])
        axes.set(xlabel=data.clock.label("time"), ylabel=scale.label(name))

    predicted = bound_parts(data, design.feedforward, design.burn_sigma)
    flown = bound_parts(data, result.burns.mean, result.burns.sigma) if result else (None, None)
    names = ("ΔV of the mean burn", "ΔV99 of the feedback")
    panels = [partial(panel, *each) for each in zip(names, predicted, flown, strict=True)]
    caption = (
        "The ΔV99 bound is the sum over the nodes of two parts: the size of the mean burn, and "
        f"{_reach(data):.2f} times the burn's largest σ."
    )
    if not data.dynamics.impulsive:
        caption += " Each control is held until the next node, and costs its size times that time."
    if result:
        panels.append(partial(panel, "mean ΔV delivered", None, result.burns.dv_mean))
    return PanelFigure("ΔV by node", caption, [_PREDICTED, _FLOWN][: 1 + bool(result)], panels)


def histogram(data: ReportData) -> PanelFigure | None:
    if not (result := data.verification):
        return None
    counts, edges, beyond = result.histogram.counts, result.histogram.edges, result.histogram.beyond
    scale = Scale.of(result.dv_unit, edges, result.dv99_bound)
    marks = {_MEAN: result.dv_mean, _DV99: result.dv99, _BOUND: result.dv99_bound}
    arrived = result.samples - result.lost

    def finish(axes: Axes, name: str) -> None:
        for pen, value in marks.items():
            if np.isfinite(value):
                axes.axvline(scale.factor * value, **pen.style())
        axes.set(xlabel=scale.label("total ΔV"), ylabel=name)
        axes.locator_params("x", nbins=4)  # a transfer's totals differ only in their last digits

    def bars(axes: Axes) -> None:
        axes.stairs(counts, scale.factor * edges, fill=True, color=BLUE, alpha=0.5)
        finish(axes, "flights")

    def tail(axes: Axes) -> None:
        above = arrived - np.append(0, counts.cumsum())
        axes.plot(scale.factor * edges, 100 * above / arrived, color=BLUE)
        finish(axes, "flights that cost more (%)")
        logarithmic(axes, "y")

    caption = f"Of the {arrived:,} flights that arrived."
    if beyond:
        caption += f" The costliest {beyond:,} lie beyond the last bar."
    return PanelFigure("Total ΔV", caption, list(marks), [bars, tail])


def _reach(data: ReportData) -> float:
    """The count of its largest sigmas that a Gaussian burn stays within in 99% of flights."""
    return float(np.sqrt(chdtri(data.dynamics.nu, TAIL)))


def _calendar(dates: Dates, axes: Axes) -> FloatArray:
    """Make the horizontal axis one of dates, and return the nodes' places on it."""
    locator = AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    # Matplotlib's calendar has no leap seconds.
    texts = [text.replace(":60", ":59") for text in dates.nodes]
    return date2num(np.array(texts, "datetime64[ms]"))
