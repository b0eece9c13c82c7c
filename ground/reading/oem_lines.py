"""An Orbit Ephemeris Message in either form, as numbered lines of the keyword form."""

import re
from collections.abc import Iterator

from ground.errors import InputError, about
from ground.reading.ccsds_xml import Tag, is_xml, tags
from ground.reading.opm_fields import AXES, STATE_UNITS
from ground.reading.text import TRUNCATED, parse_number, plain, quoted
from ground.reading.units import unit_scale

Line = tuple[int, str]  # where it stands in the file, and its text

_ROWS = [[f"C{row}_{column}" for column in AXES[: i + 1]] for i, row in enumerate(AXES)]
_SHORTER_BY = 3  # digits that a last number must lack, against all before it, to count as cut


def numbered_lines(text: str) -> list[Line]:
    """The lines that are neither blank nor comments, in upper case."""
    text = plain(text)
    if is_xml(text):
        return list(_xml_lines(text))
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
        raise InputError(f"line {number} stops in the middle of its data, {TRUNCATED}")


def _xml_lines(text: str) -> Iterator[Line]:
    """Values in other units than the standard's are converted."""
    values: dict[str, str] | None = None  # of the state or the covariance that is open
    for tag in tags(text):
        line, name, attributes, value = tag
        if name == "OEM" and value is None:
            yield line, f"CCSDS_OEM_VERS = {attributes.get('version', '')}"
        elif name == "METADATA":
            yield line, "META_START" if value is None else "META_STOP"
        elif name in ("STATEVECTOR", "COVARIANCEMATRIX"):
            if value is not None:
                yield from ((line, row) for row in _rows(tag, values or {}))
            values = {} if value is None else None
        elif not value or name == "COMMENT":
            continue
        elif values is None:
            yield line, f"{name} = {value.upper()}"
        elif name in values:
            raise InputError(f"line {line}: {name} is given twice; keep one")
        else:
            values[name] = _in_standard_unit(tag, value.upper())


def _in_standard_unit(tag: Tag, value: str) -> str:
    unit, standard = tag.attributes.get("units"), STATE_UNITS.get(tag.name)
    if unit and standard and unit != standard:
        with about(f"line {tag.line}: {tag.name} "):
            return f"{parse_number(value) * unit_scale(unit, standard):.17E}"
    if " " in value:
        raise InputError(f"line {tag.line}: {tag.name} is {quoted(value)}; give one value")
    return value


def _rows(tag: Tag, values: dict[str, str]) -> list[str]:
    """The lines of a state or a covariance."""

    def joined(*names: str) -> str:
        if absent := [name for name in names if name not in values]:
            raise InputError(f"line {tag.line}: {absent[0]} is missing; add it")
        return " ".join(values[name] for name in names)

    if tag.name == "STATEVECTOR":
        return [joined("EPOCH", *AXES)]
    head = [f"EPOCH = {joined('EPOCH')}"]
    head += [f"COV_REF_FRAME = {values['COV_REF_FRAME']}"] if "COV_REF_FRAME" in values else []
    return ["COVARIANCE_START", *head, *(joined(*row) for row in _ROWS), "COVARIANCE_STOP"]
