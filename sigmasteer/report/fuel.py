"""What the policy costs: ΔV at each node, and in all."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtri

from ground.goals.objectives import TAIL
from ground.points.arrays import FloatArray
from sigmasteer.report.data import ReportData, Scale
from sigmasteer.report.panels import BLUE, GREEN, INK, RED, PanelFigure, Pen, logarithmic

_BOUND = Pen("designed ΔV99 bound", "dashes", RED)
_DV99, _MEAN = Pen("flown ΔV99", "line", INK), Pen("flown mean", "line", GREEN)
_PREDICTED, _FLOWN = Pen("predicted", "line", BLUE), Pen("flown", "rings", INK)


def by_node(data: ReportData) -> PanelFigure:
    design, result = data.design, data.verification
    weights, times = data.mission.plant.fuel_weights, data.times[:-1]
    reach = np.sqrt(chdtri(data.dynamics.nu, TAIL))
    small = {"markersize": 1.5} if len(times) > 60 else {}

    def parts(mean: FloatArray, sigma: FloatArray) -> FloatArray:
        return weights * np.array([np.linalg.norm(mean, axis=1), reach * sigma])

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
            _FLOWN.draw(axes, times, scale.factor * flown, **small)
        axes.update_datalim([(data.times[0], 0), (data.times[-1], 0)])
        axes.set(xlabel=data.clock.label("time"), ylabel=scale.label(name))

    predicted = parts(design.feedforward, design.burn_sigma)
    flown = parts(result.burns.mean, result.burns.sigma) if result else (None, None)
    names = ("ΔV of the mean burn", "ΔV99 of the feedback")
    panels = [partial(panel, *each) for each in zip(names, predicted, flown, strict=True)]
    caption = (
        "The ΔV99 bound is the sum over the nodes of two parts: the size of the mean burn, and "
        f"{reach:.2f} times the burn's largest σ."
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
