"""The navigator's data as an image to upload, as docs/image-format.md defines it."""

import struct
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from codegen.image import crc32_of, offsets_of, with_crc
from ground.points.arrays import FloatArray

MAGIC = b"SGSN"
VERSION = 1
MAX_VALUES = 4_000_000  # so that no length comes near 2³² bytes

_FIELDS = {"magic": "4s", "version": "I", "model": "I", "table": "I", "stops": "I", "epoch": "q"}
HEADER = struct.Struct(f">{''.join(_FIELDS.values())}")
OFFSETS = offsets_of(_FIELDS, 0)


@dataclass(frozen=True)
class Data:
    """A navigator's tuning, prior and ephemeris."""

    model_crc32: int  # of the equations and the layout that it is for
    table_crc32: int  # of the image of the gain table that it belongs to
    epoch: int  # the time of node 0, as flight code counts it
    cutoff: int  # in microseconds; it is for the caller, and not in the image
    fields: dict[str, FloatArray]  # as `Model.fields` lists them
    series: list[FloatArray]  # (pieces, terms, columns) for each path

    @property
    def stops(self) -> int:
        return len(self.fields["stops"])

    @property
    def pieces(self) -> list[int]:
        return [each.shape[0] for each in self.series]

    @property
    def terms(self) -> list[int]:
        return [each.shape[1] for each in self.series]

    @property
    def first(self) -> list[int]:
        """Where each path's series begins among the values."""
        fixed = sum(each.size for each in self.fields.values())
        return list(accumulate((each.size for each in self.series[:-1]), initial=fixed))

    @property
    def parts(self) -> list[tuple[str, FloatArray]]:
        """The values in their order, in named runs."""
        paths = {f"path {index}": each for index, each in enumerate(self.series) if each.size}
        return [(name, each.ravel()) for name, each in (self.fields | paths).items()]

    @cached_property
    def values(self) -> FloatArray:
        return np.concatenate([each for _, each in self.parts])

    @cached_property
    def image(self) -> bytes:
        head = HEADER.pack(
            MAGIC, VERSION, self.model_crc32, self.table_crc32, self.stops, self.epoch
        )
        counts = np.column_stack([self.pieces, self.terms]).astype(">u4")
        return with_crc(head + counts.tobytes() + self.values.astype(">f8").tobytes())

    @property
    def crc32(self) -> int:
        return crc32_of(self.image)
