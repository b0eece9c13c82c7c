"""A scenario as it was understood, for `check`: every value that it gives, with its unit.

Each quantity is shown as its table read it.
"""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import BaseModel

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of, tables_of
from ground.reading.record import Reading
from ground.world.astro.stored import StoredPath
from onboard_sim.judging.summary import measured, shortened, shown_unit

DAY = 86400.0  # s
WIDTH = 100  # of a line
MAX_TEXT = 400  # characters of a value that is no quantity, and may be the contents of a file

_FIRST = "name", "kind", "model"  # the keys that say what a table is
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}


def describe(scenario: Scenario, readings: Sequence[Reading]) -> Iterator[str]:
    """The lines to print, from the `readings` that were recorded as the scenario was read."""
    values = list(_values(tables_of(scenario), "", readings))
    indent = max(len(key) for key, _ in values) + 5
    for key, paragraphs in values:
        for index, text in enumerate(paragraphs):
            first = f"  {'' if index else key}".ljust(indent)
            yield textwrap.fill(
                text, WIDTH, initial_indent=first, subsequent_indent=" " * indent, **_WHOLE_WORDS
            )
    yield ""
    yield from (f"  {line}" for line in _mission(scenario))


def _values(value: Any, key: str, readings: Sequence[Reading]) -> Iterator[tuple[str, list[str]]]:
    """Each key that is given within a table or a list of tables, and its paragraphs."""
    if isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _values(entry, f"{key}[{index}]", readings)
        return
    given = value if isinstance(value, dict) else _given(value)
    for name in sorted(given, key=lambda name: name not in _FIRST):
        path, written = f"{key}.{name}".lstrip("."), given[name]
        first = written[0] if isinstance(written, list) and written else written
        if name == "stored":  # what files held, in the place of their names
            yield f"{key} files", list(_sources(written))
        elif isinstance(first, BaseModel | dict):
            yield from _values(written, path, readings)
        elif reading := _reading_of(value, name, written, readings):
            yield path, _understood(reading, written)
        else:
            yield path, [_as_written(written)]


def _given(section: BaseModel) -> dict[str, Any]:
    return {
        name: value
        for name, value in section
        if name in section.model_fields_set and value is not None
    }


def _sources(stored: Any) -> dict[str, None]:
    """The name and SHA-256 of each file, once."""
    parts = stored if isinstance(stored, list) else [stored]
    return dict.fromkeys(
        name
        for part in parts
        for name in (part.files if isinstance(part, StoredPath) else [part.file])
    )


def _reading_of(
    table: object, key: str, written: Any, readings: Sequence[Reading]
) -> Reading | None:
    """That of this very table, or else that of one which was made from it and has its value."""
    alike = [r for r in readings if r.key == key and getattr(r.section, key, None) == written]
    return max(
        reversed(alike),
        key=lambda each: (each.section is table, type(each.section) is type(table)),
        default=None,
    )


def _understood(reading: Reading, written: Any) -> list[str]:
    values, units = reading.values, reading.units
    if values.ndim == 2:
        rows = [" ".join(f"{entry:.4g}" for entry in row) for row in values]
        across = f"; in products of {' and '.join(dict.fromkeys(units))}" if any(units) else ""
        return [f"3 sigma {_quantities(3 * np.sqrt(np.diag(values)), units)}{across}:", *rows]
    entries = list(zip(np.atleast_1d(values).tolist(), units, strict=True))
    if not isinstance(written, list) and len(set(entries)) == 1:  # one value for all axes
        entries = entries[:1]
    text = _quantities(*zip(*entries, strict=True))
    return [f"{text} ({written})" if isinstance(written, str) and written != text else text]


def _quantities(values: Any, units: Sequence[str]) -> str:
    """Neighbours share their unit, as in "0, -2, 0 km; 0, 0, 0 m/s"."""
    runs = []
    for unit, run in groupby(zip(values, units, strict=True), key=lambda pair: pair[1]):
        factor, shown = shown_unit(unit)
        runs.append(f"{', '.join(f'{factor * value:.10g}' for value, _ in run)} {shown}".strip())
    return "; ".join(runs)


def _as_written(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], list) and len(value) > 6:
        return f"{len(value):,} rows of {len(value[0])}"
    if isinstance(value, list):
        return ", ".join(shortened(entry, MAX_TEXT) for entry in value) or "none"
    return shortened(value, MAX_TEXT)


def _mission(scenario: Scenario) -> Iterator[str]:
    """What follows from the values."""
    mission = mission_of(scenario)
    dynamics, times, place = mission.dynamics, mission.times, mission.placement
    span = measured(times[-1], 0, dynamics.time.symbol)
    if dynamics.time.symbol == "s" and times[-1] > DAY:
        span = measured(times[-1] / DAY, 0, "days")
    start = f", from {place.epoch} {place.time_scale}".rstrip() if place.epoch else ""
    yield f"{len(times)} nodes over {span}{start}"
    unsaid = [name for name in (place.centre, place.frame) if name not in dynamics.frame.upper()]
    yield f"frame: {'; '.join([dynamics.frame, *unsaid])}"
    spread = 3 * mission.initial.covariance.diagonal() ** 0.5
    for axis, mean, width in zip(dynamics.states, mission.initial.mean, spread, strict=True):
        mean, width = measured(mean, 0, axis.unit), measured(width, 0, axis.unit)
        yield f"initial {axis.name}: {mean}, 3 sigma {width}"
    yield f"objective: {tables_of(scenario).method.objective}"
    yield from _propulsion(mission)
    yield from map(_limit, mission.limits)
    yield from (f"note: {note}" for note in mission.notes)


def _propulsion(mission: Mission) -> Iterator[str]:
    actuator, kicks, dynamics = mission.actuator, mission.plant.noise.kicks, mission.dynamics
    if actuator.mass is not None:
        speed = measured(actuator.exhaust_speed, 0, dynamics.fuel_unit)
        yield f"mass: {actuator.mass:g} kg, {actuator.dry_mass:g} kg dry; exhaust speed {speed}"
    if kicks:
        first, last = (measured(kicks[k].time, 0, dynamics.time.symbol) for k in (0, -1))
        yield f"kicks: {len(kicks)}, from {first} to {last}"


def _limit(limit: Limit) -> str:
    nodes = f"node {limit.nodes[0]}" if len(limit.nodes) == 1 else f"{len(limit.nodes)} nodes"
    if isinstance(limit, MomentLimit):
        lower, upper = (measured(bound, 0, limit.unit) for bound in (limit.lower, limit.upper))
        bounds = f"{lower} to {upper}" if np.isfinite(limit.lower) else f"at most {upper}"
        return f"{limit.label} at {nodes}: {bounds}"
    assert isinstance(limit, ChanceLimit)
    if limit.always:
        nodes = nodes if limit.on_burns else "all times"
        return f"{limit.label}: at {nodes}, with a risk of {limit.risk:g} a flight"
    return f"{limit.label}: at {nodes}, with a risk of {limit.risk:g} a node"
