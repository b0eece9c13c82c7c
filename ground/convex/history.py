"""What is kept of each SCvx* iteration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Iteration:
    """The reference after an iteration, in the optimiser's scaled units."""

    cost: float
    violation: float  # χ
    predicted: float | None  # ΔL; None where the subproblem was not solved
    actual: float | None  # ΔJ; None where the step could not be flown
    radius: float
    weight: float
    accepted: bool
