"""What a navigator has compiled in: its dimensions, its equations and the layout of its data."""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import sympy

from codegen.equations.guards import Guard, guards_of
from codegen.equations.program import Program, Statement, Term
from codegen.equations.rates import rates_of
from ground.points.arrays import FloatArray
from ground.problem.mission import Mission
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.system import TIME, variables
from ground.world.tracking.filter import PARAMETERS, Channel, Filter, Path


class Block(NamedTuple):
    """The body of a C function of the time `t`, the variables `x` and a path's values `p`."""

    unused: list[str]  # those of the three that it does not read
    given: list[str]  # the entries of the two arrays that it does, such as "x2"
    statements: list[Statement]
    results: list[Term]


class Scalar(NamedTuple):
    """One value of a measurement."""

    label: str
    kind: str  # the label without its other end, which is data
    unit: str
    wraps: bool
    bias_row: int  # of the estimate; 0 where it has no bias
    value: Block  # gives the value, and then its derivative on each axis
    curvature: Block  # gives the second derivatives, by rows


class Sensor(NamedTuple):
    """A table of `filter.measurements`, which the C calls a channel."""

    place: int
    first: int  # of its scalars, among those of all
    scalars: list[Scalar]
    path: int


@dataclass
class Source:
    """A function of time that the navigator carries as a series."""

    path: Path
    columns: int  # those of its values that are used
    channels: list[Channel]  # that use it; none for the forces' own


class Field(NamedTuple):
    """A run of the data's values."""

    name: str
    offset: int
    meaning: str


