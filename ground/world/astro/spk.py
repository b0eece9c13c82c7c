"""The segments of a user's SPK file, evaluated by SPICE.

SPICE's pool of loaded kernels is never used, so neither the caller's kernels nor the order of
earlier runs can change an answer.
"""

import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import SpiceyError

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.world.astro.arc import Arc

TYPES = (1, 2, 3, 5, 8, 9, 10, 12, 13, 14, 15, 17, 18, 19, 20, 21)  # those that SPICE evaluates
LAGRANGE_TYPES, HERMITE_TYPES = (8, 9), (12, 13)  # tables of states, at even and uneven steps
INERTIAL_FRAMES = range(1, 22)  # the codes of SPICE's own, which need no frame kernel
MAX_SEGMENTS = 100_000
LONGEST_PATH = 200  # bytes; SPICE cuts a path at 255, and then finds no such file
_MARKS = (b"DAF/SPK ", b"NAIF/DAF")

_lock = threading.RLock()  # SPICE is not thread safe


@dataclass(frozen=True)
class Segment:
    path: Path
    target: int
    centre: int
    frame: int
    kind: int
    start: float  # TDB seconds past J2000
    stop: float
    descriptor: tuple[float, ...] = field(repr=False)

    def states(self, origin: float, seconds: FloatArray) -> FloatArray:
        """States (n, 6) of the target relative to the centre, in ICRF axes."""
        times = np.clip(origin + seconds, self.start, self.stop).tolist()
        descriptor = np.array(self.descriptor)
        with _opened(self.path) as handle:
            if self.frame not in INERTIAL_FRAMES:
                raise InputError(
                    f"{self.path}: body {self.target} is in the frame "
                    f"{spiceypy.frmnam(self.frame) or self.frame}, which cannot be converted; "
                    "export it in J2000"
                )
            turn = spiceypy.sxform(spiceypy.frmnam(self.frame), "J2000", 0.0)
            found = np.array([spiceypy.spkpvn(handle, descriptor, time)[1] for time in times])
        if not np.isfinite(found).all():
            raise InputError(f"{self.path}: body {self.target} has damaged states; copy it again")
        return found.reshape(-1, 6) @ turn.T

    def table(self, origin: float, first: float, last: float) -> Arc | None:
        """Where it is a table of states, those on which a span of it depends, in ICRF axes."""
        if self.kind not in (*LAGRANGE_TYPES, *HERMITE_TYPES):
            return None
        begin, end = spiceypy.dafus(np.array(self.descriptor), 2, 6)[1][4:].tolist()
        with _opened(self.path) as handle:
            start, step, degree, count = spiceypy.dafgda(handle, end - 3, end)
            count, window = int(count), max(int(degree) + 1, 2)
            if self.kind in (LAGRANGE_TYPES[0], HERMITE_TYPES[0]):
                times = (start - origin) + step * np.arange(count)
            else:
                times = spiceypy.dafgda(handle, begin + 6 * count, begin + 7 * count - 1) - origin
            low, high = np.searchsorted(times, [first, last]).tolist()
            low, high = max(low - window, 0), min(high + window, count)
            states = spiceypy.dafgda(handle, begin + 6 * low, begin + 6 * high - 1).reshape(-1, 6)
            turn = spiceypy.sxform(spiceypy.frmnam(self.frame), "J2000", 0.0)
        span = max(first, self.start - origin), min(last, self.stop - origin)
        return Arc(times[low:high], states @ turn.T, *span, self.kind in HERMITE_TYPES, window)


def read_segments(path: Path) -> list[Segment]:
    """In the file's order, which is that of rising priority."""
    _check_kind(path)
    segments: list[Segment] = []
    with _opened(path) as handle:
        spiceypy.dafbfs(handle)
        while spiceypy.daffna():
            summary = spiceypy.dafgs()[:5]
            (start, stop), codes = spiceypy.dafus(summary, 2, 6)
            target, centre, frame, kind, _, end = codes.tolist()
            if 8 * end > path.stat().st_size:
                raise InputError(f"{path}: is truncated within body {target}; copy it again")
            if kind not in TYPES:
                raise InputError(
                    f"{path}: body {target} is of SPK type {kind}, which SPICE cannot evaluate; "
                    "export it as type 13"
                )
            if len(segments) == MAX_SEGMENTS:
                raise InputError(f"{path}: has over {MAX_SEGMENTS:,} segments; give a part of it")
            span = float(start), float(stop)
            segments.append(Segment(path, target, centre, frame, kind, *span, tuple(summary)))
    if not segments:
        raise InputError(f"{path}: has no segments; check that its writer closed it")
    return segments


def naif_code(name: str) -> int | None:
    """The code of a name that is built into SPICE, or of a number written as text."""
    with _lock, _own_names_only():
        try:
            return int(spiceypy.bods2c(name)) if name.strip() and name.isascii() else None
        except SpiceyError:
            return None


@contextmanager
def _own_names_only() -> Iterator[None]:
    """Takes the names that the caller's kernels give to bodies out of the pool, for a while."""
    kept = []
    for key, read, write in (
        ("NAIF_BODY_NAME", spiceypy.gcpool, spiceypy.pcpool),
        ("NAIF_BODY_CODE", spiceypy.gdpool, spiceypy.pdpool),
    ):
        try:
            kept.append((write, key, list(read(key, 0, spiceypy.dtpool(key)[0]))))
        except SpiceyError:  # the pool has none
            continue
        spiceypy.dvpool(key)
    try:
        yield
    finally:
        for write, key, values in kept:
            write(key, values)


def _check_kind(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    try:
        with path.open("rb") as file:
            mark = file.read(8)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its rights") from None
    if mark not in _MARKS:
        mend = "convert it with NAIF's tobin" if mark[:6] == b"DAFETF" else "give a .bsp file"
        raise InputError(f"{path}: is not a binary SPK; {mend}")


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    with _lock, _short_name(path) as name:
        try:
            handle = spiceypy.dafopr(name)
            try:
                yield handle
            finally:
                spiceypy.dafcls(handle)
        except SpiceyError as error:
            fault = "is truncated or damaged, as SPICE finds ({}); copy it again"
            if any(word in error.short for word in ("FTFULL", "OPENFAIL", "CONFLICT", "NOMORE")):
                fault = "cannot be opened by SPICE ({}); close or unload other kernels"
            raise InputError(f"{path}: {fault.format(error.short)}") from None


@contextmanager
def _short_name(path: Path) -> Iterator[str]:
    """A name of the file that SPICE can take: short, in ASCII, and without blanks at its ends."""
    name = str(path)
    if len(name) <= LONGEST_PATH and name.isascii() and name == name.strip():
        yield name
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "kernel.bsp")
        try:
            link.symlink_to(path.absolute())
        except OSError:  # Windows may forbid links
            shutil.copyfile(path, link)
        yield str(link)
