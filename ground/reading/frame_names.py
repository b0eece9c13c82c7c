"""The names that standards and tools give to frames."""

import re

# The frames whose axes are those of a date. With an epoch of their own, they are held at it.
OF_DATE = ("MOD", "TOD", "TEME", "CIRS")
# A table's image records these by their standard name.
_STANDARD_NAMES = {
    "ICRF": r"ICRF[123]?|GCRF[123]?|GCRS|ICRS|J2000",  # JPL's J2000 is ICRF, and not EME2000
    "ITRF": r"ITRF[-_ ]?(\d\d|\d{4})?|ITRS|ECEF|WGS[-_ ]?84",
    "TIRS": r"GRC|TDR|EFG|PEF|GTOD",
    "MOD": r"MOD_EARTH",
    "TOD": r"TOD_EARTH",
    "TEME": r"TEMEOFDATE",
    "IAU_MOON": r"MOON_ME(_DE\d+(_ME\d+)?)?",
    "MOON_PA": r"MOON_PA_DE\d+",
}
# It records these as they are written. A loader compares the record with that of the table
# which it holds, so a name may not move from here to the list above.
_MORE_NAMES = {
    "EME2000": r"MJ2000EQ|EME2K|MEME2000",
    "ECLIPJ2000": r"MJ2000EC|J2000_ECLIPTIC",
    "ITRF": r"ECF|EARTH_?FIXED",
    "MOD": r"MOE_EARTH|MO[DE]EQ|MEANOF(DATE|EPOCH)",
    "TOD": r"TOE_EARTH|TO[DE]EQ|TRUEOF(DATE|EPOCH)",
    "TEME": r"TEMEOFEPOCH",
}
_BODY_FIXED = r"ITRF|TIRS|IAU_.*|MOON_PA|.*FIXED.*"
_ORBITAL = r"(RTN|RSW|RIC|QSW|TNW|NTW|VN[BC]|UVW|LVLH|VVLH|HILL)(_.*)?|.*(ROTATING|SYNODIC).*"


def frame_name(written: str) -> str:
    """A frame's standard name, or else the one that is written, in upper case."""
    return _renamed(frame_label(written), _MORE_NAMES)


def frame_label(written: str) -> str:
    """The name by which a table records its frame."""
    return _renamed(written.strip().upper(), _STANDARD_NAMES)


def _renamed(name: str, forms: dict[str, str]) -> str:
    return next((key for key, form in forms.items() if re.fullmatch(form, name)), name)


def has_own_epoch(written: str) -> bool:
    """Whether a name, such as TEMEOFEPOCH, says that the axes are not those of each date."""
    return bool(re.fullmatch(r"\w+OFEPOCH|[MT]OE(_EARTH|EQ)", written.strip().upper()))


def unused_epoch_notes(frame: str, date: str) -> list[str]:
    """For a frame that is not one of date, but to which a message gives an epoch."""
    if date.startswith(("2000-01-01", "2000-001")):
        return []
    return [f"REF_FRAME_EPOCH is passed over, as the axes of {frame} are set by its definition."]


def turns(frame: str) -> bool:
    """Whether a standard name says that the axes turn with a body or an orbit."""
    return bool(re.fullmatch(f"{_BODY_FIXED}|{_ORBITAL}", frame))
