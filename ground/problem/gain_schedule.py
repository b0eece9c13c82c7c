"""The part of a design that flies."""

from dataclasses import dataclass, field

from ground.points.arrays import FloatArray
from ground.world.astro.placement import Placement
from ground.world.axis import Axis


@dataclass(frozen=True)
class GainSchedule:
    """The policy `burn = feedforward[node] + gain[node] · (state − mean[node])`.

    `envelope` is the region that the design covers: 99.9% of the states handed to the controller
    at a node satisfy (state − mean)ᵀ envelope⁻¹ (state − mean) ≤ 1.
    """

    name: str  # a C identifier
    states: tuple[Axis, ...]
    controls: tuple[Axis, ...]
    time_unit: str
    frame: str  # words for the reader, such as "rotating, barycentric"
    impulsive: bool  # otherwise each control is held until the next node
    times: FloatArray  # (nodes,), increasing from zero
    mean: FloatArray  # (nodes, nx)
    feedforward: FloatArray  # (nodes - 1, nu)
    gain: FloatArray  # (nodes - 1, nu, nx)
    envelope: FloatArray  # (nodes, nx, nx), symmetric positive definite
    placement: Placement = field(default_factory=Placement)
