"""A scenario: its schema, and how it is read from a file or built in Python."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ground.errors import InputError, about
from ground.goals.limits import ConstraintSection
from ground.goals.limits.base import Limit
from ground.goals.limits.moments import mean_limit
from ground.goals.objectives import Pricing
from ground.problem.mission import Mission, Schedule
from ground.problem.options import Guess, Method, Solver, unused_keys
from ground.reading.schema import RATIO, Section, nearest
from ground.reading.text import quoted, read_toml
from ground.world.dynamics.custom import Equations
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.orbital import OrbitalSection
from ground.world.initial import Initial, StateKeys, by_axis
from ground.world.noise import Disturbance, Execution, Navigation, Noise
from ground.world.plant import Plant
from ground.world.tracking.table import FilterSection

MAX_CONSTRAINTS = 200


class Tables(Section):
    """The keys of a scenario, as they were written."""

    name: str
    dynamics: Annotated[OrbitalSection | Equations, Field(discriminator="model")]
    initial: Initial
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


class Scenario:
    """A checked scenario. The keywords are the tables of a scenario file, as dictionaries."""

    def __init__(self, /, **tables: Any) -> None:
        self._read(tables, Path())

    @classmethod
    def load(cls, path: str | Path) -> "Scenario":
        """Read a TOML file. Files that it names are looked for beside it."""
        path, scenario = Path(path), cls.__new__(cls)
        tables = read_toml(path)
        with about(f"{path}: "):
            scenario._read(tables, path.parent, stored_equations=False)
        return scenario

    @property
    def name(self) -> str:
        return self._tables.name

    def to_dict(self) -> dict[str, Any]:
        """The tables as plain data, with what any files held in their place."""
        return self._tables.model_dump(exclude_unset=True, exclude_none=True)

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, such as {"constraints[0].max_3sigma": "900 km"}.

        A value of None removes the key.
        """
        tables = self.to_dict()
        for key, value in changes.items():
            _assign(tables, key, value)
        return Scenario(**tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __reduce__(self) -> tuple[Any, ...]:
        return from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def _read(
        self, written: Mapping[str, Any], folder: Path | None, stored_equations: bool = True
    ) -> None:
        tables = Tables.parse(written)
        if isinstance(tables.dynamics, Equations) and not stored_equations:
            raise InputError("dynamics: give equations in Python, with sigmasteer.equations")
        _check_name(tables.name)
        with about("dynamics."):
            dynamics = tables.dynamics.build()
        with about("initial."):
            initial = tables.initial.with_files_read(dynamics, folder)
        self._tables = tables.model_copy(update={"initial": initial})
        self._mission = _mission(self._tables, dynamics)


def tables_of(scenario: Scenario) -> Tables:
    """For the toolchain; kept off the class, whose attributes are public."""
    return scenario._tables


def mission_of(scenario: Scenario) -> Mission:
    """For the toolchain; kept off the class, whose attributes are public."""
    return scenario._mission


def from_dict(tables: Mapping[str, Any]) -> Scenario:
    """The inverse of `Scenario.to_dict`. It opens no file."""
    scenario = Scenario.__new__(Scenario)
    scenario._read(tables, None)
    return scenario


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", name):
        raise InputError(
            f"name is {quoted(name)}, which is no C identifier; give up to 48 letters, digits "
            "and underscores, beginning with a letter"
        )


def _mission(tables: Tables, dynamics: Dynamics) -> Mission:
    with about("initial."):
        initial = tables.initial.build(dynamics)
        coast = tables.initial.number("coast", dynamics.time, "nonnegative")
    with about("target."):
        target = by_axis(tables.target, "", dynamics)
    with about("schedule."):
        times = tables.schedule.node_times(dynamics)
        may_burn = tables.schedule.may_burn(len(times))
    limits = _constraints(tables, dynamics, len(times))
    if fixed := np.flatnonzero(~np.isnan(target)).tolist():
        last = (len(times) - 1,)
        limits.insert(0, mean_limit(dynamics, fixed, target[fixed], "target miss", last))
    if not limits:
        raise InputError("target is missing and there are no constraints; add either")
    plant = Plant(dynamics, _noise(tables, dynamics), times)
    with about("method."):
        pricing = Pricing(
            plant.fuel_weights,
            tables.method.vector("state_weights", [RATIO] * dynamics.nx, "nonnegative")
            / dynamics.scales[: dynamics.nx] ** 2,
            tables.method.vector("control_weights", [RATIO] * dynamics.nu, "positive")
            / dynamics.scales[dynamics.nx :] ** 2,
            np.nan_to_num(target),
        )
    if tables.filter is not None and tables.navigation.model_fields_set:
        raise InputError(
            "filter and navigation are both given, and each says what the controller is told; "
            "keep one"
        )
    with about("filter."):
        tracking = tables.filter.build(dynamics, times) if tables.filter else None
    notes = unused_keys(tables.guess, tables.method, tables.solver)
    notes += tracking.notes if tracking else ()
    mission = Mission(
        plant, initial, coast, target, may_burn, tuple(limits), pricing, tracking, None, (*notes,)
    )
    mission.check_reach(tables.schedule.one_of("duration", "times"))
    return mission


def _constraints(tables: Tables, dynamics: Dynamics, nodes: int) -> list[Limit]:
    """Those that would share a label also bear their place in the scenario."""
    limits: list[Limit] = []
    for index, section in enumerate(tables.constraints):
        with about(f"constraints[{index}]."):
            limits.append(section.build(dynamics, nodes).about(None))
    uses = Counter(limit.label for limit in limits)
    for index, limit in enumerate(limits):
        if uses[limit.label] > 1:
            limits[index] = replace(limit, label=f"{limit.label} (constraints[{index}])")
    return limits


def _noise(tables: Tables, dynamics: Dynamics) -> Noise:
    with about("navigation."):
        navigation = tables.navigation.build(dynamics)
    with about("execution."):
        execution = tables.execution.build(dynamics)
    with about("disturbance."):
        return Noise(navigation, execution, tables.disturbance.build(dynamics))


def _assign(tables: dict[str, Any], key: str, value: Any) -> None:
    parts = [int(p) if p.isdecimal() else p.lower() for p in re.findall(r"[^.\[\]\s]+", key)]
    if not parts or parts[0] not in Tables.model_fields:
        hint = nearest(str(parts[0]) if parts else "", Tables.model_fields)
        raise InputError(f"{quoted(key)} is no key of a scenario; {hint}")
    table: Any = tables
    for depth, part in enumerate(parts, 1):
        if isinstance(part, int) and not (isinstance(table, list) and part < len(table)):
            raise InputError(f"{key}: the scenario has no entry {part} there; entries count from 0")
        if isinstance(part, str) and not isinstance(table, dict):
            raise InputError(f"{key}: {part} is not in a table; name a list's entry as in [0]")
        if depth < len(parts):
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        elif value is not None:
            table[part] = value
        elif isinstance(part, int) or part in table:
            del table[part]
