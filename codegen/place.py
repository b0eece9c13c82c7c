"""Where and when a table applies, in the form that the flight loader compares."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from ground.errors import InputError
from ground.problem.gain_schedule import GainSchedule
from ground.reading.units import unit_scale
from ground.world.astro.placement import Placement

BODY_CONSTANTS = 4  # room for the constants that identify a body or a pair of bodies
# Published constants of one body differ by less than this share, and those of two bodies by more.
SAME_BODY = 0.01
MICROSECONDS = 1_000_000  # in a second
# `sgs_due` counts whole seconds in 32 bits. This is 63 years, and leaves room for rounding.
LONGEST_DATED = 2_000_000_000

# A label is ASCII, so a byte above 127 shows that a record has taken the place of its end.
MARK = b"\x80PLC"
FIELDS = {
    "mark": "4s",
    "centre": "I",
    "frame": "I",
    "body": f"{BODY_CONSTANTS}f",
    "dated": "I",
    "epoch": "q",
}
RECORD = struct.Struct(f">{''.join(FIELDS.values())}")


@dataclass(frozen=True)
class Place:
    """The place record of an image. Zero stands for what the scenario does not state."""

    centre: int = 0  # CRC-32 of the name
    frame: int = 0  # the same
    body: tuple[float, ...] = (0.0,) * BODY_CONSTANTS  # rounded to float32
    epoch: int | None = None  # of node 0, in TDB microseconds past J2000

    def pack(self) -> bytes:
        """The record, which is empty where nothing is stated."""
        if self == Place():
            return b""
        dated = self.epoch is not None
        return RECORD.pack(MARK, self.centre, self.frame, *self.body, dated, self.epoch or 0)


def split_label(field: bytes) -> tuple[bytes, Place]:
    """The text and the record in the label field of an image."""
    mark, centre, frame, *body, dated, epoch = RECORD.unpack(field[-RECORD.size :])
    if mark != MARK:
        return field, Place()
    return field[: -RECORD.size], Place(centre, frame, tuple(body), epoch if dated else None)


def place_of(schedule: GainSchedule) -> Place:
    """The record for a schedule. It has an epoch only if `sgs_due` can add the times to it."""
    placement = schedule.placement
    body = np.zeros(BODY_CONSTANTS, np.float32)
    largest = float(np.finfo(np.float32).max)
    body[: len(placement.body)] = np.clip([value for _, value in placement.body], -largest, largest)
    epoch = placement.epoch_tdb
    countable = schedule.time_unit == "s" and schedule.times[-1] < LONGEST_DATED
    return Place(
        centre=zlib.crc32(placement.centre.encode()),
        frame=zlib.crc32(placement.frame.encode()),
        body=tuple((body + 0).tolist()),  # adding zero turns −0 into the 0 that states nothing
        epoch=round(epoch * MICROSECONDS) if epoch is not None and countable else None,
    )


def microseconds_in(unit: str) -> int:
    """One unit of a table's times, as flight code counts it.

    A unit that is no span of time, or is less than a microsecond, is counted as a second would be.
    """
    try:
        return round(MICROSECONDS * unit_scale(unit, "s")) or MICROSECONDS
    except InputError:
        return MICROSECONDS


def in_words(placement: Placement) -> list[str]:
    """The epoch, centre and axes, as far as they are stated, such as "centre EARTH"."""
    epoch = f"{placement.epoch} {placement.time_scale}".strip()
    facts = {"epoch": epoch, "centre": placement.centre, "axes": placement.frame}
    return [f"{key} {value}" for key, value in facts.items() if value]
