"""Whether the numbers have settled: the optimiser's iterations, and the running statistics."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ground.points.arrays import FloatArray
from sigmasteer.report.data import Group, ReportData, Scale, has_spread, sigma
from sigmasteer.report.panels import (
    COLOURS,
    RED,
    Panel,
    PanelFigure,
    Pen,
    logarithmic,
    name_colours,
)

_ACCEPTED, _REJECTED = Pen("accepted step", "dots"), Pen("rejected step", "rings", RED)
_RUNNING, _PREDICTED = Pen("flown so far"), Pen("predicted", "dashes")


def optimiser(data: ReportData) -> PanelFigure | None:
    if not (history := data.design.history):
        return None
    steps = np.arange(1, len(history) + 1)
    accepted = np.array([each.accepted for each in history])

    def panel(label: str, fields: dict[str, str], axes: Axes) -> None:
        for field, colour in zip(fields.values(), COLOURS, strict=False):
            values = np.abs(np.array([getattr(each, field) for each in history], float))
            axes.plot(steps, values, color=colour, linewidth=1)
            _ACCEPTED.draw(axes, steps[accepted], values[accepted], color=colour)
            _REJECTED.draw(axes, steps[~accepted], values[~accepted])
        axes.set(xlabel="iteration", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        logarithmic(axes, "y")
        if len(fields) > 1:
            name_colours(axes, list(fields))

    title, cost = "Convergence of the design", partial(panel, "cost (scaled)", {"cost": "cost"})
    if not any(each.radius for each in history):
        miss = partial(panel, "violation (scaled)", {"χ": "violation"})
        caption = "The passes of a Gaussian design, in its own units. A value of zero leaves a gap."
        return PanelFigure(title, caption, [_ACCEPTED], [cost, miss])
    panels = [
        cost,
        partial(panel, "optimality, feasibility (scaled)", {"ΔJ": "actual", "χ": "violation"}),
        partial(panel, "trust region (scaled)", {"radius": "radius"}),
    ]
    caption = (
        "SCvx* in its own scaled units. ΔJ is the size of a step's change in the penalised cost, "
        "and χ the violation of the constraints. A value of zero leaves a gap."
    )
    return PanelFigure(title, caption, [_ACCEPTED, _REJECTED], panels)


def monte_carlo(data: ReportData) -> PanelFigure | None:
    if not (result := data.verification):
        return None
    running, predicted = result.convergence, data.predicted
    shaped = np.where(has_spread(predicted)[-1], 1, np.nan)
    width = shaped * sigma(predicted)[-1]

    def finish(axes: Axes, label: str) -> None:
        axes.set(xlabel="flights", ylabel=label)
        logarithmic(axes, "x")

    def fuel(name: str, values: FloatArray, designed: float, word: str, axes: Axes) -> None:
        scale = Scale.of(result.dv_unit, values, designed)
        _RUNNING.draw(axes, running.samples, scale.factor * values)
        _PREDICTED.draw(axes, running.samples, np.full(len(values), scale.factor * designed))
        axes.set_title(word, loc="right")
        finish(axes, scale.label(name))

    def moment(group: Group, label: str, values: FloatArray, aim: FloatArray, axes: Axes) -> None:
        for axis, colour in zip(group.axes, COLOURS, strict=False):
            _RUNNING.draw(axes, running.samples, values[:, axis], color=colour)
            level = np.full(len(values), aim[axis])
            _PREDICTED.draw(axes, running.samples, level, color=colour, linewidth=0.9)
        name_colours(axes, group.names)
        finish(axes, label)

    moments = {
        "flown − predicted mean (σ)": ((running.mean - predicted.mean[-1]) / width, 0 * shaped),
        "flown ÷ predicted σ": (running.sigma / width, shaped),
        "skewness": (shaped * running.skewness, shaped * predicted.skewness[-1]),
        "kurtosis": (shaped * running.kurtosis, shaped * predicted.kurtosis[-1]),
    }
    panels: list[Panel] = [
        partial(fuel, "mean ΔV", running.dv_mean, data.design.dv_mean, ""),
        partial(fuel, "ΔV99", running.dv99, result.dv99_bound, "predicted: its upper bound"),
    ]
    panels += [
        partial(moment, group, label, *values)
        for label, values in moments.items()
        for group in data.groups
    ]
    caption = (
        "ΔV and the moments of the final state, as flights are added. A line that still wanders "
        "at the right needs more samples."
    )
    return PanelFigure("Convergence of the Monte Carlo", caption, [_RUNNING, _PREDICTED], panels)
