"""The [initial] and [target] tables, and the keys that name a state or its sigmas."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.distribution import Distribution, Gaussian, Mixture, Samples, Uniform
from ground.reading.schema import MAX_MAGNITUDE, Number, Quantities, Quantity, Section, Word
from ground.reading.text import quoted
from ground.world.dynamics.model import Dynamics

if TYPE_CHECKING:
    from ground.reading.opm import OrbitMessage

GROUPS = ("state", "position", "velocity")
# GM in km³/s², to tell whether a message that has none is about the scenario's body.
BODIES = {
    "SUN": 1.32712e11,
    "MERCURY": 22032,
    "VENUS": 324859,
    "EARTH": 398600,
    "MOON": 4902.8,
    "MARS": 42828,
    "JUPITER": 1.26687e8,
    "SATURN": 3.79312e7,
    "URANUS": 5.79395e6,
    "NEPTUNE": 6.8351e6,
}


def by_axis(section: Section, suffix: str, dynamics: Dynamics, sign: str = "") -> FloatArray:
    """The keys state, position and velocity, each with `suffix`, as one vector; NaN if absent."""
    vector = np.full(dynamics.nx, np.nan)
    for group in GROUPS:
        key = group + suffix
        if getattr(section, key) is None:
            continue
        with about(f"{key} "):
            axes = list(dynamics.axes(group))
        if not np.isnan(vector[axes]).all():
            raise InputError(f"state{suffix} and {key} are both given; keep one")
        vector[axes] = section.vector(key, [dynamics.state_units[axis] for axis in axes], sign)
    return vector


def _complete(vector: FloatArray, suffix: str, dynamics: Dynamics) -> FloatArray:
    absent = np.isnan(vector)
    if absent.any():
        lacking = (name for name, axes in dynamics.groups.items() if absent[list(axes)].any())
        raise InputError(f"{next(lacking, 'state')}{suffix} is missing; add it")
    return vector


class StateKeys(Section):
    state: Quantities | None = None
    position: Quantities | None = None
    velocity: Quantities | None = None


class SpreadKeys(Section):
    """Per-axis sigmas, or a full covariance in the model's units."""

    state_3sigma: Quantities | None = None
    position_3sigma: Quantities | None = None
    velocity_3sigma: Quantities | None = None
    covariance: list[list[Number]] | None = None

    def spread(self, dynamics: Dynamics, required: bool = False) -> FloatArray:
        sigma = by_axis(self, "_3sigma", dynamics, "nonnegative") / 3
        if self.covariance is None:
            sigma = _complete(sigma, "_3sigma", dynamics) if required else np.nan_to_num(sigma)
            return np.diag(sigma**2)
        if not np.isnan(sigma).all():
            raise InputError("covariance and a _3sigma key are both given; keep one")
        return self.covariance_of("covariance", dynamics.state_units)


class _Component(StateKeys, SpreadKeys):
    distribution: Annotated[Literal["gaussian", "uniform"], Word] = "gaussian"
    state_half_width: Quantities | None = None
    position_half_width: Quantities | None = None
    velocity_half_width: Quantities | None = None

    def component(self, dynamics: Dynamics) -> Gaussian | Uniform:
        mean = _complete(by_axis(self, "", dynamics), "", dynamics)
        half_width = by_axis(self, "_half_width", dynamics, "nonnegative")
        if self.distribution == "gaussian":
            if not np.isnan(half_width).all():
                raise InputError('distribution is "gaussian"; half widths need "uniform"')
            return Gaussian(mean, self.spread(dynamics, required=True))
        if self.model_fields_set & set(SpreadKeys.model_fields):
            raise InputError('distribution is "uniform"; give _half_width keys, not sigmas')
        return Uniform(mean, _complete(half_width, "_half_width", dynamics))


class Component(_Component):
    weight: float = Field(gt=0, le=1)


