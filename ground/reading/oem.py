"""The segments of a CCSDS Orbit Ephemeris Message (OEM), as they are written.

The CCSDS library reads each segment's states and covariances. The metadata are checked here, as
the library would keep the last of two values for a keyword, and refuse a file over a keyword that
is never used.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.oem_lines import Line, numbered_lines
from ground.reading.schema import nearest
from ground.reading.text import quoted, read_text

MAX_BYTES = 100_000_000
MAX_DEGREE = 31
LARGEST = 1e15  # km or km/s; beyond the solar system
DEFAULT_DEGREE = 7

_REQUIRED = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
_KEYWORDS = (
    *_REQUIRED,
    *("OBJECT_NAME", "OBJECT_ID", "REF_FRAME_EPOCH", "INTERPOLATION", "INTERPOLATION_DEGREE"),
    *("START_TIME", "STOP_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME"),
)
_METHODS = ("HERMITE", "LAGRANGE", "LINEAR")
# What the library needs before it will read a segment's data.
_PREAMBLE = (
    *("CCSDS_OEM_VERS = 2.0", "CREATION_DATE = 2000-01-01T00:00:00", "ORIGINATOR = -"),
    *("META_START", "OBJECT_NAME = -", "OBJECT_ID = -", "CENTER_NAME = EARTH", "REF_FRAME = ICRF"),
    *("TIME_SYSTEM = TDB", "START_TIME = 2000-01-01T00:00:00", "STOP_TIME = 2000-01-02T00:00:00"),
    "META_STOP",
)


@dataclass(frozen=True)
class Covariance:
    epoch: str
    frame: str  # empty if it is the segment's
    matrix: FloatArray  # (6, 6), in km and km/s


@dataclass(frozen=True)
class Segment:
    line: int  # of META_START
    metadata: dict[str, Line]  # each keyword's line and value
    hermite: bool  # otherwise each of the six components is interpolated alone, by Lagrange
    window: int  # the samples that one interpolation takes
    lines: list[int]  # of each state
    epochs: list[str]
    states: FloatArray  # (count, 6), in km and km/s
    covariances: tuple[Covariance, ...]


def read_oem(path: Path) -> list[Segment]:
    """The segments of a KVN or XML file, in its order."""
    text = read_text(path, MAX_BYTES)
    with about(f"{path}: "):
        lines = numbered_lines(text)
        if not lines or not lines[0][1].startswith("CCSDS_OEM_VERS"):
            raise InputError("does not begin with CCSDS_OEM_VERS; give an Orbit Ephemeris Message")
        starts = [index for index, (_, line) in enumerate(lines) if line == "META_START"]
        if not starts:
            raise InputError("has no META_START, so it may be truncated; copy or export it again")
        segments = [_segment(lines[a:b]) for a, b in pairwise([*starts, len(lines)])]
        for keyword in ("TIME_SYSTEM", "OBJECT_ID"):
            given = [each.metadata[keyword] for each in segments if keyword in each.metadata]
            for number, value in given:
                if value != given[0][1]:
                    raise InputError(
                        f"line {number}: {keyword} changes from {quoted(given[0][1])} to "
                        f"{quoted(value)}; keep one in a file"
                    )
    return segments


def _segment(lines: list[Line]) -> Segment:
    first = lines[0][0]
    stop = next((index for index, (_, line) in enumerate(lines) if line == "META_STOP"), None)
    if stop is None or stop == len(lines) - 1:
        raise InputError(
            f"line {first}: the segment has no {'states' if stop else 'META_STOP'}, so the file "
            "may be truncated; copy or export it again"
        )
    metadata, body = _metadata(lines[1:stop], first), lines[stop + 1 :]
    data = _data(body)
    states = np.array(data.state_vector_numpy[:, :6])
    numbers = [number for number, _ in body[: len(states)]]
    if (wild := ~(np.abs(states) < LARGEST).all(axis=1)).any():
        raise InputError(f"line {numbers[wild.argmax()]}: a number is too large; check it")
    matrices = data.covariance_matrix_numpy if data.covariance_matrix else []
    covariances = tuple(
        Covariance(str(block.epoch), block.cov_ref_frame or "", np.array(matrix))
        for block, matrix in zip(data.covariance_matrix, matrices, strict=True)
    )
    hermite, window = _interpolation(metadata)
    epochs = list(data.state_vector_epochs)
    return Segment(first, metadata, hermite, window, numbers, epochs, states, covariances)


def _metadata(lines: list[Line], first: int) -> dict[str, Line]:
    found: dict[str, Line] = {}
    for number, line in lines:
        keyword, _, value = map(str.strip, line.partition("="))
        keyword = keyword.replace("USABLE", "USEABLE")
        if keyword not in _KEYWORDS:
            hint = nearest(keyword, map(str.lower, _KEYWORDS))
            raise InputError(f"line {number}: {quoted(keyword)} is no keyword of an OEM; {hint}")
        if keyword in found:
            raise InputError(
                f"line {number}: {keyword} is also given on line {found[keyword][0]}; keep one"
            )
        if value:
            found[keyword] = number, value
    for keyword in _REQUIRED:
        if keyword not in found:
            raise InputError(f"line {first}: the segment has no {keyword}; add it")
    return found


def _interpolation(metadata: dict[str, Line]) -> tuple[bool, int]:
    """n samples give degree n − 1 by Lagrange, and 2n − 1 by Hermite."""
    number, method = metadata.get("INTERPOLATION", (0, "HERMITE"))
    if method not in _METHODS:
        raise InputError(
            f"line {number}: INTERPOLATION is {quoted(method)}; give one of {', '.join(_METHODS)}"
        )
    number, text = metadata.get("INTERPOLATION_DEGREE", (0, str(DEFAULT_DEGREE)))
    if not re.fullmatch(r"\+?\d{1,3}", text, re.ASCII) or not 1 <= int(text) <= MAX_DEGREE:
        raise InputError(
            f"line {number}: INTERPOLATION_DEGREE is {quoted(text)}; give a whole number from 1 "
            f"to {MAX_DEGREE}"
        )
    if method == "HERMITE":
        return True, max(int(text) // 2 + 1, 2)
    return False, 2 if method == "LINEAR" else int(text) + 1


def _data(body: list[Line]) -> Any:
    """The library's reading of a segment's states and covariances."""
    import ccsds_ndm

    markers = [line for _, line in body if line.startswith("COVARIANCE_ST")]
    if markers[-1:] == ["COVARIANCE_START"]:
        raise InputError(
            f"line {body[-1][0]}: COVARIANCE_STOP is missing, so the file may be truncated; "
            "copy or export it again"
        )
    text = "\n".join([*_PREAMBLE, *(line for _, line in body), ""])
    text = re.sub(r"COVARIANCE_STOP\nCOVARIANCE_START", "\n", text)  # one block may hold them all
    text = re.sub(r"D(?<=[\d.]D)(?=[+-]?\d)", "E", text)  # Fortran's exponents
    try:
        return ccsds_ndm.Oem.from_str(text, format="kvn").segments[0].data
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        index = min(max(int(place[1]) - len(_PREAMBLE) - 1, 0), len(body) - 1) if place else 0
        number, line = body[index]
        raise InputError(f"line {number}, {quoted(line)}: {_fault(body[: index + 1])}") from None


def _fault(lines: list[Line]) -> str:
    """What is wrong with the last of a segment's lines, where those before it are sound."""
    texts = [line for _, line in lines]
    if "COVARIANCE_START" not in texts:
        return "this is no state; give an epoch and then 6 or 9 finite numbers"
    rows = next(n for n, line in enumerate(reversed(texts[:-1])) if line[0].isalpha())
    if texts[-2 - rows] == "COVARIANCE_STOP":
        return "this follows the covariances; begin another segment with META_START"
    if texts[-2 - rows] == "COVARIANCE_START":
        return "a covariance begins with EPOCH and its date; add it before the rows"
    if rows >= 6:
        return "a covariance has six rows, and this is a seventh; remove it, or add an EPOCH"
    return f"this is not row {rows + 1} of a covariance; give {rows + 1} finite numbers"
