"""References as STK and JPL Horizons write them, against orbits in closed form."""

import json

import numpy as np
import pytest
import spiceypy

from ground.errors import InputError
from ground.world.astro.conversion import Conversion
from ground.world.astro.frames import to_icrf
from ground.world.astro.kernels import Kernels
from ground.world.astro.table_path import TablePath
from tests.ephemeris_kit import (
    EPOCH,
    coasted,
    distance,
    ellipse,
    following,
    segment,
    spice,
    stamp,
    write_oem,
)

TIMES, BETWEEN = np.arange(0, 3601, 120.0), np.linspace(0, 3000, 41)
TDB_LESS_UTC = 69.184 + 0.00137  # on 1 March 2025
ECLIPTIC = spiceypy.sxform("J2000", "ECLIPJ2000", 0)
AU_D = np.repeat([149597870.7, 149597870.7 / 86400], 3)
STK_DATE = "%d %b %Y %H:%M:%S.%f"


def stk(states=None, times=TIMES, kind="EphemerisTimePosVel", after="", written=None, **keys):
    """A keyword of None is left out."""
    states = 1e3 * ellipse(times) if states is None else states
    keys = {"ScenarioEpoch": stamp(-TDB_LESS_UTC, STK_DATE), "CoordinateSystem": "ICRF"} | keys
    head = "".join(f"    {key}\t\t {value}\n" for key, value in keys.items() if value is not None)
    rows = "".join(
        f" {time} {' '.join(f'{v:.14e}' for v in row)}\n"
        for time, row in zip(written or times, states, strict=True)
    )
    return f"stk.v.12.0\n# WrittenBy\nBEGIN Ephemeris\n{head}\n{kind}\n{rows}{after}END Ephemeris\n"


def horizons(states=None, form="labels", scale="TDB", **keys):
    states = ellipse(TIMES) if states is None else states
    head = {
        "Target body name": "Probe (spacecraft) (-99)        {source: probe_merged}",
        "Center body name": "Earth (399)                     {source: DE441}",
        "Center-site name": "BODY CENTER",
        "Output units    ": "KM-S",
        "Output type     ": "GEOMETRIC cartesian states",
        "Output format   ": "3 (position, velocity, LT, range, range-rate)",
        "Reference frame ": "ICRF",
    } | {key.replace("_", " ").ljust(16): value for key, value in keys.items()}
    names, rows = ["X ", "Y ", "Z ", "VX", "VY", "VZ", "LT", "RG", "RR"], ""
    for time, state in zip(TIMES - TDB_LESS_UTC * (scale == "UT "), states, strict=True):
        day = f"{2451545 + (EPOCH + time) / 86400:.9f}"
        date = "A.D. " + stamp(time, "%Y-%b-%d %H:%M:%S.%f")[:-2]
        cells = [f"{value: .15E}" for value in (*state, 1, 2, 3)]
        if form == "csv":
            rows += f"{day}, {date}, {', '.join(cells)},\n"
            continue
        cells = [f"{n}=" * (form == "labels") + c for n, c in zip(names, cells, strict=True)]
        rows += f"{day} = {date} {scale}\n"
        rows += "".join(f" {' '.join(cells[n : n + 3])}\n" for n in (0, 3, 6))
    columns = f"JD{scale}\n   X     Y     Z\n   VX    VY    VZ"
    if form == "csv":
        columns = f"   JD{scale},   Calendar Date ({scale}),   {',   '.join(names)},"
    fields = "".join(f"{key}: {value}\n" for key, value in head.items())
    return (
        f"{'*' * 79}\n{fields}{'*' * 79}\n{columns}\n{'*' * 79}\n$$SOE\n{rows}$$EOE\n{'*' * 79}\n"
    )


def in_frame(frame, when=TIMES):
    return np.linalg.solve(to_icrf(frame, EPOCH, when), ellipse(TIMES)[..., None])[..., 0]


