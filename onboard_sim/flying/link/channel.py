"""Requests and replies over a serial port: framing, checksums and retries (docs/protocol.md)."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from codegen.image import with_crc
from codegen.status import Status
from codegen.wire import FRAME_BYTES, REPLY, REPLY_BIT, REQUEST, VERSION, Kind
from ground.errors import ToolError

ATTEMPTS = 4
REQUEST_ROOM = FRAME_BYTES - REQUEST.size - 8  # for data, beside the argument and the CRC
REPLY_ROOM = FRAME_BYTES - REPLY.size - 4

_END, _ESC = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESC = b"\xdb\xdc", b"\xdb\xdd"
_WIRE_BYTES = 2 * FRAME_BYTES + 2
_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Reply:
    """What the target answered."""

    status: Status
    active_crc: int  # of the table that was active when it did
    data: bytes


def frame(body: bytes) -> bytes:
    """`body` as it goes on the wire."""
    return _END + with_crc(body).replace(_ESC, _ESCAPED_ESC).replace(_END, _ESCAPED_END) + _END


def unframe(wire: bytes) -> bytes | None:
    """The body of one frame, or None if it is damaged."""
    data = wire.strip(_END).replace(_ESCAPED_END, _END).replace(_ESCAPED_ESC, _ESC)
    return data[:-4] if len(data) > 4 and data == with_crc(data[:-4]) else None


class Channel:
    """One request at a time over an open pyserial port.

    Each attempt waits `timeout` seconds, plus the time that the longest frames take on the wire.
    """

    def __init__(self, port: Any, name: str, timeout: float) -> None:
        self.name = name
        self.retries = 0
        self._port = port
        self._patience = timeout + 2 * _WIRE_BYTES * 10 / port.baudrate
        with self._line():
            port.timeout = _POLL_SECONDS
            try:
                port.write_timeout = self._patience
            except NotImplementedError:  # over RFC 2217, whose socket has a timeout of its own
                port.write_timeout = None
        # Not zero, or a reply left on the line by an earlier run could pass for one of ours.
        self._tag = secrets.randbits(32)

    def ask(self, kind: Kind, argument: int = 0, data: bytes = b"") -> Reply:
        """Send a request until it is answered; raise ToolError after `ATTEMPTS` tries."""
        self._tag = (self._tag + 1) % 2**32
        request = frame(REQUEST.pack(VERSION, kind, self._tag) + argument.to_bytes(4, "big") + data)
        heard = 0
        for _ in range(ATTEMPTS):
            with self._line():
                self._port.write(request)
                reply, count = self._listen(kind)
            if reply is not None:
                return reply
            heard += count
            self.retries += 1
        tries = f"{ATTEMPTS} tries of {self._patience:.1f} s"
        if heard:
            raise ToolError(
                f"{self.name} sent {heard} bytes but no sound reply in {tries}; "
                "check the baud rate, the wiring, and that the target runs sgs_link"
            )
        raise ToolError(
            f"{self.name} did not answer in {tries}; check that the target is powered, "
            "connected and running sgs_link"
        )

    @contextmanager
    def _line(self) -> Iterator[None]:
        """Turn a failure of the port into a `ToolError`."""
        try:
            yield
        except OSError as error:  # which pyserial's own errors are
            raise ToolError(
                f"the link to {self.name} broke ({error}); check the cable and the target"
            ) from None

    def _listen(self, kind: Kind) -> tuple[Reply | None, int]:
        """The reply to the last request if it comes in time, and the count of bytes heard."""
        deadline, wire, heard = time.monotonic() + self._patience, b"", 0
        while time.monotonic() < deadline:
            piece = self._port.read_until(_END, _WIRE_BYTES)
            heard += len(piece)
            wire = (wire + piece)[-_WIRE_BYTES:]
            if wire.endswith(_END):
                reply, wire = self._match(kind, unframe(wire)), b""
                if reply is not None:
                    return reply, heard
        return None, heard

    def _match(self, kind: Kind, body: bytes | None) -> Reply | None:
        if body is None or len(body) < REPLY.size:
            return None
        version, answered, tag, status, active_crc = REPLY.unpack_from(body)
        if (answered, tag) != (kind | REPLY_BIT, self._tag):
            return None
        if version != VERSION or status > max(Status):
            raise ToolError(
                f"{self.name} speaks another version of the protocol than {VERSION}; "
                "rebuild its firmware from this export"
            )
        return Reply(Status(status), active_crc, body[REPLY.size :])
