"""The segments of a CCSDS Orbit Ephemeris Message (OEM), as they are written.

The CCSDS library reads each segment's states and covariances. The metadata are checked here, as
the library would keep the last of two values for a keyword, and refuse a file over a keyword that
is never used.
"""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from ground.errors import InputError
from ground.reading.oem_lines import Line, numbered_lines
from ground.reading.schema import nearest
from ground.reading.segments import MAX_DEGREE, Covariance, Entry, Segment
from ground.reading.text import TRUNCATED, quoted

DEFAULT_DEGREE = 7

_REQUIRED = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
# Where two keywords give one of a segment's dates, the later one here counts.
_DATES = {"START_TIME": "start", "STOP_TIME": "stop", "REF_FRAME_EPOCH": "frame"}
_DATES |= {"USEABLE_START_TIME": "start", "USEABLE_STOP_TIME": "stop"}
_KEYWORDS = (
    *_REQUIRED,
    *_DATES,
    *("OBJECT_NAME", "OBJECT_ID", "INTERPOLATION", "INTERPOLATION_DEGREE"),
)
_METHODS = ("HERMITE", "LAGRANGE", "LINEAR")
# What the library needs before it will read a segment's data.
_PREAMBLE = (
    *("CCSDS_OEM_VERS = 2.0", "CREATION_DATE = 2000-01-01T00:00:00", "ORIGINATOR = -"),
    *("META_START", "OBJECT_NAME = -", "OBJECT_ID = -", "CENTER_NAME = EARTH", "REF_FRAME = ICRF"),
    *("TIME_SYSTEM = TDB", "START_TIME = 2000-01-01T00:00:00", "STOP_TIME = 2000-01-02T00:00:00"),
    "META_STOP",
)


def read_oem(text: str) -> list[Segment]:
    """The segments of a message in KVN or XML, in its order."""
    lines = numbered_lines(text)
    if not lines or not lines[0][1].startswith("CCSDS_OEM_VERS"):
        raise InputError("does not begin with CCSDS_OEM_VERS; delete what comes before it")
    starts = [index for index, (_, line) in enumerate(lines) if line == "META_START"]
    if not starts:
        raise InputError(f"has no META_START, {TRUNCATED}")
    segments, firsts = [], dict[str, str]()
    for start, end in pairwise([*starts, len(lines)]):
        metadata, body = _parts(lines[start:end])
        for keyword in sorted(metadata.keys() & {"TIME_SYSTEM", "OBJECT_ID"}):
            entry = metadata[keyword]
            if (first := firsts.setdefault(keyword, entry.value)) != entry.value:
                raise InputError(
                    f"{entry.place}changes from {quoted(first)} to {quoted(entry.value)}; keep "
                    "one in a file"
                )
        segments.append(_segment(lines[start][0], metadata, body))
    return segments


def _parts(lines: list[Line]) -> tuple[dict[str, Entry], list[Line]]:
    """A segment's metadata, and the lines that follow them."""
    first = lines[0][0]
    stop = next((index for index, (_, line) in enumerate(lines) if line == "META_STOP"), None)
    if stop is None or stop == len(lines) - 1:
        lacking = "states" if stop else "META_STOP"
        raise InputError(f"line {first}: the segment has no {lacking}, {TRUNCATED}")
    return _metadata(lines[1:stop], first), lines[stop + 1 :]


def _segment(line: int, metadata: dict[str, Entry], body: list[Line]) -> Segment:
    data = _data(body)
    states = np.array(data.state_vector_numpy[:, :6])
    matrices = data.covariance_matrix_numpy if data.covariance_matrix else []
    hermite, window = _interpolation(metadata)
    return Segment(
        line=line,
        centre=metadata["CENTER_NAME"],
        frame=metadata["REF_FRAME"],
        scale=metadata["TIME_SYSTEM"],
        hermite=hermite,
        window=window,
        lines=[number for number, _ in body[: len(states)]],
        epochs=list(data.state_vector_epochs),
        states=states,
        dates={name: metadata[keyword] for keyword, name in _DATES.items() if keyword in metadata},
        covariances=tuple(
            Covariance(str(block.epoch), block.cov_ref_frame or "", np.array(matrix))
            for block, matrix in zip(data.covariance_matrix, matrices, strict=True)
        ),
    )


def _metadata(lines: list[Line], first: int) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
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
            found[keyword] = Entry(number, keyword, value)
    for keyword in _REQUIRED:
        if keyword not in found:
            raise InputError(f"line {first}: the segment has no {keyword}; add it")
    return found


def _interpolation(metadata: dict[str, Entry]) -> tuple[bool, int]:
    """n samples give degree n − 1 by Lagrange, and 2n − 1 by Hermite."""
    number, _, method = metadata.get("INTERPOLATION", (0, "", "HERMITE"))
    if method not in _METHODS:
        raise InputError(
            f"line {number}: INTERPOLATION is {quoted(method)}; give one of {', '.join(_METHODS)}"
        )
    number, _, text = metadata.get("INTERPOLATION_DEGREE", (0, "", str(DEFAULT_DEGREE)))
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
        raise InputError(f"line {body[-1][0]}: COVARIANCE_STOP is missing, {TRUNCATED}")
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
