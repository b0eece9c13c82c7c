"""One instant of time. The time scales are slow to load, and are left until there is a date."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Instant:
    origin: float  # whole TDB seconds past J2000
    seconds: float  # past that
    scale: str  # in which it is shown

    @property
    def tdb(self) -> float:
        return self.origin + self.seconds

    @property
    def text(self) -> str:
        """ISO 8601 in `scale`, to the millisecond or, where that is too coarse, the microsecond."""
        from ground.world.astro.epochs import to_text

        return to_text(self.origin, self.seconds, self.scale, digits=6)[0].removesuffix("000")

    def later(self, seconds: float) -> "Instant":
        return replace(self, seconds=self.seconds + float(seconds))

    def since(self, other: "Instant") -> float:
        return (self.origin - other.origin) + (self.seconds - other.seconds)

    def __str__(self) -> str:
        from ground.world.astro.epochs import dated

        return dated(self.origin, self.seconds, self.scale)


def read_instant(text: str) -> Instant:
    """From text such as "2027-01-04T12:00:00 UTC". An error continues a sentence about its key."""
    from ground.world.astro.epochs import split_epoch, to_tdb

    stamp, scale = split_epoch(text)
    origin = float(round(to_tdb([stamp], scale)[0]))
    return Instant(origin, float(to_tdb([stamp], scale, origin)[0]), scale)
