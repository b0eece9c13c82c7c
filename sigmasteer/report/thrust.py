"""Thrust and mass against time."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ground.goals.limits.base import ChanceLimit
from ground.points.arrays import FloatArray
from ground.reading.units import unit_scale
from sigmasteer.report.data import ReportData, Scale
from sigmasteer.report.panels import INK, Panel, PanelFigure, Pen
from sigmasteer.report.planes import FAINT, LIMIT, PATHS, against_time

_PLANNED = Pen("feedforward", "line", INK)


def thrust(data: ReportData) -> PanelFigure | None:
    if data.judged.actuator.mass is None:
        return None
    paths = data.verification.paths if data.verification else None
    burns = np.concatenate([data.design.feedforward[None], *([paths.burns] if paths else [])])
    sizes = np.linalg.norm(burns, axis=2).T  # by node, and then the plan before the flights
    actuator = data.judged.actuator
    spent = np.cumsum(actuator.fuel(data.design.times)[:, None] * sizes, axis=0)
    masses = actuator.masses(np.vstack([0 * spent[:1], spent]))
    panels: list[Panel] = [partial(_mass, data, masses)]
    caption, pens = (
        "The mass falls by the rocket equation.",
        [_PLANNED, *([PATHS] if paths else [])],
    )
    if not data.dynamics.impulsive:
        panels.insert(0, partial(_thrust, data, sizes * masses[:-1]))
        caption += " Each thrust is that at the start of its segment, over which the acceleration "
        caption += "is held."
        pens.append(LIMIT)
    return PanelFigure("Thrust and mass", caption, pens, panels)


def _thrust(data: ReportData, forces: FloatArray, axes: Axes) -> None:
    """`forces` are masses times controls."""
    newtons = forces * unit_scale(data.dynamics.control_unit.symbol, "m/s^2")
    scale, edges = Scale.of("N", newtons), data.times.repeat(2)[1:-1]
    _draw(axes, edges, scale.factor * newtons.repeat(2, axis=0))
    for limit in data.limits:
        if isinstance(limit, ChanceLimit) and limit.times_mass:
            largest = np.full(len(forces), np.nan)
            largest[list(limit.nodes)] = limit.reading(0, 0.0)[0]
            LIMIT.draw(axes, edges, scale.factor * largest.repeat(2))
    axes.set(xlabel=data.clock.label("time"), ylabel=scale.label("thrust"), ylim=(0, None))


def _mass(data: ReportData, masses: FloatArray, axes: Axes) -> None:
    times = data.times
    if data.dynamics.impulsive:  # an impulse is spent at its node
        times, masses = times.repeat(2)[:-1], masses.repeat(2, axis=0)[1:]
    _draw(axes, times, masses)
    axes.set(xlabel=data.clock.label("time"), ylabel="mass (kg)")


def _draw(axes: Axes, times: FloatArray, values: FloatArray) -> None:
    against_time(axes, PATHS, times, values[:, 1:], **FAINT)
    against_time(axes, _PLANNED, times, values[:, :1], linewidth=1)
