"""The host's end of the link against the real C end, over a line that the tests can spoil."""

import os
import select
import socket
import threading
import zlib
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from hypothesis import given, settings
from hypothesis import strategies as st
from serial import rfc2217

from codegen.export import export
from codegen.image import with_crc
from codegen.status import Status
from codegen.wire import Kind
from ground.errors import InputError, ToolError
from onboard_sim.flying.controller import HostController
from onboard_sim.flying.faults import inject
from onboard_sim.flying.link import serial_controller
from onboard_sim.flying.link.channel import frame, unframe
from tests.flight_kit import Store, states_at, synthetic, tiny

HALO = synthetic()
STATES = states_at(HALO, 1, 100)
QUICK = {"baud": 10**8, "timeout": 0.25}


class Target:
    """The C link in this process. `inward` and `outward` stand for the line."""

    def __init__(self, flight):
        self.store = store = Store(flight)
        self.link, self.image = store.ffi.new("sgs_link *"), store.ffi.new("uint8_t[8000]")
        self.reset()

    def reset(self, health=0):
        store = self.store
        self.inward = self.outward = lambda data: data
        store.c.sgs_store_init(store.pointer, store.table, store.memory, len(store.memory))
        store.c.sgs_link_init(self.link, store.pointer, self.image, 8000, health)

    def answer(self, data):
        replies = b""
        for byte in self.inward(data):
            if count := self.store.c.sgs_link_receive(self.link, byte):
                replies += self.outward(self.store.ffi.buffer(self.link.wire, count)[:])
        return replies


@contextmanager
def serving(target, source, read, write):
    stop = threading.Event()

    def serve():
        with suppress(OSError):
            while not stop.is_set():
                if select.select([source()], [], [], 0.01)[0]:
                    write(target.answer(read()))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return export(HALO, tmp_path_factory.mktemp("flight"))


