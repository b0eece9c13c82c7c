"""Chance limits: how near the flights come to each, and what share of them break it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.chance import KeepIn, KeepOut, Sphere
from ground.points.arrays import FloatArray
from onboard_sim.judging.record import Check
from sigmasteer.report.data import ReportData, Scale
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

# A mark holds this share of a Gaussian. So many draws place it to within 0.06 sigma.
SHARE, DRAWS = 0.99, 4000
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
        free = KeepIn(label="", nodes=(), unit="km", risk=0, radius=0, axes=[0, 1, 2], point=None)
        panels = [_Approach(data, replace(free, reference=reference.states))]
    pens = [_MEAN, _PREDICTED, *([_FLOWN] if data.flown else [])]
    pens += ([_WORST, _LIMIT] if data.flown else [_LIMIT]) if bounded else []
    return PanelFigure("Distance from the reference", _GAUSSIAN, pens, panels)


def limits(data: ReportData) -> PanelFigure | None:
    chosen = _chance_limits(data)
    panels: list[Panel] = []
    pens: list[Pen] = []
    for limit in chosen[:MAX_LIMIT_PANELS]:
        if not _follows_reference(limit):  # which has a figure of its own
            panels.append(_Approach(data, limit))
            pens += [_MEAN, _PREDICTED, *([_FLOWN, _WORST] if data.flown else [])]
        if check := _check_of(data, limit):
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
    """A panel of what a limit bounds against time. For a sphere that is the centre's distance."""

    data: ReportData
    limit: ChanceLimit

    def __call__(self, axes: Axes) -> None:
        data, limit = self.data, self.limit
        times = data.times[:-1] if limit.on_burns else data.times
        curves = {_MEAN: self._of_mean()}
        for pen, (means, covariances) in zip((_PREDICTED, _FLOWN), self._moments(), strict=False):
            curves[pen] = times, self._quantiles(means, covariances)
        if (check := _check_of(data, limit)) and check.largest:
            curves[_WORST] = data.times[list(check.nodes)], np.array(check.largest)
        if limit.nodes:
            curves[_LIMIT] = data.times[list(limit.nodes)], np.full(len(limit.nodes), limit.upper)

        quantity, shown = self._quantity()
        scale = Scale.of(limit.unit, *(shown(values) for _, values in curves.values()))
        for pen, (at, values) in curves.items():
            style: dict[str, Any] = {}
            if pen is _LIMIT and not limit.always:
                style = AT_NODES
            elif pen in (_PREDICTED, _FLOWN, _WORST):
                style = crowded(len(at))
            pen.draw(axes, at, scale.factor * shown(values), **style)
        if isinstance(limit, KeepOut) and axes.dataLim.y1 > _FAR * scale.factor * limit.radius:
            logarithmic(axes, "y")
        elif isinstance(limit, Sphere) or limit.on_burns:
            axes.set_ylim(bottom=0)
        axes.set(xlabel=data.clock.label("time"), ylabel=scale.label(quantity))
        axes.set_title(printable(limit.label, 44), loc="right")

    def _quantity(self) -> tuple[str, Callable[[FloatArray], FloatArray]]:
        """The name of what is drawn, and how it follows from the limit's measure."""
        limit = self.limit
        if not isinstance(limit, Sphere):
            return "burn size" if limit.on_burns else "normal · state", lambda values: values
        name = "distance from reference" if limit.point is None else "distance from centre"
        return name, lambda values: limit.radius + limit.side * values

    def _of_mean(self) -> tuple[FloatArray, FloatArray]:
        data, measure = self.data, self.limit.measure
        if self.limit.on_burns:
            return data.times[:-1], measure(data.design.feedforward)
        step = -(-len(data.path.times) // MAX_PATH_POINTS)
        times, states = (each[::step] for each in data.path)
        values = [measure(state[None], time)[0] for time, state in zip(times, states, strict=True)]
        return data.clock.factor * times, np.array(values)

    def _moments(self) -> list[tuple[FloatArray, FloatArray]]:
        """The means and covariances at the nodes: predicted, and then any that were flown."""
        data = self.data
        if not self.limit.on_burns:
            return [(each.mean, each.covariance) for each in (data.predicted, data.flown) if each]
        burns = [(data.design.feedforward, data.design.burn_sigma)]
        if data.verification:
            burns.append((data.verification.burns.mean, data.verification.burns.sigma))
        identity = np.eye(data.dynamics.nu)
        return [(means, np.multiply.outer(sigma**2, identity)) for means, sigma in burns]

    def _quantiles(self, means: FloatArray, covariances: FloatArray) -> FloatArray:
        draws = np.random.default_rng(0).standard_normal((DRAWS, means.shape[1]))
        values = np.full(len(means), np.nan)
        for node in np.flatnonzero(np.isfinite(covariances).all(axis=(1, 2))):
            variances, directions = np.linalg.eigh(covariances[node])
            root = (directions * np.sqrt(variances.clip(0))) @ directions.T
            measures = self.limit.measure(means[node] + draws @ root, self.data.design.times[node])
            values[node] = np.quantile(measures, SHARE)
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
    return isinstance(limit, Sphere) and limit.point is None


def _check_of(data: ReportData, limit: ChanceLimit) -> Check | None:
    """Its verdict, if that has figures for each node, which format 1 lacks."""
    checks = data.verification.constraints if data.verification else ()
    start = f"{limit.label} over "  # and then the bound
    return next((check for check in checks if check.label.startswith(start) and check.shares), None)
