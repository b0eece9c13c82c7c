"""The schema of a scenario."""

from typing import Annotated

from pydantic import Field

from ground.errors import about
from ground.goals.limits import ConstraintSection
from ground.goals.limits.regions import RegionSection
from ground.goals.outputs.table import MAX_OUTPUTS, OutputSection
from ground.points.arrays import FloatArray
from ground.problem.options import Guess, Method, Solver
from ground.problem.schedule import Schedule
from ground.reading.schema import Section, Unit
from ground.world.actuator import Propulsion
from ground.world.astro.reference import Reference
from ground.world.dynamics.custom import Equations
from ground.world.dynamics.ephemeris import Ephemeris
from ground.world.dynamics.orbital import OrbitalSection
from ground.world.initial import Initial, StateKeys
from ground.world.noise import Disturbance, Execution, Navigation
from ground.world.tracking.table import FilterSection

MAX_CONSTRAINTS = 200


class Tables(Section):
    """The keys of a scenario, as they were written."""

    name: str
    dynamics: Annotated[OrbitalSection | Ephemeris | Equations, Field(discriminator="model")]
    reference: Reference | None = None
    initial: Initial = Field(default_factory=Initial)
    target: StateKeys = Field(default_factory=StateKeys)
    schedule: Schedule
    outputs: dict[str, OutputSection] = Field(default_factory=dict, max_length=MAX_OUTPUTS)
    constraints: list[Annotated[ConstraintSection, Field(discriminator="kind")]] = Field(
        default_factory=list, max_length=MAX_CONSTRAINTS
    )
    propulsion: Propulsion = Field(default_factory=Propulsion)
    navigation: Navigation = Field(default_factory=Navigation)
    filter: FilterSection | None = None
    execution: Execution = Field(default_factory=Execution)
    disturbance: Disturbance = Field(default_factory=Disturbance)
    guess: Guess = Field(default_factory=Guess)
    method: Method = Field(default_factory=Method)
    solver: Solver = Field(default_factory=Solver)

    def horizon(self, times: FloatArray, unit: Unit) -> float:
        """The time of the last node, or of the end of the last free drift."""
        ends = [times[-1]]
        for index, section in enumerate(self.constraints):
            if isinstance(section, RegionSection) and section.free_drift is not None:
                with about(f"constraints[{index}]."):
                    ends.append(times[section.nodes(len(times))[-1]] + section.drift(unit))
        return float(max(ends))
