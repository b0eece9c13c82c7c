"""The mean path, with the spread about it at the nodes."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from ground.points.arrays import FloatArray
from sigmasteer.report.clouds import Plane, ellipse
from sigmasteer.report.data import ReportData, Scale, largest
from sigmasteer.report.panels import BLUE, GREEN, GREY, INK, ORANGE, PanelFigure, Pen, printable
from sigmasteer.report.view import View, readable_view

_MAX_ELLIPSES = 40
_VISIBLE = 0.25  # the longest semi-axis is magnified to at most this share of the nodes' extent
_PATH, _NODES = Pen("mean", "line", GREY), Pen("nodes", "dots")
_START = Pen("node 0", "dots", GREEN)


@dataclass(frozen=True)
class _Spread:
    """Predicted or flown moments at the nodes, as they are seen."""

    mean: FloatArray  # (nodes, axes)
    covariance: FloatArray  # (nodes, axes, axes)

    @property
    def reach(self) -> FloatArray:
        """Three sigma (nodes, axes)."""
        return 3 * np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2).clip(0))


def trajectory(data: ReportData) -> PanelFigure:
    dynamics, at = data.dynamics, data.design.times
    view = readable_view(dynamics, data.path)
    path = view.states(*data.path)
    spreads = [
        _Spread(view.states(at, each.mean), view.covariances(at, each.covariance))
        for each in (data.predicted, data.flown)
        if each
    ]
    position, velocity = (dynamics.groups.get(kind, ()) for kind in ("position", "velocity"))
    shown = list(dict.fromkeys([*position, *velocity, *range(dynamics.nx)]))
    shown = shown[: 2 if len(position) in (1, 2) else 3]
    one_scale = set(shown) <= set(position)
    magnified = _magnification(path, spreads, shown, one_scale)
    label = "3σ" if magnified == 1 else f"3σ, magnified {magnified:,}×"
    pens = [Pen(f"predicted {label}", "line", BLUE), Pen(f"flown {label}", "dashes", ORANGE)]
    step = -(-len(at) // _MAX_ELLIPSES)
    nodes = sorted({*range(0, len(at), step), len(at) - 1})
    bodies = _bodies_in_sight(data, view, path)

    def panel(plane: Plane, axes: Axes) -> None:
        states, index = [dynamics.states[axis] for axis in plane], list(plane)
        reach = np.vstack([np.abs(spreads[0].mean) + spreads[0].reach, path])
        alike = len({state.unit for state in states}) == 1
        scales = [
            Scale.of(state.unit, reach[:, shown if one_scale else index if alike else axis])
            for state, axis in zip(states, plane, strict=True)
        ]
        labels = [scale.label(state.name) for scale, state in zip(scales, states, strict=True)]
        factors = np.array([scale.factor for scale in scales])
        line, marks = factors * path[:, index], factors * spreads[0].mean[np.ix_(nodes, index)]
        if len(plane) == 1:
            line = np.c_[data.clock.factor * data.path.times, line]
            marks = np.c_[data.times[nodes], marks]
            labels.insert(0, data.clock.label("time"))
        elif alike and set(plane) <= set(position):
            axes.set_aspect("equal", adjustable="datalim")
            for name, (centre, radius) in bodies.items():
                _draw_body(axes, name, factors * centre[index], factors[0] * radius)
        _PATH.draw(axes, *line.T, linewidth=0.9)
        for pen, spread in zip(pens, spreads, strict=False):
            if len(plane) == 1:
                for side in (-magnified, magnified):
                    pen.draw(axes, data.times, factors * (spread.mean + side * spread.reach)[:, 0])
                continue
            rings = [
                spread.mean[node, index] + magnified * ellipse(spread.covariance[node], plane)
                for node in nodes
            ]
            pen.draw(axes, *(factors * np.vstack(rings)).T, linewidth=1)
        _NODES.draw(axes, *marks.T, markersize=2.5)
        _START.draw(axes, *marks[:1].T, markersize=6)
        axes.set(xlabel=labels[0], ylabel=labels[1])

    caption = f"Frame: {view.description}. The spread is drawn " + (
        "to scale." if magnified == 1 else f"{magnified:,} times its size, to be visible."
    )
    if step > 1:
        caption += f" One node in {step} is marked."
    planes: list[Plane] = list(combinations(shown, 2)) or [(0,)]
    legend = [_PATH, _NODES, _START, *pens[: len(spreads)]]
    return PanelFigure("Trajectory", caption, legend, [partial(panel, plane) for plane in planes])


def _bodies_in_sight(
    data: ReportData, view: View, path: FloatArray
) -> dict[str, tuple[FloatArray, float]]:
    """The centre and radius of each body that rests in the view, near enough to be drawn."""
    found, times = {}, data.design.times
    for surface in data.dynamics.surfaces:
        centres = view.states(times, surface.centre(times))
        gap = np.linalg.norm(path[:, :3] - centres[0], axis=1).min()
        size = np.ptp(path[:, :3], axis=0).max()
        if np.ptp(centres, axis=0).max() < surface.radius and gap < size:
            found[surface.name] = centres[0], surface.radius
    return found


def _draw_body(axes: Axes, name: str, centre: FloatArray, radius: float) -> None:
    x, y = centre
    axes.add_patch(Circle((x, y), radius, facecolor="#dddddd", edgecolor=INK, linewidth=0.6))
    axes.annotate(printable(name.title(), 16), (x, y), (6, 4), textcoords="offset points", size=8)


def _magnification(
    path: FloatArray, spreads: list[_Spread], axes: list[int], one_scale: bool
) -> int:
    """1, 2, 5, 10 and so on."""
    extent = np.nanmax(path[:, axes], axis=0) - np.nanmin(path[:, axes], axis=0)
    # Nodes that crowd together, as at an orbit's apoapses, leave less room.
    extent = np.maximum(np.ptp(spreads[0].mean[:, axes], axis=0), extent / 3)
    reaches = np.vstack([spread.reach[:, axes] for spread in spreads])
    reach = np.array([largest(column) for column in reaches.T])
    room = _VISIBLE / (largest(reach / (extent.max() if one_scale else extent)) or np.inf)
    steps = (step * 10**power for power in range(12) for step in (1, 2, 5))
    return max((step for step in steps if step <= room), default=1)
