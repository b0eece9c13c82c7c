"""What the figures of outputs share: their pens, and a plane of two outputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import FloatArray
from sigmasteer.report.data import Scale
from sigmasteer.report.panels import BLUE, INK, RED, Pen

MEAN, LIMIT = Pen("mean path", "line", INK), Pen("limit", "dashes", RED)
PATHS, FLIGHTS = Pen("single flights", "line", BLUE), Pen("flights", "dots", BLUE)
GAUSSIAN = Pen("Gaussian draws", "dots", BLUE)
FAINT: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.35, "rasterized": True}
SPECKS: dict[str, Any] = {"markersize": 2, "alpha": 0.45}


@dataclass(frozen=True)
class Plane:
    """Two of some outputs, across and up a panel, each in a unit that suits it."""

    axes: Axes
    columns: list[int]
    factors: FloatArray  # (2,)

    @classmethod
    def of(cls, axes: Axes, outputs: Outputs, columns: list[int], sizes: ArrayLike) -> "Plane":
        """`sizes` (..., p) are values that the units should suit."""
        shown = np.reshape(sizes, (-1, len(outputs.names)))[:, columns]
        alike = outputs.units[columns[0]] == outputs.units[columns[1]]
        scales = [
            Scale.of(outputs.units[column], shown if alike else shown[:, place])
            for place, column in enumerate(columns)
        ]
        across, up = (s.label(outputs.names[c]) for s, c in zip(scales, columns, strict=True))
        axes.set(xlabel=across, ylabel=up)
        axes.locator_params("x", nbins=4)
        return cls(axes, columns, np.array([scale.factor for scale in scales]))

    def draw(self, pen: Pen, values: FloatArray, **style: Any) -> None:
        """`values` is (n, p), or (n, count, p) for several paths."""
        self.outline(pen, joined(values)[:, self.columns], **style)

    def outline(self, pen: Pen, points: FloatArray, **style: Any) -> None:
        """`points` (n, 2) lie in the plane."""
        pen.draw(self.axes, *(self.factors * points).T, **style)

    def circle(self, pen: Pen, centre: ArrayLike, radius: float) -> None:
        angles = np.linspace(0, 2 * np.pi, 181)
        self.outline(
            pen, np.asarray(centre) + radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        )

    def frame(self, points: FloatArray) -> None:
        """Show `points` (n, 2) with a margin, and with one scale on both axes."""
        points = self.factors * points[np.isfinite(points).all(axis=1)]
        if not len(points):
            return
        box, figure = self.axes.get_position(), self.axes.get_figure(root=True)
        assert figure is not None
        inches = np.multiply(box.size, figure.get_size_inches())
        half = 0.55 * inches * (np.max(np.ptp(points, axis=0) / inches) or 1.0)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        across, up = np.c_[middle - half, middle + half]
        self.axes.set(xlim=across, ylim=up)


def joined(paths: FloatArray) -> FloatArray:
    """Paths (n, count, p) end to end, with a NaN after each that lifts the pen."""
    if paths.ndim == 2:
        return paths
    lifted = np.concatenate([paths, np.full_like(paths[:1], np.nan)])
    return lifted.swapaxes(0, 1).reshape(-1, paths.shape[-1])


def against_time(axes: Axes, pen: Pen, times: FloatArray, values: FloatArray, **style: Any) -> None:
    """Paths of one value (n, count)."""
    pairs = np.stack(np.broadcast_arrays(times[:, None], values), axis=-1)
    pen.draw(axes, *joined(pairs).T, **style)
