"""The name and unit of one component of the state or the control."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    name: str
    unit: str  # as printed, such as "km/s"; empty where the model has none
    # For a control without a unit, that of the states which it changes. It stands in for `unit` in
    # a table's conventions, where the loaders of release 0.1.0 expect it.
    acts_on: str = ""
