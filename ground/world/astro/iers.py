"""The IERS's leap seconds and Earth orientation, as installed. Nothing is downloaded."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np

from ground.points.arrays import FloatArray

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


@dataclass(frozen=True)
class EarthOrientation:
    """Daily values, measured and then predicted for a year."""

    mjd: FloatArray  # (days,)
    pole: FloatArray  # (2, days), x and y in rad
    ut1_less_tai: FloatArray  # (days,), s; unlike UT1 − UTC it has no leaps


@cache
def load_leap_seconds() -> date:
    """Give ERFA the installed leap seconds, and return the last day for which they are known."""
    text = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text("ascii")
    rows = [line.split() for line in text.splitlines() if line.strip() and line[0] != "#"]
    table = [(int(year), int(month), float(offset)) for _, _, month, year, offset in rows]
    erfa.leap_seconds.update(np.array(table, erfa.dt_eraLEAPSECOND))
    day, month, year = re.findall(r"expires on\s+(\d+) (\w{3})\w* (\d+)", text)[0]
    return date(int(year), _MONTHS.split().index(month) + 1, int(day))


@cache
def earth_orientation() -> EarthOrientation:
    load_leap_seconds()
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text("ascii").splitlines()
    rows = [(s[7:15], s[18:27], s[37:46], s[58:68]) for s in lines if s[58:68].strip()]
    mjd, x, y, ut1_less_utc = np.array(rows, float).T
    tai_less_utc, _ = erfa.ufunc.dat(*erfa.jd2cal(erfa.DJM0, mjd))
    return EarthOrientation(mjd, np.array([x, y]) * erfa.DAS2R, ut1_less_utc - tai_less_utc)
