"""Quantities such as "3 m/s".

pint converts and checks dimensions, but never sees a user's text: its parser evaluates
arithmetic, and its full registry is slow to load and reads "Nm" as a yarn count.
"""

import math
import re
from functools import cache
from typing import Any

from ground.errors import InputError
from ground.reading.text import parse_number, plain, quoted

# Each unit's definition, and its spellings in any letter case. An angle is a dimension here, so
# that degrees cannot pass for a ratio nor hertz for radians a second.
_UNITS = {
    "metre": ("[length]", "m meter"),
    "kilometre": ("1e3 * metre", "km kilometer"),
    "centimetre": ("1e-2 * metre", "cm centimeter"),
    "millimetre": ("1e-3 * metre", "mm millimeter"),
    "micrometre": ("1e-6 * metre", "um μm micrometer micron"),
    "nanometre": ("1e-9 * metre", "nanometer"),
    "inch": ("0.0254 * metre", "in inches"),
    "foot": ("0.3048 * metre", "ft feet"),
    "mile": ("1609.344 * metre", "mi"),
    "nautical_mile": ("1852 * metre", "nmi"),
    "astronomical_unit": ("149597870700 * metre", "au"),
    "second": ("[time]", "s sec secs"),
    "millisecond": ("1e-3 * second", "ms msec"),
    "microsecond": ("1e-6 * second", "us μs"),
    "minute": ("60 * second", "min mins"),
    "hour": ("3600 * second", "h hr hrs"),
    "day": ("86400 * second", "d"),
    "week": ("7 * day", "wk"),
    "year": ("365.25 * day", "yr yrs"),
    "hertz": ("1 / second", "Hz"),
    "radian": ("[angle]", "rad rads"),
    "milliradian": ("1e-3 * radian", "mrad"),
    "microradian": ("1e-6 * radian", "urad μrad"),
    "revolution": (f"{math.tau} * radian", "rev revs"),
    "degree": ("revolution / 360", "deg degs ° º"),
    "arcminute": ("degree / 60", "arcmin"),
    "arcsecond": ("degree / 3600", "arcsec"),
    "rpm": ("revolution / minute", ""),
    "kilogram": ("[mass]", "kg"),
    "gram": ("1e-3 * kilogram", "g"),
    "newton": ("kilogram * metre / second ** 2", "N"),
    "kilonewton": ("1e3 * newton", "kN"),
    "millinewton": ("1e-3 * newton", "mN"),
    "micronewton": ("1e-6 * newton", "uN μN"),
    "percent": ("1e-2", "%"),
    "ppm": ("1e-6", ""),
}
_SPELLINGS = {
    spelling.casefold(): name
    for name, (_, others) in _UNITS.items()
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
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺·⋅×", "0123456789-+***")
_WORD = r"[^\W\d]+|[%°]"
_FACTOR = re.compile(
    rf"\s*(?P<operator>[*/.]|)\s*(?:(?P<root>sqrt\s*(?=\()|√)?"
    rf"(?:(?P<word>{_WORD})|\((?P<group>[^()]+)\)))"
    r"(?:(?:\s*\^\s*)?(?P<power>[+-]?\d(?:\.\d+)?)"
    r"|\s*\^\s*[({](?P<above>[+-]?\d(?:\.\d+)?)(?:/(?P<below>[1-9]))?[)}])?"
)


class _UnitError(Exception):
    """A clause on what is wrong with a unit, and its mend."""


def convert(text: str, unit: str) -> float:
    """The value in `unit` ("" for a plain ratio) of a number followed by its unit.

    The error's message continues a sentence that begins with the quantity's name.
    """
    match = _QUANTITY.fullmatch(plain(text).strip()) if len(text) <= _MAX_LENGTH else None
    if not match:
        raise InputError(f"is {quoted(text)}, not a finite number and a unit; {_request(unit)}")
    value = parse_number(match[1]) * _scale(match[2], unit, text)
    if not math.isfinite(value):
        raise InputError(f"is {quoted(text)}, too large a number; check its exponent")
    return value


def unit_scale(given: str, unit: str) -> float:
    """How many of `unit` make one of `given`. Errors are worded as those of `convert`."""
    return _scale(plain(given).strip(), unit, given)


def _scale(given: str, unit: str, text: str) -> float:
    if given == unit:  # also serves a custom model whose units are not in the table
        return 1.0
    try:
        wanted = _quantity(unit)
    except _UnitError:
        raise InputError(f"is {quoted(text)}; give it in {quoted(unit)}") from None
    try:
        found = _quantity(given)
        if found.dimensionality == wanted.dimensionality:
            scale = float(found.m_as(wanted.units))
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
        dimension = _quantity(unit).dimensionality
    except _UnitError:
        return unit
    return next((other for other in _KINDS if _quantity(other).dimensionality == dimension), unit)


def _request(unit: str) -> str:
    example = _example(unit)
    sample = f'"3 {example}"' if example else '0.005 or "0.5 %"'
    return f"give {_KINDS.get(example, 'a quantity')} such as {sample}"


@cache
def _registry() -> Any:
    import pint  # slow to import, and not needed where every unit is already the model's

    registry: Any = pint.UnitRegistry(None)
    for name, (definition, _) in _UNITS.items():
        registry.define(f"{name} = {definition}")
    return registry


def _quantity(unit: str) -> Any:
    """One of the unit, as a pint quantity."""
    rest = unit.replace("**", "^").translate(_SUPERSCRIPTS)
    rest = re.sub(r"(?i)\bper\b", "/", rest)
    rest = re.sub(r"^1\s*(?=/|$)", "", rest).strip()
    product, divided = _registry().Quantity(1.0), False
    while rest:
        factor = _FACTOR.match(rest)
        if not factor or len(unit) > _MAX_LENGTH:
            raise _UnitError("whose unit cannot be read; write one such as km^3/s^2 or m/s^(3/2)")
        if divided and factor["operator"] != "/":
            raise _UnitError("where the reach of the / is unclear; use brackets, as in m/(s*kg)")
        divided = factor["operator"] == "/"
        power = float(factor["power"] or factor["above"] or 1) / int(factor["below"] or 1)
        power *= (-1 if divided else 1) * (0.5 if factor["root"] else 1)
        base = _quantity(factor["group"]) if factor["group"] else _named(factor["word"])
        product, rest = product * base**power, rest[factor.end() :]
    return product


def _named(word: str) -> Any:
    for pattern, meanings in _AMBIGUOUS.items():
        if re.fullmatch(pattern, word):
            raise _UnitError(f"where {quoted(word)} may mean {meanings}")
    if word.casefold() not in _SPELLINGS:
        raise _UnitError(
            f"with the unknown unit {quoted(word)}; use units such as km, m/s, h, deg or %"
        )
    return _registry().Quantity(1.0, _SPELLINGS[word.casefold()])