@pytest.fixture(scope="module")
def expected(flight):
    return HostController(flight.folder).command(1, STATES).burns.tobytes()


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A target built with other gains than those to be uploaded."""
    return Target(export(synthetic("old", seed=9), tmp_path_factory.mktemp("target")))


@pytest.fixture
def target(built):
    built.reset()
    return built


@pytest.fixture
def device(target):
    """The path of a pseudo-terminal with the target behind it."""
    near, far = pytest.importorskip("pty").openpty()
    with serving(target, lambda: near, lambda: os.read(near, 4096), lambda b: os.write(near, b)):
        yield os.ttyname(far)
    os.close(near)
    os.close(far)


@pytest.fixture
def remote(flight, device):
    with serial_controller(flight.folder, device, **QUICK) as controller:
        yield controller


def once(spoil):
    """A line that spoils the first thing that it carries."""
    pending = [spoil]
    return lambda data: pending.pop()(data) if pending else data


def flip(data):
    return data[:-9] + bytes([data[-9] ^ 4]) + data[-8:]


def test_a_version_1_exchange_is_as_the_protocol_page_says(tmp_path):
    flight = export(tiny(), tmp_path, "float32")
    request = bytes.fromhex("01 05 000000c0 00000000 42d80000 40400000")
    wire = bytes.fromhex("c0 01 05 000000dbdc 00000000 42d80000 40400000")
    wire += zlib.crc32(request).to_bytes(4, "big") + b"\xc0"
    assert frame(request) == wire
    reply = bytes.fromhex(f"01 85 000000c0 00 {flight.crc32:08x} 00 06 c0200000")
    assert unframe(Target(flight).answer(wire)) == reply


def test_a_pseudo_terminal_gives_the_hosts_burns(remote, expected):
    assert remote.command(1, np.asfortranarray(STATES)).burns.tobytes() == expected
    assert remote.command(1, STATES[:0]).burns.shape == (0, 3)
    assert remote.command(18, STATES[:2]).refused.all()
    assert remote.command(1, states_at(HALO, 1, 2, radius=2)).outside.all()
    assert not remote.portable


@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")  # in pyserial
def test_an_rfc_2217_server_does_too_until_its_board_is_off(flight, target, expected):
    def serve():
        with suppress(OSError), server.accept()[0] as client:
            line = SimpleNamespace(write=client.sendall)
            telnet = rfc2217.PortManager(serial.serial_for_url("loop://"), line)
            while received := client.recv(4096):
                reply = target.answer(b"".join(telnet.filter(received)))
                client.sendall(b"".join(telnet.escape(reply)))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        url = f"rfc2217://127.0.0.1:{server.getsockname()[1]}"
        with serial_controller(flight.folder, url, **QUICK) as remote:
            assert remote.command(1, STATES).burns.tobytes() == expected

            @settings(derandomize=True, database=None, deadline=None, max_examples=10)
            @given(st.lists(st.sampled_from(b"\xff\xfa\xf0\r\n\0"), min_size=4, max_size=4))
            def telnets_own_bytes_pass_as_data(low_bytes):
                states = STATES[:1].copy()
                states.view(np.uint8)[0, :4] = low_bytes
                right = host.command(1, states).burns
                assert remote.command(1, states).burns.tobytes() == right.tobytes()

            host = HostController(flight.folder)
            telnets_own_bytes_pass_as_data()
            target.inward = lambda _: b""
            with pytest.raises(ToolError, match=f"{url} did not answer"):
                remote.command(1, STATES)


def test_a_loopback_socket_does_too_until_it_is_cut(flight, target, expected):
    with socket.create_server(("127.0.0.1", 0)) as server:
        lines = []

        def line():
            return lines[0] if lines else lines.append(server.accept()[0]) or lines[0]

        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with (
            serving(target, line, lambda: line().recv(4096), lambda b: line().sendall(b)),
            serial_controller(flight.folder, url) as remote,
        ):
            assert remote.command(1, STATES).burns.tobytes() == expected
            line().shutdown(socket.SHUT_RDWR)
            with pytest.raises(ToolError, match="broke"):
                remote.command(1, STATES)
        line().close()


@pytest.mark.parametrize("way", ["inward", "outward"])
@pytest.mark.parametrize(
    "spoil",
    [flip, lambda b: b"", lambda b: b[:-5], lambda b: b + b, lambda b: b"\xdb" * 2500 + b],
    ids=["flipped", "lost", "cut", "doubled", "noise"],
)
def test_a_glitch_costs_a_retry_at_most(remote, target, expected, way, spoil):
    setattr(target, way, once(spoil))
    assert remote.command(1, STATES).burns.tobytes() == expected


def test_a_lost_reply_to_an_activation_does_no_harm(remote, target, tmp_path):
    new = export(synthetic(seed=3), tmp_path)
    assert remote.upload(new.image.read_bytes()) is Status.OK
    target.outward = once(lambda reply: b"")
    assert remote.activate(new.crc32) is Status.OK
    assert remote.channel.retries >= 1 and target.store.active.crc == new.crc32


def rewrite(change):
    return lambda reply: frame(change(unframe(reply)))


@pytest.mark.parametrize(
    ("outward", "message"),
    [
        (lambda reply: b"", "did not answer in 4 tries"),
        (flip, "no sound reply in 4 tries"),
        (rewrite(lambda body: body[:2] + bytes(4) + body[6:]), "no sound reply"),
        (rewrite(lambda body: b"\2" + body[1:]), "another version"),
        (rewrite(lambda body: body[:-1]), "answered OK with 57 bytes, not OK with 58"),
    ],
    ids=["dead", "garbled", "stale", "version", "short"],
)
def test_a_bad_link_ends_in_an_error_and_never_in_a_burn(remote, target, outward, message):
    target.outward = outward
    with pytest.raises(ToolError, match=message):
        remote.command(1, STATES[:1])


def test_a_target_that_alters_a_burn_is_blamed_for_it(remote, target):
    target.outward = rewrite(lambda body: body[:20] + bytes([body[20] ^ 1]) + body[21:])
    with pytest.raises(ToolError, match=r"at node 1, where the exported C gives.* is the target's"):
        remote.command(1, STATES[:1])


def test_firmware_without_a_sequencer_is_asked_by_node(flight, target, device, expected):
    def unknown(body):
        return body[:6] + bytes([Status.BAD_REQUEST]) + body[7:11] if body[1] > 0x85 else body

    target.outward = rewrite(unknown)
    with serial_controller(flight.folder, device, **QUICK) as remote:
        assert not remote.sequenced and remote.command(1, STATES).burns.tobytes() == expected


def test_a_target_that_was_reset_gives_no_burn(remote, target):
    target.reset()
    with pytest.raises(ToolError, match="no longer flies the uploaded table"):
        remote.command(1, STATES)


def test_a_corrupted_upload_is_rejected_in_flight(remote, expected):
    faulty = inject(remote, ["nan-estimate:0", "corrupt-upload:1"])
    assert faulty.command(1, STATES).burns.tobytes() == expected
    assert faulty.command(0, STATES).refused.all()


def test_a_target_that_accepts_a_corrupted_upload_fails_the_run(remote, target):
    target.outward = rewrite(lambda body: body[:6] + b"\0" + body[7:])
    with pytest.raises(ToolError, match="accepted a corrupted image"):
        inject(remote, ["corrupt-upload:1"]).command(1, STATES)


def test_the_target_refuses_what_it_cannot_hold_or_read(remote):
    assert remote.upload(bytes(8001)) is Status.NO_ROOM
    assert remote.channel.ask(Kind.LOAD, 8001).status is Status.NO_ROOM
    assert remote.channel.ask(Kind.WRITE, 2**32 - 1, b"ab").status is Status.NO_ROOM
    assert remote.channel.ask(Kind.COMMAND, 0, bytes(47)).status is Status.BAD_REQUEST
    assert remote.channel.ask(99).status is Status.BAD_REQUEST


def test_only_the_exports_own_whole_image_is_flown(remote, flight, tmp_path):
    new = export(synthetic(seed=3), tmp_path)
    new.image.write_bytes(flip(new.image.read_bytes()))
    with pytest.raises(ToolError, match="fails its CRC-32"):
        remote.install(new)
    new.image.write_bytes(with_crc(new.image.read_bytes()[:-4]))
    with pytest.raises(InputError, match="belongs to another export"):
        remote.install(new)
    assert remote.export == flight


def test_the_wrong_or_an_unhealthy_firmware_is_named(flight, target, device, tmp_path):
    export(HALO, tmp_path, "float32")
    with pytest.raises(ToolError, match="built for float64"), serial_controller(tmp_path, device):
        pass
    target.reset(health=104)
    with pytest.raises(ToolError, match="with 104"), serial_controller(flight.folder, device):
        pass


@pytest.mark.parametrize(
    ("url", "message"),
    [("loop://", "no sound reply"), ("nonsense://", "cannot be opened"), ("", "cannot be opened")],
)
def test_a_port_with_no_target_is_named(flight, url, message):
    with pytest.raises(ToolError, match=message), serial_controller(flight.folder, url, **QUICK):
        pass
