"""Regions that a flight is watched for entering at any time, and not only at the nodes."""

from dataclasses import dataclass

from codegen.equations.program import Program, Term
from ground.points.arrays import FloatArray
from onboard_sim.flying.compiled.inputs import Inputs, Path

CENTRE_ACCURACY = 1e-4  # of the radius, for a centre that moves


@dataclass(frozen=True)
class Beyond:
    """Where normal · state > upper."""

    normal: FloatArray  # (nx,)
    upper: float
    roughness: float = 0.0  # the root of the spectral density of white noise on the depth

    def depth(self, program: Program, inputs: Inputs) -> Term:
        """Positive in the region."""
        terms = (program.multiply(float(n), f"x{axis}") for axis, n in enumerate(self.normal))
        return program.add(-self.upper, *terms)


@dataclass(frozen=True)
class Ball:
    """The inside of a sphere if `side` is −1, and the outside if it is 1."""

    axes: list[int]
    radius: float
    side: int
    centre: Path
    roughness: float = 0.0

    def depth(self, program: Program, inputs: Inputs) -> Term:
        """Positive in the region, near its edge the distance from that, and smooth everywhere."""
        centre = inputs.add(self.centre, CENTRE_ACCURACY * self.radius)
        pairs = zip(self.axes, centre, strict=True)
        offsets = [program.subtract(f"x{axis}", middle) for axis, middle in pairs]
        square = program.add(*(program.multiply(offset, offset) for offset in offsets))
        excess = program.add(square, -(self.radius**2))
        return program.multiply(self.side / (2 * self.radius), excess)


Region = Beyond | Ball
