"""The header and the rows of a gravity field's file, in each format that is read."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ground.errors import InputError, about
from ground.reading.text import TRUNCATED, parse_number, quoted

HEADER_LINES = 5000
USUAL_DENSITY = 1e-6  # GM / radius³ in 1/s²; every body's is within a factor of ten of this

Row = tuple[int, list[str]]  # a line's number, and its degree, order, C and S


@dataclass(frozen=True)
class Header:
    gm: float  # km³/s²
    radius: float  # km
    degree: float  # infinite where it is not given
    normalised: bool


def header_and_rows(lines: list[str], gm: float) -> tuple[Header, Iterator[Row]]:
    """`gm` is that of the body, which tells the units of a table that does not name them."""
    starts = {word.lower() for line in lines[:HEADER_LINES] for word in line.split()[:1]}
    if any(word.startswith(("end_of_head", "begin_of_head", "earth_gravity_c")) for word in starts):
        return _icgem(lines)
    if any(word.startswith(("potfield", "recoef")) for word in starts):
        return _cof(lines)
    return _grv(lines) if "refdistance" in starts else _table(lines, gm)


def number(word: str) -> float:
    with about("a value "):
        return parse_number(word, ".")


def _table(lines: list[str], expected: float) -> tuple[Header, Iterator[Row]]:
    """A PDS table (SHADR), or Tudat's form of one.

    The first line has the radius and GM, in either order. In a PDS table GM's sigma, the degree,
    the order and the normalisation follow.
    """
    rows = ((n, s.replace(",", " ").split()) for n, s in enumerate(lines, 1) if s.strip())
    _, words = next(rows, (0, list[str]()))
    values = [number(word) for word in words if re.fullmatch(r"[-+]?\.?\d[-+.\dEeDd]*", word)]
    if not (len(values) == 2 or len(values) >= 6) or min(values[:2]) <= 0:
        raise InputError(
            "does not begin with a GM and a radius, and is no other format that is known; give a "
            "PDS table (SHADR), an ICGEM file, GMAT's .cof, STK's .grv or one of Tudat's tables"
        )
    degree, state = (values[3], values[5]) if len(values) > 2 else (math.inf, 1)
    if state not in (0, 1):
        raise InputError(f"has the normalisation {state:g}; give a file with 0 or 1")
    gm, radius = min(
        (values[:2], values[1::-1]),
        key=lambda pair: abs(math.log(pair[0]) - 3 * math.log(pair[1]) - math.log(USUAL_DENSITY)),
    )
    unit = min((1.0, 1e3), key=lambda unit: abs(math.log(gm) - math.log(expected * unit**3)))
    return Header(gm / unit**3, radius / unit, degree, state == 1), rows


def _cof(lines: list[str]) -> tuple[Header, Iterator[Row]]:
    """GMAT's. Its columns are fixed, and no blank parts one number from the next."""
    numbered = list(enumerate((line.strip().upper() for line in lines), 1))
    first, head = next(((n, s) for n, s in numbered if s.startswith("POTFIELD")), (0, ""))
    if not first:
        raise InputError("has no POTFIELD line, which gives GM and the radius; copy it again")
    with about(f"line {first}: "):
        if len(words := _columns(head)) != 6:
            raise InputError(f"is not a whole POTFIELD line, {TRUNCATED}")
        degree, _, _, gm, radius, normalised = map(number, words)
    terms = ((n, _columns(line)) for n, line in numbered if line.startswith("RECOEF"))
    rows = (
        (n, [*words, "0"] if words[1:2] == ["0"] and len(words) == 3 else words)
        for n, words in terms
    )
    return Header(gm / 1e9, radius / 1e3, degree, normalised > 0), rows


def _columns(line: str) -> list[str]:
    """What follows the keyword: a degree and an order of three characters each, and numbers."""
    return [
        line[8:11].strip(),
        line[11:14].strip(),
        *re.sub(r"(?<=\d)(?=[-+])", " ", line[14:]).split(),
    ]


def _grv(lines: list[str]) -> tuple[Header, Iterator[Row]]:
    """STK's, which GMAT reads too. Its tides are left out."""
    split = [
        (n, words) for n, s in enumerate(lines, 1) if (words := s.lower().partition("#")[0].split())
    ]
    begin = next((i for i, (_, words) in enumerate(split) if words == ["begin", "coefficients"]), 0)
    if not begin:
        raise InputError(f"has no BEGIN Coefficients, {TRUNCATED}")
    keys = {words[0]: words[1] for _, words in reversed(split[:begin]) if len(words) > 1}
    gm, radius, degree = _values(keys, "gm", "refdistance", "degree")
    end = next((i for i in range(begin, len(split)) if split[i][1][0] == "end"), len(split))
    header = Header(gm / 1e9, radius / 1e3, degree, keys.get("normalized", "yes") == "yes")
    return header, iter(split[begin + 1 : end])


def _icgem(lines: list[str]) -> tuple[Header, Iterator[Row]]:
    """Terms that vary in time are taken at their reference epoch."""
    starts = [line.strip()[:13].lower() for line in lines[:HEADER_LINES]]
    end = next((n for n, start in enumerate(starts) if start.startswith("end_of_head")), None)
    if end is None:
        raise InputError(f"has no end_of_head, {TRUNCATED}")
    begin = starts.index("begin_of_head") if "begin_of_head" in starts else 0
    pairs = [line.lower().split() for line in lines[begin:end]]
    keys = {words[0].removeprefix("earth_"): words[1] for words in pairs if len(words) > 1}
    if keys.get("format") == "icgem2.0":
        raise InputError(
            "is in format icgem2.0, which has a field for each span; give a static one"
        )
    gm, radius, degree = _values(keys, "gravity_constant", "radius", "max_degree")
    norm = keys.get("norm", "fully_normalized")
    if norm not in ("fully_normalized", "unnormalized"):
        raise InputError(f"norm is {quoted(norm)}; give fully_normalized or unnormalized")
    split = enumerate(map(str.split, lines[end + 1 :]), end + 2)
    rows = ((n, words[1:]) for n, words in split if words and words[0].lower() in ("gfc", "gfct"))
    return Header(gm / 1e9, radius / 1e3, degree, norm[0] == "f"), rows


def _values(keys: dict[str, str], *names: str) -> Iterator[float]:
    for name in names:
        if name not in keys:
            raise InputError(f"has no {name} in its header; add it")
        with about(f"{name}: "):
            value = number(keys[name])
        yield value
