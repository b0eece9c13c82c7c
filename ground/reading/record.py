"""What the tables of a scenario were understood to say, kept for whoever asks."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ground.points.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Reading:
    """One key's value in the output units."""

    section: object  # the table that holds the key
    key: str
    values: FloatArray  # (), (n,), or (n, n) for a covariance
    units: tuple[str, ...]  # one, or one for each entry or row


_readings: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


@contextmanager
def recording() -> Iterator[list[Reading]]:
    """Yield a list that gains each quantity read within the block."""
    readings: list[Reading] = []
    token = _readings.set(readings)
    try:
        yield readings
    finally:
        _readings.reset(token)


def record(section: object, key: str, values: ArrayLike, units: Iterable[str]) -> None:
    """Add a value to the recording, if one is being made."""
    if (readings := _readings.get()) is not None:
        readings.append(Reading(section, key, np.asarray(values, float), tuple(units)))
