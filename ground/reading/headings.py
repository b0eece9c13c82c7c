"""Which axis the heading of a column names, and in what unit, in a file or in Python."""

import re
from collections.abc import Sequence
from contextlib import suppress

from ground.errors import InputError, about
from ground.reading.text import quoted
from ground.reading.units import is_known, unit_scale

_LONGEST = 100
_HEADING = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\)|(?:\s+in\s+|\s*[/,]\s*|\s+)(.+))?", re.DOTALL)
_WEIGHTS = re.compile(r"(?i)w|wt|weights?|prob(ability)?")
_NO_UNIT = ("-", "nd")  # as written for a nondimensional axis


def heading(cell: str, names: Sequence[str]) -> tuple[str, str]:
    """The name that a heading stands for, or "", and the unit that it gives."""
    cell = cell.lstrip("# ")[:_LONGEST]
    parts = _HEADING.fullmatch(cell)
    assert parts is not None
    splits = [(cell, ""), (parts[1], (parts[2] or parts[3] or parts[4] or "").strip())]
    for joint in reversed(list(re.finditer(r"_+|\.+", cell))):  # vx_km_s, or R's vx..km.s.
        suffix = cell[joint.end() :].rstrip("._")
        if ("_" in joint[0] and "_" not in suffix) or any(map(is_known, _spellings(suffix))):
            splits.append((cell[: joint.start()], suffix))
    for label, unit in splits:
        alike = [name for name in names if _key(name) == _key(label)]
        if label in names or len(alike) == 1:
            return label if label in names else alike[0], unit
    return "", ""


def columns_of(cells: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each name stands among the headings."""
    found = [heading(cell, names)[0] for cell in cells]
    if missing := [name for name in names if name not in found]:
        raise InputError(no_column(missing, names))
    for cell, name in zip(cells, found, strict=True):
        if name and found.count(name) > 1:
            twins = [quoted(cells[index]) for index, same in enumerate(found) if same == name]
            raise InputError(f"{' and '.join(twins[:2])} may each be {name}; rename one")
        if not name and _WEIGHTS.fullmatch(cell):
            raise InputError(
                f"the column {quoted(cell)} seems to hold weights, but all samples count alike; "
                "resample by weight, and delete or rename the column"
            )
        if not name and cell.casefold() in ("unit", "units"):
            raise InputError(
                f"the column {quoted(cell)} is not read; put each unit in its heading, as in "
                f'"{names[0]} [m]", and delete or rename the column'
            )
    return [found.index(name) for name in names]


def no_column(missing: Sequence[str], names: Sequence[str]) -> str:
    """The message for headings that lack some names."""
    return (
        f"the header has no column {', '.join(missing)}; "
        f'name the columns {", ".join(names)}, with any unit as in "{names[0]} [m]"'
    )


def column_scales(
    names: Sequence[str], given: Sequence[str], units: Sequence[str], bare: Sequence[float]
) -> list[float]:
    """How many of `units` make one of those `given`. A column without a unit stands for `bare`."""
    scales = []
    for name, found, unit, usual in zip(names, given, units, bare, strict=True):
        unstated = not found or (not unit and found.lower() in _NO_UNIT)
        with about(f"the unit of {name} "):
            scales.append(usual if unstated else column_scale(found, unit))
    doubtful = [name for index, name in enumerate(names) if units[index] and not given[index]]
    if doubtful and scales != list(bare):
        raise InputError(
            f"{', '.join(doubtful)} may be in the model's units or in those of the other "
            "columns; give every column its unit"
        )
    return scales


def column_scale(given: str, unit: str) -> float:
    """As `unit_scale`, for a heading that may lack its "/". The axis's dimension settles that."""
    for spelling in _spellings(given):
        with suppress(InputError):
            return unit_scale(spelling, unit)
    return unit_scale(given, unit)


def _spellings(unit: str) -> list[str]:
    """What may be meant by km_s, km_per_s, km.s, N_s, kmps and kms. Each has its own dimension."""
    words = [word for word in re.split(r"[_ ]+|\.+(?!\d)", unit) if word.lower() != "per"]
    joined = re.fullmatch(r"(?i)([a-z]+?)p?(s|sec|h)(2?)", unit)
    return [unit, "/".join(words), " ".join(words)] + (
        ["{}/{}{}".format(*joined.groups())] if joined else []
    )


def _key(label: str) -> str:
    return re.sub(r"^([xyz])dot$", r"v\1", re.sub(r"[_\s]", "", label.casefold()))
