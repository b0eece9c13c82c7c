"""Navigators that run at the other end of a serial link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen.image import decode
from codegen.status import Status
from codegen.wire import TIME, Kind
from ground.points.arrays import FloatArray, IntArray
from onboard_sim.flying.link.channel import REPLY_ROOM, REQUEST_ROOM
from onboard_sim.flying.link.target import Target
from onboard_sim.flying.navigator_code import NavigatorCode
from onboard_sim.flying.navigators import Claim, HostNavigator, HostNavigators

# Of the envelope's extent on an axis, for the gap between a target's estimate and the host's. Their
# mathematical libraries may differ in the last bit, and so may then their choices of step.
SAME_ESTIMATE = 1e-4


class LinkNavigator:
    """A target's navigator, whose every estimate is compared with that of the same C here."""

    def __init__(self, target: Target, code: NavigatorCode, slots: int) -> None:
        self.target, self.code, self.room = target, code, slots
        self._free = list(range(slots))
        table = decode(target.export.read(target.export.image.name))
        whitening = np.zeros((table.nodes - 1, table.nx, table.nx))
        whitening[:, *np.tril_indices(table.nx)] = table.whitening
        self.tolerance = SAME_ESTIMATE * np.linalg.norm(np.linalg.inv(whitening), axis=2).max(
            axis=0
        )

    def build(self) -> object:
        return HostNavigator(self.code).build()

    def start(self, count: int) -> "LinkNavigators":
        navigators = LinkNavigators(self, self.take(count), HostNavigator(self.code).start(count))
        if (statuses := self.ask(Kind.START, navigators.slots)["status"]).any():
            raise self.target.blame(f"gave the status {statuses.max()} on starting its navigator")
        return navigators

    def take(self, count: int) -> IntArray:
        taken, self._free = self._free[:count], self._free[count:]
        assert len(taken) == count
        return np.array(taken)

    def give_back(self, slots: IntArray) -> None:
        self._free += slots.tolist()

    def ask(
        self,
        kind: Kind,
        slots: IntArray,
        given: NDArray[Any] | None = None,
        time: int = 0,
        channel: int = 0,
    ) -> NDArray[Any]:
        """The answer for each of `slots`, which goes with its row of `given`."""
        export, given = self.target.export, np.zeros((len(slots), 0)) if given is None else given
        rows = np.empty(
            len(slots), [("slot", ">u4"), ("given", given.dtype.newbyteorder(">"), given.shape[1:])]
        )
        rows["slot"], rows["given"] = slots, given
        real, width = (
            np.dtype(export.precision).newbyteorder(">"),
            export.nx * (kind is Kind.PREDICT),
        )
        answer = np.dtype([("status", "u1"), ("state", real, (width,))])
        step = min((REQUEST_ROOM - TIME.size) // rows.itemsize, REPLY_ROOM // answer.itemsize)
        replies = (
            self.target.ask(
                kind, channel, TIME.pack(time) + part.tobytes(), len(part) * answer.itemsize
            )
            for part in (rows[first : first + step] for first in range(0, len(rows), step))
        )
        return np.frombuffer(b"".join(replies), answer)


@dataclass(frozen=True)
class LinkNavigators:
    link: LinkNavigator
    slots: IntArray  # (count,)
    twins: HostNavigators  # which are told the same, and give the claim and the count of rejections

    def measure(self, time: int, channel: int, values: FloatArray) -> int:
        taken = ~np.isnan(values[:, 0])
        self.link.ask(Kind.MEASURE, self.slots[taken], values[taken], time, channel)
        return self.twins.measure(time, channel, values)

    def burn(self, time: int, commands: FloatArray) -> None:
        self.link.ask(Kind.BURN, self.slots, commands.astype(self.link.code.export.precision), time)
        self.twins.burn(time, commands)

    def predict(self, time: int) -> FloatArray:
        answers, right = (
            self.link.ask(Kind.PREDICT, self.slots, time=time),
            self.twins.predict(time),
        )
        states = np.where((answers["status"] == Status.OK)[:, None], answers["state"], np.nan)
        spacing = np.finfo(self.link.code.export.precision).eps
        same = np.isclose(states, right, 2 * spacing, self.link.tolerance, equal_nan=True).all(
            axis=1
        )
        if not same.all():
            row = int(same.argmin())
            raise self.link.target.blame(
                f"estimated {states[row].tolist()}, where the same navigator here gives "
                f"{right[row].tolist()}"
            )
        return states.astype(float)

    def uncertainty(self, time: int) -> Claim | None:
        return self.twins.uncertainty(time)

    def copy(self) -> "LinkNavigators":
        slots = self.link.take(len(self.slots))
        self.link.ask(Kind.COPY, slots, self.slots[:, None].astype(np.uint32))
        return LinkNavigators(self.link, slots, self.twins.copy())

    def discard(self) -> None:
        self.link.give_back(self.slots)
