"""The tables of an ephemeris model for gravity, radiation pressure and drag."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field as Key

from ground.errors import InputError, about
from ground.reading.gravity import Field, read_field
from ground.reading.schema import Number, Quantity, Section, Unit
from ground.world.astro.bodies import Body, body_of
from ground.world.astro.stored import fingerprint, located
from ground.world.dynamics.forces import Layers
from ground.world.dynamics.model import Constant

MAX_DEGREE = 50  # the terms, and the time to compile them, grow with its square
AREA_TO_MASS, KM = Unit("m^2/kg"), Unit("km")
LARGEST_AREA_TO_MASS = 1e3  # m²/kg: ten times a bare foil's
SAME_BODY = 0.02  # of GM; Pluto aside, a planet with and without its moons differs by far less

# GM, radius, and the normalised C20, C22 and S22: EGM2008 in ITRF, and GRAIL in principal axes.
_BUILT_IN = {
    "Earth": (398600.4415, 6378.1363, -4.84165144e-4, 2.43938357e-6, -1.40027370e-6),
    "Moon": (4902.8001, 1738.0, -9.08843e-5, 3.46733e-5, 0.0),
}
# Within 2% of the density of the US Standard Atmosphere of 1976, from 100 to 1000 km.
STANDARD_AIR: Layers = (
    (5.139e-7, 100.0, 5.094),
    (1.161e-9, 150.0, 13.79),
    (3.242e-11, 250.0, 31.54),
    (4.891e-13, 500.0, 61.75),
    (3.395e-15, 1000.0, 250.6),
)


class StoredField(Section):
    file: str  # its name, then its SHA-256, as a record
    gm: Annotated[Number, Key(gt=0)]
    radius: Annotated[Number, Key(gt=0)]
    order: int
    c: list[list[Number]]  # fully normalised, a row for each degree from 0
    s: list[list[Number]]


class Gravity(Section):
    degree: int = Key(ge=0, le=MAX_DEGREE)
    order: int | None = Key(default=None, ge=0)
    file: str | None = None
    stored: StoredField | None = None

    @property
    def highest_order(self) -> int:
        if self.order is not None and self.order > self.degree:
            raise InputError(f"order is {self.order}; give at most the degree, {self.degree}")
        return self.degree if self.order is None else self.order

    def with_file_read(self, folder: Path | None, centre: Body) -> Self:
        if self.file is None:
            return self
        (path,), order = located("file", self.file, folder), self.highest_order
        with about("file: "):
            field = read_field(path, max(self.degree, 2), order, centre.gm)
        c, s = field.coefficients.tolist()
        stored = {"file": fingerprint(path), "gm": field.gm, "radius": field.radius, "order": order}
        table = self.model_dump(exclude_unset=True, exclude={"file"})
        return self.parse(table | {"stored": stored | {"c": c, "s": s}})

    def field(self, centre: Body) -> Field | None:
        """The terms that are asked for, if there are any."""
        degree, order = self.degree, self.highest_order
        if degree < 2:
            return None
        whole = self._stored_field(centre) if self.stored else self._built_in_field(centre)
        coefficients = np.tril(whole.coefficients[:, : degree + 1, : degree + 1])
        coefficients[:, :2] = coefficients[:, :, order + 1 :] = coefficients[1, :, 0] = 0
        return Field(whole.gm, whole.radius, coefficients) if coefficients.any() else None

    def _built_in_field(self, centre: Body) -> Field:
        if centre.name not in _BUILT_IN or self.degree > 2:
            raise InputError(
                "file is missing; only degree 2 of the Earth and the Moon is built in, so name a "
                f"file of the field of {centre.name}"
            )
        gm, radius, *terms = _BUILT_IN[centre.name]
        coefficients = np.zeros((2, 3, 3))
        coefficients[[0, 0, 1], 2, [0, 2, 2]] = terms
        return Field(gm, radius, coefficients)

    def _stored_field(self, centre: Body) -> Field:
        stored = self.stored
        assert stored is not None
        if {len(stored.s), *map(len, stored.c + stored.s)} != {len(stored.c)}:
            raise InputError("stored has rows of the wrong length; name the file again")
        if self.degree >= len(stored.c) or self.highest_order > stored.order:
            raise InputError("stored lacks terms of that degree or order; name the file again")
        if abs(stored.gm / centre.gm - 1) > SAME_BODY:
            owner = body_of(stored.gm)
            raise InputError(
                f"file has a GM of {stored.gm:.7g} km^3/s^2"
                f"{f', that of {owner.name}' if owner else ''}, but the centre is {centre.name}; "
                "give the centre's own field"
            )
        return Field(stored.gm, stored.radius, np.array([stored.c, stored.s]))


class _Surface(Section):
    def coefficient(self, key: str) -> Constant:
        """A coefficient times the area over the mass, in m²/kg. Its sigma may be zero."""
        mean = self.number(key, AREA_TO_MASS, "positive")
        if mean > LARGEST_AREA_TO_MASS:
            raise InputError(f'{key} is {mean:g} m^2/kg; give one such as "0.02 m^2/kg"')
        spread = self.number(f"{key}_3sigma", AREA_TO_MASS, "nonnegative")
        if spread > mean:
            raise InputError(
                f"{key}_3sigma is {spread:g} m^2/kg, so that many flights would draw a negative "
                f"coefficient; give at most {key}, {mean:g} m^2/kg"
            )
        return Constant(key, mean, spread / 3)


class RadiationPressure(_Surface):
    cr_area_to_mass: Quantity
    cr_area_to_mass_3sigma: Quantity = 0.0
    shadow: list[str] | None = Key(default=None, max_length=8)


class Drag(_Surface):
    cd_area_to_mass: Quantity
    cd_area_to_mass_3sigma: Quantity = 0.0
    density: Quantity | None = None
    height: Quantity | None = None
    scale_height: Quantity | None = None

    def layers(self) -> Layers:
        given = [self.density, self.height, self.scale_height]
        if given == [None] * 3:
            return STANDARD_AIR
        if None in given:
            raise InputError("density, height and scale_height go together; give all or none")
        density = self.number("density", Unit("kg/m^3"), "positive")
        height = self.number("height", KM, "nonnegative")
        return ((density, height, self.number("scale_height", KM, "positive")),)
