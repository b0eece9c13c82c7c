"""The states of a vector table from JPL Horizons, as text, as CSV or within the API's JSON."""

import re

import numpy as np

from ground.errors import InputError, about
from ground.reading.segments import Entry, Segment, iso_date, numbers
from ground.reading.text import TRUNCATED, parse_json, plain, quoted

AU, DAY = 149_597_870.7, 86400.0
WINDOW = 4  # states, for Hermite's interpolation of degree 7
_UNITS = {"KM-S": (1.0, 1.0), "KM-D": (1.0, 1 / DAY), "AU-D": (AU, AU / DAY)}
_SCALES = {"TDB": "TDB", "CT": "TDB", "TT": "TT", "UT": "UTC"}
_AXES = ["X", "Y", "Z", "VX", "VY", "VZ"]
_FIELD = re.compile(
    r"(Center body name|Center-site name|Output (?:units|type|format)|Reference frame"
    r"|Coordinate syste?m) *:(.*)"
)
_DATE = re.compile(r"A\.D\. +(\d{4}-\w{3}-\d\d +\d\d:[\d:.]+)(?: +[A-Z]+\b)?(?: *\[.*\])?")
_LABEL = re.compile(r"[A-Za-z_]+ *=")

Line = tuple[int, str]
Record = tuple[int, str, list[str]]  # a line's number, the date, and the six components


def read_horizons(text: str) -> list[Segment]:
    numbered = enumerate(map(str.strip, plain(_unwrapped(text)).split("\n")), 1)
    lines = [(number, line) for number, line in numbered if line]
    marks = [index for index, (_, line) in enumerate(lines) if line.startswith(("$$SOE", "$$EOE"))]
    if not marks:
        raise InputError(
            "has no $$SOE, so it is truncated or Horizons refused the request; read it"
        )
    if len(marks) < 2:
        raise InputError(f"has no $$EOE after its states, {TRUNCATED}")
    if marks[2:]:
        raise InputError(f"line {lines[marks[2]][0]} begins a second table; keep one in a file")
    head, body = lines[: marks[0]], lines[marks[0] + 1 : marks[1]]
    header = {m[1]: Entry(n, m[1], m[2].strip(" ,")) for n, s in head if (m := _FIELD.match(s))}
    _check_kind(header)
    scale, columns = _columns(head)
    records = _csv_records(body, columns) if "," in columns else _text_records(body)
    if not records:
        raise InputError(f"has no states, {TRUNCATED}")
    places, dates, rows = map(list, zip(*records, strict=True))
    units = _needed(header, "Output units")
    if units.value not in _UNITS:
        raise InputError(f"{units.place}is {quoted(units.value)}; give one of {', '.join(_UNITS)}")
    states = numbers(rows, places) * np.repeat(_UNITS[units.value], 3)
    centre, frame = _centre(header), _frame(header)
    return [Segment(places[0], centre, frame, scale, True, WINDOW, places, dates, states)]


def _unwrapped(text: str) -> str:
    """The table, which the API gives as one string of a JSON object."""
    if not (text.lstrip().startswith("{") or re.search(r'"result"\s*:', text)):
        return text
    reply = parse_json(text)
    if not (isinstance(reply, dict) and isinstance(reply.get("result"), str)):
        raise InputError('is JSON without a "result"; ask Horizons for a vector table again')
    return str(reply["result"])


def _needed(header: dict[str, Entry], keyword: str) -> Entry:
    if keyword not in header:
        raise InputError(
            f'has no "{keyword}" before its states; keep the header that Horizons gave'
        )
    return header[keyword]


