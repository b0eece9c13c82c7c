"""The exported cFS application, moved out of the flight folder and run on a mock of cFE."""

import re
import shutil
import struct
import subprocess
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from codegen.export import export
from codegen.image import crc32_of, encode
from codegen.status import Status
from codegen.table import make_table
from tests.flight_kit import STRICT, run, tiny, year_long
from tests.manual_kit import blocks

NOOP, ACTIVATE, BURN, ESTIMATE, START, TABLE, CLOCK = 0, 2, 3, 4, 5, ord("T"), ord("C")
ASK = BURN, struct.pack("2I2f", 0, 0, 108, 3)  # far outside the envelope


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return export(year_long(), tmp_path_factory.mktemp("flight"), "float32", cfs="GNC.Gains")


@pytest.fixture(scope="module")
def app(flight, tmp_path_factory):
    return built(flight, tmp_path_factory.mktemp("apps"))


def built(flight, apps):
    folder = shutil.copytree(flight.folder / "cfs", apps / "gnc")
    units = re.search(r"add_cfe_app\(gnc (.*)\)", (folder / "CMakeLists.txt").read_text())[1]
    mock = Path(__file__).parent / "mock_cfe"
    run("cc", "-std=c99", *STRICT, "-I", mock, *units.split(), "-o", "app", cwd=folder)
    return folder / "app"


def session(app, *records, name="GNC", folder=None, burns="08F1", **env):
    """The events, the burn packets and the last housekeeping packet."""
    given = b"".join(struct.pack("=BI", kind, len(data)) + data for kind, data in records)
    options = {"cwd": folder or app.parent, "env": {"APP_NAME": name, **env}, "timeout": 60}
    printed = subprocess.run(app, input=given, capture_output=True, **options).stdout.decode()

    def packets(identifier, layout):
        found = re.findall(rf"(?m)^{identifier} (.*)", printed)
        return [struct.unpack_from(layout, bytes.fromhex(text)) for text in found]

    housekeeping = [None, *packets("08F0", "3I2H")]
    return re.findall("event (.*)", printed), packets(burns, "q3I2Hf"), housekeeping[-1]


def test_it_fires_outside_the_envelope_and_raises_the_alarm(app, flight):
    events, [burn], housekeeping = session(app, (NOOP, b""), ASK)
    date = 852_336_000_250_000
    assert burn == (date, 1, 0, flight.crc32, Status.OK, Status.OUTSIDE_ENVELOPE, -2.5)
    assert events[-1] == "The state at node 0 is outside the envelope"
    assert housekeeping == (flight.crc32, flight.crc32, 0x8EB3, 2, 0)


def test_new_gains_fly_only_once_they_are_activated_by_their_crc(app):
    image = encode(make_table(replace(year_long(), gain=2 * year_long().gain), "float32"))
    crc = crc32_of(image)
    wrong, right = ((ACTIVATE, struct.pack("I", value)) for value in (crc ^ 1, crc))
    _, burns, housekeeping = session(app, (TABLE, image), ASK, wrong, ASK, right, ASK)
    assert [burn[-1] for burn in burns] == [-2.5, -2.5, -5.5]
    assert housekeeping == (crc, 0, 0x8EB3, 4, 1)


def test_a_table_for_another_body_fails_validation(app):
    mars = replace(year_long(), placement=replace(year_long().placement, centre="MARS"))
    assert session(app, (TABLE, encode(make_table(mars, "float32"))))[0][-1] == "Validation failed"


def test_bad_commands_are_counted_and_give_no_burn(app):
    late = BURN, struct.pack("2I2f", 2, 0, 108, 3)
    _, [burn], housekeeping = session(app, (BURN, ASK[1][:-1]), (9, b""), late)
    assert burn[-3:] == (Status.BAD_NODE, Status.BAD_NODE, 0)
    assert housekeeping[-2:] == (0, 3)


