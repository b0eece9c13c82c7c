"""The picture of a sweep: what each value of its first key costs."""

import io
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ground.errors import InputError
from ground.reading.units import convert
from onboard_sim.judging.summary import shown_unit
from sigmasteer.folder import SIGNATURE
from sigmasteer.report.panels import drawing, printable
from sigmasteer.trade_table import Row

_MAX_LABELS = 12
_WIDE = 10  # values that span this ratio go on a logarithmic axis


@dataclass(frozen=True)
class _Cost:
    """A panel: one flown measure of fuel, and what each objective that aims at it minimises."""

    name: str
    column: str
    titles: dict[str, str]
    bound: str | None = None


_COSTS = (
    _Cost("mean ΔV", "dv_mean", {"expected_dv": "minimised"}),
    _Cost(
        "ΔV99",
        "dv99",
        {"dv99": "its bound is minimised", "cvar": "the mean beyond it is minimised"},
        "dv99_bound",
    ),
)


def trade_plot(rows: list[Row], keys: list[str]) -> bytes:
    """`trade_figure` as a PNG."""
    with drawing():
        image = io.BytesIO()
        figure = trade_figure(rows, keys)
        figure.savefig(image, format="png", dpi=130, metadata={"Software": SIGNATURE})
    return image.getvalue()


def trade_figure(rows: list[Row], keys: list[str]) -> Figure:
    """The ΔV that is minimised, and then the other, with a curve for each of the other keys."""
    first, *others = keys
    ticks = list(dict.fromkeys(str(row[first]) for row in rows))
    places = dict(zip(ticks, _places(ticks), strict=True))
    curves = defaultdict(list)
    for row in sorted(rows, key=lambda row: places[str(row[first])]):
        curves[", ".join(f"{key} = {row[key]}" for key in others)].append(row)
    objectives = {row["objective"] for row in rows}
    factor, unit = shown_unit(next((row["dv_unit"] for row in rows if row["dv_unit"]), ""))
    shown = sorted(ticks, key=places.__getitem__)[:: -(-len(ticks) // _MAX_LABELS)]

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    costs = sorted(_COSTS, key=lambda cost: objectives.isdisjoint(cost.titles))
    for cost, axes in zip(costs, figure.subplots(1, len(costs)), strict=True):
        if 0 < _WIDE * min(places.values()) <= max(places.values()):
            axes.set_xscale("log")
            axes.minorticks_off()
        for index, curve in enumerate(curves.values()):
            x = np.array([places[str(row[first])] for row in curve])
            _curve(axes, cost, x, curve, factor, index)
        axes.set_xticks([places[tick] for tick in shown], [printable(tick, 24) for tick in shown])
        axes.tick_params("x", labelrotation=30 if len(shown) > 6 else 0)
        axes.set(xlabel=printable(first, 60), ylabel=f"{cost.name} ({unit})" if unit else cost.name)
        aims = [title for objective, title in cost.titles.items() if objectives == {objective}]
        axes.set_title(": ".join([cost.name, *aims]), y=1.06, fontweight="bold" if aims else None)
    figure.legend(handles=_legend(rows, list(curves)), loc="outside lower center", ncols=3)
    return figure


def _curve(
    axes: Axes, cost: _Cost, x: np.ndarray, rows: list[Row], factor: float, index: int
) -> None:
    def column(name: str) -> np.ndarray:
        return factor * np.array([row[name] for row in rows], float)

    colour, flown = f"C{index % 10}", column(cost.column)
    axes.update_datalim(np.c_[x, x], updatey=False)
    axes.plot(x, flown, "o-", color=colour, markersize=4, label="flown")
    reach = np.outer(column(f"{cost.column}_error"), [-1, 1, np.nan])
    axes.plot(x.repeat(3), (flown[:, None] + reach).ravel(), color=colour, linewidth=1)
    if cost.bound:
        axes.plot(x, column(cost.bound), "_--", color=colour, label="bound")
    violated = np.array([row["verdict"] == "violated" for row in rows])
    axes.plot(x[violated], flown[violated], "rs", fillstyle="none", markersize=12)
    if len(absent := x[[row["dv_unit"] is None for row in rows]]):
        above = np.full(len(absent), 1.015 + 0.015 * (index % 4))  # the axes: no cost is known
        edge = axes.get_xaxis_transform()
        axes.plot(absent, above, "x", color=colour, transform=edge, clip_on=False)


def _legend(rows: list[Row], labels: list[str]) -> list[Line2D]:
    entries = [
        Line2D([], [], color="gray", marker="o", markersize=4, label="flown ± 1 standard error"),
        Line2D([], [], color="gray", marker="_", linestyle="--", label="designed bound"),
    ]
    if any(row["verdict"] == "violated" for row in rows):
        entries.append(Line2D([], [], color="r", marker="s", ls="", mfc="none", label="violated"))
    if any(row["dv_unit"] is None for row in rows):
        entries.append(Line2D([], [], color="gray", marker="x", ls="", label="no design"))
    if any(labels) and len(labels) <= _MAX_LABELS:
        entries += [
            Line2D([], [], color=f"C{index % 10}", label=printable(label, 48))
            for index, label in enumerate(labels)
        ]
    return entries


def _places(ticks: list[str]) -> list[float]:
    """To scale where the values are quantities of one kind, and otherwise evenly in their order."""
    unit = ticks[0].partition(" ")[2].strip()
    try:
        places = [convert(tick, unit) for tick in ticks]
    except InputError:
        places = []
    return places if len(set(places)) == len(ticks) else list(range(len(ticks)))
