"""A user's module that bears the name of one of our packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

ROOT = Path(__file__).parents[2]


def python(folder, *arguments, before=()):
    path = os.pathsep.join(map(str, [*before, ROOT]))
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=60,
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(
    st.sampled_from(["ground", "codegen", "onboard_sim"]),
    st.sampled_from(["{}.py", "{}/__init__.py"]),
    st.booleans(),
)
def test_a_script_is_told_which_file_is_in_the_way(tmp_path_factory, name, form, imported):
    folder = tmp_path_factory.mktemp("study")
    (module := folder / form.format(name)).parent.mkdir(exist_ok=True)
    module.touch()
    script = f"import {name}\n" * imported + "from sigmasteer import InputError\n"
    (folder / "study.py").write_text(script)
    last = python(folder, "study.py").stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {module} hides sigmasteer's own package {name};")


def test_a_folder_of_data_is_not_in_the_way(tmp_path):
    (tmp_path / "ground").mkdir()
    assert python(tmp_path, "-c", "from sigmasteer import InputError").returncode == 0


@pytest.mark.parametrize("on_the_path", [False, True])
def test_a_command_works_beside_such_a_file_or_names_it(tmp_path, on_the_path):
    (tmp_path / "ground.py").touch()
    result = python(tmp_path, "-m", "sigmasteer", "--version", before=[tmp_path] * on_the_path)
    assert result.returncode == 2 * on_the_path
    assert result.stderr.startswith(f"sigmasteer: {tmp_path / 'ground.py'} hides") == on_the_path