def _check_kind(header: dict[str, Entry]) -> None:
    kind, site = _needed(header, "Output type"), header.get("Center-site name")
    if kind.value.lower() != "geometric cartesian states":
        raise InputError(
            f"{kind.place}is {quoted(kind.value)}; ask Horizons for geometric states, without "
            "corrections for light time"
        )
    if (form := header.get("Output format")) and not re.match(r"0?[23](?!\d)", form.value):
        raise InputError(
            f"{form.place}is {quoted(form.value)}; ask Horizons for table 2 or 3, which have "
            "positions and velocities"
        )
    if site and site.value not in ("BODY CENTER", "GEOCENTRIC"):
        raise InputError(
            f"{site.place}is {quoted(site.value)}; ask Horizons for states about a body's centre, "
            "such as 500@399"
        )


def _columns(head: list[Line]) -> tuple[Entry, str]:
    """The time scale, and the line that names it with the first columns."""
    for number, line in reversed(head):
        if (found := re.match(r"JD([A-Z]+)\b|Calendar Date \((\w+)", line)) and (
            scale := _SCALES.get(found[1] or found[2])
        ):
            return Entry(number, "the time", scale), line
    raise InputError("names no time scale, such as JDTDB; keep the header that Horizons gave")


def _centre(header: dict[str, Entry]) -> Entry:
    """By its NAIF code, where the name has one. An asteroid's number is not one."""
    entry = _needed(header, "Center body name")
    name = entry.value.partition("{")[0].strip()
    code = re.search(r"\((-?\d+)\)$", name)
    return entry._replace(value=code[1] if code else name)


def _frame(header: dict[str, Entry]) -> Entry:
    """Tables from before 2021 name the frame and its plane on two lines."""
    entry = _needed(header, "Reference frame")
    plane = header.get("Coordinate systm") or header.get("Coordinate system")
    if plane and entry.value.startswith("ICRF"):
        entry = plane
    names = {
        "ICRF": r"ICRF(/J2000\.0)?|Earth Mean Equator and Equinox of Reference Epoch",
        "ECLIPJ2000": r"Ecliptic (of J2000\.0|and Mean Equinox of Reference Epoch)",
    }
    for name, form in names.items():
        if re.fullmatch(form, entry.value):
            return entry._replace(value=name)
    raise InputError(
        f"{entry.place}is {quoted(entry.value)}, which cannot be converted; ask Horizons for the "
        "x-y plane of ICRF, or its ecliptic"
    )


def _dated(number: int, line: str) -> tuple[str, str]:
    """The date in a line, and what follows it. It has more digits than the Julian date."""
    if not (found := _DATE.search(line)):
        raise InputError(
            f"line {number}: {quoted(line)} has no calendar date; ask Horizons for one"
        )
    with about(f"line {number}: the date "):
        return iso_date(found[1]), line[found.end() :]


def _csv_records(body: list[Line], columns: str) -> list[Record]:
    names = [name.strip() for name in columns.rstrip(", ").split(",")]
    if not set(_AXES) <= set(names):
        raise InputError("has no velocities; ask Horizons for table 2 or 3")
    places, records = [names.index(axis) for axis in _AXES], []
    for number, line in body:
        if len(cells := line.rstrip(", ").split(",")) != len(names):
            raise InputError(
                f"line {number} has {len(cells)} values for {len(names)} columns; complete it"
            )
        records.append((number, _dated(number, line)[0], [cells[place] for place in places]))
    return records


def _text_records(body: list[Line]) -> list[Record]:
    """Each date is followed by lines of three values, with labels or without."""
    records: list[Record] = []
    for number, line in body:
        if "A.D." in line or not records:
            records.append((number, _dated(number, line)[0], []))
        elif len(values := records[-1][2]) < len(_AXES):
            wanted, labels = _AXES[len(values) :][:3], _LABEL.findall(line)
            words = _LABEL.sub(" ", line).split()
            if len(words) != 3 or [label.strip(" =") for label in labels] not in ([], wanted):
                raise InputError(
                    f"line {number}: {quoted(line)} is not {', '.join(wanted)}; mend it"
                )
            values += words
    if short := [number for number, _, values in records if len(values) < len(_AXES)]:
        raise InputError(f"line {short[0]}: the date has no whole state; complete it")
    return records
