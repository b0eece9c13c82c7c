"""One field, as each tool writes it."""

import numpy as np
import pytest

from ground.errors import InputError
from ground.reading.gravity import read_field

TERMS = [(n, m, (-1) ** m * 1e-5 / n, -m * 1e-7) for n in (2, 3) for m in range(n + 1)]
GM, RADIUS = 324858.592, 6051.0  # of Venus
ROWS = "".join(f"{n:4} {m:4} {c: .12E} {s: .12E}\n" for n, m, c, s in TERMS)
PDS = "".join(f"{n:5},{m:5},{c: .12E},{s: .12E}, .0E+00, .0E+00\n" for n, m, c, s in TERMS)
COF = "".join(
    f"RECOEF  {n:3}{m:3}   {c:21.14e}{f'{s:21.14e}' if m else ''}\n" for n, m, c, s in TERMS
)
FORMS = {
    "PDS": f"6051.0, 324858.592, 0.1, 3, 3, 1, 0, 0\n{PDS}",
    "PDS in metres": f"6.051E+06, 3.24858592E+14, 0.1, 3, 3, 1, 0, 0\n{PDS}",
    "Tudat's PDS": f".324858592E+15, .6051E+07  .63E-02,  3,  3,  1, .0E+00, .0E+00\n{PDS}",
    "Tudat": f"324858.592E+09  6051000.0\n{ROWS}",
    "Tudat with a source": f"0.324858592E15 6051000 http://example.org/2/\n{ROWS}",
    "GMAT": f"COMMENT   1\nCCCCC\nPOTFIELD180180  0 3.24858592e+14 6.051e+06 1.0\n{COF}END\n",
    "STK": "stk.v.11.0\nBEGIN Gravity\nDegree 3\nGm 3.24858592e14\nRefDistance 6051000\n"
    f"Normalized Yes\nBEGIN Coefficients\n# n m C S\n{ROWS}END Coefficients\nEND Gravity\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", gm=GM):
        (tmp_path / "field").write_bytes(text.encode(encoding))
        return read_field(tmp_path / "field", 3, 3, gm)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_field_however_it_is_saved(read, form):
    right = np.zeros((2, 4, 4))
    for n, m, *both in TERMS:
        right[:, n, m] = both
    for field in read(FORMS[form]), read("\n" + FORMS[form].replace("\n", " \r\n\r\n"), "utf-16"):
        assert (field.gm, field.radius) == pytest.approx((GM, RADIUS), rel=1e-14)
        assert field.coefficients == pytest.approx(right, rel=1e-11)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_within_its_terms_is_refused(read, form):
    text = FORMS[form]
    last = text.lower().rindex("e-07") + 4
    for length in [*range(last - 40, last), *range(1, last, 13)]:
        with pytest.raises(InputError):
            read(text[:length])


@pytest.mark.parametrize("head", ["16000 446275.5", "446275.5 16000", "16 4.462755e-4"])
def test_the_units_of_a_small_bodys_table_follow_from_its_mass(read, head):
    field = read(f"{head}\n{ROWS}", gm=4.46e-4)
    assert (field.gm, field.radius) == pytest.approx((4.462755e-4, 16))


def test_a_header_without_its_constants_is_blamed(read):
    with pytest.raises(InputError, match="gives a GM of 0 and a radius of 0"):
        read(f"POTFIELD  3  3  1 0.0 0.0 1.0\n{COF}")
