"""The [initial] and [target] tables, and the keys that name a state or its sigmas."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.distribution import Distribution, Gaussian, Mixture, Samples, Uniform
from ground.reading.labelled import Labelled
from ground.reading.record import recording
from ground.reading.schema import MAX_MAGNITUDE, Number, Quantities, Quantity, Section, Word
from ground.reading.text import quoted
from ground.world.astro.stored import fingerprint
from ground.world.dynamics.model import Dynamics
from ground.world.plausible import body_name, check_message, doubts

if TYPE_CHECKING:
    from ground.world.astro.conversion import Conversion

GROUPS = ("state", "position", "velocity")
_BY_AXIS = [group + end for group in GROUPS for end in ("", "_3sigma", "_half_width")]
_PLACE = ("epoch", "centre", "frame", "frame_epoch")
_ALWAYS = {"coast", "stored", *_PLACE}  # the keys that go with any form of distribution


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


def _has_text(rows: Any, nx: int) -> bool:
    """Whether these are rows of `nx` values, some of them with a unit."""
    regular = isinstance(rows, list) and all(isinstance(r, list) and len(r) == nx for r in rows)
    return regular and any(isinstance(cell, str) for row in rows for cell in row)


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

    def mean(self, dynamics: Dynamics, default: FloatArray | None) -> FloatArray:
        given = by_axis(self, "", dynamics)
        if default is not None:
            given = np.where(np.isnan(given), default, given)
        return _complete(given, "", dynamics)

    def component(self, dynamics: Dynamics, default_mean: FloatArray | None) -> Gaussian | Uniform:
        mean = self.mean(dynamics, default_mean)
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


_SPREADS = {*SpreadKeys.model_fields, *(f"{g}_half_width" for g in GROUPS), "mixture", "samples"}
Place = Annotated[str, Field(min_length=1, max_length=80)]


class StoredMessage(Section):
    file: str  # its name, then its SHA-256, as a record
    notes: list[str]  # what was assumed in reading it


class Initial(_Component):
    epoch: Place | None = None  # of the distribution, before any coast
    centre: Place | None = None
    frame: Place | None = None
    frame_epoch: Place | None = None  # of the axes of a frame of date; `epoch` by default
    coast: Quantity = 0.0
    mixture: list[Component] | None = Field(default=None, min_length=1, max_length=100)
    samples: Any = None  # a file's path or a table; once read, its rows in the model's units
    file: str | None = None  # an OPM, an OMM or a TLE
    opm: str | None = None  # the same
    stored: StoredMessage | None = None

    @field_validator(*_BY_AXIS, "covariance", mode="wrap")
    @classmethod
    def _names_wait_for_the_model(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        return value if isinstance(value, Labelled) else check(value)

    @property
    def gives_mean(self) -> bool:
        """Whether the table says where the distribution is, on any axis."""
        parts = [self, *(self.mixture or [])]
        return any(part.model_fields_set & {*GROUPS, "samples", "file", "opm"} for part in parts)

    @property
    def gives_spread(self) -> bool:
        """Whether the table has any key for a spread. A message's counts once it is read."""
        return bool(self.model_fields_set & _SPREADS)

    def _path(self, key: str, folder: Path | None) -> Path:
        if not (name := getattr(self, key)).strip() or not name.isprintable():
            raise InputError(f"{key} is {quoted(name)}; give a path, with / between folders")
        if folder is None:
            raise InputError(f"{key} names a file, where its contents belong; design again")
        return folder / name

    def with_files_read(
        self, dynamics: Dynamics, folder: Path | None, icrf: bool, conversion: "Conversion | None"
    ) -> "Initial":
        """The same table with what its files hold in their place, so that it stands alone.

        A message is turned to ICRF axes with `icrf`, and moved to the centre of `conversion`.
        """
        if named := self._read_by_name(dynamics):
            table = self.model_dump(exclude_unset=True, exclude=set(named)) | named
            return Initial.parse(table).with_files_read(dynamics, folder, icrf, conversion)
        if self.file is None and self.opm is None and not isinstance(self.samples, str):
            return self
        source = self.one_of("file", "opm", "samples", "mixture")
        path = self._path(source, folder)
        table = self.model_dump(exclude_unset=True)
        if source != "samples":
            with about(f"{source}: "):
                del table[source]
                table |= self._message(dynamics, path, icrf, conversion)
        else:
            from ground.reading.samples import read_samples

            names, units = zip(*((a.name, a.unit) for a in dynamics.states), strict=True)
            with about("samples: "):
                states = read_samples(path, names, units)
            rows = states / dynamics.scales[: dynamics.nx]
            if dynamics.scales[0] > 1 and np.abs(rows[:, :3]).max() < 1e-3:
                raise InputError(
                    f"samples: {path} seems nondimensional, but a file's columns "
                    "are in km and km/s unless they name other units; convert it"
                )
            table["samples"] = rows.tolist()
        with about(f"{source}: "):
            return Initial.parse(table)

    def _read_by_name(self, dynamics: Dynamics) -> dict[str, Any]:
        """Each value whose entries have names or units, as bare numbers in the model's order."""
        read = {}
        for key, value in self:
            if key == "samples" and _has_text(value, dynamics.nx):
                names = [axis.name for axis in dynamics.states]
                value = Labelled(names, list(zip(*value, strict=True)), {})
            if not isinstance(value, Labelled):
                continue
            with about(f"{key} "):
                axes = dynamics.axes(key.partition("_")[0] if key in _BY_AXIS else "state")
            form = {"samples": value.read, "covariance": value.matrix}.get(key, value.vector)
            chosen = [dynamics.states[axis] for axis in axes]
            names, units = [axis.name for axis in chosen], [axis.unit for axis in chosen]
            with about(f"{key}: "):
                read[key] = form(names, units, dynamics.scales[list(axes)].tolist()).tolist()
        return read

    def _message(
        self, dynamics: Dynamics, path: Path, icrf: bool, conversion: "Conversion | None"
    ) -> dict[str, Any]:
        from ground.world.astro.message import read_message

        if dynamics.gm is None:
            raise InputError(
                'a message gives an inertial state; it needs model = "two_body" or "ephemeris"'
            )
        if given := [key for key in (*GROUPS, *_PLACE) if key in self.model_fields_set]:
            raise InputError(f"the message gives the state and its place; remove {given[0]}")
        wanted = self.distribution == "gaussian" and not self.gives_spread
        message = read_message(path, wanted, icrf)
        state, centre, notes = message.state, body_name(message.centre), list(message.notes)
        with about(f"{path} "):
            check_message(message, None if conversion else dynamics.gm)
        if conversion:
            with about(f"{path}: CENTER_NAME: "):
                state = state + conversion.origin(message.centre, message.epoch)
            centre = conversion.centre
            notes += conversion.notes(conversion.code_of(message.centre))
        table = {"state": state.tolist(), "epoch": message.epoch}
        table |= {"centre": centre, "frame": message.frame}
        if message.frame_epoch:
            table["frame_epoch"] = message.frame_epoch
        if notes:
            table["stored"] = {"file": fingerprint(path), "notes": notes}
        if message.covariance is not None:
            table["covariance"] = message.covariance.tolist()
        return table

    def build(
        self, dynamics: Dynamics, default_mean: FloatArray | None = None, need_spread: bool = True
    ) -> Distribution:
        """The distribution. `default_mean` stands in on the axes whose mean is not given.

        Without `need_spread`, a table that gives no spread is a single point.
        """
        if not (need_spread or self.gives_spread):
            return Gaussian(self.mean(dynamics, default_mean), np.zeros((dynamics.nx,) * 2))
        distribution = self._distribution(dynamics, default_mean)
        if distribution.covariance.any():
            return distribution
        return Gaussian(distribution.mean, distribution.covariance)

    def notes(self, dynamics: Dynamics) -> list[str]:
        """What seems wrong with the distribution for the model's central body."""
        if dynamics.gm is None:
            return []
        try:
            with recording():  # the keys are read a second time, which is not to be shown
                distribution = self.build(dynamics, need_spread=False)
        except InputError:  # the mean comes from a reference, which has checks of its own
            return []
        return doubts(distribution.mean, distribution.covariance, dynamics.gm)

    def _distribution(self, dynamics: Dynamics, default_mean: FloatArray | None) -> Distribution:
        if self.mixture is None and self.samples is None:
            return self.component(dynamics, default_mean)
        source = self.one_of("mixture", "samples")
        if others := self.model_fields_set - {source, *_ALWAYS}:
            raise InputError(f"{source} gives the whole distribution; remove {min(others)}")
        if self.mixture is None:
            return Samples(self._rows(dynamics.nx) * dynamics.scales[: dynamics.nx])
        components = []
        for index, section in enumerate(self.mixture):
            with about(f"mixture[{index}]."):
                components.append(section.component(dynamics, default_mean))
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
        if (rows == rows[0]).all():
            raise InputError("samples leaves no spread, as its rows are all alike; check them")
        return rows
