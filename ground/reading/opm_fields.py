"""The keywords and values of a message of one state (OPM or OMM), from its KVN or its XML form.

A CCSDS library checks every field, so a blemish in one that is never used would refuse the file,
while it keeps the last of two values and passes over XML that it does not know. Here only the
fields that a design uses are checked, and those strictly.
"""

import difflib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ground.errors import InputError, about
from ground.reading.ccsds_xml import is_xml, tags
from ground.reading.text import parse_number, plain, quoted
from ground.reading.units import unit_scale

AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE = {f"C{AXES[i]}_{AXES[j]}": (i, j) for i in range(6) for j in range(i + 1)}
STATE_UNITS = {axis: "km/s" if "DOT" in axis else "km" for axis in AXES} | {
    key: ("km**2", "km**2/s", "km**2/s**2")[key.count("DOT")] for key in COVARIANCE
}
_UNITS = (
    STATE_UNITS
    | {"GM": "km**3/s**2", "MEAN_MOTION": "rev/day", "ECCENTRICITY": "", "BSTAR": ""}
    | {"EPHEMERIS_TYPE": ""}
    | dict.fromkeys(("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), "deg")
)
_USED = {
    *("CCSDS_OPM_VERS", "CCSDS_OMM_VERS", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH"),
    *("TIME_SYSTEM", "EPOCH", "COV_REF_FRAME", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT", *_UNITS),
}
# A keyword that is not the standard's, but may be meant to change how the numbers are read.
_SUSPECT = re.compile(r"COV.*|C[XYZ]_.*|.*(FRAME|UNIT).*")
_FREE_TEXT = ("COMMENT", "USER_DEFINED")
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
        if not (self.unit and (standard := _UNITS[self.keyword])):
            return 1.0
        with about(f"line {self.line}: the unit of {self.keyword} "):
            return unit_scale(self.unit, standard)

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

    def __init__(self, fields: Iterable[Field], kind: str) -> None:
        """`kind` is "OPM" or "OMM"."""
        self._all = list(fields)
        if (version := f"CCSDS_{kind}_VERS") not in self:
            raise InputError(f"does not begin with {version}; add it")
        self._single(version)
        if manoeuvre := next((f for f in self._all if f.keyword.startswith("MAN_")), None):
            raise InputError(
                f"line {manoeuvre.line}: the message plans a manoeuvre ({manoeuvre.keyword}), "
                "which the design would not fly; give the state after it, or delete the MAN_ lines"
            )

    @classmethod
    def of(cls, text: str, kind: str) -> "Fields":
        text = plain(text)
        return cls(_xml_fields(text) if is_xml(text) else _kvn_fields(text), kind)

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
                f"{keyword} is missing; {hint or 'the file may be truncated, so export it again'}"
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
                f"line {number}: {quoted(line)} is not KEYWORD = value; keep each value on its "
                "keyword's line, and begin a remark with COMMENT"
            )
        elif (word := re.match(r"\W*(\w*)", line.upper())) and word[1] in _USED:
            yield Field(number, word[1], "", fault="is not written KEYWORD = value; mend the line")
        # Any other line is a title, a wrapped remark or a marker such as META_START.


def _xml_fields(text: str) -> Iterator[Field]:
    """The root's version, then each element that holds a value."""
    for line, keyword, attributes, value in tags(text):
        if value is None:
            if keyword in ("OPM", "OMM"):
                yield Field(line, f"CCSDS_{keyword}_VERS", attributes.get("version", ""))
        elif (value or keyword in _USED) and not keyword.startswith(_FREE_TEXT):
            fault = ""
            if keyword in _UNITS and (unknown := attributes.keys() - {"units"}):
                fault = f'has the attribute {quoted(min(unknown))}; use only "units"'
            yield Field(line, keyword, value, attributes.get("units", ""), fault)
