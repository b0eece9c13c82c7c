"""Faults to inject between the Monte Carlo and a controller."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from codegen.image import crc32_of
from codegen.status import Status
from ground.errors import InputError, ToolError, about
from ground.points.arrays import FloatArray
from ground.problem.mission import Mission
from ground.reading.schema import read_quantity
from onboard_sim.flying.controller import Commands, Controller, Sequenced

LOST_TRACKING, LATE_BURN, STALE_ESTIMATE, RESET = (
    "lost-tracking",
    "late-burn",
    "stale-estimate",
    "reset",
)
_TIMED = LATE_BURN, STALE_ESTIMATE


@dataclass(frozen=True)
class Fault:
    """Something that goes wrong at one node, in every trajectory.

    - `missed-burn`: the burn is commanded, but never fired.
    - `nan-estimate`: one axis of the estimate is NaN, which the controller must refuse.
    - `corrupt-upload`: a target on a link is sent its image with a bit flipped, and told to
      activate it. It must reject the image and fly on.
    - `lost-tracking`: the filter gets none of the measurements that this node would be the first
      to use.
    - `late-burn`: the thruster fires `span` after the node, and nothing on board knows.
    - `stale-estimate`: the estimate is of the time `span` before the node, and the sequencer's
      window lets it pass.
    - `reset`: just after the burn, the sequence and the navigator are restored from their bytes,
      and the sequencer is asked again. Whatever it gives is fired too.
    - `repeated-burn`: the same, but the sequence was saved before the burn was given.
    """

    kind: str
    node: int
    span: str = ""  # a time, such as "5 s", for the kinds that take one

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"there is no fault {self.kind!r}; give one of {', '.join(KINDS)}")
        if self.kind in _TIMED and not self.span:
            raise InputError(f"the fault {self} needs a time; add one, as in '{self}:5 s'")
        if self.span and self.kind not in _TIMED:
            raise InputError(f"the fault {self} takes no time; give {self.kind}:{self.node}")

    def __str__(self) -> str:
        return f"{self.kind}:{self.node}:{self.span}".removesuffix(":")


def parse_fault(spec: str) -> Fault:
    """Read `KIND:NODE`, such as `missed-burn:3`, or `KIND:NODE:TIME`."""
    match = re.fullmatch(r"([\w-]+):([0-9]{1,9})(?::([ -~]{1,40}))?", spec.strip())
    if not match:
        raise InputError(
            f"the fault is {spec!r}; give KIND:NODE, such as missed-burn:3, "
            f"where KIND is one of {', '.join(KINDS)}"
        )
    return Fault(match[1].lower().replace("_", "-"), int(match[2]), (match[3] or "").strip())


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


def innermost(controller: Controller) -> Controller:
    """`controller` without its faults."""
    return innermost(controller.inner) if isinstance(controller, _Faulty) else controller


def spans_of(controller: Controller, kind: str, mission: Mission) -> dict[int, float]:
    """By node, the time of each fault of a `kind` that takes one. It lies within one segment."""
    spans, segments = {}, np.r_[0, np.diff(mission.times)]
    for fault in (each for each in faults_of(controller) if each.kind == kind):
        with about(f"the time of the fault {fault} "):
            bare = re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", fault.span)
            given = float(fault.span) if bare else fault.span
            spans[fault.node] = read_quantity(given, mission.dynamics.time, "positive")
            if spans[fault.node] >= segments[fault.node + (kind == LATE_BURN)]:
                side = "next node" if kind == LATE_BURN else "node before, or before node 0"
                raise InputError(f"reaches to the {side}; give a shorter one, or another node")
    return spans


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


class _Reset(_Faulty):
    def strike(self, estimates: FloatArray) -> Commands:
        commands, flown = self.inner.command(self.node, estimates), innermost(self.inner)
        assert isinstance(flown, Sequenced)
        again = flown.command_again(self.node, estimates)
        return replace(commands, burns=commands.burns + again.burns)


class _RepeatedBurn(_Faulty):
    def strike(self, estimates: FloatArray) -> Commands:
        first, second = (self.inner.command(self.node, estimates) for _ in range(2))
        return replace(first, burns=first.burns + second.burns)


class _CorruptUpload(_Faulty):
    def __init__(self, inner: Controller, fault: Fault) -> None:
        from onboard_sim.flying.link import LinkController

        super().__init__(inner, fault)
        if not isinstance(inner := innermost(inner), LinkController):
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
    RESET: _Reset,
    "repeated-burn": _RepeatedBurn,
    # With these the controller is sound, and the campaign makes the change.
    **dict.fromkeys((LOST_TRACKING, *_TIMED), _Faulty),
}
