"""The picture of a sweep: what each value of its first key costs."""

import io
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from onboard_sim.judging.summary import shown_unit
from sigmasteer.folder import SIGNATURE

_MAX_LABELS = 12


def trade_plot(rows: list[dict[str, Any]], keys: list[str]) -> bytes:
    """A PNG with a curve for each combination of the other keys."""
    first, *others = keys
    ticks = list(dict.fromkeys(str(row[first]) for row in rows))
    places = dict(zip(ticks, _places(ticks), strict=True))
    factor, unit = shown_unit(next((row["dv_unit"] for row in rows if row["dv_unit"]), ""))
    curves = defaultdict(list)
    for row in sorted(rows, key=lambda row: places[str(row[first])]):
        curves[", ".join(f"{key} = {row[key]}" for key in others)].append(row)

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.add_subplot()
    legend = [
        Line2D([], [], color="gray", marker="o", label="ΔV99 flown"),
        Line2D([], [], color="gray", marker="_", linestyle="--", label="ΔV99 bound"),
        Line2D([], [], color="red", marker="s", fillstyle="none", linestyle="", label="violated"),
        Line2D([], [], color="gray", marker="x", linestyle="", label="no design"),
    ]
    for index, (label, curve) in enumerate(curves.items()):
        colour, x = f"C{index % 10}", np.array([places[str(row[first])] for row in curve])
        flown, bound = factor * np.array([[r["dv99"], r["dv99_bound"]] for r in curve], float).T
        violated = np.array([row["verdict"] == "violated" for row in curve])
        absent = x[np.isnan(bound)]
        axes.update_datalim(np.c_[x, x], updatey=False)
        axes.plot(x, flown, "o-", x, bound, "_--", color=colour)
        axes.plot(x[violated], flown[violated], "rs", fillstyle="none", markersize=12)
        above = np.full(len(absent), 1.025 + 0.025 * (index % 10))  # the axes: no cost is known
        edge = axes.get_xaxis_transform()
        if len(absent):
            axes.plot(absent, above, "x", color=colour, transform=edge, clip_on=False)
        if label and len(curves) <= _MAX_LABELS:
            legend.append(Line2D([], [], color=colour, label=_text(label)))
    shown = sorted(ticks, key=places.__getitem__)[:: -(-len(ticks) // _MAX_LABELS)]
    axes.set_xticks([places[tick] for tick in shown], [_text(tick) for tick in shown])
    axes.tick_params("x", labelrotation=30 if len(shown) > 6 else 0)
    axes.set(xlabel=_text(first), ylabel=_text(f"total ΔV ({unit})" if unit else "total ΔV"))
    axes.grid(alpha=0.3)
    figure.legend(handles=legend, loc="outside upper center", ncols=2, frameon=False)

    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": SIGNATURE})
    return image.getvalue()


def _places(ticks: list[str]) -> list[float]:
    """To scale where the values are numbers in one unit, and otherwise evenly in their order."""
    numbers, _, units = zip(*(tick.partition(" ") for tick in ticks), strict=True)
    try:
        if len(set(units)) == 1:
            return [float(number) for number in numbers]
    except ValueError:
        pass
    return list(range(len(ticks)))


def _text(text: str) -> str:
    return text.replace("$", r"\$")  # which would start Matplotlib's mathematics
