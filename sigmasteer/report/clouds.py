"""Where the spacecraft may be: the trajectory with its ellipses, and the final states."""

from functools import partial
from itertools import combinations, pairwise

import numpy as np
from matplotlib.axes import Axes

from ground.points.arrays import FloatArray
from sigmasteer.report.data import ReportData, Scale, largest, sigma
from sigmasteer.report.panels import BLUE, GREEN, GREY, INK, ORANGE, PanelFigure, Pen

Plane = tuple[int, ...]  # two axes, or the one of a model that has no other

_PATH_POINTS, _MAX_ELLIPSES, _BINS = 240, 40, 40
_VISIBLE = 0.25  # the longest semi-axis is magnified to at most this share of the path's extent
_PATH, _NODES = Pen("mean", "line", GREY), Pen("nodes", "dots")
_START = Pen("node 0", "dots", GREEN)
_PREDICTED = Pen("predicted 3σ", "line", INK)


def trajectory(data: ReportData) -> PanelFigure:
    dynamics, (times, path) = data.dynamics, _path(data)
    position, velocity = (dynamics.groups.get(kind, ()) for kind in ("position", "velocity"))
    shown = list(dict.fromkeys([*position, *velocity, *range(dynamics.nx)]))
    shown = shown[: 2 if len(position) in (1, 2) else 3]
    magnified = _magnification(data, path, shown)
    label = "3σ" if magnified == 1 else f"3σ, magnified {magnified:,}×"
    pens = [Pen(f"predicted {label}", "line", BLUE), Pen(f"flown {label}", "dashes", ORANGE)]
    sources = [each for each in (data.predicted, data.flown) if each]
    step = -(-len(data.times) // _MAX_ELLIPSES)
    nodes = sorted({*range(0, len(data.times), step), len(data.times) - 1})

    def panel(plane: Plane, axes: Axes) -> None:
        states, index = [dynamics.states[axis] for axis in plane], list(plane)
        reach = np.abs(data.design.mean) + 3 * sigma(data.predicted)
        alike = len({state.unit for state in states}) == 1
        scales = [
            Scale.of(state.unit, reach[:, index if alike else axis])
            for state, axis in zip(states, plane, strict=True)
        ]
        labels = [scale.label(state.name) for scale, state in zip(scales, states, strict=True)]
        factors = np.array([scale.factor for scale in scales])
        line, marks = factors * path[:, index], factors * data.design.mean[np.ix_(nodes, index)]
        if len(plane) == 1:
            line, marks = np.c_[times, line], np.c_[data.times[nodes], marks]
            labels.insert(0, data.clock.label("time"))
        elif alike and set(plane) <= set(position):
            axes.set_aspect("equal", adjustable="datalim")
        _PATH.draw(axes, *line.T, linewidth=0.9)
        for pen, moments in zip(pens, sources, strict=False):
            if len(plane) == 1:
                for side in (-3 * magnified, 3 * magnified):
                    edge = factors * (moments.mean + side * sigma(moments))
                    pen.draw(axes, data.times, edge[:, 0])
                continue
            rings = [
                moments.mean[node, index] + magnified * _ellipse(moments.covariance[node], plane)
                for node in nodes
            ]
            pen.draw(axes, *(factors * np.vstack(rings)).T, linewidth=1)
        _NODES.draw(axes, *marks.T, markersize=2.5)
        _START.draw(axes, *marks[:1].T, markersize=6)
        axes.set(xlabel=labels[0], ylabel=labels[1])

    caption = f"Frame: {dynamics.frame}. The spread is drawn " + (
        "to scale." if magnified == 1 else f"{magnified:,} times its size, to be visible."
    )
    if step > 1:
        caption += f" One node in {step} is marked."
    planes: list[Plane] = list(combinations(shown, 2)) or [(0,)]
    legend = [_PATH, _NODES, _START, *pens[: len(sources)]]
    return PanelFigure("Trajectory", caption, legend, [partial(panel, plane) for plane in planes])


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
            axes.stairs(*_histogram(offsets[:, 0]), fill=True, color=colour, alpha=0.6)
            for side in (-1, 1):
                axes.axvline(side * factors[0] * reach[0], **_PREDICTED.style())
            axes.set(xlabel=labels[0], ylabel="flights")
            return
        index = list(plane)
        flights.draw(axes, *offsets[:, index].T, markersize=2, alpha=0.45)
        _PREDICTED.draw(axes, *(factors[index] * _ellipse(covariance, plane)).T, linewidth=1)
        axes.plot(0, 0, "+", color=INK, markersize=6)
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        for axis, across in zip(plane, (True, False), strict=True):
            counts, edges = _histogram(offsets[:, axis])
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


def _histogram(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Also of no values, and of values that differ by rounding alone."""
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    edges = np.linspace(low, high, _BINS + 1)
    return np.histogram(values, np.sort(edges))[0].astype(float), edges


def _ellipse(covariance: FloatArray, plane: Plane) -> FloatArray:
    """The 3σ outline about zero, ending in a NaN that lifts the pen."""
    (xx, xy), (_, yy) = covariance[np.ix_(plane, plane)]
    widths = np.sqrt(np.maximum([xx, yy], 0))
    lag = np.arccos(np.clip(xy / widths.prod(), -1, 1)) if widths.all() else 0.0
    angles = np.append(np.linspace(0, 2 * np.pi, 49), np.nan)
    return 3 * widths * np.cos(np.c_[angles, angles - lag])


def _magnification(data: ReportData, path: FloatArray, axes: list[int]) -> int:
    """1, 2, 5, 10 and so on."""
    extent = np.nanmax(path[:, axes], axis=0) - np.nanmin(path[:, axes], axis=0)
    sources = [sigma(each)[:, axes] for each in (data.predicted, data.flown) if each]
    reach = 3 * np.array([largest(column) for column in np.vstack(sources).T])
    if set(axes) <= set(data.dynamics.groups.get("position", ())):  # drawn to one scale
        extent = extent.max()
    room = _VISIBLE / (largest(reach / extent) or np.inf)
    steps = (step * 10**power for power in range(12) for step in (1, 2, 5))
    return max((step for step in steps if step <= room), default=1)


def _path(data: ReportData) -> tuple[FloatArray, FloatArray]:
    """Times and states along the mean, between the nodes too."""
    design, dynamics = data.design, data.dynamics
    steps = _PATH_POINTS // len(design.feedforward)
    if steps < 2:
        return data.times, design.mean
    times, path = [], []
    for node, burn in enumerate(design.feedforward):
        at = np.linspace(design.times[node], design.times[node + 1], steps + 1)
        held = None if dynamics.impulsive else burn[None]
        arc = [design.mean[node] + (0 if dynamics.impulse is None else dynamics.impulse @ burn)]
        for start, end in pairwise(at):
            arc.append(dynamics.propagate(arc[-1][None], start, end, held)[0])
        # The flight of the mean is not quite the mean of the flights, so share out the gap.
        gap = np.linspace(0, 1, steps + 1)[:, None] * (design.mean[node + 1] - arc[-1])
        times += [at[0], *at]
        path += [design.mean[node], *(arc + gap)]
    return data.clock.factor * np.array(times), np.array(path)
