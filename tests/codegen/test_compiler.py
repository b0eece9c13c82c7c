import pytest

from codegen import library_cache
from codegen.compiler import (
    build_library,
    compile_and_load,
    host_compiler,
    load_library,
    require_compiler,
)
from ground.errors import ToolError
from tests.flight_kit import need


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


def test_a_library_is_kept_only_for_the_same_sources_flags_and_compiler(tmp_path, monkeypatch):
    need("bash")
    wrapper, log = tmp_path / "cc", tmp_path / "log"
    wrapper.write_text(f'#!/usr/bin/env bash\necho >> "{log}"\nexec cc "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", str(wrapper))
    monkeypatch.setenv("SIGMASTEER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(library_cache, "_processor", lambda: "one")
    monkeypatch.setattr(library_cache, "MAX_LIBRARIES", 3)

    def answer(text="N", value=1):
        """With the count of compilations so far."""
        files = {"a.c": f"int f(void) {{ return {text}; }}"}
        library = compile_and_load(files, "int f(void);", [f"-DN={value}"], cached=True)[1]
        return library.f(), len(log.read_text())

    assert [answer(), answer(), answer("-N"), answer(value=2)] == [(1, 1), (1, 1), (-1, 2), (2, 3)]
    for path in (tmp_path / "cache/libraries").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert [answer(), answer()] == [(1, 4), (1, 4)]
    wrapper.write_text(wrapper.read_text().replace("cc ", "cc -w "))
    assert answer() == (1, 5)
    monkeypatch.setattr(library_cache, "_processor", lambda: "another")
    assert answer() == (1, 6) and len(list((tmp_path / "cache/libraries").iterdir())) == 3
    monkeypatch.setenv("SIGMASTEER_CACHE", str(log))  # which is no folder
    assert answer() == (1, 7)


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
