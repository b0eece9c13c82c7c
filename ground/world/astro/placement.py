"""Where and when a model's numbers apply."""

from dataclasses import dataclass

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.frame_names import frame_name


@dataclass(frozen=True)
class Placement:
    """The origin and axes of the states, and the date of node 0. Unknown text is empty."""

    centre: str = ""  # in upper case, such as "EARTH"
    frame: str = ""  # in upper case, such as "ICRF" or "TEME"
    # The constants that identify the body or system, in km and s, such as (("gm", 398600.4),).
    body: tuple[tuple[str, float], ...] = ()
    epoch: str = ""  # ISO 8601, in `time_scale`
    time_scale: str = ""
    epoch_tdb: float | None = None  # TDB seconds past J2000
    ephemeris: bool = False  # whether the forces depend on that date
    # TDB seconds past J2000 at which the axes of a frame of date, such as TOD, are held.
    frame_epoch: float | None = None

    def from_icrf(self) -> FloatArray:
        """The rotation (3, 3) to an inertial model's axes, which are ICRF's if none are named.

        The error continues a sentence that begins with what needs them.
        """
        from ground.world.astro.frames import is_inertial, rotations

        if not is_inertial(frame := frame_name(self.frame or "ICRF")):
            raise InputError(
                f"needs the model's axes among the stars, but those of {frame} are not known; "
                "give the state in a frame such as ICRF"
            )
        held = self.epoch_tdb if self.frame_epoch is None else self.frame_epoch
        return rotations(frame, held or 0.0, 0.0)[0]

    def body_axes(self, times: FloatArray) -> FloatArray:
        """The rotations (n, 3, 3) from an inertial model's axes to those fixed to its centre.

        The error continues a sentence that begins with what needs them.
        """
        from ground.world.astro.frames import body_frame, rotations

        if (fixed := body_frame(self.centre)) is None:
            name = self.centre.title() or "the centre"
            raise InputError(f"needs the rotation of {name}, which is not known")
        needs = f"needs the rotation of {self.centre.title()}"
        if self.epoch_tdb is None:
            raise InputError(f"{needs}, and so a date; give initial.epoch")
        if not self.frame and self.centre != "EARTH":  # whose equator is near that of ICRF
            raise InputError(f"{needs}, and so the state's axes; give initial.frame")
        return rotations(fixed, self.epoch_tdb, times) @ self.from_icrf().T
