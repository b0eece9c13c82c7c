from pathlib import Path

import numpy as np
import pytest

from ground.errors import InputError
from ground.reading import samples
from ground.reading.samples import read_samples

NAMES, UNITS = ["x", "y", "vx"], ["km", "km", "km/s"]
VALUES = [[7000.5, -1.25, 0.002], [6999, 2.5, -0.001]]


@pytest.fixture
def read(tmp_path):
    def read(text, names=NAMES, units=UNITS, encoding="utf-8"):
        path = tmp_path / "cloud.csv"
        path.write_bytes(text.encode(encoding))
        return read_samples(path, names, units)

    return read


FORMS = {
    "clean": "x,y,vx\n7000.5,-1.25,0.002\n6999,2.5,-1e-3\n",
    "order, case, index": ",V_X,Y,X\n0,0.002,-1.25,7000.5\n1,-0.001,2.5,6999",
    "units": "x [m],y (KM),x_dot / m/s\n7000500,-1.25,2\n6999000,2.5,-1\n",
    "suffixes": "x_m,y_km,vx in m/s\n7000500,-1.25,2\n6999000,2.5,-1\n",
    "snake case": "x_m,y_km,x_dot_m_s,x_sigma_km\n7000500,-1.25,2,9\n6999000,2.5,-1,9\n",
    "from R": '"","x..m.","y..km.","vx..m.s."\n"1",7000500,-1.25,2\n"2",6999000,2.5,-1\n',
    "numbered columns": "0,1,2\n7000.5,-1.25,0.002\n6999,2.5,-0.001\n",
    "numbered as floats": "0,0;1,0;2,0\n7000,5;-1,25;0,002\n6999;2,5;-0,001\n",
    "numbered, with an index": ",0,1,2\n0,7000.5,-1.25,0.002\n1,6999,2.5,-0.001\n",
    "row of units": "x,y,vx\n[m],km,(m/s)\n7000500,-1.25,2\n6999000,2.5,-1\n",
    "semicolons": "Run 5, in km;;\n;;\nx;y;vx\n7000,5;−1,25;2,000E-03\n;;\n6999;2,5;-0,001\n",
    "thousands": "x;y;vx\n7.000,5;-1,25;0,002\n6.999;2,5;-0,001\n",
    "quotes": '"x","y","vx",note\n"7,000.5", "-1.25",0.002,"a,\nb"\n"6,999",2.5,-0.001,\n',
    "sep line": "sep=|\nx|y|vx\n7000.5|-1.25|0.002\n6999|2.5|-0.001\n",
    "tabs": "x\ty\tvx\t\r\r\n7000,5\t-1,25\t0,002\t\r\r\n6999\t2,5\t-0,001\t\r\r\n",
    "blanks": "#  x [km]  y  vx\n 7000.5  -1.25  2D-3\n# a remark\n 6999   2.5  -0.001\n",
    "names in the title": "x y vx samples\nx,y,vx\n7000.5,-1.25,0.002\n6999,2.5,-0.001\n",
    "no header": "7000.5,-1.25,0.002\n6999,2.5,-0.001\n",
    "title, no header": "Samples\n7000,5;-1,25;0,002\n6999;2,5;-0,001\n",
    "blanks, no header": "7000,5 -1,25 0,002\n6999 2,5 -0,001\n",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_values(read, form, encoding):
    np.testing.assert_allclose(read(FORMS[form], encoding=encoding), VALUES, rtol=1e-15)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("header", [[], NAMES])
def test_numpy_files_round_trip_exactly(tmp_path, delimiter, header):
    values = np.random.default_rng(1).normal(size=(50, 3)) * [1e5, 1, 1e-200]
    np.savetxt(tmp_path / "a.txt", values, delimiter=delimiter, header=delimiter.join(header))
    np.testing.assert_array_equal(read_samples(tmp_path / "a.txt", NAMES, UNITS), values)


def test_a_custom_model(read):
    assert read("V [-],w,v\n1,2,3\n", ["v", "V", "w"], [""] * 3).tolist() == [[3, 1, 2]]
    assert read("q\n1,5\n2\n", ["q"], [""]).tolist() == [[1.5], [2]]
    with pytest.raises(InputError, match="line 1: may be a sample or a header"):
        read("0,1\n1.5,2\n", ["q", "p"], ["", ""])
    with pytest.raises(InputError, match='line 1: the unit of q is "m", a length'):
        read("q [m]\n1\n", ["q"], [""])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "neither a header nor rows"),
        ("x,y,vx\n", "no samples"),
        ("x,y,speed\n1,2,3\n", "line 1: the header has no column vx"),
        ("x,y,vx,X\n1,2,3,4\n", 'line 1: "x" and "X"'),
        ("x,y,vx,weight\n1,2,3,4\n", "line 1: .* weights"),
        ("x,y,vx\n1,2,3\n1,5,2,3\n", "line 3: has 4 cells, not 3"),
        ("x,y,vx,id\n1,2,3\n", "line 2: has 3 cells, not 4"),
        ("x,y,vx\n1,2,3\n1,,3\n", 'line 3: y is ""'),
        ("x,y,vx\n1,2,nan\n", 'line 2: vx is "nan"'),
        ("x,y,vx\nNaN,NaN,NaN\n1,2,3\n", 'line 2: .*"NaN"'),
        ("x,y,vx\n1,2,1e999\n", "line 2: vx .* too large"),
        ("x [au],y [km],vx [km/s]\n1e305,2,3\n", "too large"),
        ("x,y,vx\n1,2,3\n#N/A,2,3\n", 'line 3: x is "#N/A"'),
        ("x,y,vx\n1,2,3\n#####,2,3\n", 'line 3: x is "#####"'),
        ("x,y,vx\n1,2,3\n#Error,2,3\n", 'line 3: x is "#Error"'),
        ("id,x,y,vx\n#1,1,2,3\n2,1,2,3\nMean,1,2,3\n", 'line 4: "Mean" is not a sample'),
        ("x;y;vx\n1.234;2;3\n", "line 2: x .* either 1.234 or 1234"),
        ('x,y,vx\n"1,234",2,3\n', "line 2: x .* either 1234 or 1.234"),
        ("x;y;vx\n1,5;2;3\n7.001;2;3\n", "line 3: x .* either"),
        ("x;y;vx\n1,5;2.5;3\n", "line 2: y .* decimal mark"),
        ('x,y,vx,note\n1,2,3,"open\n4,5,6,b\n', "line 2: a quoted cell"),
        ("x [s],y,vx\n1,2,3\n", 'line 1: the unit of x is "s", a time'),
        ("x [m],y,vx\n1,2,3\n", "line 1: y, vx may be in"),
        ("States in metres\nx,y,vx\n1,2,3\n", 'title mentions "metres"'),
        ("x,y,vx\n# m, m, m/s\n1,2,3\n", 'mentions "m"'),
        ("a,b,c\n1,2,3\n", "line 1: .* neither the header nor 3 numbers"),
        ("1,2\n1,2,3\n", "line 1: .* neither the header nor 3 numbers"),
        ("0,1,2,3\n1,1,2,3\n", "exactly 3 numbers"),
        (",0,1\n0,1.5,2\n1,3.5,4\n", "line 1: .* neither the header nor 3 numbers"),
        ("0,1.5,2\n1,3.5,4\n2,1.5,2\n3,3.5,4\n", "line 1: the first column seems to count"),
        ("1,2,3\n1.5,2,3\n", "line 1: may be a sample or a header"),
        ("2,0,1\n1.5,2,3\n", "line 1: may be a sample or a header"),
        ("x_km_s,y,vx\n1,2,3\n", 'line 1: the unit of x is "km_s"'),
        ("1," * 20000, "line 1: has over"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_line_and_cause(read, text, cause):
    with pytest.raises(InputError, match=f"cloud.csv: .*{cause}"):
        read(text)


def test_a_numbered_row_is_not_a_remark(read):
    assert len(read("id,x,y,vx\n#1,1,2,3\n#2,1,2,3\n")) == 2


def test_the_row_limit(read, monkeypatch):
    monkeypatch.setattr(samples, "MAX_LINES", 10)
    assert len(read("1,2,3\n" * 10)) == len(read("1,2,3\r\r\n" * 10)) == 10
    for count in 11, 5000:
        with pytest.raises(InputError, match="more than 10 lines"):
            read("1,2,3\n" * count)


def test_the_manuals_example(read):
    page = (Path(__file__).parents[3] / "docs/files.md").read_text(encoding="utf-8")
    found = read(page.split("```")[1], ["x", "y", "z", "vx", "vy", "vz"], ["km"] * 3 + ["km/s"] * 3)
    np.testing.assert_allclose(found[0], [7000.1255, -0.0125, 0.25, 1e-4, 7.5462, -0.00125])
