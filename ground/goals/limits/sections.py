"""What the tables of all constraints share: their nodes, their outputs, and their setting."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ground.errors import InputError, about
from ground.goals.outputs.evaluation import Output, Outputs
from ground.goals.outputs.table import Catalogue
from ground.points.arrays import FloatArray
from ground.reading.schema import Section, Unit
from ground.world.actuator import Actuator
from ground.world.dynamics.model import Dynamics


@dataclass(frozen=True)
class Setting:
    """The rest of the mission, as far as a constraint depends on it."""

    catalogue: Catalogue
    actuator: Actuator
    times: FloatArray  # (nodes,)
    sizes: FloatArray  # (nx,), how large each axis is at the start or at the target
    has_spread: bool  # whether anything in the mission is random

    @property
    def dynamics(self) -> Dynamics:
        return self.catalogue.dynamics

    def evaluated(self, outputs: list[Output]) -> Outputs:
        with about("of names "):
            return Outputs.of(outputs, self.dynamics.nx)

    def size_of(self, output: Output) -> float:
        """That of the mission's largest quantity in an output's unit."""
        dynamics, unit = self.dynamics, output.unit.symbol
        if output.axis is None and unit in ("", "rad"):
            return 1.0
        sizes = [
            *zip(dynamics.state_units, self.sizes, strict=True),
            (dynamics.time, self.times[-1]),
        ]
        alike = [size for its, size in sizes if its.symbol == unit]
        largest = np.max(self.sizes / dynamics.scales[: dynamics.nx])
        return float(max(alike, default=0.0) or (largest if alike else 0.0) * output.unit.bare)


def _nodes(value: Any) -> str | list[int]:
    if isinstance(value, str) and value.strip().lower() in ("final", "all", "always"):
        return value.strip().lower()
    nodes = value if isinstance(value, list) else [value]
    if not nodes or any(type(node) is not int for node in nodes):
        raise ValueError('is no choice of nodes; give "final", "all" or a list such as [3, 4]')
    return nodes


def _names(value: Any) -> str | list[str]:
    if not all(isinstance(name, str) for name in (value if isinstance(value, list) else [value])):
        raise ValueError(
            'is no choice of axes or outputs; give "position", "longitude" or ["x", "vy"]'
        )
    return value


Nodes = Annotated[Any, PlainValidator(_nodes)]
Names = Annotated[Any, PlainValidator(_names)]


def select_nodes(at: str | list[int], count: int) -> tuple[int, ...]:
    """Nodes count from 0, and from the end where negative."""
    if at == "always":
        raise InputError('is "always", which is for limits with a risk; give "all"')
    if isinstance(at, str):
        return tuple(range(count)) if at == "all" else (count - 1,)
    for node in at:
        if not -count <= node < count:
            name = f"node {node}" if abs(node) < 1e9 else "a huge node"
            raise InputError(f"names {name}; give nodes from 0 to {count - 1}")
    return tuple(sorted({node % count for node in at}))


def as_given(value: float | str, unit: Unit) -> str:
    """A quantity for a label: as it was written, or a bare number in the output unit."""
    if isinstance(value, str):
        return " ".join(value.split())
    return f"{value * unit.bare:g} {unit.symbol}".strip()


def shared_unit(outputs: list[Output]) -> Unit:
    if len({each.unit for each in outputs}) > 1:
        raise InputError("of mixes axes of different units; give a constraint for each")
    return outputs[0].unit


class OutputsSection(Section):
    """A constraint on some outputs at some nodes."""

    of: Names
    at: Nodes

    @property
    def subject(self) -> str:
        """What `of` names, for a label."""
        return ", ".join(map(str.strip, [self.of] if isinstance(self.of, str) else self.of))

    def chosen(self, setting: Setting) -> list[Output]:
        with about("of "):
            return setting.catalogue.select(self.of)
