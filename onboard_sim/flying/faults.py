"""Faults to inject between the Monte Carlo and a controller."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from codegen.image import crc32_of
from codegen.status import Status
from ground.errors import InputError, ToolError
from ground.points.arrays import FloatArray
from onboard_sim.flying.controller import Commands, Controller

LOST_TRACKING = "lost-tracking"


@dataclass(frozen=True)
class Fault:
    """Something that goes wrong at one node, in every trajectory.

    - `missed-burn`: the burn is commanded, but never fired.
    - `nan-estimate`: one axis of the estimate is NaN, which the controller must refuse.
    - `corrupt-upload`: a target on a link is sent its image with a bit flipped, and told to
      activate it. It must reject the image and fly on.
    - `lost-tracking`: the filter gets none of the measurements that this node would be the first
      to use.
    """

    kind: str
    node: int

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"there is no fault {self.kind!r}; give one of {', '.join(KINDS)}")

    def __str__(self) -> str:
        return f"{self.kind}:{self.node}"


def parse_fault(spec: str) -> Fault:
    """Read `KIND:NODE`, such as `missed-burn:3`."""
    match = re.fullmatch(r"([\w-]+):([0-9]{1,9})", spec.strip())
    if not match:
        raise InputError(
            f"the fault is {spec!r}; give KIND:NODE, such as missed-burn:3, "
            f"where KIND is one of {', '.join(KINDS)}"
        )
    return Fault(match[1].lower().replace("_", "-"), int(match[2]))


def inject(controller: Controller, faults: Iterable[Fault | str]) -> Controller:
    """`controller` under `faults`, each a `Fault` or its `KIND:NODE` text."""
    parsed = [parse_fault(fault) if isinstance(fault, str) else fault for fault in faults]
    last = controller.export.nodes - 2
    for fault in parsed:
        if not 0 <= fault.node <= last:
            raise InputError(f"the fault {fault} is at a node with no burn; give 0 to {last}")
        controller = KINDS[fault.kind](controller, fault)
    return controller


def faults_of(controller: Controller) -> list[Fault]:
    """The faults that were injected into `controller`."""
    if isinstance(controller, _Faulty):
        return [*faults_of(controller.inner), controller.fault]
    return []


class _Faulty:
    """A controller that differs from the one within it at one node."""

    def __init__(self, inner: Controller, fault: Fault) -> None:
        self.inner, self.fault, self.node = inner, fault, fault.node
        self.export, self.portable = inner.export, inner.portable
        self.description = f"{inner.description}, with {fault}"

    def command(self, node: int, estimates: FloatArray) -> Commands:
        return self.strike(estimates) if node == self.node else self.inner.command(node, estimates)

    def strike(self, estimates: FloatArray) -> Commands:
        return self.inner.command(self.node, estimates)


class _MissedBurn(_Faulty):
    def strike(self, estimates: FloatArray) -> Commands:
        commands = self.inner.command(self.node, estimates)
        return replace(commands, burns=np.zeros_like(commands.burns))


class _NanEstimate(_Faulty):
    def strike(self, estimates: FloatArray) -> Commands:
        spoiled = np.array(estimates, float)
        spoiled[..., -1] = np.nan
        return self.inner.command(self.node, spoiled)


class _CorruptUpload(_Faulty):
    def __init__(self, inner: Controller, fault: Fault) -> None:
        from onboard_sim.flying.link import LinkController

        super().__init__(inner, fault)
        while isinstance(inner, _Faulty):
            inner = inner.inner
        if not isinstance(inner, LinkController):
            raise InputError(
                f"the fault {fault} needs a link; fly on the emulator or over a serial port"
            )
        self.link = inner

    def strike(self, estimates: FloatArray) -> Commands:
        image = bytearray(self.export.read(self.export.image.name))
        image[-5] ^= 1  # the last bit of the last number, which nothing but the CRC can catch
        if self.link.upload(bytes(image)) is Status.OK:
            raise ToolError(
                f"{self.link.description} accepted a corrupted image; do not fly it until its "
                "firmware validates uploads with sgs_load"
            )
        self.link.activate(crc32_of(bytes(image)))
        return self.inner.command(self.node, estimates)


KINDS: dict[str, type[_Faulty]] = {
    "missed-burn": _MissedBurn,
    "nan-estimate": _NanEstimate,
    "corrupt-upload": _CorruptUpload,
    LOST_TRACKING: _Faulty,  # the controller is sound: the campaign leaves out the measurements
}
