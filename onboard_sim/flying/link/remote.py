"""A controller at the other end of a serial link."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from codegen.export import Export
from codegen.image import crc32_of
from codegen.status import Status
from codegen.table import RealArray
from codegen.wire import TIME, Kind
from ground.errors import InputError, ToolError
from ground.points.arrays import FloatArray
from onboard_sim.flying.controller import Commands, HostController, Sequenced
from onboard_sim.flying.link.channel import REPLY_ROOM, REQUEST_ROOM, Channel, Reply

_HELLO = struct.Struct(">4I")  # bytes in a real, nx, nu, result of the self-test
_REBUILD = "rebuild its firmware from this export"


class LinkController(Sequenced):
    """Uploads an export's image to a target, and takes every burn from there.

    Each reply names the table that made it, so a target that was reset, or given other gains,
    raises ToolError where it would otherwise return a wrong burn. So does one whose burns differ,
    in any bit, from those of the same C on this machine.
    """

    portable = False

    def __init__(self, export: Export, channel: Channel) -> None:
        self.description = channel.name
        self.channel = channel
        self._greet(export)
        self.install(export)

    def install(self, export: Export) -> None:
        """Upload and activate the image of `export`, and fly it from here on."""
        image = export.read(export.image.name)
        status = self.upload(image)
        if status is Status.OK and crc32_of(image) != export.crc32:
            raise InputError(f"{export.image} belongs to another export; export again")
        if status is Status.OK:
            status = self.activate(export.crc32)
        if status is not Status.OK:
            raise ToolError(
                f"{self.description} rejected {export.image}: {status.meaning}; "
                f"export again, or {_REBUILD}"
            )
        self.export, self._host = export, HostController(export.folder)
        self.times, self._sequences = self._host.times, []
        if export.sequencer and (reply := self.channel.ask(Kind.SEQUENCE)).status is Status.OK:
            self._rehearse(reply.data)

    def upload(self, image: bytes, loader: Kind = Kind.LOAD) -> Status:
        """Send any bytes to the target's loader, and return its verdict. Activates nothing."""
        for offset in range(0, len(image), REQUEST_ROOM):
            reply = self.channel.ask(Kind.WRITE, offset, image[offset : offset + REQUEST_ROOM])
            if reply.status is not Status.OK:
                return reply.status
        return self.channel.ask(loader, len(image)).status

    def activate(self, crc32: int) -> Status:
        """Ask the target to switch to the staged table with this CRC-32."""
        return self.channel.ask(Kind.ACTIVATE, crc32).status

    def command(self, node: int, estimates: FloatArray) -> Commands:
        """The target's burns at `node` for `estimates` (count, nx)."""
        found, right = super().command(node, estimates), self._host.command(node, estimates)
        return self._compared(node, found, right)

    def command_again(self, node: int, estimates: FloatArray) -> Commands:
        found = super().command_again(node, estimates)
        if not self.sequenced:
            return found
        return self._compared(node, found, self._host.command_again(node, estimates))

    def ask(self, kind: Kind, argument: int, data: bytes, length: int) -> bytes:
        """The `length` bytes of the reply to a request that needs the uploaded table."""
        reply = self.channel.ask(kind, argument, data)
        if reply.active_crc != self.export.crc32:
            raise ToolError(
                f"{self.description} no longer flies the uploaded table (its CRC-32 is "
                f"0x{reply.active_crc:08X}, not 0x{self.export.crc32:08X}); "
                "find what reset or reloaded it, and run again"
            )
        return self._data(reply, length)

    def blame(self, difference: str) -> ToolError:
        """The error for a target that does not do what the same C does on this machine."""
        return ToolError(
            f"{self.description} {difference}. The fault is the target's, and the table's "
            f"standing is unchanged; {_REBUILD}, with nothing between the link and the flight C"
        )

    def _compared(self, node: int, found: Commands, right: Commands) -> Commands:
        wrong = (found.burns != right.burns).any(axis=1) | (found.refused != right.refused)
        if wrong.any():
            row = int(wrong.argmax())
            given, due = (
                "a refusal" if each.refused[row] else each.burns[row].tolist()
                for each in (found, right)
            )
            raise self.blame(f"gave {given} at node {node}, where the exported C gives {due}")
        return found

    def _next_burns(self, sequence: bytes, now: int, states: RealArray) -> tuple[Commands, bytes]:
        head = TIME.pack(now) + sequence
        return self._burns(Kind.NEXT_BURN, 0, states, head, len(sequence))

    def _control(self, node: int, states: RealArray) -> Commands:
        return self._burns(Kind.COMMAND, node, states)[0]

    def _burns(
        self, kind: Kind, argument: int, states: RealArray, head: bytes = b"", tail: int = 0
    ) -> tuple[Commands, bytes]:
        """Send the states in batches, each after `head`. A reply ends with `tail` more bytes."""
        real = states.dtype.newbyteorder(">")
        answer = np.dtype([("status", "u1"), ("envelope", "u1"), ("burn", real, self.export.nu)])
        step = min(
            (REQUEST_ROOM - len(head)) // (self.export.nx * real.itemsize),
            (REPLY_ROOM - tail) // answer.itemsize,
        )
        received, last = bytearray(), b""
        for start in range(0, len(states), step):
            batch = states[start : start + step]
            length = len(batch) * answer.itemsize
            data = self.ask(kind, argument, head + batch.astype(real).tobytes(), length + tail)
            received += data[:length]
            last = data[length:]
        answers = np.frombuffer(received, answer)
        statuses, burns = (
            answers["status"],
            answers["burn"].astype(float).reshape(-1, self.export.nu),
        )
        burns[statuses != Status.OK] = 0
        return Commands.of(burns, statuses, answers["envelope"] != Status.OK), last

    def _greet(self, export: Export) -> None:
        hello = self._data(self.channel.ask(Kind.HELLO), _HELLO.size)
        width, nx, nu, health = _HELLO.unpack(hello)
        if (f"float{8 * width}", nx, nu) != (export.precision, export.nx, export.nu):
            raise ToolError(
                f"{self.description} is built for float{8 * width} with {nx} states and {nu} "
                f"controls, but the export is {export.precision} with {export.nx} and "
                f"{export.nu}; {_REBUILD}"
            )
        if health:
            raise ToolError(
                f"{self.description} failed its self-test with {health}; "
                f"selftest/{export.name}_selftest.h in {export.folder} says what that means"
            )

    def _data(self, reply: Reply, length: int) -> bytes:
        if reply.status is not Status.OK or len(reply.data) != length:
            raise ToolError(
                f"{self.description} answered {reply.status.name} with {len(reply.data)} bytes, "
                f"not OK with {length}; {_REBUILD}"
            )
        return reply.data


@contextmanager
def serial_controller(
    folder: str | Path, url: str, baud: int = 115200, timeout: float = 1.0, name: str | None = None
) -> Iterator[LinkController]:
    """Upload the export in `folder` to the target at a pyserial `url`, and yield its controller.

    `url` is a device such as /dev/ttyUSB0 or COM3, or a URL such as socket://127.0.0.1:5000.
    `timeout` is the seconds that the target may take over one request, and `name` is what messages
    call it. The port is closed on leaving.
    """
    import serial

    export = Export.load(folder)
    if not (baud > 0 and 0 < timeout < float("inf")):
        raise InputError(f"the baud rate is {baud} and the timeout {timeout}; give positive ones")
    try:
        port = serial.serial_for_url(url, baudrate=baud, exclusive=True)
    except (OSError, ValueError, TypeError, KeyError) as error:  # a bad URL can raise any of these
        raise ToolError(
            f"{url} cannot be opened ({error}); give a serial device that you may use, such as "
            "/dev/ttyUSB0, or a pyserial URL such as socket://127.0.0.1:5000"
        ) from None
    with port:
        yield LinkController(export, Channel(port, name or url, timeout))
