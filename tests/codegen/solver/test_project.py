import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from codegen.compiler import run_compiler
from codegen.solver import sources, write_project
from ground.errors import InputError, ToolError


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_a_moved_project_builds_and_checks_its_answer(planted, tmp_path):
    program, minimiser = planted()
    write_project(program, tmp_path / "first")
    folder = (tmp_path / "first").rename(tmp_path / "déjà vu")

    def check():
        command = ["make", "check", "CFLAGS=-O0"]
        return subprocess.run(
            command, cwd=folder, env={"PATH": os.defpath}, capture_output=True, text=True
        )

    done = check()
    assert done.returncode == 0, done.stderr
    assert "PASS" in done.stdout
    objective = float(re.search(r"objective +(\S+)", done.stdout)[1])
    assert objective == pytest.approx(program.objective(minimiser), rel=1e-6)

    data = folder / "example/example_data.h"
    right = data.read_text()
    for array, measure in (("answer", "difference"), ("columns", "violation")):
        data.write_text(re.sub(rf"({array}\[\d+\] = {{\s+)[^,]+", r"\g<1>7", right))
        done = check()
        assert done.returncode != 0
        assert float(re.search(rf"{measure} +(\S+)", done.stdout)[1]) > 1e-3


def test_our_c_compiles_without_warnings(planted, tmp_path):
    write_project(planted(equalities=0, cones=())[0], tmp_path)
    theirs = [f"-isystem{folder}" for folder in sources.INCLUDES]
    strict = ["-std=gnu99", "-Wall", "-Wextra", "-pedantic", "-fsyntax-only", "-I."]
    assert not run_compiler([*strict, *theirs, "sgs_subproblem.c", "example/check.c"], tmp_path)


def test_the_literals_are_exact(planted, tmp_path):
    program, _ = planted()
    program.matrix.data[:2] = 1e-30 / 3, 0.0
    write_project(program, tmp_path)
    text = (tmp_path / "example/example_data.h").read_text()
    literals = re.search(r"matrix\[\d+\] = {(.*?),\s+}", text, re.DOTALL)[1].split(",")
    assert np.array_equal([float(each) for each in literals], program.matrix.data)


def test_the_bytes_do_not_depend_on_time_or_place(planted, tmp_path):
    for name in ("a", "é b"):
        write_project(planted()[0], tmp_path / name)
    assert contents(tmp_path / "a") == contents(tmp_path / "é b")
    assert not any(re.search(rb"\d\d:\d\d:\d\d", text) for text in contents(tmp_path).values())


def test_each_part_has_its_licence(planted, tmp_path, pytestconfig):
    write_project(planted()[0], tmp_path)
    licences = {path.stem: path.read_text() for path in (tmp_path / "licences").iterdir()}
    assert "Govind Chari" in licences["QOCO"]
    assert re.search("Timothy A. Davis.*Redistribution and use", licences["AMD"], re.DOTALL)
    assert "Apache License" in licences["QDLDL"]
    assert "Apache License" in licences["CVXPYgen"]
    assert licences["sigmasteer"] == (pytestconfig.rootpath / "LICENSE").read_text()


def test_a_second_export_replaces_its_own_files_and_no_others(planted, tmp_path):
    used, fresh = tmp_path / "used", tmp_path / "fresh"
    for folder in (used, fresh):
        (folder / "qoco").mkdir(parents=True)
        (folder / "qoco/notes.txt").write_text("mine")
    write_project(planted(1)[0], used)
    for folder in (used, fresh):
        write_project(planted(2, variables=9)[0], folder)
    assert contents(used) == contents(fresh)
    assert (used / "qoco/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("exported", [False, True])
@pytest.mark.parametrize("name", ["Makefile", "sgs_subproblem.c"])
def test_a_users_file_or_edit_in_the_way_stops_the_export(name, exported, planted, tmp_path):
    if exported:
        write_project(planted(1)[0], tmp_path)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name} .* would be lost"):
        write_project(planted(2)[0], tmp_path)
    assert contents(tmp_path) == before


def test_a_file_is_no_folder(planted, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="choose another --out"):
        write_project(planted()[0], tmp_path / "file")


def test_no_project_without_an_answer(planted, tmp_path):
    program, _ = planted()
    infeasible = replace(program, matrix=program.matrix * 0.0, offset=-np.ones_like(program.offset))
    with pytest.raises(ToolError, match="Clarabel could not solve"):
        write_project(infeasible, tmp_path)
    assert not contents(tmp_path)
