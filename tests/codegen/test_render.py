import jinja2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.compiler import compile_and_load
from codegen.render import c_comment, c_literal, render


@pytest.mark.parametrize(("dtype", "c_type"), [(np.float32, "float"), (np.float64, "double")])
def test_the_compiler_reads_literals_back_bit_for_bit(dtype, c_type):
    limits = np.finfo(dtype)
    edges = [0.0, -0.0, 1, 0.1, 1e22, limits.max, limits.tiny, limits.smallest_subnormal]
    values = np.frombuffer(np.random.default_rng(0).bytes(16000), dtype)
    values = np.r_[np.array(edges, dtype), values[np.isfinite(values)]]
    declaration = f"const {c_type} values[{len(values)}]"
    source = f"{declaration} = {{{', '.join(map(c_literal, values))}}};\n"
    ffi, c = compile_and_load(
        {"a.c": source}, f"extern {declaration};", ["-Wconversion", "-Werror"]
    )
    assert ffi.buffer(c.values)[:] == values.tobytes()


@pytest.mark.parametrize("value", [np.nan, np.inf, np.float32("-inf")])
def test_there_is_no_literal_for_what_is_not_finite(value):
    with pytest.raises(ValueError, match="no C literal"):
        c_literal(value)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text("*/?\\\n\r\0 aé\u202e"))
def test_a_comment_cannot_be_left(text):
    comment = c_comment(text)
    assert comment.isascii() and comment.isprintable()
    assert not any(mark in comment for mark in ("*/", "/*", "??", "\\"))


def test_plain_text_is_kept():
    assert c_comment("km/s, rotating (J2000)") == "km/s, rotating (J2000)"


def test_a_missing_name_is_an_error():
    with pytest.raises(jinja2.UndefinedError):
        render("host/batch.c.jinja")
