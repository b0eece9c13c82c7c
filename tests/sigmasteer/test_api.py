import importlib.metadata
import inspect
import re
import subprocess
import sys

import pytest

import sigmasteer
from tests.manual_kit import DOCS, blocks

PAGE = (DOCS / "api.md").read_text(encoding="utf-8")


def test_the_manuals_examples_run_as_a_plain_script(tmp_path):
    script = "\n".join(blocks("api.md", "python"))
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    assert b"100,000 flights" in done.stdout
    assert (tmp_path / "pendulum" / "report.html").is_file()


@pytest.mark.parametrize("name", sigmasteer.__all__)
def test_the_manual_lists_each_public_name_as_it_is(name):
    public = getattr(sigmasteer, name)
    if inspect.isclass(public):
        assert f"| `{name}` |" in PAGE
    else:
        [listed] = re.findall(rf"^\| `{name}\((.*?)\)` \|", PAGE, re.MULTILINE)
        assert re.findall(r"\w+", listed) == list(inspect.signature(public).parameters)


def test_the_version_is_the_packages():
    assert importlib.metadata.version("sigmasteer") == sigmasteer.__version__


def test_wrong_kinds_of_argument_are_named(scenario, tmp_path):
    with pytest.raises(sigmasteer.InputError, match=r"Scenario\(\*\*tables\)"):
        sigmasteer.design({"name": "hold"})
    with pytest.raises(sigmasteer.InputError, match="clarabel or generated"):
        sigmasteer.design(scenario, solver="ecos")
    with pytest.raises(sigmasteer.InputError, match="takes a Design"):
        sigmasteer.export(scenario, tmp_path)
    with pytest.raises(sigmasteer.InputError, match="no list of values"):
        sigmasteer.sweep(scenario, tmp_path, {"schedule.duration": "1 h"})
