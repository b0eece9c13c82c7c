"""What a verdict assumes of the spacecraft, as requirements that a reviewer can check."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from codegen.place import in_words
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import mission_of, tables_of
from ground.world.dynamics.model import Dynamics

FILE = "REQUIREMENTS.txt"


class Section(NamedTuple):
    tag: str  # with a statement's number, it names the requirement
    title: str
    statements: list[str]
    rows: Sequence[str] = ()  # of a table that the statements refer to


def requirements(design: Design, tuning: Mapping[str, Any]) -> list[Section]:
    """`tuning` is that of the exported navigator, where it departs from the scenario's."""
    mission = mission_of(design.scenario)
    sections = [
        Section("AXE", "Axes", list(_axes(design, mission.dynamics))),
        Section("TIM", "Timing", list(_timing(mission))),
        _navigation(design, mission, tuning),
        _thruster(design, mission),
        Section("ENV", "Environment", list(_environment(design, mission))),
    ]
    return [each._replace(statements=list(map(_printable, each.statements))) for each in sections]


def _axes(design: Design, dynamics: Dynamics) -> Iterator[str]:
    place = "; ".join([dynamics.frame, *in_words(dynamics.placement)])
    yield f"Estimates and burns shall be in these axes: {place}."
    if tables_of(design.scenario).dynamics.model == "custom":
        yield "Whether the axes rotate is for the author of the equations to say."
    elif not (rate := _rotation(dynamics)):
        yield "The axes do not rotate. Velocities shall be inertial."
    else:
        held = "" if dynamics.impulsive else ", and a held burn shall turn with them"
        yield (
            f"The axes rotate about z at {rate:.9g} rad/s. Velocities shall be those seen in the "
            "rotating axes, which are the inertial ones less w x r. A burn shall be turned to "
            f"inertial axes by their attitude at its node{held}."
        )


def _rotation(dynamics: Dynamics) -> float:
    """Of a built-in model's axes about z, from its Coriolis term."""
    if dynamics.placement.ephemeris:
        return 0.0
    system = dynamics.system
    return float(system.rates[3].diff(system.variables[4])) / 2 / dynamics.time.bare


def _timing(mission: Mission) -> Iterator[str]:
    gates, time = mission.plant.noise.execution, mission.dynamics.time.symbol
    kind = "as an impulse" if mission.dynamics.impulsive else "and held until the next node"
    yield f"Each burn shall be fired once, {kind}, as sgs_next_burn gives it."
    if gates and gates.timing:
        yield f"A burn shall be fired at its node's time, to within {_of(gates.timing, time)}."
    else:
        yield (
            "A burn shall be fired at its node's very time. To allow for an error, and so to "
            "justify the sequencer's window, set execution.timing and design again."
        )
    yield "The estimate shall be that of the state at the node's time, before the burn."
    yield "A burn shall be fired also where sgs_envelope raises its alarm."


def _navigation(design: Design, mission: Mission, tuning: Mapping[str, Any]) -> Section:
    dynamics, tracking, root = mission.dynamics, mission.filter, mission.plant.noise.navigation
    errors = design.knowledge if tracking else np.tile(root @ root.T, (len(design.times), 1, 1))
    bound = "The estimate's error at each node that burns shall be no larger than below."
    if tracking is None and not root.size:
        exact = "The estimate shall be exact. To allow for an error, add [navigation] or [filter]."
        return Section("NAV", "Navigation", [exact])
    if tracking is None:
        statements = [bound, "Its errors at different nodes shall be independent."]
    else:
        changes = "".join(f", with {key} = {json.dumps(value)}" for key, value in tuning.items())
        statements = [
            f"The estimate shall come from the navigator in navigator/{changes}. Another may stand "
            "in once `simulate --navigator` has shown that it holds.",
            *([] if errors is None else [f"{bound} This is the design's forecast."]),
            "Each burn shall use every measurement up to "
            f"{_of(tracking.cutoff, dynamics.time.symbol)} before it.",
            *_measurements(mission),
        ]
    if errors is None:
        return Section("NAV", "Navigation", statements)
    heads = [_headed(axis.name, axis.unit) for axis in dynamics.states]
    return Section("NAV", "Navigation", statements, _by_node(mission, heads, _sigmas(errors)))


