"""The fields of an Orbit Parameter Message, made fit for the CCSDS library.

The library checks the message's structure. On its own it keeps the last of two values for a
keyword, passes over XML elements and attributes that it does not know, and refuses metres, so
both forms are first reduced here to one keyword, one value and the standard's units.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

from ground.errors import InputError
from ground.reading.text import number_readings, parse_number, plain, quoted
from ground.reading.units import unit_scale

AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE = {f"C{AXES[i]}_{AXES[j]}": (i, j) for i in range(6) for j in range(i + 1)}
_UNITS = (
    {axis: "km/s" if "DOT" in axis else "km" for axis in AXES}
    | {key: ("km**2", "km**2/s", "km**2/s**2")[key.count("DOT")] for key in COVARIANCE}
    | {"GM": "km**3/s**2"}
)
_LARGEST = 1e30  # beyond any orbit, and safe to square
_NEVER_EMPTY = ("REF_FRAME", "COV_REF_FRAME", "EPOCH")
_FREE_TEXT = ("COMMENT", "USER_DEFINED")


@dataclass(frozen=True)
class _Field:
    line: int
    keyword: str
    value: str
    unit: str


def parse(text: str) -> Any:
    """The library's message for a KVN or XML text."""
    import ccsds_ndm

    text = plain(text)
    fields = list(_xml_fields(text) if text.lstrip().startswith("<") else _kvn_fields(text))
    if not fields or fields[0].keyword != "CCSDS_OPM_VERS":
        raise InputError("does not begin with CCSDS_OPM_VERS; give an Orbit Parameter Message")
    _refuse_unusable(fields)
    try:
        return ccsds_ndm.Opm.from_str("".join(map(_standard_line, fields)), format="kvn")
    except InputError:
        raise
    except ValueError as error:
        reason = " ".join(str(error).split())
        if (place := re.search(r"at line (\d+)", reason)) and int(place[1]) <= len(fields):
            field = fields[int(place[1]) - 1]
            raise InputError(
                f"line {field.line}: {quoted(f'{field.keyword} = {field.value}')} is unknown, "
                "malformed or out of place; follow the keywords and order of CCSDS 502.0"
            ) from None
        raise InputError(f"{reason[:200]}; check its spelling and place by CCSDS 502.0") from None


def _refuse_unusable(fields: list[_Field]) -> None:
    seen: dict[str, int] = {}
    for field in fields:
        if field.keyword.startswith("MAN_"):
            raise InputError(
                f"line {field.line}: the message plans a manoeuvre ({field.keyword}), which the "
                "design would not fly; give the state after it, or delete the MAN_ lines"
            )
        if field.keyword in seen:
            raise InputError(
                f"line {field.line}: {field.keyword} is also given on line {seen[field.keyword]}; "
                "keep one message, with one value for each keyword"
            )
        if field.keyword in _NEVER_EMPTY and not field.value:
            raise InputError(f"line {field.line}: {field.keyword} is empty; give its value")
        seen[field.keyword] = field.line


def _standard_line(field: _Field) -> str:
    value = field.value
    if field.keyword in _UNITS:
        unit, name = _UNITS[field.keyword], field.keyword
        try:
            number = parse_number(value)
            name = f"the unit of {name}"
            number *= unit_scale(field.unit or unit, unit)
        except InputError as error:
            raise InputError(f"line {field.line}: {name} {error}") from None
        if abs(number) > _LARGEST:
            raise InputError(f"line {field.line}: {field.keyword} is too large; check its exponent")
        value = f"{number:.17e}"
    elif "," in number_readings(value):  # a number that is not used, but must parse
        value = value.replace(",", ".")
    return f"{field.keyword} = {value}\n"


def _kvn_fields(text: str) -> Iterator[_Field]:
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.upper().startswith(_FREE_TEXT):
            continue
        keyword, equals, rest = line.partition("=")
        if not equals or not keyword.strip().isidentifier():
            raise InputError(
                f"line {number}: {quoted(line)} is not KEYWORD = value, as in an Orbit Parameter "
                "Message; begin a remark with COMMENT"
            )
        value, unit = rest, ""
        if rest.endswith("]") and "[" in rest:
            value, _, unit = rest[:-1].rpartition("[")
        yield _Field(number, keyword.strip().upper(), value.strip(), unit.strip())


def _xml_fields(text: str) -> list[_Field]:
    """The root's version, then each element that holds a value."""
    parser = expat.ParserCreate()
    body = text.lstrip()  # XML allows nothing before its declaration
    skipped = text.count("\n", 0, len(text) - len(body))
    fields: list[_Field] = []
    open_elements: list[tuple[int, dict[str, str], list[str]]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        attributes = {name.lower(): value.strip() for name, value in attributes.items()}
        open_elements.append((line, attributes, []))
        if tag.rpartition(":")[2].lower() == "opm":
            fields.append(_Field(line, "CCSDS_OPM_VERS", attributes.get("version", ""), ""))

    def end(tag: str) -> None:
        line, attributes, pieces = open_elements.pop()
        name, value = tag.rpartition(":")[2], " ".join("".join(pieces).split())
        keyword = name.upper()
        if keyword in _UNITS and (unknown := attributes.keys() - {"units"}):
            raise InputError(
                f'line {line}: {name} has the attribute {quoted(min(unknown))}; use only "units"'
            )
        if (value or keyword in _NEVER_EMPTY) and not keyword.startswith(_FREE_TEXT):
            fields.append(_Field(line, keyword, value, attributes.get("units", "")))

    def refuse_doctype(*_: object) -> None:
        raise InputError("has a DOCTYPE, whose entities are not expanded; delete it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda piece: open_elements[-1][2].append(piece)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno + skipped}: the XML is broken ({expat.ErrorString(error.code)}); "
            "mend it or export the message again"
        ) from None
    return fields
