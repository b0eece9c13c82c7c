"""Spherical-harmonic coefficients from a file of a gravity field."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.gravity_headers import header_and_rows, number
from ground.reading.text import plain, quoted, read_text

MAX_BYTES = 300_000_000


@dataclass(frozen=True)
class Field:
    gm: float  # km³/s²
    radius: float  # km
    coefficients: FloatArray  # (2, degree + 1, degree + 1): C and S, fully normalised


def normalisation(degree: int, order: int) -> float:
    """An unnormalised coefficient over the fully normalised one."""
    ratio = math.factorial(degree - order) / math.factorial(degree + order)
    return math.sqrt((2 if order else 1) * (2 * degree + 1) * ratio)


def read_field(path: Path, degree: int, order: int, gm: float) -> Field:
    """The terms from degree 2 to `degree`, each up to `order`. `gm` is about that of the body."""
    lines = plain(read_text(path, MAX_BYTES)).split("\n")
    with about(f"{path}: "):
        header, rows = header_and_rows(lines, gm)
        if not (header.gm > 0 and header.radius > 0):
            raise InputError(
                f"gives a GM of {header.gm:g} and a radius of {header.radius:g}, without which its "
                "coefficients mean nothing; write the field's own in its header"
            )
        if degree > header.degree:
            raise InputError(f"goes to degree {header.degree:g}; give a degree of at most that")
        wanted = {(n, m) for n in range(2, degree + 1) for m in range(min(n, order) + 1)}
        coefficients = np.zeros((2, degree + 1, degree + 1))
        for line, words in rows:
            with about(f"line {line}: "):
                n, m = _place(words)
                if (n, m) in wanted:
                    if line == len(lines) and _may_be_cut(words):
                        raise InputError("has no line end, so the file may be truncated; add one")
                    wanted.remove((n, m))
                    scale = 1 if header.normalised else normalisation(n, m)
                    coefficients[:, n, m] = [number(word) / scale for word in words[2:4]]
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


def _may_be_cut(words: list[str]) -> bool:
    """Whether S ends a row, without an exponent as long as that of C to show that it is whole."""
    c, s = (len(re.split("[eEdD]", word, maxsplit=1)[-1]) for word in words[2:4])
    return len(words) == 4 and not c == s < len(words[3])


def _place(words: list[str]) -> tuple[int, int]:
    if len(words) < 4 or not all(re.fullmatch(r"[0-9]{1,6}", word) for word in words[:2]):
        raise InputError(
            f"{quoted(' '.join(words))} is not a degree, an order, C and S; the file may be "
            "truncated, so copy it again"
        )
    return int(words[0]), int(words[1])
