"""The [reference] table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import PlainValidator

from ground.errors import InputError, about
from ground.reading.schema import Number, Section
from ground.world.astro.stored import Seconds, StoredPath, fingerprint, located
from ground.world.astro.trajectory import SLACK, Span, Trajectory, require_cover

if TYPE_CHECKING:
    from ground.world.astro.conversion import Conversion
    from ground.world.astro.spk_path import SpkPath
    from ground.world.astro.table_path import TablePath

    Source = TablePath | SpkPath

_KEYS = ("file", "oem", "spk")  # any of which names a file of any format
MARGIN = 600.0  # s that are kept beyond each end of the mission, where the file has them


def _object(value: object) -> object:
    if type(value) not in (str, int):
        raise ValueError("is no body; give its NAIF code or its name")
    return value


class StoredReference(StoredPath):
    scale: Literal["UTC", "TAI", "TT", "TDB", "GPS"]
    frame: str = "ICRF"  # of the file; the states that are kept are in ICRF
    notes: list[str]
    covariance: list[list[Number]] | None = None  # that the file gives at the start, in ICRF
    covariance_time: Seconds = 0.0


class Reference(Section):
    file: str | list[str] | None = None
    oem: str | None = None
    spk: str | list[str] | None = None
    object: Annotated[str | int, PlainValidator(_object)] | None = None
    stored: StoredReference | None = None

    @property
    def names_files(self) -> bool:
        return self.stored is None or any(getattr(self, key) is not None for key in _KEYS)

    def opened(self, conversion: "Conversion", folder: Path | None) -> "Source":
        from ground.reading.formats import PATHS, format_of

        key, paths = self.one_of(*_KEYS), self._paths(folder)
        with about(f"{key}: "):
            kinds = [format_of(path, PATHS) for path in paths]
        if set(kinds) == {"SPK"}:
            from ground.world.astro.spk_path import SpkPath

            return SpkPath(paths, self.object, conversion)
        if len(paths) != 1:
            raise InputError(f"{key} names {len(paths)} files; give one, or several that are SPKs")
        if self.object is not None:
            raise InputError("object chooses a body of an SPK; remove it")
        from ground.world.astro.table_path import TablePath

        with about(f"{key}: "):
            return TablePath(paths[0], kinds[0], conversion)

    def keeping(
        self, source: "Source", centre: str, span: Span, folder: Path | None, covariance: bool
    ) -> Self:
        """The same table with a span of the path in place of the files' names.

        With `covariance`, one that the file gives at the start of the span is kept too.
        """
        require_cover(source.name, source.spans, span, source.origin, source.scale)
        first, last = next(its for its in source.spans if its[1] + SLACK >= span[1])
        part = source.over(max(span[0] - MARGIN, first), min(span[1] + MARGIN, last))
        files = [fingerprint(path) for path in self._paths(folder)]
        more: dict[str, object] = {"scale": source.scale, "notes": source.notes(span)}
        more |= {} if source.frame == "ICRF" else {"frame": source.frame}
        if covariance and (matrix := source.covariance(span[0])) is not None:
            more |= {"covariance": matrix, "covariance_time": span[0]}
        stored = StoredReference.of(part, centre, files, **more)
        return self.parse({"object": self.object, "stored": stored})

    def trajectory(self, centre: str) -> Trajectory:
        """The part that is kept."""
        assert self.stored is not None
        return self.stored.trajectory("the stored part of the reference", centre, self.stored.scale)

    def covariance_at(self, epoch: float) -> list[list[float]] | None:
        """The covariance that is kept, if it is of this date in TDB seconds past J2000."""
        assert self.stored is not None
        apart = epoch - self.stored.origin - self.stored.covariance_time
        return self.stored.covariance if abs(apart) <= SLACK else None

    def _paths(self, folder: Path | None) -> list[Path]:
        key = self.one_of(*_KEYS)
        return located(key, getattr(self, key), folder)
