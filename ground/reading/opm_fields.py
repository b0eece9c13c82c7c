"""The keywords and values of an Orbit Parameter Message, from its KVN or its XML form.

A CCSDS library checks every field, so a blemish in one that is never used would refuse the file,
while it keeps the last of two values and passes over XML that it does not know. Here only the
fields that a design uses are checked, and those strictly.
"""

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.parsers import expat

from ground.errors import InputError, about
from ground.reading.text import parse_number, plain, quoted
from ground.reading.units import unit_scale

AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE = {f"C{AXES[i]}_{AXES[j]}": (i, j) for i in range(6) for j in range(i + 1)}
_UNITS = (
    {axis: "km/s" if "DOT" in axis else "km" for axis in AXES}
    | {key: ("km**2", "km**2/s", "km**2/s**2")[key.count("DOT")] for key in COVARIANCE}
    | {"GM": "km**3/s**2"}
)
_VERSION = "CCSDS_OPM_VERS"
_USED = {
    *(_VERSION, "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM", "EPOCH"),
    *("COV_REF_FRAME", *_UNITS),
}
# A keyword that is not the standard's, but may be meant to change how the numbers are read.
_SUSPECT = re.compile(r"COV.*|C[XYZ]_.*|.*(FRAME|UNIT).*")
_FREE_TEXT = ("COMMENT", "USER_DEFINED")
_OTHER_MESSAGES = {
    "OEM": "an ephemeris (OEM), which belongs in [reference] as oem",
    "OMM": "a message of mean elements (OMM), which holds no state vector",
    "OCM": "an Orbit Comprehensive Message (OCM)",
    "CDM": "a Conjunction Data Message (CDM)",
    "TDM": "a Tracking Data Message (TDM)",
    "APM": "an Attitude Parameter Message (APM)",
    "AEM": "an attitude ephemeris (AEM)",
}
_LARGEST = 1e30  # beyond any orbit, and safe to square


@dataclass(frozen=True)
class Field:
    """One keyword of a message, as it was written."""

    line: int
    keyword: str  # upper case
    value: str
    unit: str = ""
    fault: str = ""  # what is wrong with its form, which matters only if it is used

    @property
    def scale(self) -> float:
        """How many of the standard's unit make one of the field's."""
        standard = _UNITS[self.keyword]
        with about(f"line {self.line}: the unit of {self.keyword} "):
            return unit_scale(self.unit or standard, standard)

    @property
    def number(self) -> float:
        """The value in the standard's unit."""
        with about(f"line {self.line}: {self.keyword} "):
            number = parse_number(self.value)
        if abs(number := number * self.scale) > _LARGEST:
            raise InputError(f"line {self.line}: {self.keyword} is too large; check its exponent")
        return number


