"""A state and its covariance from a CCSDS Orbit Parameter Message (OPM), as they are written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.covariance import rounded_covariance
from ground.reading.frame_names import OF_DATE, frame_name, unused_epoch_notes
from ground.reading.opm_fields import AXES, COVARIANCE, Field, Fields
from ground.reading.text import quoted

_EPOCH = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ](\d\d:\d\d:\d\d(?:[.,]\d+)?)Z?", re.ASCII)


@dataclass(frozen=True)
class OrbitMessage:
    """What a design takes from a message. Frames have their standard names."""

    state: FloatArray  # (6,), km and km/s, from the message's centre
    frame: str
    centre: str  # upper case
    epoch: str  # the date and time, then the time system: "2026-03-01T12:00:00 UTC"
    covariance: FloatArray | None = None  # (6, 6), in the state's units
    covariance_frame: str = ""
    frame_epoch: str = ""  # as `epoch`, where a frame of date is held at another
    gm: float | None = None  # km³/s²
    labelled: bool = True  # whether the state gives its units
    notes: tuple[str, ...] = ()


def read_opm(text: str, covariance: bool) -> OrbitMessage:
    """KVN or XML. Without `covariance`, that part is not looked at."""
    fields = Fields.of(text, "OPM")
    fields.refuse_suspects(covariance=False)
    frame, components = frame_name(fields["REF_FRAME"].value), [fields[key] for key in AXES]
    state, gm = _numbers(components, components), fields.optional("GM")
    date = fields.optional("REF_FRAME_EPOCH")
    held = date and frame in OF_DATE
    matrix, axes = covariance_in(fields) if covariance else (None, "")
    return OrbitMessage(
        state=state,
        frame=frame,
        centre=" ".join(fields["CENTER_NAME"].value.upper().replace("_", " ").split()),
        epoch=epoch_in(fields, "EPOCH"),
        covariance=matrix,
        covariance_frame=axes,
        frame_epoch=epoch_in(fields, "REF_FRAME_EPOCH") if held else "",
        gm=gm.number if gm else None,
        labelled=all(field.unit for field in components),
        notes=tuple(unused_epoch_notes(frame, date.value) if date and not held else ()),
    )


def epoch_in(fields: Fields, keyword: str) -> str:
    """A date, and then the message's time system."""
    field = fields[keyword]
    if not (parts := _EPOCH.fullmatch(field.value.upper())):
        raise InputError(
            f"line {field.line}: {keyword} is {quoted(field.value)}; write it as "
            "2026-03-01T12:00:00 or 2026-060T12:00:00"
        )
    return f"{parts[1]}T{parts[2].replace(',', '.')} {fields['TIME_SYSTEM'].value.upper()}"


def covariance_in(fields: Fields) -> tuple[FloatArray | None, str]:
    """The matrix (6, 6) if there is one, and its frame."""
    fields.refuse_suspects(covariance=True)
    if not any(keyword in fields for keyword in COVARIANCE):
        return None, ""
    entries = [fields[keyword] for keyword in COVARIANCE]
    matrix = np.zeros((6, 6))
    rows, columns = np.transpose(list(COVARIANCE.values()))
    beside = entries + [fields[axis] for axis in AXES if axis in fields]
    matrix[rows, columns] = matrix[columns, rows] = _numbers(entries, beside)
    for keyword, (i, j) in COVARIANCE.items():
        if i == j and (matrix[i, i] < 0 or (matrix[i, i] == 0 and matrix[i].any())):
            raise InputError(
                f"{keyword} is {matrix[i, i]:g}, but a variance is positive, or zero along with "
                "its covariances; check the entry"
            )
    frame = fields["COV_REF_FRAME" if "COV_REF_FRAME" in fields else "REF_FRAME"].value
    with about("the covariance "):
        return rounded_covariance(matrix), frame_name(frame)


def _numbers(wanted: Sequence[Field], beside: Sequence[Field]) -> FloatArray:
    """The values in the standard's units, which a field `beside` them must not put in doubt."""
    numbers = np.array([field.number for field in wanted])
    bare = next(
        (f for f, number in zip(wanted, numbers, strict=True) if number and not f.unit), None
    )
    if bare and (other := next((field for field in beside if field.scale != 1), None)):
        raise InputError(
            f"line {bare.line}: {bare.keyword} has no unit, so the standard reads it in km, but "
            f"{other.keyword} is in {quoted(other.unit)}; give every value its unit"
        )
    return numbers
