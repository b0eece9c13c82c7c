"""Epochs as ISO 8601 text in UTC, TAI, TT, TDB or GPS, and as seconds of TDB.

An instant is kept in two parts: an `origin` in TDB seconds past J2000, and `seconds` past that.
One double alone would be good to only a tenth of a microsecond.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.text import plain, quoted
from ground.world.astro.iers import load_leap_seconds

SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")
DAY = 86400.0
J2000 = 2451545.0
FIRST_UTC_YEAR = 1960
# Between hourly values, TDB − TT is linear to 0.1 ns, and nutation to 5 microarcseconds.
SLOW_STEP = 3600.0

_TT_LESS = {"TT": 0.0, "TAI": 32.184, "GPS": 51.184}
_ISO = re.compile(
    r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d*)?))?)?Z?",
    re.ASCII | re.IGNORECASE,
)
_EXAMPLE = '"2027-01-04T12:00:00 UTC"'


class EpochError(InputError):
    """One of several epochs is wrong. The message continues a sentence that begins with it."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


def split_epoch(text: str) -> tuple[str, str]:
    """The date and the time scale of text such as "2027-01-04T12:00:00 UTC"."""
    text = " ".join(plain(text).split()).upper()
    stamp, _, scale = text.rpartition(" ")
    if not re.fullmatch(r"[A-Z]\w*", scale):
        stamp, scale = text, "UTC" if text.endswith("Z") else ""
    if not _ISO.fullmatch(stamp):
        raise InputError(f"is {quoted(text)}; give a date and a time scale, as in {_EXAMPLE}")
    if not scale:
        raise InputError(f"is {quoted(text)}, without a time scale; add one of {', '.join(SCALES)}")
    return stamp, scale


def check_scale(scale: str) -> None:
    if scale not in SCALES:
        raise InputError(
            f"is in {quoted(scale)}, a time scale that cannot be converted; "
            f"give one of {', '.join(SCALES)}"
        )


def to_tdb(
    stamps: Sequence[str], scale: str, origin: float = 0.0, elapsed: FloatArray | float = 0.0
) -> FloatArray:
    """TDB seconds past `origin` of calendar or day-of-year dates in one time scale.

    `elapsed` seconds of that scale are added to the dates. A leap second counts as one of them.
    """
    check_scale(scale)
    load_leap_seconds()
    fields = np.array([_fields(stamp, index) for index, stamp in enumerate(stamps)]).reshape(-1, 6)
    whole = fields[:, :5].astype(np.int32).T
    day, fraction, status = erfa.ufunc.dtf2d(scale.encode(), *whole, fields[:, 5])
    # Status 1 marks a year beyond ERFA's own leap seconds, of which `leap_second_notes` tells.
    for wrong, fault in (
        (status < 0, "which is no date and time; check it"),
        (status > 1, f"but that minute of {scale} has no leap second; check it"),
        ((whole[0] < FIRST_UTC_YEAR) & (scale == "UTC"), "before UTC began; give it in TT or TDB"),
    ):
        if wrong.any():
            index = int(wrong.argmax())
            raise EpochError(f"is {quoted(stamps[index])}, {fault}", index)
    if scale == "UTC":
        day, fraction, _ = erfa.ufunc.utctai(day, fraction)
    seconds = ((day - J2000) * DAY - origin) + fraction * DAY + elapsed
    if scale == "TDB":
        return seconds
    seconds += _TT_LESS.get(scale, _TT_LESS["TAI"])
    return seconds + _tdb_less_tt(origin, seconds)


def to_text(origin: float, seconds: ArrayLike, scale: str = "TDB", digits: int = 3) -> list[str]:
    """Calendar dates in a time scale, with `digits` decimals of a second (1 to 9)."""
    check_scale(scale)
    load_leap_seconds()
    day, fraction = julian(origin, seconds, "TAI" if scale == "UTC" else scale)
    if scale == "UTC":
        day, fraction, _ = erfa.ufunc.taiutc(day, fraction)
    *calendar, clock, _ = erfa.ufunc.d2dtf(scale.encode(), digits, day, fraction)
    return [
        f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{part:0{digits}}"
        for (year, month, day), (hour, minute, second, part) in zip(
            np.transpose(calendar).tolist(), clock.tolist(), strict=True
        )
    ]


def dated(origin: float, seconds: float = 0.0, scale: str = "TDB") -> str:
    """One instant with its time scale, for a message."""
    if not abs(origin + seconds) < 1e11:  # some 3,000 years
        return f"{(origin + seconds) / DAY / 365.25:.3g} years from J2000"
    return f"{to_text(origin, seconds, scale)[0].removesuffix('.000')} {scale}"


def julian(origin: float, seconds: ArrayLike, scale: str = "TDB") -> tuple[FloatArray, FloatArray]:
    """Two-part Julian dates in a uniform scale: any but UTC."""
    seconds = np.atleast_1d(np.asarray(seconds, float))
    if scale != "TDB":
        seconds = seconds - _tdb_less_tt(origin, seconds) - _TT_LESS[scale]
    days, rest = divmod(origin, DAY)
    more, rest = np.divmod(rest + seconds, DAY)
    return J2000 + days + more, rest / DAY


def slowly(
    function: Callable[[float, FloatArray], FloatArray], origin: float, seconds: FloatArray
) -> FloatArray:
    """A costly, slow function of a two-part Julian date, interpolated between its hourly values."""
    hours, share = np.divmod((origin + seconds) / SLOW_STEP, 1)
    needed, index = np.unique([hours, hours + 1], return_inverse=True)
    before, after = function(J2000, needed * SLOW_STEP / DAY)[index.reshape(2, -1)]
    return before + ((after - before).T * share).T


def leap_second_notes(origin: float, seconds: float) -> list[str]:
    """What is assumed of UTC up to an instant."""
    known = load_leap_seconds()
    if (origin + seconds) / DAY <= (known - date(2000, 1, 1)).days:
        return []
    return [
        f"Leap seconds are known up to {known}, and UTC is taken to have none after that; "
        "upgrade astropy-iers-data for later ones."
    ]


def _tdb_less_tt(origin: float, seconds: FloatArray) -> FloatArray:
    return slowly(lambda day, rest: erfa.dtdb(day, rest, 0.0, 0.0, 0.0, 0.0), origin, seconds)


def _fields(stamp: str, index: int) -> tuple[float, ...]:
    """Year, month, day, hour, minute and second."""
    if not (match := _ISO.fullmatch(stamp)):
        raise EpochError(f"is {quoted(stamp)}; give a date such as 2027-01-04T12:00:00", index)
    year, month, day, ordinal, hour, minute, second = match.groups("0")
    if match[4] and 0 < int(year) < 9999:
        found = date(int(year), 1, 1) + timedelta(max(int(ordinal) - 1, 0))
        if found.year == int(year) and int(ordinal):
            month, day = str(found.month), str(found.day)
    return int(year), int(month), int(day), int(hour), int(minute), float(second)
