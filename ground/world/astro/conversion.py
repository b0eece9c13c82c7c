"""States about any centre, moved to a model's."""

from dataclasses import dataclass

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.text import quoted
from ground.world.astro.bodies import name_of
from ground.world.astro.instant import read_instant
from ground.world.astro.kernels import Kernels, code_of


@dataclass(frozen=True)
class Conversion:
    """An error continues a sentence that begins with the key of the name that it is about."""

    centre: str  # the model's
    kernels: Kernels

    @property
    def code(self) -> int:
        return self.code_of(self.centre)

    def code_of(self, name: str) -> int:
        code = code_of(name)
        if code is None or not self.kernels.knows(code):
            raise InputError(
                f"is {quoted(name)}, a body whose place is not known; check the name, or add an "
                "SPK that holds it to dynamics.spk"
            )
        return code

    def origin(self, centre: str, epoch: str) -> FloatArray:
        """Another centre's state (6,)."""
        when = read_instant(epoch)
        return self.origins(self.code_of(centre), when.origin, np.array([when.seconds]))[0]

    def origins(self, code: int, origin: float, times: FloatArray) -> FloatArray:
        """Another centre's states (n, 6), at increasing times."""
        return self.kernels.relative(code, self.code, origin, (times[0], times[-1]))(times)

    def notes(self, *codes: int) -> list[str]:
        """What is assumed in moving between the model's centre and other bodies."""
        others = set(codes) - {self.code}
        return [
            f"The barycentre of its system stands in for {name_of(code).title()}, which DE440 "
            "lacks; name a satellite kernel in dynamics.spk for the planet's own centre."
            for code in sorted(others | {self.code})
            if others and self.kernels.stands_in(code)
        ]
