"""A controller at the other end of a serial link."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from codegen.export import Export
from codegen.status import Status
from codegen.table import RealArray
from codegen.wire import TIME, Kind
from ground.errors import InputError, ToolError
from ground.points.arrays import FloatArray
from onboard_sim.flying.controller import Commands, HostController, Sequenced
from onboard_sim.flying.link.channel import REPLY_ROOM, REQUEST_ROOM, Channel
from onboard_sim.flying.link.navigators import LinkNavigator
from onboard_sim.flying.link.target import Target
from onboard_sim.flying.navigator_code import NavigatorCode
from onboard_sim.flying.navigators import HostNavigator, Navigator


class LinkController(Target, Sequenced):
    """Uploads an export's image to a target, and takes every burn from there.

    A target whose burns differ in any bit from those of the same C here raises ToolError.
    """

    portable = False

    def install(self, export: Export) -> None:
        super().install(export)
        self._host = HostController(export.folder)
        self.times, self._sequences = self._host.times, []
        if export.sequencer and (reply := self.channel.ask(Kind.SEQUENCE)).status is Status.OK:
            self._rehearse(reply.data)
        self.navigator_code = self._host.navigator_code

    def navigator(self, code: NavigatorCode) -> Navigator:
        """The target's own, sent the data of `code`; or one here, if its firmware has none."""
        reply = self.channel.ask(Kind.NAVIGATOR)
        if reply.status is not Status.OK:
            return HostNavigator(code)
        if code.image:
            status = self.upload(code.image, Kind.NAVIGATOR_LOAD)
            # Firmware with the user's own navigator takes no data, and is compared all the same.
            if status is not Status.BAD_REQUEST:
                self.require_accepted(status, "the navigator's data")
        return LinkNavigator(self, code, int.from_bytes(reply.data))

    def command(self, node: int, estimates: FloatArray) -> Commands:
        """The target's burns at `node` for `estimates` (count, nx)."""
        found, right = super().command(node, estimates), self._host.command(node, estimates)
        return self._compared(node, found, right)

    def command_again(self, node: int, estimates: FloatArray) -> Commands:
        found = super().command_again(node, estimates)
        if not self.sequenced:
            return found
        return self._compared(node, found, self._host.command_again(node, estimates))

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