class Fields:
    """The fields of one message. Each is checked when it is asked for."""

    def __init__(self, text: str) -> None:
        text = plain(text)
        self._all: list[Field] = []
        for field in _xml_fields(text) if text.lstrip().startswith("<") else _kvn_fields(text):
            _refuse_other_messages(field)
            self._all.append(field)
        if _VERSION not in self:
            raise InputError(f"does not begin with {_VERSION}; give an Orbit Parameter Message")
        self._single(_VERSION)
        if manoeuvre := next((f for f in self._all if f.keyword.startswith("MAN_")), None):
            raise InputError(
                f"line {manoeuvre.line}: the message plans a manoeuvre ({manoeuvre.keyword}), "
                "which the design would not fly; give the state after it, or delete the MAN_ lines"
            )

    def __contains__(self, keyword: str) -> bool:
        return any(field.keyword == keyword for field in self._all)

    def __getitem__(self, keyword: str) -> Field:
        if keyword not in self:
            strays = {f.keyword: f.line for f in self._all if f.keyword not in _USED}
            close = difflib.get_close_matches(keyword, strays, n=1, cutoff=0.7)
            hint = (
                f"line {strays[close[0]]} has {quoted(close[0])}, so correct that" if close else ""
            )
            raise InputError(
                f"{keyword} is missing; {hint or 'add it, or export the message again'}"
            )
        field = self._single(keyword)
        if field.fault or not field.value:
            raise InputError(
                f"line {field.line}: {keyword} {field.fault or 'is empty; give its value'}"
            )
        return field

    def optional(self, keyword: str) -> Field | None:
        """The field, unless it is absent or has been left empty."""
        given = (f for f in self._all if f.keyword == keyword and (f.value or f.fault))
        return self[keyword] if any(given) else None

    def refuse_suspects(self, covariance: bool) -> None:
        """Refuse an unknown keyword that seems to bear on the covariance, or else on the state."""
        for field in self._all:
            keyword = field.keyword
            suspect = keyword not in _USED and _SUSPECT.fullmatch(keyword)
            if suspect and keyword.startswith("C") == covariance:
                raise InputError(
                    f"line {field.line}: {quoted(f'{keyword} = {field.value}')} is unknown, and "
                    "may bear on the numbers; use the keywords of CCSDS 502.0"
                )

    def _single(self, keyword: str) -> Field:
        first, *others = (field for field in self._all if field.keyword == keyword)
        if others:
            raise InputError(
                f"line {others[0].line}: {keyword} is also given on line {first.line}; "
                "keep one message, with one value for each keyword"
            )
        return first


def _refuse_other_messages(field: Field) -> None:
    kind = re.fullmatch(r"CCSDS_(\w+)_VERS", field.keyword)
    if kind and field.keyword != _VERSION:
        other = _OTHER_MESSAGES.get(kind[1], f"another kind of message ({quoted(kind[1])})")
        raise InputError(f"is {other}; give an Orbit Parameter Message here")


def _kvn_fields(text: str) -> Iterator[Field]:
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.upper().startswith(_FREE_TEXT):
            continue
        keyword, equals, rest = line.partition("=")
        if equals and keyword.strip().isidentifier():
            value, unit = rest, ""
            if rest.endswith("]") and "[" in rest:
                value, _, unit = rest[:-1].rpartition("[")
            yield Field(number, keyword.strip().upper(), value.strip(), unit.strip())
        elif re.match(r"[-+.\d\[]|[eE][-+\d]", line):
            raise InputError(
                f"line {number}: {quoted(line)} is not KEYWORD = value, as in an Orbit Parameter "
                "Message; keep each value on its keyword's line, and begin a remark with COMMENT"
            )
        elif (word := re.match(r"\W*(\w*)", line.upper())) and word[1] in _USED:
            yield Field(number, word[1], "", fault="is not written KEYWORD = value; mend the line")
        # Any other line is a title, a wrapped remark or a marker such as META_START.


def _xml_fields(text: str) -> list[Field]:
    """The root's version, then each element that holds a value."""
    parser = expat.ParserCreate()
    body = text.lstrip()  # XML allows nothing before its declaration
    skipped = text.count("\n", 0, len(text) - len(body))
    fields: list[Field] = []
    open_elements: list[tuple[int, dict[str, str], list[str]]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        line, name = parser.CurrentLineNumber + skipped, tag.rpartition(":")[2].upper()
        attributes = {key.lower(): value.strip() for key, value in attributes.items()}
        open_elements.append((line, attributes, []))
        if name in ("OPM", *_OTHER_MESSAGES):
            fields.append(Field(line, f"CCSDS_{name}_VERS", attributes.get("version", "")))

    def end(tag: str) -> None:
        line, attributes, pieces = open_elements.pop()
        keyword, value = tag.rpartition(":")[2].upper(), " ".join("".join(pieces).split())
        fault = ""
        if keyword in _UNITS and (unknown := attributes.keys() - {"units"}):
            fault = f'has the attribute {quoted(min(unknown))}; use only "units"'
        if (value or keyword in _USED) and not keyword.startswith(_FREE_TEXT):
            fields.append(Field(line, keyword, value, attributes.get("units", ""), fault))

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
