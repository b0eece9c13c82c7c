"""A figure of the report, as panels of one size.

The page shows each panel as an image of its own, so that they wrap in a narrow window and the
lettering never shrinks. From Python they come side by side in one Matplotlib figure.
"""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

Panel = Callable[[Axes], None]

WIDTH, HEIGHT = 3.75, 2.875  # of a panel, in inches of 96 pixels
COLUMNS = 3
MAX_LIMIT_PANELS = 12  # limits of one kind that are drawn; all are among the margins
# Okabe and Ito's colours, which readers who are colour-blind can tell apart.
COLOURS = BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
INK, GREY, RED = "#222222", "#888888", "#c81e1e"
# A limit that applies at some nodes, and not between them.
AT_NODES: dict[str, Any] = {
    "linestyle": "",
    "marker": "_",
    "markersize": 13,
    "markeredgewidth": 1.5,
}

# Fixed margins, in inches, since a layout engine would draw everything twice.
_LEFT, _BOTTOM, _RIGHT, _TOP, _HEADING = 0.84, 0.5, 0.18, 0.36, 0.6
_SETTINGS = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # a user's $ is a $
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.labelpad": 2,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.offset_threshold": 6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "svg.fonttype": "none",
    "svg.hashsalt": "sigmasteer",  # otherwise the names inside an image are random
}


@dataclass(frozen=True)
class Pen:
    """How one kind of thing is drawn, and what the legend calls it."""

    label: str
    mark: Literal["line", "dashes", "dots", "rings"] = "line"
    colour: str = INK

    def style(self) -> dict[str, Any]:
        marks: dict[str, dict[str, Any]] = {
            "line": {},
            "dashes": {"linestyle": (0, (3, 3))},
            "dots": {"linestyle": "", "marker": "o", "markersize": 3.5, "markeredgewidth": 0},
            "rings": {"linestyle": "", "marker": "o", "markersize": 4.5, "fillstyle": "none"},
        }
        return {"color": self.colour, "label": self.label} | marks[self.mark]

    def draw(self, axes: Axes, x: ArrayLike, y: ArrayLike, **changes: Any) -> None:
        style = self.style() | changes
        if "marker" in style:
            style["rasterized"] = np.size(x) > 150  # as vectors they would be most of the file
        axes.plot(x, y, **style)


@dataclass(frozen=True)
class PanelFigure:
    title: str
    caption: str
    pens: Sequence[Pen]
    panels: Sequence[Panel]

    def figure(self) -> Figure:
        """All the panels, under the title and the legend."""
        columns = 2 if len(self.panels) in (1, 2, 4) else COLUMNS
        figure = _sheet(self.panels, columns, _HEADING)
        height = figure.get_figheight()
        figure.suptitle(self.title, y=1 - 0.1 / height, fontweight="bold")
        figure.legend(
            handles=[Line2D([], [], **pen.style()) for pen in self.pens],
            loc="center",
            bbox_to_anchor=(0.5, 1 - 0.45 / height),
            ncols=len(self.pens),
            handlelength=2,
        )
        return figure

    def images(self) -> Iterator[tuple[str, bytes]]:
        """Each panel's description and SVG."""
        for panel in self.panels:
            figure, image = _sheet([panel], 1, 0), io.BytesIO()
            blank = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            figure.savefig(image, format="svg", dpi=144, metadata=blank)
            axes = figure.axes[0]
            yield f"{axes.get_ylabel()} against {axes.get_xlabel()}", image.getvalue()


@contextmanager
def drawing() -> Iterator[None]:
    """The report's settings in place of the user's, for as long as it is being drawn."""
    # Unknown values are NaN and leave gaps, and the browser has the letters that our font lacks.
    with matplotlib.rc_context(), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)  # type: ignore[arg-type]
        yield


def crowded(marks: int) -> dict[str, Any]:
    """The change of style that keeps so many marks in a row apart."""
    return {"markersize": 1.5} if marks > 60 else {}


def printable(text: str, most: int) -> str:
    """A user's text on one line that fits, without the characters that SVG cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def name_colours(axes: Axes, names: Sequence[str]) -> None:
    """Say above a panel what its colours stand for."""
    axes.legend(
        [Line2D([], [], color=colour, linewidth=3) for colour in COLOURS[: len(names)]],
        [printable(name, (38, 16, 9, 5)[len(names) - 1]) for name in names],
        loc="lower right",
        bbox_to_anchor=(1.02, 1),
        ncols=len(names),
        borderaxespad=0,
        fontsize=8,
    )


def logarithmic(axes: Axes, which: Literal["x", "y"]) -> None:
    """A logarithmic axis for what has been drawn, unless none of that is positive."""
    if not np.isfinite(getattr(axes.dataLim, f"minpos{which}")):
        return
    getattr(axes, f"set_{which}scale")("log", nonpositive="mask")
    axis: Axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    if high < 10 * low:
        axis.set_major_locator(MaxNLocator(4))
    else:
        steps = (1, 3) if high < 300 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))


def _sheet(panels: Sequence[Panel], columns: int, heading: float) -> Figure:
    width, height = columns * WIDTH, -(-len(panels) // columns) * HEIGHT + heading
    figure = Figure(figsize=(width, height))
    indent = max(columns - len(panels), 0) * WIDTH / 2
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        left = indent + column * WIDTH + _LEFT
        bottom = height - heading - (row + 1) * HEIGHT + _BOTTOM
        size = (WIDTH - _LEFT - _RIGHT) / width, (HEIGHT - _BOTTOM - _TOP) / height
        axes = figure.add_axes((left / width, bottom / height, *size))
        axes.locator_params(nbins=5)
        # Not among the settings, since ticks are only made when a figure is shown.
        axes.tick_params(labelsize=8, grid_color="#e8e8e8")
        axes.xaxis.set_label_coords(0.5, -0.14)  # spares measuring the ticks
        panel(axes)
    return figure