class Initial(_Component):
    coast: Quantity = 0.0
    mixture: list[Component] | None = Field(default=None, min_length=1, max_length=100)
    samples: Any = None  # a file's path; once read, its rows in the model's units
    opm: str | None = None

    def with_files_read(self, dynamics: Dynamics, folder: Path | None) -> "Initial":
        """The same table with what its files hold in their place, so that it stands alone."""
        if self.opm is None and not isinstance(self.samples, str):
            return self
        source = self.one_of("opm", "samples", "mixture")
        if not (name := getattr(self, source)).strip() or not name.isprintable():
            raise InputError(f"{source} is {quoted(name)}; give a path, with / between folders")
        if folder is None:
            raise InputError(f"{source} names a file, where its contents belong; design again")
        table = self.model_dump(exclude_unset=True)
        if self.opm is not None:
            with about("opm: "):
                del table["opm"]
                table |= self._message(dynamics, folder / self.opm)
        else:
            from ground.reading.samples import read_samples

            names, units = zip(*((a.name, a.unit) for a in dynamics.states), strict=True)
            with about("samples: "):
                states = read_samples(folder / self.samples, names, units)
            rows = states / dynamics.scales[: dynamics.nx]
            if dynamics.scales[0] > 1 and np.abs(rows[:, :3]).max() < 1e-3:
                raise InputError(
                    f"samples: {folder / self.samples} seems nondimensional, but a file's columns "
                    "are in km and km/s unless they name other units; convert it"
                )
            table["samples"] = rows.tolist()
        with about(f"{source}: "):
            return Initial.parse(table)

    def _message(self, dynamics: Dynamics, path: Path) -> dict[str, Any]:
        from ground.reading.opm import read_opm

        if dynamics.gm is None:
            raise InputError('a message gives an inertial state; it needs model = "two_body"')
        if self.model_fields_set & set(GROUPS):
            raise InputError("the message gives the state; remove position and velocity")
        message = read_opm(path)
        with about(f"{path} "):
            _check_body(message, dynamics.gm, dynamics.oblate)
        table = {"state": message.state.tolist()}
        if self.distribution == "gaussian" and not self.model_fields_set & {
            *SpreadKeys.model_fields
        }:
            if message.covariance is None:
                raise InputError(f"{path} has no covariance; add position_ and velocity_3sigma")
            table["covariance"] = message.covariance.tolist()
        return table

    def build(self, dynamics: Dynamics) -> Distribution:
        distribution = self._distribution(dynamics)
        if not distribution.covariance.any():
            key = min(self.model_fields_set - {*GROUPS, "coast", "distribution"})
            raise InputError(f"{key} leaves no spread on any axis; give some")
        return distribution

    def _distribution(self, dynamics: Dynamics) -> Distribution:
        if self.mixture is None and self.samples is None:
            return self.component(dynamics)
        source = self.one_of("mixture", "samples")
        if others := self.model_fields_set - {source, "coast"}:
            raise InputError(f"{source} gives the whole distribution; remove {min(others)}")
        if self.mixture is None:
            return Samples(self._rows(dynamics.nx) * dynamics.scales[: dynamics.nx])
        components = []
        for index, section in enumerate(self.mixture):
            with about(f"mixture[{index}]."):
                components.append(section.component(dynamics))
        weights = np.array([section.weight for section in self.mixture])
        if not np.isclose(weights.sum(), 1, rtol=0, atol=1e-3):
            raise InputError(f"mixture has weights that sum to {weights.sum():g}; make them 1")
        return Mixture(tuple(components), weights / weights.sum())

    def _rows(self, nx: int) -> FloatArray:
        try:
            rows = np.array(self.samples, float)
        except (TypeError, ValueError, OverflowError):
            rows = np.zeros(0)
        if rows.shape[1:] != (nx,) or len(rows) <= nx or not (abs(rows) <= MAX_MAGNITUDE).all():
            raise InputError(f"samples needs a file or more than {nx} rows of {nx} finite numbers")
        return rows


def _check_body(message: "OrbitMessage", gm: float, oblate: bool) -> None:
    """That the message's centre is the model's, and its z the pole where that matters."""
    centre = message.centre
    if not centre.startswith("EARTH"):  # whose barycentre alone is far from the planet's centre
        centre = centre.removesuffix(" BARYCENTER")
    if theirs := message.gm or BODIES.get(centre):
        if not math.isclose(theirs, gm, rel_tol=1e-3):
            raise InputError(
                f"is about {message.centre} with GM {theirs:g} km^3/s^2, but dynamics.gm is "
                f"{gm:g}; make them agree"
            )
    elif ours := [name for name, its in BODIES.items() if math.isclose(its, gm, rel_tol=1e-3)]:
        raise InputError(
            f"is about {message.centre}, but dynamics.gm is that of {ours[0]}; make them agree"
        )
    if oblate and centre != {"ECLIPJ2000": None, "MCI": "MARS"}.get(message.frame, "EARTH"):
        raise InputError(
            f"is in {message.frame}, whose z is not the pole of {message.centre} as dynamics.j2 "
            "needs; give the state in the body's equatorial frame, or remove j2"
        )