def _measurements(mission: Mission) -> Iterator[str]:
    tracking, time = mission.filter, mission.dynamics.time.symbol
    assert tracking is not None
    for index, channel in enumerate(tracking.channels):
        times, errors = tracking.times[tracking.channel == index], channel.actual
        if len(times):
            every = (
                f", as often as every {_of(np.diff(times).min(), time)}" if times[1:].size else ""
            )
            yield (
                f"The {channel.label} shall be measured at the scenario's {len(times):,} times"
                f"{every}, wherever it can be seen, with a noise of "
                f"{_of(errors.sigma, channel.unit)} and a constant bias of "
                f"{_of(errors.bias_sigma, channel.unit)}."
            )


def _thruster(design: Design, mission: Mission) -> Section:
    gates, unit = mission.plant.noise.execution, mission.dynamics.control_unit.symbol
    statements = ["Each burn shall be delivered exactly. To allow for an error, add [execution]."]
    if gates:
        statements = [
            f"The error along a burn shall be at most {_of(gates.fixed_magnitude, unit)} and "
            f"{100 * gates.proportional_magnitude:.4g}% of its size, as a root sum square.",
            f"The error across it shall be at most {_of(gates.fixed_pointing, unit)} and "
            f"{gates.proportional_pointing:.4g} rad on each axis, in the same way.",
            "The errors of different burns shall be independent.",
        ]
    least, most = (gates.minimum_burn, gates.max_burn) if gates else (0.0, np.inf)
    statements += [
        f"Every burn above {_of(least, unit)} shall be fired, in any direction, and no other.",
        f"Burns up to {_of(most, unit)} shall be delivered whole, and larger ones at that size."
        if np.isfinite(most)
        else "The thruster shall not saturate. No state within the envelope asks for more than the "
        "largest burn below. To allow for a limit, set execution.max_burn and design again.",
    ]
    mean = np.linalg.norm(design.feedforward, axis=1)
    spreads = design.gain @ design.envelope[:-1] @ design.gain.mT
    largest = mean + np.sqrt(np.linalg.eigvalsh(spreads)[:, -1].clip(0))
    heads = _headed("feedforward", unit), _headed("largest burn", unit)
    return Section("THR", "Thruster", statements, _by_node(mission, heads, np.c_[mean, largest]))


def _environment(design: Design, mission: Mission) -> Iterator[str]:
    states, noise = mission.dynamics.states, mission.plant.noise

    def listed(covariance: FloatArray, per: str = "") -> str:
        pairs = zip(states, _sigmas(covariance), strict=True)
        return ", ".join(
            f"{axis.name} {_of(sigma, axis.unit)}{per}" for axis, sigma in pairs if sigma
        )

    yield (
        "At node 0 the state shall be spread about the table's mean by no more than "
        f"{listed(design.covariance[0]) or 'zero'}."
    )
    time = mission.dynamics.time.symbol or "unit of time"
    others = [
        *(
            [f"white noise of {listed(noise.white @ noise.white.T, f' per root {time}')}"]
            * bool(noise.white.size)
        ),
        *([f"{listed(noise.jump @ noise.jump.T)} over each segment"] * bool(noise.jump.size)),
        *([f"the scenario's {len(noise.kicks):,} kicks"] * bool(noise.kicks)),
    ]
    allowed = f" but {'; '.join(others)}" if others else ""
    yield f"Beside the scenario's forces, nothing shall act{allowed}."


def _by_node(mission: Mission, heads: Iterable[str], values: FloatArray) -> list[str]:
    """A table with a row for each node that may burn."""
    titles = ["node", _headed("time", mission.dynamics.time.symbol), *map(_printable, heads)]
    rows = [
        [str(node), f"{mission.times[node]:.10g}", *(f"{value:.3g}" for value in values[node])]
        for node in np.flatnonzero(mission.may_burn)
    ]
    widths = [max(map(len, column)) for column in zip(titles, *rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in (titles, *rows)]


def _sigmas(covariances: FloatArray) -> FloatArray:
    return np.sqrt(np.abs(np.einsum("...aa->...a", covariances)))


def _of(value: float, unit: str) -> str:
    return f"{value:.4g} {unit}".strip()


def _headed(name: str, unit: str) -> str:
    return _printable(f"{name}, {unit}" if unit else name)


def _printable(text: str) -> str:
    """A user's names cannot then begin a line of their own."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
