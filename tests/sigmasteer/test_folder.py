"""Nothing stale stays, nothing whole is broken, and nothing of the user's is lost."""

import errno
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import sigmasteer
from codegen import export
from onboard_sim.judging.results import Results
from sigmasteer import folder, report, saving, stored
from tests.simulation_kit import HOLD

OTHER = HOLD.replace("40 min", "45 min")


@pytest.fixture
def ctrl_c():
    """Python's own handler, which a process that a shell starts in the background lacks."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_a_new_design_takes_away_all_that_came_from_the_old(command, scenario, out):
    scenario.write_text(OTHER)
    assert command("design", scenario, "--out", out).code == 0
    assert names(out) == {"design.json", "notes.txt", "flight"}
    assert names(out / "flight") == {"mine.c"}


def test_the_same_result_again_takes_nothing_away(command, scenario, out, contents):
    before = contents(out)
    command("design", scenario, "--out", out)
    command("export", out)
    command("simulate", out, "--samples", 2000)
    assert contents(out) == before
    command("export", out, "--cfs")
    assert (
        contents(out).items() > {k: v for k, v in before.items() if "sgs_export" not in k}.items()
    )


def test_another_precision_takes_away_the_verdict(command, out):
    command("export", out, "--precision", "float32")
    assert names(out) == {"design.json", "notes.txt", "flight"}


def test_a_new_verdict_takes_away_the_report(command, out):
    command("simulate", out, "--samples", 100)
    assert names(out) == {"design.json", "notes.txt", "flight", "verification.json"}


def test_exporting_another_design_from_python_replaces_the_old(scenario, out):
    scenario.write_text(OTHER)
    design = sigmasteer.design(scenario)
    assert export.is_export_of(design.schedule, sigmasteer.export(design, out))
    assert sigmasteer.Design.load(out).to_json() == design.to_json()
    assert names(out) == {"design.json", "notes.txt", "flight"}


@pytest.mark.parametrize("name", ["design.json", "verification.json", "report.html"])
def test_a_users_file_under_one_of_our_names_is_kept(command, scenario, out, contents, name):
    (out / name).write_text('{"mine": "about sigmasteer"}')
    before = contents(out)
    ending = command("run", scenario, "--out", out)
    assert (ending.code, contents(out)) == (2, before)
    assert f"{name} was not written by sigmasteer" in ending.err
    scenario.write_text(OTHER)
    command("design", scenario, "--out", out)
    assert (out / name).read_bytes() == before[name]


def test_a_refused_export_puts_the_verdict_back(command, out, contents):
    (out / "flight" / "sgs_loader.c").write_text("int also_mine;")
    before = contents(out)
    assert command("export", out, "--precision", "float32").code == 2
    assert contents(out) == before


def test_a_run_interrupted_in_its_flights_leaves_the_old_results(
    command, scenario, out, contents, monkeypatch, ctrl_c
):
    monkeypatch.setattr(Results, "verification", ctrl_c)
    scenario.write_text(OTHER)
    before = contents(out)
    ending = command("run", scenario, "--out", out, "--samples", 100)
    assert (ending.code, ending.err, contents(out)) == (130, "sigmasteer: interrupted\n", before)


def test_an_interrupt_while_writing_waits_until_the_folder_is_whole(
    command, scenario, out, monkeypatch, ctrl_c
):
    remove = saving.remove_files
    monkeypatch.setattr(saving, "remove_files", lambda folder: (remove(folder), ctrl_c()))
    scenario.write_text(OTHER)
    assert command("design", scenario, "--out", out).code == 130
    assert sigmasteer.Design.load(out).times[-1] == 2700
    assert names(out) == {"design.json", "notes.txt", "flight"}


def test_a_full_disk_leaves_the_old_results(command, scenario, out, contents, monkeypatch):
    def full(path, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    scenario.write_text(OTHER)
    before = contents(out)
    monkeypatch.setattr(Path, "write_bytes", full)
    ending = command("design", scenario, "--out", out)
    assert (ending.code, contents(out)) == (2, before)
    assert "No space left" in ending.err


def test_a_verdict_is_not_written_beside_an_export_made_meanwhile(command, out, monkeypatch):
    judge = Results.verification

    def meanwhile(*arguments):
        sigmasteer.export(sigmasteer.Design.load(out), out, precision="float32")
        return judge(*arguments)

    monkeypatch.setattr(Results, "verification", meanwhile)
    assert command("simulate", out, "--samples", 100).code == 2
    assert "verification.json" not in names(out)


def test_a_report_is_not_written_beside_a_verdict_made_meanwhile(command, out, monkeypatch):
    def meanwhile(*_):
        sigmasteer.simulate(out, samples=100, seed=1, workers=1)
        return b"Generated by sigmasteer, of the verdict before"

    monkeypatch.setattr(report, "html", meanwhile)
    ending = command("report", out)
    assert (ending.code, "another run changed" in ending.err) == (2, True)
    assert "report.html" not in names(out)


def test_a_folder_is_not_read_while_another_run_writes_it(out):
    (out / "design.json").rename(out / "aside.json")
    found = []
    reader = threading.Thread(target=lambda: found.append(stored.stored_results(out)))
    with folder.locked(out):
        reader.start()
        reader.join(0.2)  # without the lock it would have found no design by now
        (out / "aside.json").rename(out / "design.json")
    reader.join()
    assert found[0].verification.samples == 2000


KILLED = """
import os, sys
from pathlib import Path
from sigmasteer.folder import REPORT, VERIFICATION, commit
commit(Path(sys.argv[1]), {VERIFICATION: "half"}, (REPORT,), lambda _: os._exit(9))
"""


def test_the_next_run_clears_what_a_killed_one_left(command, out):
    (out / ".sgs-mine1234").mkdir()
    (out / ".sgs-mine1234" / "notes.txt").write_text("mine")
    whole = names(out)
    assert subprocess.run([sys.executable, "-c", KILLED, out]).returncode == 9
    assert len(names(out) - whole) == 1
    assert command("export", out).code == 0
    assert names(out) == whole - {"report.html"}
