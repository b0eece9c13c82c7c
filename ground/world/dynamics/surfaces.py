"""The surfaces of a model's bodies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.schema import Unit, nearest, read_quantity
from ground.reading.text import quoted
from ground.world.astro.bodies import standard_name


class Radii(NamedTuple):
    """In km. Zero stands for a surface that is not known."""

    equatorial: float = 0.0
    polar: float = 0.0


@dataclass(frozen=True)
class Surface:
    """An ellipsoid of revolution that no path may enter, in the model's axes."""

    name: str
    radius: float  # equatorial
    polar_radius: float
    centre: Callable[[ArrayLike], FloatArray]  # times (n,) to positions (n, 3)
    pole: Callable[[ArrayLike], FloatArray]  # times (n,) to unit vectors (n, 3)

    def height(self, positions: ArrayLike, times: ArrayLike) -> FloatArray:
        """How far positions (..., 3) are above the surface, along the line from its centre.

        `times` is one time, or an array that broadcasts against the positions' leading axes.
        """
        shape, row = (*np.shape(times), 3), np.ravel(times)
        offsets = np.asarray(positions) - self.centre(row).reshape(shape)
        distances = np.linalg.norm(offsets, axis=-1)
        if self.polar_radius == self.radius:
            return distances - self.radius
        along_pole = (offsets * self.pole(row).reshape(shape)).sum(axis=-1)
        sines = along_pole / np.where(distances > 0, distances, 1.0)
        stretch = (self.radius / self.polar_radius) ** 2 - 1
        return distances - self.radius / np.sqrt(1 + stretch * sines**2)


def given_radii(
    table: Mapping[str, Any], bodies: Sequence[Sequence[str]], unit: Unit
) -> dict[str, Radii]:
    """The key `radii`, by each body's first name. `bodies` holds all the names of each."""
    first_names = {standard_name(name): names[0] for names in bodies for name in names}
    found = {}
    for name, value in table.items():
        if (body := first_names.get(standard_name(name))) is None:
            hint = nearest(name, map(str.lower, first_names))
            raise InputError(f"radii names {quoted(name)}, a body that this model lacks; {hint}")
        if body in found:
            raise InputError(f"radii names {body} twice; keep one")
        values = value if isinstance(value, list) else [value]
        with about(f"radii.{name} "):
            sizes = [read_quantity(each, unit, "nonnegative") for each in values]
            if len(sizes) not in (1, 2) or sizes[-1] > sizes[0] or sizes[0] > 0 == sizes[-1]:
                raise InputError(
                    "is no ellipsoid; give one radius, or the equatorial and then the smaller "
                    "polar one"
                )
        found[body] = Radii(sizes[0], sizes[-1])
    return found


def unwatched_notes(radii: Mapping[str, Radii]) -> list[str]:
    return [
        f"The surface of {'the ' * name.islower()}{name} is not known, so no path is checked "
        f'against it; give its radius, as in dynamics.radii = {{ "{name}" = "500 km" }}.'
        for name, its in radii.items()
        if not its.equatorial
    ]
