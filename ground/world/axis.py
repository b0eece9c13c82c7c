"""The name and unit of one component of the state or the control."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    name: str
    unit: str  # as printed, such as "km/s"; empty where the model has none
