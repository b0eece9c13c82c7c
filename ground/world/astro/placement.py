"""Where and when a model's numbers apply."""

from dataclasses import dataclass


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