class Model:
    """The equations of a mission's filter, as the templates in flight/navigator take them."""

    def __init__(self, mission: Mission) -> None:
        dynamics, tracking = mission.dynamics, mission.filter
        assert tracking is not None
        self.nx, self.nu, self.size = dynamics.nx, dynamics.nu, len(dynamics.system.rates)
        self.driven = self.size - len(dynamics.constants)
        self.actuation = (
            dynamics.impulse if dynamics.impulsive else np.eye(self.driven)[:, self.nx :]
        )
        # With room for an acceleration, so that a later tuning may add one.
        velocity = dynamics.groups.get("velocity", ())
        self.noises = max(mission.plant.noise.white.shape[1], len(velocity), 1)
        self.rows = [f"{axis.name} ({axis.unit or 'no unit'})" for axis in dynamics.states]
        self.rows += [f"held {axis.name}" for axis in dynamics.controls[: self.driven - self.nx]]
        self.rows += [constant.name for constant in dynamics.constants]
        self.paths = [Source(dynamics.environment, len(dynamics.system.inputs), [])]
        self._translate_forces(dynamics)
        self._translate_sensors(tracking, mission.times)
        self.width = max(len(sensor.scalars) for sensor in self.sensors)
        self.widest_path = max(1, *(path.columns for path in self.paths))

    @property
    def fields(self) -> list[Field]:
        """Those before the prior mean are never negative, and the two from `sigma` never zero."""
        nx, rows = self.nx, len(self.rows)
        runs = {
            "gate": (1, "in predicted sigmas; 0 for none"),
            "underweighting": (1, "the share of HPH' that is added to a variance"),
            "second_order": (1, "multiplies the variance from curvature; 0 for none"),
            "fixed_magnitude": (1, "with the next three, the Gates model"),
            "proportional_magnitude": (1, "of the burn"),
            "fixed_pointing": (1, "across the burn"),
            "proportional_pointing": (1, "in radians"),
            "minimum_burn": (1, "a burn no larger is not fired"),
            "max_burn": (1, "where the thruster saturates; 0 for nowhere"),
            "timing": (1, "one sigma of the time at which a burn is fired"),
            "sigma": (len(self.scalars), "[SCALARS], of each measurement's noise"),
            "least_error": (nx, "[NX], below which a step's error is not pressed"),
            "prior_sigma": (rows, "[ROWS], of the constants and biases"),
            "prior_mean": (rows, "[ROWS]"),
            "prior_root": (nx * nx, "[column][row], of the state's first covariance"),
            "white": (self.noises * nx, "[NOISES][NX], a root of the spectral density"),
            "start": (1, "the prior's time, in microseconds from node 0"),
            "span": (2, "where the series begin, and one over their length"),
            "stops": (0, "in order of time"),
        }
        offsets = accumulate((count for count, _ in runs.values()), initial=0)
        return [
            Field(name, at, run[1]) for (name, run), at in zip(runs.items(), offsets, strict=False)
        ]

    def _translate_forces(self, dynamics: Dynamics) -> None:
        names = [symbol.name for symbol in variables(self.size)]
        program, inputs = Program(names), dynamics.system.inputs
        rates = rates_of(dynamics, program, [f"p{index}" for index in range(len(inputs))])
        found = guards_of(program, rates, locate_kinks=not inputs)
        # C has no empty arrays, so a model without guards gets one that never acts.
        self.guards = [guard for guard in found if guard.located or guard.kink] or [Guard(1.0)]
        columns = [program.slopes(rates, name) for name in names]
        self.jacobian = [list(row) for row in zip(*columns, strict=True)]
        slopes = [slope for column in columns for slope in column]
        results = [*rates, *(guard.value for guard in self.guards)]
        whole, own = _block(program, [*results, *slopes]), program.needed(results)
        self.rates = whole._replace(statements=own, results=results)
        self.slopes = Block([], [], program.needed(slopes, {each.name for each in own}), slopes)

    def _translate_sensors(self, tracking: Filter, times: FloatArray) -> None:
        self.sensors: list[Sensor] = []
        self.scalars: list[Scalar] = []
        probes = times[-1] * np.sqrt(np.linspace(0, 1, 7))
        ends: dict[bytes, int] = {}  # each path's place, by its values at the probes
        for place, table in enumerate(tracking.sensors):
            channels = [tracking.channels[index] for index in table.channels]
            path = ends.setdefault(table.path(probes).tobytes(), len(self.paths))
            if path == len(self.paths):
                self.paths.append(Source(table.path, 0, []))
            source = self.paths[path]
            used = [i for i, p in enumerate(PARAMETERS) if any(c.value.has(p) for c in channels)]
            source.columns = max(source.columns, 1 + max(used, default=-1))
            source.channels += channels
            scalars = [self._scalar(channel, table.kind) for channel in channels]
            self.sensors.append(Sensor(place, len(self.scalars), scalars, path))
            self.scalars += scalars

    def _scalar(self, channel: Channel, kind: str) -> Scalar:
        """Adds a row to the estimate for any bias."""
        row = len(self.rows) if channel.assumed.bias_sigma else 0
        if row:
            self.rows.append(f"bias of the {channel.label}")
        states = [symbol.name for symbol in variables(self.nx)]
        program = Program(states)
        symbols = TIME, *variables(self.nx), *PARAMETERS
        known: dict[sympy.Basic, Term] = {symbol: symbol.name for symbol in symbols}
        value = program.translate(channel.value, known)
        slopes = [program.slopes([value], name)[0] for name in states]
        bends = [program.slopes(slopes[: axis + 1], name) for axis, name in enumerate(states)]
        hessian = [bends[max(i, j)][min(i, j)] for i in range(self.nx) for j in range(self.nx)]
        blocks = _block(program, [value, *slopes]), _block(program, hessian)
        return Scalar(channel.label, kind, channel.unit, channel.wraps, row, *blocks)


def _block(program: Program, results: list[Term]) -> Block:
    statements = program.needed(results)
    read = [*results, *(argument for each in statements for argument in each.arguments)]
    names = sorted({term for term in read if isinstance(term, str)} - program.statements.keys())
    unused = [array for array in "txp" if not any(name[0] == array for name in names)]
    return Block(unused, [name for name in names if name != "t"], statements, results)
