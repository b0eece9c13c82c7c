"""Where the flights end, with feedback and without."""

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from ground.points.arrays import FloatArray
from sigmasteer.report.data import ReportData, Scale, sigma
from sigmasteer.report.panels import BLUE, INK, ORANGE, PanelFigure, Pen

Plane = tuple[int, ...]  # two axes, or the one of a model that has no other

_BINS = 40
_PREDICTED = Pen("predicted 3σ", "line", INK)


def with_feedback(data: ReportData) -> PanelFigure | None:
    if not (result := data.verification):
        return None
    points = result.scatter.closed_loop
    caption = (
        f"{len(points):,} of the flights, measured from the predicted mean (+), with each axis's "
        "marginal along its edge. The axes are scaled apart, to show the shape."
    )
    return _final(data, "Final state with feedback", caption, points, BLUE)


def without_feedback(data: ReportData) -> PanelFigure | None:
    if not (result := data.verification):
        return None
    points, steered = result.scatter.open_loop, result.scatter.closed_loop
    caption = (
        f"{len(points):,} flights on the same draws with the feedforward alone. The 3σ "
        "outline is still the one predicted with feedback, and may shrink to a point."
    )
    if min(len(points), len(steered)) > 1:
        widest = data.dynamics.groups.get("position", data.groups[0].axes)
        without, within = (each[:, widest].std(axis=0).max() for each in (points, steered))
        if np.isfinite(ratio := without / within):
            names = ", ".join(data.dynamics.states[axis].name for axis in widest)
            times = f"{float(f'{ratio:.3g}'):,.0f}" if 99 < ratio < 1e9 else f"{ratio:#.3g}"
            caption += f" The largest σ of {names} is {times} times that with feedback."
    return _final(data, "Final state without feedback", caption, points, ORANGE)


def _final(
    data: ReportData, title: str, caption: str, points: FloatArray, colour: str
) -> PanelFigure:
    states, flights = data.dynamics.states, Pen("flights", "dots", colour)
    offsets = points.reshape(-1, len(states)) - data.design.mean[-1]
    covariance, reach = data.design.covariance[-1], 3 * sigma(data.predicted)[-1]
    scales = [Scale.of(each.unit, offsets[:, i], reach[i]) for i, each in enumerate(states)]
    factors = np.array([scale.factor for scale in scales])
    labels = [scale.label(f"δ{each.name}") for scale, each in zip(scales, states, strict=True)]
    offsets = factors * offsets

    def panel(plane: Plane, axes: Axes) -> None:
        if len(plane) == 1:
            axes.stairs(*histogram_of(offsets[:, 0]), fill=True, color=colour, alpha=0.6)
            for side in (-1, 1):
                axes.axvline(side * factors[0] * reach[0], **_PREDICTED.style())
            axes.set(xlabel=labels[0], ylabel="flights")
            return
        index = list(plane)
        flights.draw(axes, *offsets[:, index].T, markersize=2, alpha=0.45)
        _PREDICTED.draw(axes, *(factors[index] * ellipse(covariance, plane)).T, linewidth=1)
        axes.plot(0, 0, "+", color=INK, markersize=6)
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        for axis, across in zip(plane, (True, False), strict=True):
            counts, edges = histogram_of(offsets[:, axis])
            axes.stairs(
                0.16 * counts / max(counts.max(), 1),  # as a share of the panel
                edges,
                orientation="vertical" if across else "horizontal",
                transform=axes.get_xaxis_transform() if across else axes.get_yaxis_transform(),
                fill=True,
                color=colour,
                alpha=0.4,
            )
        axes.set(xlim=(left - (right - left) / 6, right), ylim=(bottom - (top - bottom) / 6, top))
        axes.set(xlabel=labels[plane[0]], ylabel=labels[plane[1]])

    panels = [partial(panel, plane) for plane in _planes(data)]
    return PanelFigure(title, caption, [flights, _PREDICTED], panels)


def _planes(data: ReportData) -> list[Plane]:
    """Every pair within position and within velocity, and enough others to show each axis."""
    groups = [group for group in data.dynamics.groups.values() if len(group) <= 3]
    planes: list[Plane] = [pair for group in groups for pair in combinations(group, 2)]
    count = data.dynamics.nx
    rest = [axis for axis in range(count) if not any(axis in plane for plane in planes)]
    if len(rest) % 2:
        rest.append(0 if rest[-1] else count - 1)
    return planes + [tuple(sorted({*pair})) for pair in zip(rest[::2], rest[1::2], strict=True)]


def histogram_of(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Also of no values, and of values that differ by rounding alone."""
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    edges = np.linspace(low, high, _BINS + 1)
    return np.histogram(values, np.sort(edges))[0].astype(float), edges


def ellipse(covariance: FloatArray, plane: Plane) -> FloatArray:
    """The 3σ outline about zero, ending in a NaN that lifts the pen."""
    (xx, xy), (_, yy) = covariance[np.ix_(plane, plane)]
    widths = np.sqrt(np.maximum([xx, yy], 0))
    lag = np.arccos(np.clip(xy / widths.prod(), -1, 1)) if widths.all() else 0.0
    angles = np.append(np.linspace(0, 2 * np.pi, 49), np.nan)
    return 3 * widths * np.cos(np.c_[angles, angles - lag])
