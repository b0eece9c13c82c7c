"""Chance limits: how near the flights come to each, and what share of them break it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ground.goals.limits.base import ChanceLimit, Gauge
from ground.goals.limits.faces import Faces
from ground.goals.limits.regions import FROM_REFERENCE
from ground.goals.outputs.evaluation import Outputs
from ground.goals.outputs.table import Catalogue
from ground.points.arrays import FloatArray
from onboard_sim.judging.record import Check
from sigmasteer.report.data import ReportData, Scale, gaussian_draws
from sigmasteer.report.panels import (
    AT_NODES,
    BLUE,
    GREY,
    INK,
    MAX_LIMIT_PANELS,
    ORANGE,
    RED,
    Panel,
    PanelFigure,
    Pen,
    crowded,
    logarithmic,
    printable,
)

SHARE = 0.99  # of a Gaussian, that a mark holds
MAX_PATH_POINTS = 2000
_FAR = 5  # radii; a path that goes farther from a keep-out would hide it on a linear axis

_MEAN, _LIMIT = Pen("mean path", "line", GREY), Pen("limit", "dashes", RED)
_PREDICTED = Pen(f"predicted {SHARE:.0%}", "dots", BLUE)  # a line would speak for the times between
_FLOWN, _WORST = Pen(f"flown {SHARE:.0%}", "rings", BLUE), Pen("worst flight", "dots", ORANGE)
_BROKEN, _JOINT = Pen("share at a node", "dots", INK), Pen("share anywhere", "dashes", INK)
_GAUSSIAN = (
    f"A {SHARE:.0%} mark is that of a Gaussian with the node's mean and covariance. The spread "
    "between the nodes is not drawn, and may be wider."
)


def from_reference(data: ReportData) -> PanelFigure | None:
    if (reference := data.mission.reference) is None:
        return None
    bounded = [limit for limit in _chance_limits(data) if _follows_reference(limit)]
    panels: list[Panel] = [_Approach(data, limit) for limit in bounded[:MAX_LIMIT_PANELS]]
    if not panels:  # a sphere of no size, which applies nowhere, measures the distance too
        catalogue = Catalogue(data.dynamics, reference)
        offsets = [catalogue.from_reference(each) for each in catalogue.select("position")]
        free = ChanceLimit(
            label="",
            kind="keep_in",
            nodes=(),
            outputs=Outputs.of(offsets, data.dynamics.nx),
            faces=Faces.sphere(np.zeros(3), 0.0, 1.0),
            gauges=(Gauge(FROM_REFERENCE, "km"),),
            risk=0.0,
        )
        panels = [_Approach(data, free)]
    pens = [_MEAN, _PREDICTED, *([_FLOWN] if data.flown else [])]
    pens += ([_WORST, _LIMIT] if data.flown else [_LIMIT]) if bounded else []
    return PanelFigure("Distance from the reference", _GAUSSIAN, pens, panels)


def limits(data: ReportData) -> PanelFigure | None:
    chosen = _chance_limits(data)
    panels: list[Panel] = []
    pens: list[Pen] = []
    for limit in chosen[:MAX_LIMIT_PANELS]:
        if not _follows_reference(limit):  # which has a figure of its own
            panels += [_Approach(data, limit, name) for name in dict.fromkeys(limit.components)]
            pens += [_MEAN, _PREDICTED, *([_FLOWN, _WORST] if data.flown else [])]
        if check := data.check_of(limit):
            panels.append(partial(_shares, data, check))
            pens += [_BROKEN, _JOINT]
    if not panels:
        return None
    caption = _GAUSSIAN if _MEAN in pens else ""
    if any(limit.on_burns for limit in chosen):
        caption += " A burn is given its largest σ on every axis."
    if _JOINT in pens:
        caption += (
            ' A risk limits the share of flights at each node, or with "always" the share that '
            "breaks the limit anywhere."
        )
    if len(chosen) > MAX_LIMIT_PANELS:
        caption += f" The first {MAX_LIMIT_PANELS} of {len(chosen)} limits are drawn."
    return PanelFigure("Chance limits", caption.strip(), [*dict.fromkeys(pens), _LIMIT], panels)


@dataclass(frozen=True)
class _Approach:
    """A panel of one quantity that a limit bounds, against time."""

    data: ReportData
    limit: ChanceLimit
    component: str = ""  # which of the outputs of some bounds

    @property
    def faces(self) -> list[int]:
        return [face for face, name in enumerate(self.limit.components) if name == self.component]

    def __call__(self, axes: Axes) -> None:
        data, limit, gauge = self.data, self.limit, self.limit.gauges[self.faces[0]]
        times = data.times[:-1] if limit.on_burns else data.times
        curves = [(_MEAN, *self._of_mean())]
        for face in self.faces:
            for pen, moments in zip((_PREDICTED, _FLOWN), self._moments(), strict=False):
                curves.append((pen, times, self._read(face, self._quantiles(face, *moments))))
            at = data.times[list(limit.nodes)]
            if (check := data.check_of(limit)) and len(limit.components) == 1:
                worst, own = np.array(check.largest), limit.kind in ("half_space", "burn")
                curves.append((_WORST, at, worst if own else self._read(face, worst)))
            if limit.nodes:
                curves.append((_LIMIT, at, self._read(face, np.zeros(len(at)))))
        scale = Scale.of(gauge.unit, *(values for *_, values in curves))
        for pen, at, values in curves:
            style: dict[str, Any] = {}
            if pen is _LIMIT and not limit.always:
                style = AT_NODES
            elif pen in (_PREDICTED, _FLOWN, _WORST):
                style = crowded(len(at))
            pen.draw(axes, at, scale.factor * values, **style)
        radius = scale.factor * abs(limit.faces.offset[0])
        if limit.kind == "keep_out" and axes.dataLim.y1 > _FAR * radius:
            logarithmic(axes, "y")
        elif limit.kind in ("keep_out", "keep_in", "burn"):
            axes.set_ylim(bottom=0)
        axes.set(xlabel=data.clock.label("time"), ylabel=scale.label(gauge.quantity))
        axes.set_title(printable(limit.label, 44), loc="right")

    def _read(self, face: int, depths: FloatArray) -> FloatArray:
        """The quantity at these depths beyond a face; NaN where it is undefined."""
        values = self.limit.gauges[face].factor * (self.limit.faces.offset[face] + depths)
        return np.where(np.isfinite(values), values, np.nan)

    def _of_mean(self) -> tuple[FloatArray, FloatArray]:
        data, limit, face = self.data, self.limit, self.faces[0]
        if limit.outputs is None:
            times, values = data.design.times[:-1], self._moments()[0][0]
        else:
            step = -(-len(data.path.times) // MAX_PATH_POINTS)
            times, states = (each[::step] for each in data.path)
            values = limit.outputs.values(states[:, None], times)[:, 0]
        return data.clock.factor * times, self._read(face, limit.faces.depths(values)[:, face])

    def _moments(self) -> list[tuple[FloatArray, FloatArray]]:
        """The means and covariances at the nodes: predicted, and then any that were flown."""
        data = self.data
        if not self.limit.on_burns:
            return [(each.mean, each.covariance) for each in (data.predicted, data.flown) if each]
        burns = [(data.design.feedforward, data.design.burn_sigma)]
        if data.verification:
            burns.append((data.verification.burns.mean, data.verification.burns.sigma))
        masses = data.masses[:-1] if self.limit.times_mass else np.ones(len(data.times) - 1)
        identity = np.eye(data.dynamics.nu)
        return [
            (means * masses[:, None], np.multiply.outer((sigma * masses) ** 2, identity))
            for means, sigma in burns
        ]

    def _quantiles(self, face: int, means: FloatArray, covariances: FloatArray) -> FloatArray:
        """By node, of the depth beyond a face."""
        values = np.full(len(means), np.nan)
        for node in np.flatnonzero(np.isfinite(covariances).all(axis=(1, 2))):
            points = gaussian_draws(means[node], covariances[node])
            depths = self.limit.depths(points, self.data.design.times[node])[:, face]
            values[node] = np.quantile(depths, SHARE, method="inverted_cdf")
        return values


def _shares(data: ReportData, check: Check, axes: Axes) -> None:
    ends, shares = data.times[[0, -1]], 100 * np.array(check.shares)
    _BROKEN.draw(axes, data.times[list(check.nodes)], shares)
    _JOINT.draw(axes, ends, np.full(2, 100 * (check.joint_share or 0)))
    _LIMIT.draw(axes, ends, np.full(2, 100 * (check.upper or 0)))
    axes.set(xlabel=data.clock.label("time"), ylabel="flights that break it (%)")
    axes.set_title(printable(check.label, 44), loc="right")
    if shares.all() and axes.dataLim.y1 > 50 * axes.dataLim.minposy:
        logarithmic(axes, "y")


def _chance_limits(data: ReportData) -> list[ChanceLimit]:
    return [limit for limit in data.limits if isinstance(limit, ChanceLimit)]


def _follows_reference(limit: ChanceLimit) -> bool:
    return limit.gauges[0].quantity == FROM_REFERENCE
