"""The state that SGP4 gives at the epoch of a TLE, or of an Orbit Mean-Elements Message (OMM)."""

import csv
import math
import re
from datetime import datetime, timedelta

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec
from sgp4.io import compute_checksum

from ground.errors import InputError
from ground.reading.ccsds_xml import is_xml
from ground.reading.frame_names import frame_name
from ground.reading.opm import OrbitMessage, covariance_in, epoch_in
from ground.reading.opm_fields import Field, Fields
from ground.reading.text import TRUNCATED, parse_json, plain, quoted

LINE_LENGTH = 69
SGP4_ZERO = datetime(1949, 12, 31)  # from which its epochs count
_EPOCH, _RATE = r"\d\d[ \d]{3}\.\d{8}", r"[-+ 0]\.\d{8}"
_ANGLE, _POWER = r"[ \d]{3}\.\d{4}", r"[-+ ][ \d]{5}[-+ ]\d"
_LAYOUTS = (
    rf"1 [ \w]{{5}}. .{{8}} {_EPOCH} {_RATE} ({_POWER}| {{8}}) {_POWER} . .{{4}}\d",
    rf"2 [ \w]{{5}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]{{2}}\.\d{{8}}.{{5}}\d",
)
# What the catalogues' JSON and CSV leave out, as it is the same for every object.
_USUAL = {"CCSDS_OMM_VERS": "2.0", "CENTER_NAME": "EARTH", "REF_FRAME": "TEME"}
_USUAL |= {"TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}
_OTHER_THEORY = "whose elements SGP4 would misread; give SGP4's, or the state in an OPM"
_NOTE = (
    "The initial state is SGP4's at the epoch of its mean elements. Such a state is seldom better "
    "than 1 km and 1 m/s; the initial spread should allow for that."
)


def read_tle(text: str) -> OrbitMessage:
    """Two lines, with a title or without."""
    numbered = enumerate(map(str.strip, plain(text).split("\n")), 1)
    lines = [(n, line) for n, line in numbered if re.match(r"[12] [ \w]{4}\d[A-Z]? ", line)]
    _refuse_several(sum(line[0] == "1" for _, line in lines))
    if [line[0] for _, line in lines] != ["1", "2"]:
        raise InputError(f"lacks line 1 and then line 2 of a TLE, {TRUNCATED}")
    for (number, line), layout in zip(lines, _LAYOUTS, strict=True):
        if len(line) < LINE_LENGTH:
            raise InputError(
                f"line {number} has {len(line)} of a TLE's {LINE_LENGTH} characters, so it is "
                "truncated or has lost blanks; copy it again"
            )
        if not re.match(layout, line, re.ASCII):
            raise InputError(f"line {number} has its fields out of their columns; copy it again")
        if compute_checksum(line) != int(line[LINE_LENGTH - 1]):
            raise InputError(f"line {number} fails its checksum; copy it again")
    first, second = (line[:LINE_LENGTH] for _, line in lines)
    if first[2:7] != second[2:7]:
        raise InputError("has lines of two different objects; keep one object's")
    if first[62] not in " 023":  # SGP4 and SDP4, by their old numbers
        raise InputError(f"is of ephemeris type {quoted(first[62])}, {_OTHER_THEORY}")
    satellite = Satrec.twoline2rv(first, second, WGS72)
    year = satellite.epochyr + (1900 if satellite.epochyr >= 57 else 2000)
    date = datetime(year, 1, 1) + timedelta(satellite.epochdays - 1)
    return _message(satellite, f"{date.isoformat()} UTC")


def read_omm(text: str, covariance: bool) -> OrbitMessage:
    """KVN or XML, or the catalogues' JSON or CSV."""
    standard = is_xml(text) or re.search(r"(?i)CCSDS_OMM_VERS[ \t]*=", text)
    fields = Fields.of(text, "OMM") if standard else Fields(_catalogue_fields(plain(text)), "OMM")
    for keyword, right in list(_USUAL.items())[1:]:
        field = fields[keyword]
        if frame_name(field.value).replace("SGP/", "") != right:
            fault = _OTHER_THEORY if "THEORY" in keyword else f"but SGP4 has {right}; correct it"
            raise InputError(f"line {field.line}: {keyword} is {quoted(field.value)}, {fault}")
    if (kind := fields.optional("EPHEMERIS_TYPE")) and kind.number not in (0, 2, 3):
        raise InputError(
            f"line {kind.line}: EPHEMERIS_TYPE is {quoted(kind.value)}, {_OTHER_THEORY}"
        )
    epoch = epoch_in(fields, "EPOCH")
    perigee, inclination, anomaly, node = (
        math.radians(fields[keyword].number)
        for keyword in ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
    )
    eccentricity, motion = fields["ECCENTRICITY"].number, fields["MEAN_MOTION"].number
    if not (0 <= eccentricity < 1 and motion > 0):
        raise InputError(
            "needs an ECCENTRICITY from 0 to below 1 and a positive MEAN_MOTION; check them"
        )
    # The drag term has no effect at the epoch. It follows the elements, so it shows them whole.
    drag, satellite = fields["BSTAR"].number, Satrec()
    elements = eccentricity, perigee, inclination, anomaly, motion * math.tau / 1440, node
    satellite.sgp4init(WGS72, "i", 0, _days(epoch), drag, 0.0, 0.0, *elements)
    return _message(satellite, epoch, fields if covariance else None)


def _catalogue_fields(text: str) -> list[Field]:
    if re.search(r'(?i)"MEAN_MOTION"\s*:', text):
        found = parse_json(text)
        records = found if isinstance(found, list) else [found]
    else:
        records = _csv_records(text)
    _refuse_several(len(records))
    if not records or not isinstance(records[0], dict):
        raise InputError(f"holds no elements, {TRUNCATED}")
    given = {key.strip().upper(): str(v).strip() for key, v in records[0].items() if v is not None}
    return [Field(1, keyword, value) for keyword, value in (_USUAL | given).items()]


def _csv_records(text: str) -> list[dict[str, str]]:
    lines = [line for line in text.split("\n") if line.strip(" ,;\t")]
    first = next((n for n, line in enumerate(lines) if "MEAN_MOTION" in line.upper()), 0)
    try:
        names, *rows = csv.reader(lines[first:], delimiter=max(",;\t", key=lines[first].count))
    except csv.Error as error:
        raise InputError(f"is not a table ({error}); export it again") from None
    if any(len(row) < len(names) for row in rows):
        raise InputError(f"has a row with fewer values than columns, {TRUNCATED}")
    return [dict(zip(names, row, strict=False)) for row in rows]


def _refuse_several(count: int) -> None:
    if count > 1:
        raise InputError(f"holds {count:,} sets of elements; keep the one to start from")


def _days(epoch: str) -> float:
    """From SGP4's zero. It sets only the Sun and the Moon of a high orbit."""
    date, clock = epoch.split()[0].split("T")
    hours, minutes, seconds = map(float, clock.split(":"))
    try:
        day = datetime.strptime(date, "%Y-%m-%d" if date.count("-") == 2 else "%Y-%j")
    except ValueError:
        raise InputError(f"EPOCH is {quoted(epoch)}, which is no date; check it") from None
    return (day - SGP4_ZERO).days + (hours + minutes / 60 + seconds / 3600) / 24


def _message(satellite: Satrec, epoch: str, fields: Fields | None = None) -> OrbitMessage:
    error, position, velocity = satellite.sgp4_tsince(0.0)
    state = np.array([*position, *velocity])
    if error or not np.isfinite(state).all():
        fault = SGP4_ERRORS.get(error, "the state is not finite")
        raise InputError(f"has elements on which SGP4 fails ({fault}); check them")
    matrix, axes = covariance_in(fields) if fields else (None, "")
    return OrbitMessage(state, "TEME", "EARTH", epoch, matrix, axes, notes=(_NOTE,))
