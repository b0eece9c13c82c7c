"""Which navigator flies in a truth, and what it is told. It knows only the design's scenario."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from codegen.place import microseconds_in
from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.scenario import Scenario, mission_of
from ground.world.tracking.filter import Filter
from onboard_sim.flying.controller import Controller, Sequenced
from onboard_sim.flying.faults import (
    LOST_TRACKING,
    RESET,
    STALE_ESTIMATE,
    faults_of,
    innermost,
    spans_of,
)
from onboard_sim.flying.navigation import Navigation
from onboard_sim.flying.navigator_code import NavigatorCode, generated_code
from onboard_sim.flying.navigators import HostNavigator, Navigator
from onboard_sim.flying.tracking import paired, tracking_of


def plan_navigation(
    design: Design, truth: Scenario, controller: Controller, code: NavigatorCode | None
) -> Navigation | None:
    """None where the truth has no tracking. `code` is flown in place of the export's navigator."""
    mission, faults = mission_of(truth), faults_of(controller)
    lost = [fault for fault in faults if fault.kind == LOST_TRACKING]
    for fault in lost:
        if mission.filter is None:
            raise InputError(f"the fault {fault} needs tracking; the scenario has no [filter]")
        if fault.node not in mission.filter.serves:
            raise InputError(
                f"the fault {fault} would drop nothing, as no measurement is first used at that "
                "node; give another node"
            )
    if mission.filter is None:
        if code:
            raise InputError("the truth has no [filter], so no navigator would fly; add one")
        return None
    navigator, known, notes = _navigator(design, truth, innermost(controller), code)
    code = navigator.code
    unit, clock = microseconds_in(controller.export.time_unit), np.array(code.clock)
    pairs, ages = paired(mission.filter, known), spans_of(controller, STALE_ESTIMATE, mission)
    curved = any(sensor.kind != "position" for sensor in known.sensors)
    untracked = [fault.node for fault in lost]
    return Navigation(
        navigator=navigator,
        tracking=tracking_of(mission.filter, pairs, mission.times, clock, unit, untracked, ages),
        clock=clock,
        times=(clock - clock[0]) / unit,
        ages={node: round(age * unit) for node, age in ages.items()},
        resets=frozenset(fault.node for fault in faults if fault.kind == RESET),
        forecast=_forecast(design, controller.export.precision),
        curved=curved and bool(code.image),
        notes=(*notes, *_mismatches(mission.filter, known, pairs)),
    )


def _navigator(
    design: Design, truth: Scenario, controller: Controller, code: NavigatorCode | None
) -> tuple[Navigator, Filter, list[str]]:
    """With the tracking that it was made for, and notes on where it came from and where it runs."""
    notes, flown = [], controller if isinstance(controller, Sequenced) else None
    if mission_of(design.scenario).filter is None:
        tables = {"navigation": None, "filter": truth.to_dict()["filter"]}
        design = replace(design, scenario=design.scenario.changed(tables))
        notes.append("The design has no navigator, so one was made from the truth's [filter].")
    elif not (code or controller.export.navigator_crc32):
        notes.append(
            "This export has no navigator, so the one that a new export would have was flown."
        )
    code = code or (flown.navigator_code if flown else None)
    code = code or generated_code(design, controller.export.precision, {})
    navigator = flown.navigator(code) if flown else HostNavigator(code)
    if isinstance(navigator, HostNavigator) and not controller.portable:
        notes.append(
            f"The navigator ran on this machine, as the firmware of {controller.description} has "
            "none; build it with SGS_WITH_NAVIGATOR."
        )
    if not code.defines("REPORTS"):
        notes.append(
            "The navigator reports no covariance, so what is called its claim is the design's "
            "forecast of the estimate's error."
        )
    known = mission_of(design.scenario).filter
    assert known is not None
    return navigator, known, notes


def _forecast(design: Design, precision: str) -> FloatArray | None:
    """With the rounding of a state that is handed over."""
    if design.knowledge is None:
        return None
    rounding = np.spacing(np.abs(design.mean).astype(precision)).astype(float) ** 2 / 12
    return np.sqrt(np.abs(np.einsum("kaa->ka", design.knowledge)) + rounding)


def _mismatches(truth: Filter, known: Filter, pairs: dict[int, int]) -> Iterator[str]:
    for place, sensor in enumerate(truth.sensors):
        label = truth.channels[sensor.channels[0]].label
        if place not in pairs:
            yield (
                f"The truth's filter.measurements[{place}], the {label}, is not taken, as the "
                "navigator has no channel left for it."
            )
        elif (taken := known.channels[known.sensors[pairs[place]].channels[0]].label) != label:
            yield f"The filter takes the truth's measurement of the {label} for the {taken}."
