"""Spherical-harmonic coefficients from a PDS table (SHADR) or an ICGEM file."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.text import parse_number, plain, quoted, read_text

MAX_BYTES = 300_000_000
LARGEST_KM = 1e5  # a reference radius beyond any planet's is in metres

Row = tuple[int, list[str]]  # a line's number, and its degree, order, C and S


@dataclass(frozen=True)
class Field:
    gm: float  # km³/s²
    radius: float  # km
    coefficients: FloatArray  # (2, degree + 1, degree + 1): C and S, fully normalised


@dataclass(frozen=True)
class _Header:
    gm: float
    radius: float
    degree: int
    normalised: bool


def normalisation(degree: int, order: int) -> float:
    """An unnormalised coefficient over the fully normalised one."""
    ratio = math.factorial(degree - order) / math.factorial(degree + order)
    return math.sqrt((2 if order else 1) * (2 * degree + 1) * ratio)


def read_field(path: Path, degree: int, order: int) -> Field:
    """The terms from degree 2 to `degree`, each up to `order`."""
    text = plain(read_text(path, MAX_BYTES))
    lines = text.split("\n")
    with about(f"{path}: "):
        icgem = re.search(r"(?im)^\s*(end_of_head|earth_gravity_constant|begin_of_head)", text)
        header, rows = _icgem(lines) if icgem else _pds(lines)
        if not (header.gm > 0 and header.radius > 0):
            raise InputError("its GM and its radius must be positive; check the header")
        if degree > header.degree:
            raise InputError(f"goes to degree {header.degree}; give a degree of at most that")
        wanted = {(n, m) for n in range(2, degree + 1) for m in range(min(n, order) + 1)}
        coefficients = np.zeros((2, degree + 1, degree + 1))
        for number, words in rows:
            with about(f"line {number}: "):
                n, m = _place(words)
                if (n, m) in wanted:
                    if number == len(lines) and len(words) == 4:
                        raise InputError("has no line end, so the file may be truncated; add one")
                    wanted.remove((n, m))
                    scale = 1 if header.normalised else normalisation(n, m)
                    coefficients[:, n, m] = [_number(word) / scale for word in words[2:4]]
            if not wanted:
                break
        else:
            n, m = min(wanted)
            raise InputError(
                f"has no term of degree {n} and order {m}, so it is truncated; give a lower "
                "degree or order, or the whole file"
            )
        if np.abs(coefficients).max() > 1:
            raise InputError("has a coefficient above 1; check its exponents and its header")
    return Field(header.gm, header.radius, coefficients)


def _number(word: str) -> float:
    with about("a value "):
        return parse_number(word, ".")


def _place(words: list[str]) -> tuple[int, int]:
    if len(words) < 4 or not all(re.fullmatch(r"[0-9]{1,6}", word) for word in words[:2]):
        raise InputError(
            f"{quoted(' '.join(words))} is not a degree, an order, C and S; the file may be "
            "truncated, so copy it again"
        )
    return int(words[0]), int(words[1])


def _pds(lines: list[str]) -> tuple[_Header, Iterator[Row]]:
    """The first line has the radius, GM, its sigma, the degree, the order and the normalisation."""
    rows = ((n, s.replace(",", " ").split()) for n, s in enumerate(lines, 1) if s.strip())
    try:
        radius, gm, _, degree, _, state = map(_number, next(rows)[1][:6])
    except (ValueError, StopIteration):
        raise InputError(
            "is neither a PDS table of coefficients (SHADR) nor an ICGEM file; give one of those"
        ) from None
    if state not in (0, 1):
        raise InputError(f"has the normalisation {state:g}; give a file with 0 or 1")
    unit = 1e3 if radius > LARGEST_KM else 1.0
    return _Header(gm / unit**3, radius / unit, int(degree), state == 1), rows


def _icgem(lines: list[str]) -> tuple[_Header, Iterator[Row]]:
    """Terms that vary in time are taken at their reference epoch."""
    starts = [line.strip()[:13].lower() for line in lines[:5000]]
    end = next((n for n, start in enumerate(starts) if start.startswith("end_of_head")), None)
    if end is None:
        raise InputError("has no end_of_head, so it may be truncated; copy it again")
    begin = starts.index("begin_of_head") if "begin_of_head" in starts else 0
    pairs = [line.lower().split() for line in lines[begin:end]]
    keys = {words[0].removeprefix("earth_"): words[1] for words in pairs if len(words) > 1}
    if keys.get("format") == "icgem2.0":
        raise InputError(
            "is in format icgem2.0, which has a field for each span; give a static one"
        )
    values = []
    for key in ("gravity_constant", "radius", "max_degree"):
        if key not in keys:
            raise InputError(f"has no {key} in its header; add it")
        with about(f"{key}: "):
            values.append(_number(keys[key]))
    norm = keys.get("norm", "fully_normalized")
    if norm not in ("fully_normalized", "unnormalized"):
        raise InputError(f"norm is {quoted(norm)}; give fully_normalized or unnormalized")
    split = enumerate(map(str.split, lines[end + 1 :]), end + 2)
    rows = ((n, words[1:]) for n, words in split if words and words[0].lower() in ("gfc", "gfct"))
    return _Header(values[0] / 1e9, values[1] / 1e3, int(values[2]), norm[0] == "f"), rows
