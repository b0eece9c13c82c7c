"""The processor at the other end of a serial link, and the table that it was sent."""

import struct

from codegen.export import Export
from codegen.image import crc32_of
from codegen.status import Status
from codegen.wire import Kind
from ground.errors import InputError, ToolError
from onboard_sim.flying.link.channel import REQUEST_ROOM, Channel, Reply

_HELLO = struct.Struct(">4I")  # bytes in a real, nx, nu, result of the self-test
_REBUILD = "rebuild its firmware from this export"


class Target:
    """Each reply names the table that made it, so a target that was reset, or given other gains,
    raises ToolError where it would otherwise return a wrong answer.
    """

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
        self.require_accepted(status, export.image)
        self.export = export

    def require_accepted(self, status: Status, image: object) -> None:
        if status is not Status.OK:
            raise ToolError(
                f"{self.description} rejected {image}: {status.meaning}; "
                f"export again, or {_REBUILD}"
            )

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
