"""A mission from tables whose files have been read."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ground.errors import InputError, about
from ground.goals.limits.base import Limit
from ground.goals.limits.moments import mean_limit
from ground.goals.limits.sections import Setting
from ground.goals.objectives import Pricing
from ground.goals.outputs.table import Catalogue
from ground.points.arrays import FloatArray
from ground.problem.dates import stored_reference, timeline_of
from ground.problem.mission import Mission
from ground.problem.options import unused_keys
from ground.problem.placing import converts, placed
from ground.problem.schedule import Timeline
from ground.problem.tables import Tables
from ground.reading.schema import RATIO
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.orbital import ClohessyWiltshire
from ground.world.dynamics.surfaces import unwatched_notes
from ground.world.initial import GROUPS, by_axis
from ground.world.noise import Noise
from ground.world.plant import Plant

_NO_SPREAD = "The initial state has no spread; give initial.position_3sigma if it is uncertain."
_NOTHING_RANDOM = (
    "Nothing in the scenario has a spread, so the design is the deterministic plan, and it says "
    "nothing of any error in flight."
)


def assemble(tables: Tables, dynamics: Dynamics) -> Mission:
    """`dynamics` is the model without its date. What `lack` names may be absent."""
    reference = stored_reference(tables, dynamics)
    timeline = timeline_of(tables, dynamics, reference)
    converted, times = converts(tables, dynamics), timeline.times
    dynamics, notes = placed(dynamics, tables, timeline)
    horizon = tables.horizon(times, dynamics.time)
    if reference is not None and timeline.epoch is not None:
        reference = reference.counted_from(timeline.epoch.tdb)
        with about("reference: "):
            reference.require(-timeline.coast, horizon)
    with about("initial."):
        start = reference.states(-timeline.coast)[0] if reference else None
        initial = tables.initial.build(dynamics, start, need_spread=False)
    notes += _coast_notes(tables, timeline) + unwatched_notes(dynamics.surroundings.radii)
    if converted:
        from ground.problem.real_world import checked_start

        initial, assumed = checked_start(tables, dynamics, timeline, initial, reference)
        notes += assumed
    else:
        notes += tables.initial.notes(dynamics)
    with about("target."):
        target = _target(tables, dynamics, reference, times[-1])
    with about("schedule."):
        may_burn = tables.schedule.may_burn(len(times))
    noise = _noise(tables, dynamics, times, reference)
    with about("propulsion."):
        local = isinstance(tables.dynamics, ClohessyWiltshire)
        actuator = tables.propulsion.build(dynamics, noise.execution, axes_are_rtn=local)
    random = initial.covariance.any() or noise.is_random or dynamics.constants or tables.filter
    sizes = np.fmax(np.abs(initial.mean) + np.sqrt(np.diag(initial.covariance)), np.abs(target))
    catalogue = Catalogue.of(tables.outputs, dynamics, reference)
    limits = _limits(tables, Setting(catalogue, actuator, times, sizes, bool(random)), target)
    if limits and not initial.covariance.any():
        notes.append(_NO_SPREAD if random else _NOTHING_RANDOM)
    plant = Plant(dynamics, noise, times)
    with about("filter."):
        tracking = tables.filter.build(dynamics, times) if tables.filter else None
    notes += unused_keys(tables.guess, tables.method, tables.solver)
    mission = Mission(
        plant=plant,
        actuator=actuator,
        initial=initial,
        coast=timeline.coast,
        target=target,
        may_burn=may_burn,
        limits=tuple(limits),
        pricing=_pricing(tables, dynamics, actuator.fuel(times), target),
        filter=tracking,
        reference=reference,
        horizon=horizon,
        remarks=(*notes, *(tracking.notes if tracking else ())),
    )
    mission.check_reach(tables.schedule.form)
    return mission


def lack(mission: Mission) -> str:
    """What a scenario that can be propagated still needs for a design, if anything."""
    return "" if mission.limits else "target is missing and there are no constraints; add either"


def _coast_notes(tables: Tables, timeline: Timeline) -> list[str]:
    if not timeline.coast or "coast" in tables.initial.model_fields_set:
        return []
    return [
        f"Node 0 is at {timeline.epoch}, so the initial distribution coasts for "
        f"{timeline.coast / 3600:.4g} h from its own epoch."
    ]


def _target(
    tables: Tables, dynamics: Dynamics, reference: Trajectory | None, time: float
) -> FloatArray:
    """Any of its keys may be "reference"."""
    filled = {}
    for key in GROUPS:
        if str(getattr(tables.target, key)).strip().lower() == "reference":
            if reference is None:
                raise InputError(f'{key} is "reference", but there is no [reference]; add one')
            filled[key] = reference.states(time)[0, list(dynamics.axes(key))].tolist()
    return by_axis(
        tables.target.model_copy(update=filled) if filled else tables.target, "", dynamics
    )


def _pricing(tables: Tables, dynamics: Dynamics, fuel: FloatArray, target: FloatArray) -> Pricing:
    with about("method."):
        return Pricing(
            fuel,
            tables.method.vector("state_weights", [RATIO] * dynamics.nx, "nonnegative")
            / dynamics.scales[: dynamics.nx] ** 2,
            tables.method.vector("control_weights", [RATIO] * dynamics.nu, "positive")
            / dynamics.scales[dynamics.nx :] ** 2,
            np.nan_to_num(target),
        )


def _limits(tables: Tables, setting: Setting, target: FloatArray) -> list[Limit]:
    """The target comes first. Those that would share a label also bear their place."""
    limits: list[Limit] = []
    for index, section in enumerate(tables.constraints):
        with about(f"constraints[{index}]."):
            limits.append(section.build(setting))
    uses = Counter(limit.label for limit in limits)
    for index, limit in enumerate(limits):
        if uses[limit.label] > 1:
            limits[index] = replace(limit, label=f"{limit.label} (constraints[{index}])")
    if fixed := np.flatnonzero(~np.isnan(target)).tolist():
        axes, last = setting.catalogue.axes(fixed), (len(setting.times) - 1,)
        limits.insert(0, mean_limit(setting, axes, target[fixed], "target miss", last))
    return limits


def _noise(
    tables: Tables, dynamics: Dynamics, times: FloatArray, reference: Trajectory | None
) -> Noise:
    if tables.filter is not None and tables.navigation.model_fields_set:
        raise InputError(
            "filter and navigation are both given, and each says what the controller is told; "
            "keep one"
        )
    with about("navigation."):
        navigation = tables.navigation.build(dynamics)
    with about("execution."):
        execution = tables.execution.build(dynamics)
    with about("disturbance."):
        kicks = tables.disturbance.build_kicks(dynamics, times, reference)
        return Noise(navigation, execution, tables.disturbance.build(dynamics), kicks)