def test_without_its_file_it_flies_the_compiled_table(app, tmp_path):
    events, [burn], _ = session(app, ASK, folder=tmp_path)
    assert "/cf/tiny.tbl did not load" in events[0] and burn[-1] == -2.5


NODE_0 = datetime(2027, 1, 4, 12, 0, 0, 250_000)  # TDB
NODE_1 = 17_000_000.9371


def estimate_at(seconds, age=0.0):
    """Set the clock so long after node 0, and send an estimate."""
    tdb = NODE_0 + timedelta(seconds=seconds)
    whole, part = divmod((tdb - datetime(1980, 1, 1)).total_seconds() - 32.184, 1)
    date = (tdb - timedelta(seconds=age) - datetime(2000, 1, 1, 12)) // timedelta(microseconds=1)
    clock = struct.pack("2I", int(whole), int(part * 2**32))
    return (CLOCK, clock), (ESTIMATE, struct.pack("q2f", date, 108, 3))


def fired(app, *times, first=(), **options):
    """The events, and the node and the burn of each command to fire."""
    records = [record for time in times for record in estimate_at(*np.atleast_1d(time).tolist())]
    events, burns, _ = session(app, *first, *records, burns="08F2", **options)
    return events, [(burn[2], burn[-1]) for burn in burns]


def test_each_burn_is_fired_once_by_the_clock_on_a_fresh_estimate(app):
    assert fired(app, -0.01, (0.01, 5.0))[1] == []
    assert fired(app, -0.01, 0.01, 0.5, -3.0, 0.2, 0.9, 1.5)[1] == [(0, -2.5)]
    events, burns = fired(app, NODE_1 + 0.5, NODE_1 + 0.6, 0.5)
    assert [node for node, _ in burns] == [1] and "Node 0 was missed" in events


def test_a_reset_neither_repeats_a_burn_nor_brings_back_old_gains(app, tmp_path):
    store = {"CDS": str(tmp_path / "cds")}
    assert fired(app, 0.1, **store)[1] == [(0, -2.5)]
    assert fired(app, 0.2, **store)[1] == []

    new = export(replace(year_long(), gain=2 * year_long().gain), tmp_path, "float32", "GNC.Gains")
    upload = (TABLE, new.image.read_bytes()), (ACTIVATE, struct.pack("I", new.crc32))
    assert fired(app, 0.3, first=upload, **store)[1] == []
    events, burns = fired(app, NODE_1 + 0.1, **store)
    assert burns == [] and f"Table 0x{new.crc32:08X} is lost" in str(events)
    [(node, burn)] = fired(app, NODE_1 + 0.2, folder=tmp_path / "cfs", **store)[1]
    assert (node, burn) == (1, pytest.approx(-0.1 - 1.5 * 1.5))

    (tmp_path / "cds").write_bytes(b"")
    events, burns = fired(app, NODE_1 + 0.3, **store)
    assert burns == [] and "damaged" in events[0]


def test_a_table_without_an_epoch_waits_for_the_date_of_node_0(tmp_path):
    app = built(export(tiny(), tmp_path / "flight", "float32", "GNC.Gains"), tmp_path)
    assert fired(app, 0.1, 10.1)[1] == []
    start = START, estimate_at(0)[1][1][:8]
    assert [node for node, _ in fired(app, 0.1, 5.0, 10.1, first=[start])[1]] == [0, 1]


def test_under_another_name_it_says_so_and_stops(app):
    assert session(app, ASK, name="NAV") == (
        ["Name this application GNC in the start-up script"],
        [],
        None,
    )


def test_the_manual_gives_the_lines_that_the_export_gives(flight):
    for line in (*blocks("cfs.md", "cmake"), *blocks("cfs.md", "csv")):
        assert line in flight.read("cfs/CMakeLists.txt").decode()
    assert len(blocks("cfs.md", "cmake")) == len(blocks("cfs.md", "csv")) == 1