FORMS = {
    "STK": lambda: stk(),
    "STK in km, by Hermite": lambda: stk(
        ellipse(TIMES), DistanceUnit="Kilometers", InterpolationMethod="Hermite"
    ),
    "STK's default axes": lambda: stk(1e3 * in_frame("ITRF"), CoordinateSystem=None),
    "STK's J2000": lambda: stk(1e3 * in_frame("EME2000"), CoordinateSystem="J2000"),
    "STK of an epoch": lambda: stk(
        1e3 * in_frame("TEME", -3e8),
        CoordinateSystem="TEMEOfEpoch",
        CoordinateSystemEpoch=stamp(-3e8, STK_DATE),
    ),
    "STK with accelerations and a covariance": lambda: stk(
        1e3 * np.c_[ellipse(TIMES), np.ones((len(TIMES), 3))],
        kind="EphemerisTimePosVelAcc",
        after="CovarianceTimePos\n0 1 0 1 0 0 1\n",
    ),
    "STK with dates": lambda: stk(
        written=[stamp(time - TDB_LESS_UTC, STK_DATE) for time in TIMES], TimeFormat="UTCG"
    ),
    "Horizons": lambda: horizons(),
    "Horizons without labels": lambda: horizons(form="bare"),
    "Horizons in UT": lambda: horizons(form="csv", scale="UT "),
    "Horizons by default": lambda: horizons(
        ellipse(TIMES) @ ECLIPTIC.T / AU_D,
        Output_units="AU-D",
        Reference_frame="Ecliptic of J2000.0",
    ),
    "Horizons of old": lambda: horizons(
        ellipse(TIMES) @ ECLIPTIC.T,
        Reference_frame="ICRF/J2000.0",
        Coordinate_systm="Ecliptic and Mean Equinox of Reference Epoch",
    ),
    "Horizons' API": lambda: json.dumps({"signature": {}, "result": horizons(form="csv")}),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", last=3000):
        (tmp_path / "path.txt").write_bytes(text.encode(encoding))
        return following(tmp_path, last=last, reference={"file": tmp_path / "path.txt"})

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_path_however_it_is_saved(read, form):
    text = FORMS[form]()
    clean = read(text).reference.states(BETWEEN)
    assert distance(clean, ellipse(BETWEEN)) < 5e-4
    for changed, encoding in ((" \r\n\r\n", "utf-16"), ("\r", "utf-8-sig")):
        saved = read("\n" + text.replace("\n", changed), encoding)
        assert (saved.reference.states(BETWEEN) == clean).all()


@pytest.mark.parametrize("form", ["STK", "Horizons", "Horizons' API"])
def test_a_file_cut_anywhere_is_refused(read, form):
    text = FORMS[form]()
    for length in range(0, len(text) - 90, 211):
        with pytest.raises(InputError, match=r"path\.txt: .*truncated"):
            read(text[:length], last=100)


@pytest.mark.parametrize("twice", [True, False])
def test_no_window_reaches_across_one_of_stks_boundaries(read, twice):
    before, after = TIMES[:13], TIMES[12 + (not twice) :]
    kicked = ellipse(1440)[0] + np.array([0, 0, 0, 0.005 * twice, 0, 0])
    text = stk(1e3 * np.r_[ellipse(before), coasted(kicked, after - 1440)], np.r_[before, after])
    block = "BEGIN SegmentBoundaryTimes\n0\n1.44e3\nEND SegmentBoundaryTimes\n"
    mission = read(text.replace("\nEphemerisT", f"{block}EphemerisT"))
    assert distance(mission.reference.states(1500), coasted(kicked, 60)) < 1e-3
    assert any(abs(arc.stop - 1440) < 1e-3 for arc in mission.reference.arcs)
    assert any("burn of 5 m/s" in note for note in mission.notes) == twice


REFUSALS = {
    '"EphemerisTimePos"; export it as': lambda: stk(kind="EphemerisTimePos"),
    "did you mean distanceunit": lambda: stk(DistanceUnits="Kilometers"),
    "read as metres, but move as they would in km": lambda: stk(ellipse(TIMES)),
    "has no ScenarioEpoch": lambda: stk(ScenarioEpoch=None),
    "line 4: ScenarioEpoch is": lambda: stk(ScenarioEpoch="21545.0"),
    "add .* CoordinateSystemEpoch": lambda: stk(CoordinateSystem="TrueOfEpoch"),
    "write MOON_ME or MOON_PA": lambda: stk(CentralBody="Moon", CoordinateSystem="Fixed"),
    "known only for the Earth": lambda: stk(CentralBody="Mars", CoordinateSystem="TrueOfDate"),
    'line 8: a value is "nan"': lambda: stk(np.full((len(TIMES), 6), np.nan)),
    "second ephemeris": lambda: stk() * 2,
    "without corrections": lambda: horizons(Output_type="LT CORRECTED cartesian states"),
    "table 2 or 3": lambda: horizons(Output_format="1 (position only)"),
    "a body's centre": lambda: horizons().replace("BODY CENTER", "Goldstone"),
    "Node of Date.*cannot be": lambda: horizons(Reference_frame="Mars Equator and Node of Date"),
    "B1950.*cannot be": lambda: horizons(Reference_frame="FK4/B1950.0", Coordinate_systm="Earth"),
    "is not VX, VY, VZ": lambda: horizons().replace("VX=", "A_s="),
    "second table": lambda: horizons() * 2,
    "table of elements; ask": lambda: horizons(Output_type="GEOMETRIC osculating elements"),
    "an SP3 file; convert it to an OEM": lambda: "#dP2025  3  1  0  0  0.00000000  96 ORBIT\n",
    "an STK attitude file": lambda: "stk.v.11.0\nBEGIN Attitude\n",
    r"\(OPM\); name it in initial.file": lambda: "CCSDS_OPM_VERS = 2.0\n",
    "no format that is known": lambda: "t,x,y,z\n0,1,2,3\n",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_the_cause(read, cause):
    with pytest.raises(InputError, match=rf"^reference\.file: .*path\.txt: .*{cause}"):
        read(REFUSALS[cause]())


def test_a_file_past_the_limit_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr("ground.world.astro.table_path.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="the limit for this kind of file is 1,000"):
        read(stk())


@pytest.mark.parametrize(
    ("name", "keys", "states"),
    [
        ("MJ2000Ec", {}, lambda: ellipse(TIMES) @ ECLIPTIC.T),
        ("TEMEOFEPOCH", {"REF_FRAME_EPOCH": stamp(-3e8)}, lambda: in_frame("TEME", -3e8)),
    ],
)
def test_an_oem_may_have_other_tools_names_for_frames(tmp_path, name, keys, states):
    path = write_oem(tmp_path, segment(TIMES, states(), REF_FRAME=name, **keys))
    assert distance(following(path).reference.states(BETWEEN), ellipse(BETWEEN)) < 1e-5


def test_a_state_that_horizons_published_is_de440s(tmp_path):
    """Venus about the solar system's barycentre, which DE431 puts some 100 km from DE440's."""
    rows = """2459150.500000000 = A.D. 2020-Oct-28 00:00:00.0000 TDB
 X =-6.534481694069970E+07 Y = 8.684311014650232E+07 Z = 4.909705470917884E+06
 VX=-2.815084272627433E+01 VY=-2.121345485459670E+01 VZ= 1.333142304405859E+00
2459151.500000000 = A.D. 2020-Oct-29 00:00:00.0000 TDB
 X =-6.775102432791176E+07 Y = 8.497624142281163E+07 Z = 5.022920220211159E+06
 VX=-2.754469579780248E+01 VY=-2.199823147018513E+01 VZ= 1.287394944661386E+00
"""
    head = horizons(
        Center_body_name="Solar System Barycenter (0)", Reference_frame="Ecliptic of J2000.0"
    )
    (tmp_path / "venus").write_text(f"{head.partition('$$SOE')[0]}$$SOE\n{rows}$$EOE\n")
    source = TablePath(tmp_path / "venus", "Horizons", Conversion("EARTH", Kernels()))
    with spice() as states:
        right = states("VENUS", "EARTH", source.origin - EPOCH + 43200)
    assert (abs(source.over(0, 86400).states(43200) - right) < np.repeat([150, 1e-6], 3)).all()
