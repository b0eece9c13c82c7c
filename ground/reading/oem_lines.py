"""An Orbit Ephemeris Message in either form, as numbered lines of the keyword form."""

import re
from xml.parsers import expat

from ground.errors import InputError, about
from ground.reading.text import parse_number, plain, quoted
from ground.reading.units import unit_scale

Line = tuple[int, str]  # where it stands in the file, and its text

_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_ROWS = [[f"C{row}_{column}" for column in _AXES[: i + 1]] for i, row in enumerate(_AXES)]
_UNITS = {axis: "km/s" if "DOT" in axis else "km" for axis in _AXES} | {
    key: ("km**2", "km**2/s", "km**2/s**2")[key.count("DOT")] for row in _ROWS for key in row
}
_CUT_SHORT = "so the file is truncated; copy or export it again"
_SHORTER_BY = 3  # digits that a last number must lack, against all before it, to count as cut


def numbered_lines(text: str) -> list[Line]:
    """The lines that are neither blank nor comments, in upper case."""
    text = plain(text)
    if text.lstrip().startswith("<"):
        return _XmlReader(text).lines
    stripped = enumerate(map(str.strip, text.upper().split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and line[:7] != "COMMENT"]
    if len(lines) > 1 and lines[-1][0] == text.count("\n") + 1 and lines[-1][1][0].isdigit():
        _refuse_cut_row(lines)
    return lines


def _refuse_cut_row(lines: list[Line]) -> None:
    """A last row of states without a line end may have lost the end of its last number."""
    number, last = lines[-1][0], lines[-1][1].split()
    rows = [line.split() for _, line in lines[-50:-1] if re.match(r"\d{4}-", line)]
    digits = min((len(row[-1]) for row in rows), default=0)
    if len(last) < (len(rows[-1]) if rows else 7) or len(last[-1]) <= digits - _SHORTER_BY:
        raise InputError(f"line {number} stops in the middle of its data, {_CUT_SHORT}")


class _XmlReader:
    """Writes the lines as the elements close. Values in other units are converted."""

    def __init__(self, text: str) -> None:
        self.lines: list[Line] = []
        self._parser = parser = expat.ParserCreate()
        body = text.lstrip()  # XML allows nothing before its declaration
        self._skipped = text.count("\n", 0, len(text) - len(body))
        self._pieces: list[str] = []
        self._unit = ""
        self._values: dict[str, str] | None = None  # of the state or covariance that is open
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._pieces.append
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        fed = False
        try:
            parser.Parse(body, False)
            fed = True
            parser.Parse("", True)
        except expat.ExpatError as error:
            broken = f"is broken ({expat.ErrorString(error.code)}); mend it or export it again"
            fault = f"stops before its closing tag, {_CUT_SHORT}" if fed else broken
            raise InputError(f"line {error.lineno + self._skipped}: the XML {fault}") from None

    @property
    def _number(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped

    def _write(self, *texts: str) -> None:
        self.lines += [(self._number, text) for text in texts]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].upper()
        self._pieces.clear()
        self._unit = attributes.get("units", "").strip()
        if name == "OEM":
            self._write(f"CCSDS_OEM_VERS = {attributes.get('version', '')}")
        elif name == "METADATA":
            self._write("META_START")
        elif name in ("STATEVECTOR", "COVARIANCEMATRIX"):
            self._values = {}

    def _end(self, tag: str) -> None:
        name, value = tag.rpartition(":")[2].upper(), " ".join("".join(self._pieces).split())
        self._pieces.clear()
        if name == "METADATA":
            self._write("META_STOP")
        elif name == "STATEVECTOR":
            self._write(self._joined("EPOCH", *_AXES))
            self._values = None
        elif name == "COVARIANCEMATRIX":
            self._write("COVARIANCE_START", f"EPOCH = {self._joined('EPOCH')}")
            if frame := (self._values or {}).get("COV_REF_FRAME"):
                self._write(f"COV_REF_FRAME = {frame}")
            self._write(*(self._joined(*row) for row in _ROWS), "COVARIANCE_STOP")
            self._values = None
        elif value and name != "COMMENT":
            self._keep(name, value.upper())

    def _keep(self, name: str, value: str) -> None:
        if self._values is None:
            self._write(f"{name} = {value}")
            return
        if name in self._values:
            raise InputError(f"line {self._number}: {name} is given twice; keep one")
        if name in _UNITS and self._unit not in ("", _UNITS[name]):
            with about(f"line {self._number}: {name} "):
                value = f"{parse_number(value) * unit_scale(self._unit, _UNITS[name]):.17E}"
        if " " in value:
            raise InputError(f"line {self._number}: {name} is {quoted(value)}; give one value")
        self._values[name] = value

    def _joined(self, *names: str) -> str:
        values = self._values or {}
        if absent := [name for name in names if name not in values]:
            raise InputError(f"line {self._number}: {absent[0]} is missing; add it")
        return " ".join(values[name] for name in names)

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError("has a DOCTYPE, whose entities are not expanded; delete it")
