import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from codegen.compiler import host_compiler
from codegen.solver import GeneratedSolver, build, sources
from codegen.solver.cache import cached
from ground.errors import InputError, ToolError

SOLVE = """
import pickle, sys
from codegen.solver import GeneratedSolver
x = GeneratedSolver().solve(pickle.load(open(sys.argv[1], "rb")))
print(bool({"cvxpy", "cvxpygen"} & set(sys.modules)), *x)
"""


def test_other_numbers_reuse_the_build(planted, monkeypatch):
    GeneratedSolver().solve(planted(1)[0])
    monkeypatch.delattr(sources, "cvxpygen_sources")
    program, minimiser = planted(2)
    assert GeneratedSolver().solve(program) == pytest.approx(minimiser, abs=1e-3)


def test_other_tools_do_not(planted, monkeypatch):
    program, _ = planted()
    monkeypatch.setattr(build, "cached", lambda name, _: name)
    names, ours = [build.solver_library(program)], build._own_files()
    assert {"statement.py", "internals.py", "sgs_subproblem.c.jinja"} <= {p.name for p in ours}
    for change in (
        lambda: monkeypatch.setattr(build, "version", lambda _: "99"),
        lambda: monkeypatch.setenv("CC", shlex.join([*host_compiler(), "-g"])),
        lambda: monkeypatch.setattr(build, "run_compiler", lambda _: "another release"),
        lambda: monkeypatch.setattr(build, "_own_files", lambda: ours[:-1]),
    ):
        change()
        names.append(build.solver_library(program))
    assert len(set(names)) == 5


def test_a_missing_cvxpygen_is_named(planted, monkeypatch):
    monkeypatch.setattr(sources, "find_spec", lambda _: None)
    with pytest.raises(ToolError, match=r"needs CVXPYgen.*pip install"):
        GeneratedSolver().solve(planted()[0])


def test_a_damaged_library_is_rebuilt(planted):
    program, minimiser = planted()
    library = build.solver_library(program)
    library.write_bytes(library.read_bytes()[:5000])
    assert GeneratedSolver().solve(program) == pytest.approx(minimiser, abs=1e-3)


def test_two_runs_at_once_build_once(planted, cache, tmp_path):
    program, minimiser = planted(variables=5, cones=(3,))
    (tmp_path / "program").write_bytes(pickle.dumps(program))
    command = [sys.executable, "-c", SOLVE, tmp_path / "program"]
    root = Path(build.__file__).parents[2]
    runs = [subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) for _ in "ab"]
    outputs = [run.communicate()[0].split() for run in runs]
    assert sorted(output[0] for output in outputs) == ["False", "True"]
    for output in outputs:
        assert np.array(output[1:], dtype=float) == pytest.approx(minimiser, abs=1e-3)
    assert not list(cache.glob("*.build"))


def test_a_build_that_fails_or_is_killed_leaves_no_entry(cache):
    def fail(target):
        target.write_text("half")
        raise ToolError("stopped")

    with pytest.raises(ToolError):
        cached("entry", fail)
    assert not (cache / "entry").exists()
    (cache / "entry.build").mkdir()
    (cache / "entry").write_text("never recorded")
    assert cached("entry", lambda target: target.write_text("whole")).read_text() == "whole"


def test_a_cache_that_cannot_be_written_is_named(planted, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SIGMASTEER_CACHE", str(tmp_path / "file"))
    with pytest.raises(InputError, match="set SIGMASTEER_CACHE"):
        GeneratedSolver().solve(planted()[0])


@pytest.mark.parametrize(
    ("compiler", "message"),
    [
        ("no-such-compiler", "no-such-compiler was not found"),
        (shlex.join([*host_compiler(), "-include", "absent.h"]), "absent.h"),
    ],
    ids=["missing", "failing"],
)
def test_a_bad_compiler_is_an_error_and_no_fall_back(compiler, message, planted, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(ToolError, match=message):
        GeneratedSolver().solve(planted()[0])
