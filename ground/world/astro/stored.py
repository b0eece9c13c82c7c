"""What a scenario keeps of an ephemeris file, so that it stands alone."""

import base64
import hashlib
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from ground.errors import InputError
from ground.reading.schema import Section
from ground.reading.text import quoted
from ground.world.astro.arc import Arc
from ground.world.astro.trajectory import Trajectory

Seconds = Annotated[float, Field(ge=-1e12, le=1e12)]


class StoredArc(Section):
    start: Seconds
    stop: Seconds
    hermite: bool
    window: int = Field(ge=2, le=32)
    filled: bool = False
    rows: str  # base64 of little-endian doubles, seven to a sample: the time and the state

    def arc(self) -> Arc:
        try:
            rows = np.frombuffer(base64.b64decode(self.rows, validate=True), "<f8").reshape(-1, 7)
        except ValueError:
            rows = np.zeros((0, 7))
        if not (rows.size and (np.abs(rows) < 1e15).all() and (np.diff(rows[:, 0]) > 0).all()):
            raise InputError("stored holds damaged rows; name the file again")
        span = self.start, self.stop
        return Arc(rows[:, 0], rows[:, 1:], *span, self.hermite, self.window, self.filled)


class StoredPath(Section):
    """States in ICRF about `centre`, at seconds past `origin`."""

    files: list[str]  # each one's name, then its SHA-256, as a record
    centre: str
    origin: Seconds  # TDB seconds past J2000
    arcs: list[StoredArc] = Field(min_length=1)

    @classmethod
    def of(cls, path: Trajectory, centre: str, files: list[str], **more: object) -> Self:
        arcs = [
            {
                "start": float(arc.start),
                "stop": float(arc.stop),
                "hermite": arc.hermite,
                "window": arc.window,
                "rows": base64.b64encode(
                    np.column_stack([arc.times, arc.states]).astype("<f8").tobytes()
                ).decode(),
            }
            | ({"filled": True} if arc.filled else {})
            for arc in path.arcs
        ]
        return cls.parse(
            {"files": files, "centre": centre, "origin": path.origin, "arcs": arcs} | more
        )

    def trajectory(self, name: str, centre: str, scale: str = "TDB") -> Trajectory:
        if centre != self.centre:
            raise InputError(
                f"stored is about {quoted(self.centre)}, and the dynamics about {centre}; "
                "name the file again"
            )
        return Trajectory(name, self.origin, tuple(arc.arc() for arc in self.arcs), scale)


def fingerprint(path: Path) -> str:
    """A file's name and SHA-256."""
    with path.open("rb") as file:
        return f"{path.name} {hashlib.file_digest(file, 'sha256').hexdigest()}"


def located(key: str, names: str | list[str], folder: Path | None) -> list[Path]:
    """The files that a key names. A stored scenario has no folder, and may name none."""
    names = [names] if isinstance(names, str) else names
    for name in names:
        if not name.strip() or not name.isprintable():
            raise InputError(f"{key} is {quoted(name)}; give a path, with / between folders")
    if folder is None:
        raise InputError(f"{key} names a file, where its contents belong; design again")
    return [folder / name for name in names]
