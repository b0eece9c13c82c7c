"""The schema of a scenario."""

from typing import Annotated

from pydantic import Field

from ground.goals.limits import ConstraintSection
from ground.problem.options import Guess, Method, Solver
from ground.problem.schedule import Schedule
from ground.reading.schema import Section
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
    constraints: list[Annotated[ConstraintSection, Field(discriminator="kind")]] = Field(
        default_factory=list, max_length=MAX_CONSTRAINTS
    )
    navigation: Navigation = Field(default_factory=Navigation)
    filter: FilterSection | None = None
    execution: Execution = Field(default_factory=Execution)
    disturbance: Disturbance = Field(default_factory=Disturbance)
    guess: Guess = Field(default_factory=Guess)
    method: Method = Field(default_factory=Method)
    solver: Solver = Field(default_factory=Solver)
