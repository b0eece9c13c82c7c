"""An arrival in the B-plane: the planet, and the ellipse that each correction leaves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from ground.goals.limits.base import Limit
from ground.goals.limits.moments import Ellipsoid, Mean
from ground.goals.outputs.evaluation import Outputs
from ground.goals.outputs.table import Catalogue
from ground.points.arrays import FloatArray
from ground.problem.scenario import tables_of
from sigmasteer.report.clouds import ellipse
from sigmasteer.report.data import ReportData
from sigmasteer.report.flights import at_node, some_of, without_more_burns
from sigmasteer.report.panels import GREEN, GREY, INK, Panel, PanelFigure, Pen
from sigmasteer.report.planes import FLIGHTS, GAUSSIAN, LIMIT, SPECKS, Plane

MAX_ELLIPSES = 8
_KINDS = "b_dot_t", "b_dot_r"
_ELLIPSE, _IMPACT = Pen("predicted 3σ", "line", INK), Pen("impact radius", "dashes", GREY)
_TARGET = Pen("target", "dots", GREEN)


def b_plane(data: ReportData) -> PanelFigure | None:
    named = {name: table.kind for name, table in tables_of(data.design.scenario).outputs.items()}
    columns = {
        limit: [named.get(name, name) for name in limit.outputs.names]
        for limit in data.limits
        if limit.outputs is not None and limit.outputs.axes is None
    }
    if not (nodes := [k.nodes[-1] for k, kinds in columns.items() if set(kinds) & set(_KINDS)]):
        return None
    node, catalogue = max(nodes), Catalogue(data.dynamics, None)
    outputs = Outputs.of(catalogue.select([*_KINDS, "semi_major_axis"]), data.dynamics.nx)
    outputs = replace(outputs, names=("B·T", "B·R", "a"))
    sample, flown = at_node(data, outputs, node)
    # The ellipse at a node is that of the one before, unless that one may burn.
    changed = (0, *(k + 1 for k in range(node) if data.mission.may_burn[k]))
    starts = [*some_of(changed, MAX_ELLIPSES)[:-1], node]
    arrival = _Arrival(
        data,
        outputs,
        {k: without_more_burns(data, outputs, k, node) for k in starts},
        {
            limit: [kinds.index(kind) for kind in _KINDS]
            for limit, kinds in columns.items()
            if node in limit.nodes and set(_KINDS) <= set(kinds)
        },
    )
    dots = FLIGHTS if flown else GAUSSIAN
    caption = (
        f"At node {node}, with R downwards. A numbered ellipse is where the flights would arrive "
        "with no burn from that node on. A flight inside the impact radius would hit the body."
    )
    panels: list[Panel] = [arrival.whole, arrival.near_the_body]
    panels.append(partial(arrival.delivery, dots, sample))
    return PanelFigure("B-plane", caption, [_ELLIPSE, dots, _TARGET, LIMIT, _IMPACT], panels)


@dataclass(frozen=True)
class _Arrival:
    data: ReportData
    outputs: Outputs  # B·T, B·R and the semi-major axis
    forecasts: dict[int, tuple[FloatArray, FloatArray]]  # by the first node that does not burn
    limits: dict[Limit, list[int]]  # those on both coordinates, with the place of each

    @property
    def rings(self) -> list[FloatArray]:
        return [mean[:2] + ellipse(spread, (0, 1)) for mean, spread in self.forecasts.values()]

    @property
    def radii(self) -> tuple[float, float]:
        """The central body's, and the largest impact parameter that leads to its surface."""
        centre = next(iter(self.data.dynamics.surroundings.radii.values()))
        axis = list(self.forecasts.values())[-1][0][2]
        return centre.equatorial, float(np.sqrt(centre.equatorial * (centre.equatorial - 2 * axis)))

    def whole(self, axes: Axes) -> None:
        self._draw(axes, [*self.rings, self.radii[1] * np.array([[1, 1], [-1, -1]])], numbered=True)

    def near_the_body(self, axes: Axes) -> None:
        self._draw(axes, [self.rings[-1], 1.3 * self.radii[1] * np.array([[1, 1], [-1, -1]])], True)

    def delivery(self, pen: Pen, sample: FloatArray, axes: Axes) -> None:
        bounds, mean = [], list(self.forecasts.values())[-1][0][:2]
        for limit, places in self.limits.items():
            if isinstance(limit, Ellipsoid):
                allowed = limit.upper ** (2 / limit.power) * np.linalg.inv(limit.mix.T @ limit.mix)
                bounds.append(mean + ellipse(allowed, tuple(places)))
        plane = self._draw(axes, [self.rings[-1], sample[:, :2], *bounds], numbered=False)
        plane.draw(pen, sample, zorder=1, **SPECKS)
        for bound in bounds:
            plane.outline(LIMIT, bound)

    def _draw(self, axes: Axes, shown: list[FloatArray], numbered: bool) -> Plane:
        points = np.vstack(shown)
        plane = Plane.of(axes, self.outputs, [0, 1], np.c_[points, 0 * points[:, 0]])
        radius, impact = self.radii
        axes.add_patch(Circle((0, 0), plane.factors[0] * radius, color="#cccccc", zorder=0.6))
        plane.circle(_IMPACT, (0, 0), impact)
        plane.frame(points)
        for node, ring in list(zip(self.forecasts, self.rings, strict=True))[
            0 if numbered else -1 :
        ]:
            plane.outline(_ELLIPSE, ring, linewidth=0.9)
            visible = (
                np.ptp(ring[:-1], axis=0).max() > 0.04 * np.ptp(axes.get_xlim()) / plane.factors[0]
            )
            if numbered and visible:
                top = plane.factors * ring[np.argmin(ring[:-1, 1])]
                axes.annotate(
                    str(node), top, (0, 2), textcoords="offset points", size=8, ha="center"
                )
        for limit, places in self.limits.items():
            if isinstance(limit, Mean):
                plane.outline(_TARGET, limit.target[None, places], markersize=5)
        axes.invert_yaxis()
        return plane
