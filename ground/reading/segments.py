"""A table of states as a file gives it, in whatever format."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.text import parse_number, quoted

MAX_BYTES = 100_000_000
MAX_DEGREE = 31
LARGEST = 1e15  # km or km/s; beyond the solar system
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class Entry(NamedTuple):
    """A value of a file's header, with what a message needs to point to it."""

    line: int
    keyword: str
    value: str

    @property
    def place(self) -> str:
        return f"line {self.line}: {self.keyword} "


@dataclass(frozen=True)
class Covariance:
    epoch: str
    frame: str  # empty if it is the segment's
    matrix: FloatArray  # (6, 6), in km and km/s


@dataclass(frozen=True)
class Segment:
    """Its dates are ISO 8601 text in `scale`."""

    line: int  # at which it begins
    centre: Entry
    frame: Entry
    scale: Entry
    hermite: bool  # otherwise each of the six components is interpolated alone, by Lagrange
    window: int  # the samples that one interpolation takes
    lines: list[int]  # of each state
    epochs: list[str]  # of each state; or one, from which `elapsed` counts
    states: FloatArray  # (count, 6), in km and km/s
    elapsed: FloatArray | None = None  # (count,), s
    # Any of "start" and "stop", the span in which it may be used, and "frame", its axes' date.
    dates: dict[str, Entry] = field(default_factory=dict)
    covariances: tuple[Covariance, ...] = ()

    def __post_init__(self) -> None:
        if (wild := ~(np.abs(self.states) < LARGEST).all(axis=1)).any():
            raise InputError(f"line {self.lines[wild.argmax()]}: a number is too large; check it")


def numbers(rows: list[list[str]], lines: list[int]) -> FloatArray:
    """Rows of equal length, whose numbers have a decimal point and perhaps Fortran's exponent."""
    try:
        table = np.array(rows, float)
    except ValueError:
        table = np.full((len(rows), len(rows[0])), np.nan)
    for index in np.flatnonzero(~np.isfinite(table).all(axis=1)):
        with about(f"line {lines[index]}: a value "):
            table[index] = [parse_number(word, ".") for word in rows[index]]
    return table


def iso_date(text: str) -> str:
    """From "1 Jun 2026 12:00:00" or "2026-Jun-01 12:00:00". The error continues a sentence."""
    parts = re.fullmatch(
        r"(\d+)[- ]+([A-Z]{3})[- ]+(\d+) +(\d\d?): ?(\d\d?)(?:: ?(\d\d?)(\.\d*)?)?",
        text.upper().strip(),
    )
    if not parts or parts[2] not in _MONTHS:
        raise InputError(f"is {quoted(text)}; give a date such as 1 Jun 2026 12:00:00.000")
    day, year = sorted((parts[1], parts[3]), key=len)
    clock = ":".join(f"{part or '':0>2}" for part in parts.group(4, 5, 6)) + (parts[7] or "")
    return f"{year}-{_MONTHS.index(parts[2]) + 1:02}-{day:0>2}T{clock}"
