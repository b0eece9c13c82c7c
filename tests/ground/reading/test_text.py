import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ground.errors import InputError
from ground.reading.text import parse_number, read_text, read_toml

TEXT = 'name = "données"\nangle = "3 °"\n'


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "case.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(save, encoding, newline):
    path = save(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path, 1000) == TEXT
    assert read_toml(path) == {"name": "données", "angle": "3 °"}


def test_a_stray_byte_leaves_the_rest_as_utf8(save):
    assert read_text(save(b"\xe9 " + "é".encode()), 100) == "é é"


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "gbk"])
def test_other_alphabets_pass_in_comments_only(save, encoding):
    assert read_toml(save("a = 1  # Орбита\n".encode(encoding))) == {"a": 1}
    with pytest.raises(InputError, match="line 2 is in an unknown code page"):
        read_toml(save('a = 1\nb = "Орбита"\n'.encode(encoding)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 101, "101 bytes, and the limit"),
        (b"PK\x03\x04abc", "workbook"),
        (b"{\\rtf1 a = 1}", "rich text"),
        (b"a\nb\x00c" + b"d" * 20, "line 2 holds binary"),
        ("abc".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_refused(save, content, cause):
    with pytest.raises(InputError, match=f"case.toml: .*{cause}"):
        read_text(save(content), 100)


def test_what_is_not_a_file_is_refused(tmp_path):
    for name, cause in [("absent", "no such file"), (".", "folder"), ("a\0", "cannot be read")]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, 100)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" −1.5e−3\u00a0", -0.0015),
        ("1.0D+3", 1000),
        (".5", 0.5),
        ("1.234", 1.234),
        ("0,125", 0.125),
        ("1,5", 1.5),
        ("1,234E-03", 0.001234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("384\u202f400", 384400),
    ],
)
def test_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "1,234", "1 2", "1,23,4", "1.2.3", "--1", "0x10", "1/2"]
)
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(InputError, match=r'^is "'):
        parse_number(text)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_round_trips_with_either_mark(value):
    assert parse_number(repr(value)) == value
    assert parse_number(repr(value).replace(".", ","), ",") == value


def test_typography_is_mended_outside_strings_only(save):
    text = 'a\u00a0= [−1, 2e–3]  # it’s “so”\nb = “3 m/s”\nc = "x”\nd = ‘y’\ne = "“−”"\n'
    assert read_toml(save(text)) == {"a": [-1, 0.002], "b": "3 m/s", "c": "x", "d": "y", "e": "“−”"}


def test_valid_toml_is_read_as_tomllib_reads_it(save):
    tricky = "a = '''\n“−” '' [1,5, 2]\n'''\nb = \"\"\"−\\\"\"\"\"\nc = [1,2,3]  # [1,5, 2]\n"
    for path in [save(tricky), *(Path(__file__).parents[3] / "examples").glob("*.toml")]:
        assert read_toml(path) == tomllib.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a = 2", "given twice"),
        ("b = 1,5", "comma stands inside"),
        ("b = [1,5; 2,5]", "comma stands inside"),
        ("b = [1,5, 2]", "comma may stand inside"),
        ("b = 3 m/s", "unit needs quotes"),
        ("b = cut4", "text needs quotes"),
        ("b = True", "lower case"),
        ("b = .5", "both sides"),
        ('b = "C:\\Users\\me.csv"', "backslash"),
        ('b = "open', "closing quote"),
        ("b = [1 2]", "commas"),
        ("My scenario", "key = value"),
    ],
)
def test_broken_toml_names_the_line_and_cause(save, line, cause):
    with pytest.raises(InputError, match=f"case.toml: line 2, .*{cause}"):
        read_toml(save(f"a = 1\n{line}\n"))


def test_deep_nesting_is_refused(save):
    with pytest.raises(InputError, match="nested"):
        read_toml(save("a = " + "[" * 5000))
