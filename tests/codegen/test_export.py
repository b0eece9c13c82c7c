import errno
import json
import locale
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from codegen.export import Export, export, is_export_of
from codegen.folder import remove_files
from ground.errors import InputError
from ground.world.axis import Axis
from onboard_sim.flying.controller import HostController
from tests.flight_kit import SAMPLES, STRICT, placed, run, synthetic, tiny

OTHER = synthetic("other", 2, 1, 1)


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def test_the_same_design_gives_the_checked_in_bytes(tmp_path):
    flight = export(tiny(), tmp_path, "float32", cfs="GNC.Gains")
    for name in ("tiny_gains.h", "tiny_gains.c", "tiny_gains.bin", "cfs/tiny.tbl"):
        assert flight.read(name) == (SAMPLES / Path(name).name).read_bytes()
    assert Export.load(tmp_path) == flight == replace(Export.load(SAMPLES), folder=tmp_path)


def test_an_awkward_path_and_a_move_change_nothing(tmp_path):
    export(tiny(), tmp_path / "plain")
    export(tiny(), tmp_path / "été 'à' $x")
    moved = shutil.move(tmp_path / "été 'à' $x", tmp_path / "déplacé ici")
    assert contents(moved) == contents(tmp_path / "plain")
    assert HostController(moved).command(0, [[108, 1]]).burns == -0.5


def test_a_comma_decimal_locale_changes_nothing(tmp_path, monkeypatch):
    export(tiny(), tmp_path / "plain", "float32")
    source = tmp_path / "comma.def"
    source.write_text(
        'LC_NUMERIC\ndecimal_point ","\nthousands_sep "."\ngrouping 3\nEND LC_NUMERIC\n'
    )
    if shutil.which("localedef"):  # it warns of the other categories, so its status says nothing
        run("sh", "-c", "localedef -c -i comma.def ./comma || true", cwd=tmp_path)
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "comma")
    except locale.Error:
        pytest.skip("localedef cannot make a comma-decimal locale here")
    try:
        assert locale.str(0.5) == "0,5"
        export(tiny(), tmp_path / "local", "float32")
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
    assert contents(tmp_path / "local") == contents(tmp_path / "plain")


def test_a_users_text_stays_text(tmp_path):
    text = "*/ #error é /* ??/\n\\\n#error x *\\\n/"
    axes = {"states": 2 * (Axis(text, text),), "controls": (Axis("", ""),)}
    schedule = placed(text, text, epoch=text, time_scale=text + "\\")
    export(replace(schedule, frame=text + "\\", time_unit=text, **axes), tmp_path)
    run("cc", "-std=c99", *STRICT, "-fsyntax-only", "tiny_gains.c", cwd=tmp_path)


def test_a_new_export_replaces_the_old_whole_and_spares_the_users_files(tmp_path):
    export(tiny(), tmp_path / "used", "float32", cfs=True)
    mine = {"notes.txt": b"mine", "link/uart.c": b"mine"}
    mine["backup_gains.c"] = (tmp_path / "used/tiny_gains.c").read_bytes()
    for name, data in mine.items():
        (tmp_path / "used" / name).write_bytes(data)
    export(OTHER, tmp_path / "used")
    export(OTHER, tmp_path / "fresh")
    assert contents(tmp_path / "used") == contents(tmp_path / "fresh") | mine
    assert not (tmp_path / "used/cfs").exists()

    remove_files(tmp_path / "used")
    remove_files(tmp_path / "fresh")
    remove_files(tmp_path / "absent")
    assert contents(tmp_path / "used") == mine
    assert not (tmp_path / "fresh").exists()


def test_a_users_file_under_a_generated_name_stops_the_export(tmp_path):
    (tmp_path / "sgs_config.h").write_text("mine")
    with pytest.raises(InputError, match="was not written by sigmasteer"):
        export(tiny(), tmp_path)
    assert contents(tmp_path) == {"sgs_config.h": b"mine"}


def test_an_edited_manifest_cannot_remove_other_files(tmp_path):
    neighbour = export(OTHER, tmp_path / "neighbour")
    export(tiny(), tmp_path / "flight")
    (tmp_path / "flight/notes.txt").write_text("mine")
    listed = ["notes.txt", "../neighbour/other_gains.c", str(neighbour.image)]
    (tmp_path / "flight/sgs_export.json").write_text(json.dumps({"files": dict.fromkeys(listed)}))
    remove_files(tmp_path / "flight")
    assert (tmp_path / "flight/notes.txt").exists()
    assert neighbour.altered() == []


def fail_once(monkeypatch, method, call, error):
    real, calls = getattr(Path, method), []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == call:
            raise error
        return real(*arguments)

    monkeypatch.setattr(Path, method, failing)


def test_a_full_disk_leaves_the_old_export_whole(tmp_path, monkeypatch):
    export(tiny(), tmp_path)
    before = contents(tmp_path)
    fail_once(monkeypatch, "write_bytes", 9, OSError(errno.ENOSPC, "No space left"))
    with pytest.raises(InputError, match="No space left"):
        export(OTHER, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("call", [1, 2, 9])
def test_an_interrupt_leaves_one_whole_export(tmp_path, monkeypatch, call):
    export(OTHER, tmp_path / "fresh")
    export(tiny(), tmp_path / "used")
    fail_once(monkeypatch, "replace", call, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        export(OTHER, tmp_path / "used")
    assert contents(tmp_path / "used") == contents(tmp_path / "fresh")


def test_half_an_export_is_refused_and_then_cleared(tmp_path, monkeypatch):
    export(tiny(), tmp_path / "fresh")
    export(tiny(), tmp_path / "used")
    fail_once(monkeypatch, "replace", 12, OSError(errno.EIO, "Input/output error"))
    with pytest.raises(InputError):
        export(OTHER, tmp_path / "used")
    with pytest.raises(InputError, match="no complete export"):
        Export.load(tmp_path / "used")
    export(tiny(), tmp_path / "used")
    assert contents(tmp_path / "used") == contents(tmp_path / "fresh")


def test_an_export_knows_its_schedule_and_its_edits(tmp_path):
    assert not is_export_of(tiny(), tmp_path)
    flight = export(tiny(), tmp_path, "float32")
    assert is_export_of(tiny(), tmp_path)
    assert not is_export_of(replace(tiny(), gain=2 * tiny().gain), tmp_path)
    assert flight.altered() == []
    (tmp_path / "tiny_gains.c").write_text("")
    flight.image.unlink()
    assert flight.altered() == ["tiny_gains.c", "tiny_gains.bin"]
    assert export(tiny(), tmp_path).altered() == []


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2, "files": {"a": ""}}', '{"files": 3}'])
def test_a_manifest_that_cannot_be_read_asks_for_an_export(tmp_path, text):
    (tmp_path / "sgs_export.json").write_text(text)
    with pytest.raises(InputError, match="sigmasteer export"):
        Export.load(tmp_path)


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "flight").write_text("mine")
    with pytest.raises(InputError, match="cannot be written"):
        export(tiny(), tmp_path / "flight")


@pytest.mark.parametrize(
    "name", ["int", "class", "sgs", "SGS_x", "_x", "1x", "a-b", "é", "a\n", ""]
)
def test_a_name_that_c_cannot_take_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="the name"):
        export(replace(tiny(), name=name), tmp_path)


def test_the_next_export_clears_what_a_killed_one_left_and_nothing_else(tmp_path):
    for name in (".sgs-k1lled_0/7", ".sgs-my_notes/plan.txt"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("text")
    export(tiny(), tmp_path)
    assert [path.name for path in tmp_path.glob(".*")] == [".sgs-my_notes"]
