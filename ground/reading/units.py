"""Quantities such as "3 m/s".

A unit library would take longer to load than a small design takes to solve, would evaluate any
arithmetic in a user's text, and would read "Nm" as a yarn count. The tests compare with pint.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from ground.errors import InputError
from ground.reading.text import parse_number, plain, quoted

# An angle is a dimension here, so that degrees cannot pass for a ratio nor hertz for rad/s.
_BASES = ("metre", "second", "radian", "kilogram")
# Each unit as a multiple of another, and its spellings in any letter case.
_UNITS: dict[str, tuple[float, str, str]] = {
    "metre": (1, "metre", "m meter"),
    "kilometre": (1e3, "metre", "km kilometer"),
    "centimetre": (1e-2, "metre", "cm centimeter"),
    "millimetre": (1e-3, "metre", "mm millimeter"),
    "micrometre": (1e-6, "metre", "um μm micrometer micron"),
    "nanometre": (1e-9, "metre", "nanometer"),
    "inch": (0.0254, "metre", "in inches"),
    "foot": (0.3048, "metre", "ft feet"),
    "mile": (1609.344, "metre", "mi"),
    "nautical_mile": (1852, "metre", "nmi"),
    "astronomical_unit": (149597870700, "metre", "au"),
    "second": (1, "second", "s sec secs"),
    "millisecond": (1e-3, "second", "ms msec"),
    "microsecond": (1e-6, "second", "us μs"),
    "nanosecond": (1e-9, "second", "ns"),
    "minute": (60, "second", "min mins"),
    "hour": (3600, "second", "h hr hrs"),
    "day": (86400, "second", "d"),
    "week": (7, "day", "wk"),
    "year": (365.25, "day", "yr yrs"),
    "hertz": (1, "1/second", "Hz"),
    "radian": (1, "radian", "rad rads"),
    "milliradian": (1e-3, "radian", "mrad"),
    "microradian": (1e-6, "radian", "urad μrad"),
    "revolution": (math.tau, "radian", "rev revs turn cycle"),
    "degree": (1 / 360, "revolution", "deg degs ° º"),
    "arcminute": (1 / 60, "degree", "arcmin"),
    "arcsecond": (1 / 3600, "degree", "arcsec"),
    "rpm": (1, "revolution/minute", ""),
    "kilogram": (1, "kilogram", "kg"),
    "gram": (1e-3, "kilogram", "g"),
    "newton": (1, "kilogram*metre/second^2", "N"),
    "kilonewton": (1e3, "newton", "kN"),
    "millinewton": (1e-3, "newton", "mN"),
    "micronewton": (1e-6, "newton", "uN μN"),
    "percent": (1e-2, "", "%"),
    "ppm": (1e-6, "", ""),
}
_SPELLINGS = {
    spelling.casefold(): name
    for name, (*_, others) in _UNITS.items()
    for spelling in (name, f"{name}s", *others.split(), *(f"{s}s" for s in others.split() if s[4:]))
}
# Spellings in which a capital or a trade's habit changes the value.
_AMBIGUOUS = {
    "M[mM]": "millimetres or megametres; write mm or km",
    "M[sS]": "milliseconds or megaseconds; write ms or s",
    "M[nN]|mn": "millinewtons, meganewtons or minutes; write mN, N or min",
    "[nN][mM]": "nanometres, nautical miles or newton metres; write nanometre, nmi or N*m",
    "kn": "knots or kilonewtons; write m/s or kN",
    "G": "grams or gravities; write kg or m/s^2",
}
# What to call a dimension, by a unit that has it and that a message can suggest.
_KINDS = {
    "": "a plain ratio",
    "km": "a length",
    "m/s": "a speed",
    "mm/s^2": "an acceleration",
    "h": "a time",
    "deg": "an angle",
    "deg/s": "an angular rate",
    "1/s": "a frequency",
    "kg": "a mass",
    "N": "a force",
    "km^3/s^2": "a gravitational parameter",
    "mm/s^1.5": "an acceleration noise density",
}

_MAX_LENGTH = 100
_QUANTITY = re.compile(
    r"([+-]?[\d.,'’_]+(?: \d{3}(?!\d)[\d.,]*)*(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺·⋅×", "0123456789-+***")
_WORD = r"[^\W\d]+|[%°]"
_FACTOR = re.compile(
    rf"\s*(?P<operator>[*/.]|)\s*(?:(?P<root>sqrt\s*(?=\()|√)?"
    rf"(?:(?P<word>{_WORD})|\((?P<group>[^()]+)\)))"
    r"(?:(?:\s*\^\s*)?(?P<power>[+-]?\d(?:\.\d+)?)"
    r"|\s*\^\s*[({](?P<above>[+-]?\d(?:\.\d+)?)(?:/(?P<below>[1-9]))?[)}])?"
)


@dataclass(frozen=True)
class _Measure:
    """A unit in terms of `_BASES`."""

    size: float = 1.0
    dimension: tuple[Fraction, ...] = (Fraction(0),) * len(_BASES)  # the power of each

    def times(self, other: "_Measure", power: Fraction) -> "_Measure":
        """This unit times a power of another."""
        powers = zip(self.dimension, other.dimension, strict=True)
        if not 0 < (size := self.size * other.size ** float(power)) < math.inf:
            raise OverflowError
        return _Measure(size, tuple(mine + power * theirs for mine, theirs in powers))


class _UnitError(Exception):
    """A clause on what is wrong with a unit, and its mend."""


def convert(text: str, unit: str) -> float:
    """The value in `unit` ("" for a plain ratio) of a number followed by its unit.

    The error's message continues a sentence that begins with the quantity's name.
    """
    match = _QUANTITY.fullmatch(plain(text).strip()) if len(text) <= _MAX_LENGTH else None
    if not match:
        raise InputError(f"is {quoted(text)}, not a finite number and a unit; {_request(unit)}")
    if _DATE.match(match[0]):
        raise InputError(f"is {quoted(text)}, a date; {_request(unit)}")
    value = parse_number(match[1]) * _scale(match[2], unit, text)
    if not math.isfinite(value):
        raise InputError(f"is {quoted(text)}, too large a number; check its exponent")
    return value


def unit_scale(given: str, unit: str) -> float:
    """How many of `unit` make one of `given`. Errors are worded as those of `convert`."""
    return _scale(plain(given).strip(), unit, given)


def is_known(unit: str) -> bool:
    """Whether the text is a unit of any kind that can be converted."""
    try:
        _measure(plain(unit).strip())
    except (_UnitError, OverflowError):
        return False
    return True


def _scale(given: str, unit: str, text: str) -> float:
    if given == unit:  # also serves a custom model whose units are not in the table
        return 1.0
    try:
        wanted = _measure(unit)
    except (_UnitError, OverflowError):
        raise InputError(f"is {quoted(text)}; give it in {quoted(unit)}") from None
    try:
        found = _measure(given)
        if found.dimension == wanted.dimension:
            scale = found.size / wanted.size
            if not 0 < scale < math.inf:
                raise OverflowError
            return scale
    except _UnitError as error:
        raise InputError(f"is {quoted(text)}, {error}") from None
    except OverflowError:
        raise InputError(f"is {quoted(text)}, out of range; {_request(unit)}") from None
    kind = _KINDS.get(_example(given), "another kind of quantity") if given else "without a unit"
    raise InputError(f"is {quoted(text)}, {kind}; {_request(unit)}")


def _example(unit: str) -> str:
    """The customary unit of the same dimension, or else the unit itself."""
    try:
        dimension = _measure(unit).dimension
    except (_UnitError, OverflowError):
        return unit
    return next((other for other in _KINDS if _measure(other).dimension == dimension), unit)


def _request(unit: str) -> str:
    example = _example(unit)
    sample = f'"3 {example}"' if example else '0.005 or "0.5 %"'
    return f"give {_KINDS.get(example, 'a quantity')} such as {sample}"


@lru_cache(maxsize=256)
def _measure(unit: str) -> _Measure:
    rest = unit.replace("**", "^").translate(_SUPERSCRIPTS)
    rest = re.sub(r"(?i)\bper\b", "/", rest)
    rest = re.sub(r"^1\s*(?=/|$)", "", rest).strip()
    product, divided = _Measure(), False
    while rest:
        factor = _FACTOR.match(rest)
        if not factor or len(unit) > _MAX_LENGTH:
            raise _UnitError("whose unit cannot be read; write one such as km^3/s^2 or m/s^(3/2)")
        if divided and factor["operator"] != "/":
            raise _UnitError("where the reach of the / is unclear; use brackets, as in m/(s*kg)")
        divided = factor["operator"] == "/"
        power = Fraction(factor["power"] or factor["above"] or 1) / int(factor["below"] or 1)
        power *= Fraction(-1 if divided else 1, 2 if factor["root"] else 1)
        base = _measure(factor["group"]) if factor["group"] else _named(factor["word"])
        product, rest = product.times(base, power), rest[factor.end() :]
    return product


def _named(word: str) -> _Measure:
    for pattern, meanings in _AMBIGUOUS.items():
        if re.fullmatch(pattern, word):
            raise _UnitError(f"where {quoted(word)} may mean {meanings}")
    if word.casefold() not in _SPELLINGS:
        raise _UnitError(
            f"with the unknown unit {quoted(word)}; use units such as km, m/s, h, deg or %"
        )
    name = _SPELLINGS[word.casefold()]
    if name in _BASES:
        return _Measure(1.0, tuple(Fraction(base == name) for base in _BASES))
    multiple, other, _ = _UNITS[name]
    return _Measure(multiple).times(_measure(other), Fraction(1))
