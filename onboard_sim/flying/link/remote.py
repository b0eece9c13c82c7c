"""A controller at the other end of a serial link."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from codegen.export import Export
from codegen.image import crc32_of
from codegen.status import Status
from codegen.wire import Kind
from ground.errors import InputError, ToolError
from ground.points.arrays import FloatArray
from onboard_sim.flying.controller import Commands, flight_node, flight_states
from onboard_sim.flying.link.channel import REPLY_ROOM, REQUEST_ROOM, Channel, Reply

_HELLO = struct.Struct(">4I")  # bytes in a real, nx, nu, result of the self-test
_REBUILD = "rebuild its firmware from this export"


class LinkController:
    """Uploads an export's image to a target, and takes every burn from there.

    Each reply names the table that made it, so a target that was reset, or given other gains,
    raises ToolError where it would otherwise return a wrong burn.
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
        self.export = export

    def upload(self, image: bytes) -> Status:
        """Send any bytes to the target's loader, and return its verdict. Activates nothing."""
        for offset in range(0, len(image), REQUEST_ROOM):
            reply = self.channel.ask(Kind.WRITE, offset, image[offset : offset + REQUEST_ROOM])
            if reply.status is not Status.OK:
                return reply.status
        return self.channel.ask(Kind.LOAD, len(image)).status

    def activate(self, crc32: int) -> Status:
        """Ask the target to switch to the staged table with this CRC-32."""
        return self.channel.ask(Kind.ACTIVATE, crc32).status

    def command(self, node: int, estimates: FloatArray) -> Commands:
        """The target's burns at `node` for `estimates` (count, nx)."""
        states = flight_states(self.export, estimates)
        real = states.dtype.newbyteorder(">")
        answer = np.dtype([("control", "u1"), ("envelope", "u1"), ("burn", real, self.export.nu)])
        step = min(REQUEST_ROOM // (self.export.nx * real.itemsize), REPLY_ROOM // answer.itemsize)
        received = bytearray()
        for start in range(0, len(states), step):
            batch = states[start : start + step]
            reply = self.channel.ask(Kind.COMMAND, flight_node(node), batch.astype(real).tobytes())
            if reply.active_crc != self.export.crc32:
                raise ToolError(
                    f"{self.description} no longer flies the uploaded table (its CRC-32 is "
                    f"0x{reply.active_crc:08X}, not 0x{self.export.crc32:08X}); "
                    "find what reset or reloaded it, and run again"
                )
            received += self._data(reply, len(batch) * answer.itemsize)
        answers = np.frombuffer(received, answer)
        refused = answers["control"] != Status.OK
        return Commands(
            np.where(refused[:, None], 0.0, answers["burn"].astype(float)),
            refused,
            ~refused & (answers["envelope"] != Status.OK),
        )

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
