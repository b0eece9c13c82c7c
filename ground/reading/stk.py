"""The states of an STK ephemeris file (.e)."""

import re
from dataclasses import replace

import numpy as np

from ground.errors import InputError, about
from ground.reading.frame_names import OF_DATE, frame_name
from ground.reading.schema import nearest
from ground.reading.segments import MAX_DEGREE, Entry, Segment, iso_date, numbers
from ground.reading.text import TRUNCATED, plain, quoted
from ground.reading.units import unit_scale

DEFAULT_SAMPLES = 6
_COLUMNS = {"ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}  # after the time
_DATE_WORDS = {"epsec": 1, "iso-ymd": 1, "utcg": 4}  # by TimeFormat
_METHODS = {"lagrange": False, "lagrangevop": False, "hermite": True}  # whether it is Hermite's
_USED = (
    *("scenarioepoch", "centralbody", "coordinatesystem", "coordinatesystemepoch"),
    *("distanceunit", "interpolationmethod", "interpolationsamplesm1", "interpolationorder"),
    *("numberofephemerispoints", "timeformat", "timescale"),
)
# Keywords that leave the states as they are. Any other may be a misspelling of one that does not.
_UNUSED = re.compile(
    r"stk\.v\..*|.*covariance.*|stateerror.*|messagelevel|blockingfactor|smoothdata|computevelocity"
)

Row = tuple[int, list[str]]  # a line's number and words


def read_stk(text: str) -> list[Segment]:
    lines = enumerate(plain(text).split("\n"), 1)
    rows = [(n, words) for n, line in lines if (words := line.partition("#")[0].split())]
    ends = [i for i, (_, words) in enumerate(rows) if _is(words, "end", "ephemeris")]
    if not ends:
        raise InputError(f"has no END Ephemeris, {TRUNCATED}")
    if ends[1:]:
        raise InputError(f"line {rows[ends[1]][0]} ends a second ephemeris; keep one in a file")
    head = next((i for i, (_, w) in enumerate(rows) if w[0].lower().startswith("ephemeris")), 0)
    line, (kind, *_) = rows[head]
    if kind.lower() not in _COLUMNS:
        found = f"line {line}: the states are {quoted(kind)}" if head else "has no states"
        raise InputError(f"{found}; export it as EphemerisTimePosVel")
    header, boundaries = _header(rows[:head], line)
    body = rows[head + 1 : ends[0]]
    # Covariances or other tables may follow the states.
    others = (i for i, (_, w) in enumerate(body) if len(w) < 3 and _UNUSED.fullmatch(w[0].lower()))
    body = body[: next(others, len(body))]
    if "numberofephemerispoints" in header:  # STK reads no more than so many
        body = body[: _whole(header["numberofephemerispoints"], 1, 10**9)]
    if not body:
        raise InputError(f"line {line}: no states follow, {TRUNCATED}")
    return [_with_breaks(_segment(header, body, _COLUMNS[kind.lower()]), boundaries)]


def _is(words: list[str], *wanted: str) -> bool:
    return len(words) == len(wanted) and tuple(map(str.lower, words)) == wanted


def _header(rows: list[Row], last: int) -> tuple[dict[str, Entry], list[Row]]:
    """The keywords, with STK's defaults for those that are absent; and the segments' boundaries."""
    found: dict[str, Entry] = {}
    boundaries, block = [], ""
    for line, words in rows:
        keyword = words[0].lower()
        if keyword in ("begin", "end"):
            block = "".join(words[1:]).lower() if keyword == "begin" else "ephemeris"
        elif block == "segmentboundarytimes":
            boundaries.append((line, words))
        elif block != "ephemeris" or _UNUSED.fullmatch(keyword):
            continue
        elif keyword not in _USED:
            hint = nearest(keyword, _USED)
            raise InputError(f"line {line}: {quoted(words[0])} is no keyword of STK's; {hint}")
        elif keyword in found:
            raise InputError(f"line {line}: {words[0]} is given twice; keep one")
        else:
            found[keyword] = Entry(line, words[0], " ".join(words[1:]).strip('"'))
    defaults = {"CentralBody": "Earth", "CoordinateSystem": "Fixed", "DistanceUnit": "Meters"}
    defaults |= {"InterpolationMethod": "Lagrange", "TimeFormat": "EpSec", "TimeScale": "UTC"}
    return {k.lower(): Entry(last, k, v) for k, v in defaults.items()} | found, boundaries


def _segment(header: dict[str, Entry], body: list[Row], columns: int) -> Segment:
    form = _choice(header["timeformat"], _DATE_WORDS)
    lines, dated = [line for line, _ in body], _DATE_WORDS[form]
    for line, words in body:
        if len(words) != dated + columns:
            raise InputError(
                f"line {line}: {quoted(' '.join(words))} is no state; give a time and then "
                f"{columns} numbers"
            )
    with about(header["distanceunit"].place):
        unit = unit_scale(header["distanceunit"].value, "km")
    epochs, elapsed = [], None
    if form == "epsec":
        if "scenarioepoch" not in header:
            raise InputError("has no ScenarioEpoch, from which its times count; add it")
        epochs = [_date(header["scenarioepoch"]).value]
        elapsed = numbers([words[:1] for _, words in body], lines)[:, 0]
    else:
        epochs = [_date(Entry(n, "the time", " ".join(words[:dated]))).value for n, words in body]
    hermite = _METHODS[_choice(header["interpolationmethod"], _METHODS)]
    order = header.get("interpolationsamplesm1") or header.get("interpolationorder")
    frame, held = _frame(header), header.get("coordinatesystemepoch")
    of_epoch = held and frame.value.upper().endswith("OFEPOCH")
    return Segment(
        line=lines[0],
        centre=header["centralbody"],
        frame=frame,
        scale=header["timescale"]._replace(value=header["timescale"].value.upper()),
        hermite=hermite,
        window=1 + _whole(order, 1, MAX_DEGREE // (1 + hermite)) if order else DEFAULT_SAMPLES,
        lines=lines,
        epochs=epochs,
        states=unit * numbers([words[dated : dated + 6] for _, words in body], lines),
        elapsed=elapsed,
        dates={"frame": _date(held)} if held and of_epoch else {},
    )


def _frame(header: dict[str, Entry]) -> Entry:
    """Most of STK's names mean other axes for each central body."""
    entry, body = header["coordinatesystem"], header["centralbody"].value.upper()
    name, earth = entry.value.upper(), body == "EARTH"
    if name == "FIXED" and body in ("MOON", "LUNA"):
        raise InputError(
            f"{entry.place}is Fixed, which for the Moon is its mean-Earth axes in STK and its "
            "principal axes in GMAT; write MOON_ME or MOON_PA there"
        )
    if not earth and (name == "INERTIAL" or frame_name(name) in OF_DATE):
        raise InputError(
            f"{entry.place}is {quoted(entry.value)}, whose axes are known only for the Earth; "
            "export the states in ICRF"
        )
    names = {"J2000": "EME2000", "INERTIAL": "ICRF", "FIXED": "ITRF" if earth else f"IAU_{body}"}
    return entry._replace(value=names.get(name, entry.value))


def _with_breaks(segment: Segment, boundaries: list[Row]) -> Segment:
    """With the state at each boundary given twice, so that no interpolation reaches across it."""
    if segment.elapsed is None or not boundaries:
        return segment
    times = numbers([words[:1] for _, words in boundaries], [line for line, _ in boundaries])
    alone = np.diff(segment.elapsed, prepend=np.nan) * np.diff(segment.elapsed, append=np.nan) > 0
    rows = np.repeat(np.arange(len(alone)), 1 + (alone & np.isin(segment.elapsed, times)))
    lines = [segment.lines[row] for row in rows]
    return replace(segment, lines=lines, states=segment.states[rows], elapsed=segment.elapsed[rows])


def _date(entry: Entry) -> Entry:
    if re.match(r"\d{4}-\d", entry.value):
        return entry
    with about(entry.place):
        return entry._replace(value=iso_date(entry.value))


def _whole(entry: Entry, least: int, most: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,10}", entry.value) and least <= int(entry.value) <= most):
        raise InputError(
            f"{entry.place}is {quoted(entry.value)}; give a whole number from {least} to {most:,}"
        )
    return int(entry.value)


def _choice(entry: Entry, known: dict[str, int] | dict[str, bool]) -> str:
    if entry.value.lower() not in known:
        raise InputError(f"{entry.place}is {quoted(entry.value)}; give one of {', '.join(known)}")
    return entry.value.lower()
