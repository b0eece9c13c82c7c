"""What a burn does and what it costs, and the [propulsion] table."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.schema import Quantity, Section, Unit, Word
from ground.reading.units import unit_scale
from ground.world.dynamics.model import Dynamics
from ground.world.noise import Gates

STANDARD_GRAVITY = 9.80665e-3  # km/s², by which a specific impulse is an exhaust speed
LEAST_DRY = 0.01  # of the mass, where no dry mass is given: no single stage is lighter when empty
DIRECTIONS = "radial", "along_track", "cross_track"


@dataclass(frozen=True, eq=False)
class Actuator:
    impulse: FloatArray | None  # (nx, nu), the jump per unit burn; None where controls are held
    gates: Gates | None
    nu: int
    directions: tuple[int, ...] | None = None  # indices into R, T, N; None if burns are free
    orbit: tuple[int, ...] = ()  # the position's and velocity's axes; none if x, y, z are R, T, N
    mass: float | None = None  # kg, at node 0
    dry_mass: float = 0.0
    exhaust_speed: float = math.inf  # in the unit of ΔV

    def fire(self, states: FloatArray, burns: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """The states just after an impulse, and None; or the same states, and the held control."""
        return (states, burns) if self.impulse is None else (states + burns @ self.impulse.T, None)

    def fuel(self, times: FloatArray) -> FloatArray:
        """The ΔV of a burn of size one at each node but the last."""
        durations = np.diff(times)
        return durations if self.impulse is None else np.ones_like(durations)

    def basis(self, state: FloatArray) -> FloatArray:
        """(nu, d), orthonormal columns that span the burns that are allowed at a mean state."""
        if self.directions is None:
            return np.eye(self.nu)
        axes = rtn_axes(state[list(self.orbit)]) if self.orbit else np.eye(3)
        if not np.isfinite(axes).all() and np.isfinite(state).all():
            raise InputError(
                "propulsion.directions needs an orbit's axes, but the mean state at a node has no "
                "angular momentum; remove the key, or check the state"
            )
        return axes[list(self.directions)].T

    def masses(self, spent: ArrayLike) -> FloatArray:
        """The kg that are left after so much ΔV, by the rocket equation."""
        assert self.mass is not None
        return self.mass * np.exp(-np.asarray(spent) / self.exhaust_speed)

    def require_propellant(self, spent: float) -> None:
        """Raise InputError if the mass runs out before so much ΔV is delivered."""
        if self.mass is not None and (left := float(self.masses(spent))) < self.dry_mass:
            raise InputError(
                f"propulsion.mass runs out: the mean ΔV would leave {left:.4g} kg of "
                f"{self.mass:g} kg, under a dry mass of {self.dry_mass:g} kg; check mass, isp and "
                "dry_mass, or ask for less"
            )


def rtn_axes(states: FloatArray) -> FloatArray:
    """The rows R, T and N (..., 3, 3) of positions and velocities (..., 6)."""
    position = states[..., :3]
    axes = np.stack([position, np.cross(position, states[..., 3:])], axis=-2)
    with np.errstate(invalid="ignore"):
        radial, normal = np.moveaxis(axes / np.linalg.norm(axes, axis=-1, keepdims=True), -2, 0)
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Direction = Annotated[Literal["radial", "along_track", "cross_track"], Word]


class Propulsion(Section):
    directions: Annotated[list[Direction], BeforeValidator(_listed), Field(min_length=1)] | None = (
        None
    )
    mass: Quantity | None = None
    dry_mass: Quantity | None = None
    isp: Quantity | None = None

    def build(self, dynamics: Dynamics, gates: Gates | None, axes_are_rtn: bool) -> Actuator:
        actuator = Actuator(dynamics.impulse, gates, dynamics.nu)
        chosen = tuple(sorted({DIRECTIONS.index(name) for name in self.directions or DIRECTIONS}))
        if len(chosen) < len(DIRECTIONS):
            orbit = (*dynamics.groups.get("position", ()), *dynamics.groups.get("velocity", ()))
            if len(orbit) != 6 or dynamics.nu != 3:
                raise InputError(
                    "directions needs a position, a velocity and a burn of three axes each; "
                    "remove it"
                )
            actuator = replace(actuator, directions=chosen, orbit=() if axes_are_rtn else orbit)
        if self.mass is None:
            if others := self.model_fields_set & {"isp", "dry_mass"}:
                raise InputError(f"mass is missing, and {min(others)} needs it; add it")
            return actuator
        if self.isp is None:
            raise InputError('isp is missing, and mass needs it; add one such as "300 s"')
        mass = self.number("mass", Unit("kg"), "positive")
        dry = LEAST_DRY * mass
        if self.dry_mass is not None:
            dry = self.number("dry_mass", Unit("kg"), "nonnegative")
        if dry >= mass:
            raise InputError("dry_mass is not below mass, which leaves no propellant; change one")
        speed = STANDARD_GRAVITY * self.number("isp", Unit("s"), "positive")
        try:
            speed *= unit_scale("km/s", dynamics.fuel_unit)
        except InputError:
            raise InputError("mass needs a model whose ΔV is a speed; remove it") from None
        return replace(actuator, mass=mass, dry_mass=dry, exhaust_speed=speed)
