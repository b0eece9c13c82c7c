"""An approach in the plane of its relative motion, with its cones, spheres and free drifts."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.regions import FROM_REFERENCE
from ground.goals.outputs.evaluation import Outputs
from ground.goals.outputs.table import Catalogue
from ground.points.arrays import FloatArray
from sigmasteer.report.data import ReportData, Scale
from sigmasteer.report.flights import (
    WITHOUT_NOISE,
    Bundle,
    free_drifts,
    kept_flights,
    mean_bundle,
)
from sigmasteer.report.panels import (
    INK,
    MAX_LIMIT_PANELS,
    ORANGE,
    Panel,
    PanelFigure,
    Pen,
    logarithmic,
    printable,
)
from sigmasteer.report.planes import FAINT, LIMIT, MEAN, PATHS, Plane, against_time

_DRIFTS, _NODES = Pen("free drifts", "line", ORANGE), Pen("nodes", "dots", INK)
_SPHERES = "keep_out", "keep_in"


def approach(data: ReportData) -> PanelFigure | None:
    regions = [each for each in data.limits if isinstance(each, ChanceLimit) and each.outputs]
    chosen = [each for each in regions if each.kind == "cone" or each.free_drift]
    chosen = chosen[:MAX_LIMIT_PANELS]
    drifts = {k: free_drifts(data, k.nodes, k.free_drift) for k in chosen if k.free_drift}
    seen_in = {limit: _view(data, limit) for limit in regions}
    panels: list[Panel] = []
    for names, outputs in {seen_in[each].names: seen_in[each] for each in chosen}.items():
        limits = [each for each in regions if seen_in[each].names == names]
        if len(names) in (2, 3) and len(set(outputs.units)) == 1:
            scene = _Scene(data, outputs, limits, [b for k in limits for b in drifts.get(k, ())])
            planes = [[1, 0], [1, 2]] if len(names) == 3 else [[0, 1]]
            panels += [partial(scene.draw, planes[0], False)]
            panels += [partial(scene.draw, plane, True) for plane in planes]
    panels += [partial(_along_drifts, data, limit, its) for limit, its in drifts.items()]
    if not panels:
        return None
    flown = bool(kept_flights(data))
    caption = "The whole approach, and then its end. A cone or a sphere is drawn by its outline."
    caption += (
        " A free drift starts from a node, with that burn and all later ones withheld."
        * bool(drifts)
    )
    pens = [MEAN, _NODES, *[PATHS] * flown, *[_DRIFTS] * bool(drifts), LIMIT]
    return PanelFigure("Approach", caption + f" {WITHOUT_NOISE}" * flown, pens, panels)


def _view(data: ReportData, limit: ChanceLimit) -> Outputs:
    """The outputs in which a region is drawn: RTN for a sphere about the reference's position."""
    assert limit.outputs is not None
    if limit.gauges[0].quantity != FROM_REFERENCE or limit.outputs.names != ("x", "y", "z"):
        return limit.outputs
    catalogue = Catalogue(data.judged.dynamics, data.judged.reference)
    return Outputs.of(catalogue.select("rtn"), data.dynamics.nx)


@dataclass(frozen=True)
class _Scene:
    data: ReportData
    outputs: Outputs
    limits: list[ChanceLimit]
    drifts: list[Bundle]

    def draw(self, columns: list[int], close_up: bool, axes: Axes) -> None:
        data, outputs = self.data, self.outputs
        path = mean_bundle(data).values(outputs)[:, 0]
        nodes = Bundle(data.design.times, data.design.mean[:, None]).values(outputs)[:, 0]
        drifts = [each.values(outputs) for each in self.drifts]
        shown = self._end(nodes) if close_up else np.vstack([path, self._end(nodes)])
        plane = Plane.of(axes, outputs, columns, shown)
        for values in drifts:
            plane.draw(_DRIFTS, values[:, 1:], **FAINT | {"alpha": 0.2})
            plane.draw(_DRIFTS, values[:, 0], linewidth=0.9)
        if flights := kept_flights(data):
            plane.draw(PATHS, flights.values(outputs), **FAINT)
        plane.draw(MEAN, path, linewidth=1)
        plane.draw(_NODES, nodes)
        for limit in self.limits:
            if limit.kind in _SPHERES:
                plane.circle(LIMIT, limit.faces.centre[0, columns], abs(limit.faces.offset[0]))
            elif limit.kind == "cone":
                reach = 1.3 * np.nanmax(np.linalg.norm(nodes[list(limit.nodes)], axis=1))
                plane.outline(LIMIT, reach * _outline(limit, columns))
        plane.frame(shown[:, columns])

    def _end(self, nodes: FloatArray) -> FloatArray:
        """(n, p), points that a close-up shows: the last node, each cone's, and each keep-out."""
        points = [nodes[-1:]]
        for limit in self.limits:
            if limit.kind == "cone":
                points += [nodes[list(limit.nodes)], 0 * nodes[:1]]
            elif limit.kind == "keep_out":
                points.append(limit.faces.centre + 1.5 * limit.faces.offset * [[1], [-1]])
        return np.vstack(points)


def _outline(cone: ChanceLimit, columns: list[int]) -> FloatArray:
    """(3, 2): an edge of a cone's shadow on a plane, its apex and the other edge; NaN if none.

    A cone that is wider than a right angle is drawn as the narrow one that it leaves out.
    """
    axis = -cone.faces.side * cone.faces.normal[0]  # as long as the sine of the half angle
    in_plane = axis[columns]
    half = np.arcsin(np.linalg.norm(axis) ** 2 / np.linalg.norm(in_plane))
    angles = np.arctan2(in_plane[1], in_plane[0]) + half * np.array([-1, 0, 1])
    return np.c_[np.cos(angles), np.sin(angles)] * [[1], [0], [1]]


def _along_drifts(data: ReportData, limit: ChanceLimit, drifts: list[Bundle], axes: Axes) -> None:
    """What the limit bounds against time, or for bounds their first output."""
    assert limit.outputs is not None
    faces = [face for face, name in enumerate(limit.components) if name == limit.components[0]]
    gauge = limit.gauges[0]
    bounds = np.array([limit.reading(face, 0.0)[0] for face in faces])
    depths = [limit.faces.depths(each.values(limit.outputs))[..., 0] for each in drifts]
    readings = [gauge.factor * (limit.faces.offset[0] + each) for each in depths]
    scale = Scale.of(gauge.unit, bounds if bounds.any() else readings[0])
    for drift, values in zip(drifts, readings, strict=True):
        times = data.clock.factor * drift.times
        against_time(axes, _DRIFTS, times, scale.factor * values[:, 1:], **FAINT | {"alpha": 0.2})
        against_time(axes, _DRIFTS, times, scale.factor * values[:, :1], linewidth=0.9)
    for bound in bounds:
        ends = data.clock.factor * np.array([drifts[0].times[0], drifts[-1].times[-1]])
        LIMIT.draw(axes, ends, np.full(2, scale.factor * bound))
    if limit.kind == "keep_out":
        logarithmic(axes, "y")
    axes.set(xlabel=data.clock.label("time"), ylabel=scale.label(gauge.quantity))
    axes.set_title(printable(limit.label, 44), loc="right")
