import pytest

from codegen.compiler import (
    build_library,
    compile_and_load,
    host_compiler,
    load_library,
    require_compiler,
)
from ground.errors import ToolError


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("no-such-cc", "no-such-cc was not found; .*CC variable"),
        ("false", "false failed with status 1"),
        ("true", "does not load"),
        ("cc 'open", "not a command"),
    ],
)
def test_a_bad_compiler_is_named(monkeypatch, setting, message):
    monkeypatch.setenv("CC", setting)
    with pytest.raises(ToolError, match=message):
        require_compiler()


def test_a_failure_carries_the_compilers_message():
    with pytest.raises(ToolError, match="the cause"):
        compile_and_load({"a.c": "#error the cause\n"}, "")


def test_cc_may_hold_options(monkeypatch):
    monkeypatch.setenv("CC", " ".join([*host_compiler(), "-DANSWER=42"]))
    _, c = compile_and_load({"a.c": "int f(void) { return ANSWER; }\n"}, "int f(void);")
    assert c.f() == 42


def test_a_rebuilt_library_is_not_served_from_the_loaders_cache(tmp_path):
    loaded = []
    for answer in (1, 2):
        (tmp_path / "a.c").write_text(f"int f(void) {{ return {answer}; }}\n")
        build_library([tmp_path / "a.c"], tmp_path / "a.so")
        loaded.append(load_library(tmp_path / "a.so", "int f(void);"))
    assert [c.f() for _, c in loaded] == [1, 2]
