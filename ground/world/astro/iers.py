"""The IERS's leap seconds and Earth orientation, as installed. Nothing is downloaded."""

import re
from datetime import date
from functools import cache
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np

from ground.points.arrays import FloatArray

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


FIRST_DAY = 37665.0  # MJD of 1 January 1962, when the IERS's series begins
_RAPID_FROM = 41684.0  # MJD of 2 January 1973; the series for earlier days is slow to read


@cache
def load_leap_seconds() -> date:
    """Give ERFA the installed leap seconds, and return the last day for which they are known."""
    text = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text("ascii")
    rows = [line.split() for line in text.splitlines() if line.strip() and line[0] != "#"]
    table = [(int(year), int(month), float(offset)) for _, _, month, year, offset in rows]
    erfa.leap_seconds.update(np.array(table, erfa.dt_eraLEAPSECOND))
    day, month, year = re.findall(r"expires on\s+(\d+) (\w{3})\w* (\d+)", text)[0]
    return date(int(year), _MONTHS.split().index(month) + 1, int(day))


def earth_orientation(mjd: FloatArray) -> FloatArray:
    """The pole's x and y in rad, and UT1 − TAI in s, as (3, n). Beyond the table they are held."""
    days, *columns = _daily(bool((mjd < _RAPID_FROM).any()))
    return np.array([np.interp(mjd, days, column) for column in columns])


def last_day() -> float:
    """The MJD to which the Earth's orientation is predicted, about a year ahead."""
    return float(_daily(False)[0, -1])


@cache
def _daily(early: bool) -> FloatArray:
    """The MJD and the three values, as (4, days). Unlike UT1 − UTC, they have no leaps."""
    load_leap_seconds()
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text("ascii").splitlines()
    rows = [[s[7:15], s[18:27], s[37:46], s[58:68]] for s in lines if s[58:68].strip()]
    if early:
        lines = Path(astropy_iers_data.IERS_B_FILE).read_text("ascii").splitlines()
        words = (line.split()[4:8] for line in lines if line[:4].isdigit())
        rows = [row for row in words if float(row[0]) < float(rows[0][0])] + rows
    mjd, x, y, ut1_less_utc = np.array(rows, float).T
    tai_less_utc, _ = erfa.ufunc.dat(*erfa.jd2cal(erfa.DJM0, mjd))
    return np.array([mjd, x * erfa.DAS2R, y * erfa.DAS2R, ut1_less_utc - tai_less_utc])
