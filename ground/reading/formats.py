"""What kind of orbit file a file is, told from its content."""

import re
from pathlib import Path
from typing import NamedTuple

from ground.errors import InputError
from ground.reading.text import plain, read_head, text_of

HEAD_BYTES = 200_000  # Horizons may describe a spacecraft at length before its table

PATHS = ("OEM", "STK", "Horizons", "SPK")
STATES = ("OPM", "OMM", "TLE")
_WANTED = {
    PATHS: "an OEM, an SPK, an STK ephemeris or a Horizons vector table",
    STATES: "an OPM, an OMM or a TLE",
}
_KEYS = {PATHS: "reference.file", STATES: "initial.file"}


class _Format(NamedTuple):
    name: str
    sign: str  # a regular expression that is found near the start of the text
    words: str  # for a message
    mend: str = ""  # where there is a better one than to convert it


def _ccsds(name: str, words: str) -> _Format:
    return _Format(name, rf"^[^\w\n]*CCSDS_{name}_VERS|<(\w+:)?{name}[\s>]", f"{words} ({name})")


_VECTORS = "ask Horizons for a vector table with positions and velocities"
# The first that fits is taken.
_TEXT_FORMATS = (
    _ccsds("OEM", "an ephemeris"),
    _ccsds("OPM", "an Orbit Parameter Message"),
    _ccsds("OMM", "a message of mean elements"),
    _ccsds("OCM", "an Orbit Comprehensive Message"),
    _ccsds("CDM", "a Conjunction Data Message"),
    _ccsds("TDM", "a Tracking Data Message"),
    _ccsds("APM", "an Attitude Parameter Message"),
    _ccsds("AEM", "an attitude ephemeris"),
    _Format("", r"^[^\w\n]*BEGIN\s+Attitude", "an STK attitude file"),
    _Format("STK", r"^[^\w\n]*(stk\.v\.|BEGIN\s+Ephemeris)", "an STK ephemeris"),
    _Format("", r"Output type *: *\w+ osculating", "a Horizons table of elements", _VECTORS),
    _Format("", r"Date__\(", "a Horizons table for an observer", _VECTORS),
    _Format("Horizons", r"\$\$SOE|Target body name|/ Horizons|Horizons API", "a Horizons table"),
    _Format("OMM", r"\bMEAN_MOTION\"?\s*[:,;\t]", "a message of mean elements (OMM)"),
    _Format("TLE", r"^[^\w\n]*[12] [ \dA-Z][ \d]{3}\d[A-Z]? ", "a two-line element set (TLE)"),
    _Format("", r"\A\s*#[a-d][PV]\d{4}", "an SP3 file"),
    _Format("", r"\A\s*H1 +CPF", "a prediction for laser ranging (CPF)"),
    _Format("", r"RINEX VERSION", "a RINEX file"),
    _Format("", r"\A\s*FreeFlyer", "a FreeFlyer ephemeris"),
    _Format("", r"^ephemeris_start:", "a modified ITC ephemeris"),
    _Format("", r"\A\s*DAFETF", "a SPICE transfer file", "convert it with NAIF's tobin"),
    _Format("", r"\A\s*KPL/", "a SPICE text kernel", "name the SPK files themselves"),
)
_SPK = _Format("SPK", "", "an SPK")


def format_of(path: Path, wanted: tuple[str, ...]) -> str:
    """The name of a file's format, which must be one of `wanted`: `PATHS` or `STATES`."""
    found = _recognised(path, wanted)
    if found.name in wanted:
        return found.name
    raise InputError(f"{path}: is {found.words}; {found.mend or _mend(found.name, wanted)}")


def _recognised(path: Path, wanted: tuple[str, ...]) -> _Format:
    head = read_head(path, HEAD_BYTES)
    if head.startswith((b"DAF/SPK ", b"NAIF/DAF")):
        return _SPK
    if head.startswith((b"DAF/", b"DAS/")):
        return _Format("", "", "a SPICE kernel of another kind than SPK")
    try:
        text = plain(text_of(head, path))
    except InputError as error:
        raise InputError(f"{error}, or convert it to {_WANTED[wanted]}") from None
    if not text.strip():
        return _Format("", "", "empty, so it may be truncated", "copy or export it again")
    fitting = (f for f in _TEXT_FORMATS if re.search(f.sign, text, re.IGNORECASE | re.MULTILINE))
    return next(fitting, _Format("", "", "in no format that is known, or is truncated"))


def _mend(name: str, wanted: tuple[str, ...]) -> str:
    if home := [key for names, key in _KEYS.items() if name in names]:
        return f"name it in {home[0]}, and give {_WANTED[wanted]} here"
    return f"convert it to {_WANTED[wanted]}"
