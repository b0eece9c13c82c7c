import shutil
from dataclasses import dataclass

import pytest

import sigmasteer
from sigmasteer import report
from sigmasteer.cli import main
from tests.simulation_kit import HOLD


@dataclass
class Ending:
    code: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    """Runs the command line in this process."""

    def call(*arguments):
        capsys.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return Ending(code, *capsys.readouterr())

    return call


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "hold.toml"
    path.write_text(HOLD)
    return path


@pytest.fixture
def no_figures(monkeypatch):
    """Reports of words and tables alone, since drawing is most of a small run's time."""
    monkeypatch.setattr(report, "_FIGURES", {})


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """An output folder after every stage. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("finished")
    (folder / "hold.toml").write_text(HOLD)
    sigmasteer.run(folder / "hold.toml", folder / "out", samples=2000)
    return folder / "out"


@pytest.fixture
def out(finished, tmp_path):
    """A finished folder that also holds the user's files."""
    folder = shutil.copytree(finished, tmp_path / "résultats 1")
    (folder / "notes.txt").write_text("mine")
    (folder / "flight" / "mine.c").write_text("int mine;")
    return folder


@pytest.fixture
def contents():
    return lambda folder: {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }
