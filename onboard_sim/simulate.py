"""Closed-loop Monte Carlo of an export: every burn comes from the compiled C."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from codegen.table import design_id
from ground.errors import InputError
from ground.problem.design import SAME_EPOCH, Design
from ground.problem.mission import Mission
from ground.problem.options import PLANNED_FLIGHTS
from ground.problem.scenario import Scenario, mission_of
from ground.world.astro.placement import Placement
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.flights import Campaign
from onboard_sim.flying.navigation import Navigation
from onboard_sim.flying.navigation_plan import plan_navigation
from onboard_sim.flying.navigator_code import NavigatorCode
from onboard_sim.flying.planning import plan_campaign
from onboard_sim.flying.tally import Chunk
from onboard_sim.flying.watch_list import chance_limits
from onboard_sim.flying.workers import in_threads, on_cluster, whole_number, worker_count
from onboard_sim.judging.looks import batches_of, default_looks
from onboard_sim.judging.results import Results
from onboard_sim.judging.verification import Verification

SAMPLES = PLANNED_FLIGHTS  # the error of a mean is then a fourteenth of its band
LINK_SAMPLES = 200  # for a controller that answers over a serial line
MIN_SAMPLES, MAX_SAMPLES = 10, 100_000_000
MAX_SEED = 2**64 - 1


def check_sampling(samples: int | None, seed: int, portable: bool = True) -> tuple[int, int]:
    """The planned count of samples, and the seed; call it before long work."""
    if samples is None:
        samples = SAMPLES if portable else LINK_SAMPLES
    samples = whole_number("samples", samples, MIN_SAMPLES, MAX_SAMPLES)
    return samples, whole_number("seed", seed, 0, MAX_SEED)


def simulate(
    design: Design,
    controller: Controller,
    *,
    samples: int | None = None,
    seed: int = 0,
    truth: Scenario | None = None,
    navigator: NavigatorCode | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    observer: Callable[[int, int], None] | None = None,
) -> Verification:
    """Fly `controller` in the design's scenario, or in `truth`, and judge that scenario's limits.

    `navigator` is flown in place of the export's. Without `samples`, more are flown while a verdict
    is open. `observer` is told how many flights are done, and how many there will be at the next
    look.
    """
    planned, seed = check_sampling(samples, seed, controller.portable)
    workers = worker_count(workers, scheduler)
    truth = truth or design.scenario
    check_truth(design, truth)
    if controller.export.design_id != design_id(design.schedule):
        raise InputError(
            f"{controller.export.folder} was exported from another design; "
            "run `sigmasteer export` again"
        )
    changes = dict(_differences(design.scenario.to_dict(), truth.to_dict()))
    mission = mission_of(truth)
    # Where too few flights arrive, the figures are NaN.
    with threadpool_limits(1), np.errstate(all="ignore"):
        navigation = plan_navigation(design, truth, controller, navigator)
        campaign = plan_campaign(design, mission, controller, seed, not changes, navigation)
        looks = [planned]
        if samples is None and controller.portable:
            risk = min((limit.risk for limit in chance_limits(mission)), default=1.0)
            looks = default_looks(campaign.work, risk)
        results = Results(campaign, mission, len(looks))
        try:
            for count in looks:
                batches = _within_room(batches_of(count, results.samples), navigation)
                spans = [span for batch in batches for span in batch]
                with closing(_chunks(campaign, spans, workers, scheduler)) as chunks:
                    found = results.look(batches, _observed(chunks, spans, observer))
                if not found.open:
                    break
        finally:
            campaign.halt()  # after a signal, the process would wait for its threads
        found.notes += _unused(changes, design, mission)
        return results.verification(design, changes, found)


def _unused(changes: dict[str, Any], design: Design, truth: Mission) -> Iterator[str]:
    """Notes on the truth's keys that cannot change what is on board."""
    meant = mission_of(design.scenario)
    for key in ("filter.gate", "filter.underweighting", "filter.second_order"):
        if key in changes and meant.filter and truth.filter:
            yield f"{key} is not used from a truth, as the filter keeps its tuning; use --tune."
    if freed := np.flatnonzero(truth.may_burn & ~meant.may_burn).tolist():
        yield f"schedule.no_burn has no effect at nodes {freed}, where the table has no burn."


def _within_room(batches: list[list[range]], navigation: Navigation | None) -> list[list[range]]:
    """The batches, in chunks no larger than a target has navigators for."""
    if navigation is None or navigation.navigator.room == np.inf:
        return batches
    if not (most := int(navigation.navigator.room // navigation.copies)):
        raise InputError(
            f"one flight needs {navigation.copies} navigators, and the target has room for "
            f"{navigation.navigator.room}; build it with more NAME_NAVIGATOR_SLOTS"
        )
    return [
        [span[at : at + most] for span in batch for at in range(0, len(span), most)]
        for batch in batches
    ]


def _observed(
    chunks: Iterable[Chunk], spans: list[range], observer: Callable[[int, int], None] | None
) -> Iterator[Chunk]:
    for span, chunk in zip(spans, chunks, strict=True):
        if observer:
            observer(span.stop, spans[-1].stop)
        yield chunk


def check_truth(design: Design, truth: Scenario) -> None:
    """Raise InputError unless the design's table means the same in `truth`."""
    meant, given = mission_of(design.scenario), mission_of(truth)
    a, b, times = meant.dynamics, given.dynamics, meant.times
    custom = any(s.to_dict()["dynamics"]["model"] == "custom" for s in (design.scenario, truth))
    if a.states != b.states or a.time.symbol != b.time.symbol:
        fault = "other states, or other units"
    elif (a.nu, a.controls[0].unit, a.impulsive) != (b.nu, b.controls[0].unit, b.impulsive):
        fault = "another kind of control"
    elif a.frame != b.frame and not custom:  # only its author knows the frame of a custom model
        fault = f"another frame ({b.frame}, not {a.frame})"
    elif times.shape != given.times.shape or not np.allclose(times, given.times, 1e-9, 0):
        fault = "other node times"
    elif misplaced := _misplaced(a.placement, b.placement):
        fault = misplaced
    else:
        return
    raise InputError(
        f"the truth has {fault} than the design; keep the design's axes, dates and schedule, "
        "or design again"
    )


def _misplaced(meant: Placement, given: Placement) -> str | None:
    """How a truth's states or dates are not the table's. Only what both state can disagree."""
    for what, ours, theirs in (
        ("centre", meant.centre, given.centre),
        ("axes", meant.frame, given.frame),
    ):
        if ours and theirs and ours != theirs:
            return f"{'other' if what == 'axes' else 'another'} {what} ({theirs}, not {ours})"
    dates = (
        ("another epoch for node 0", meant.epoch_tdb, given.epoch_tdb),
        ("axes of another date", meant.frame_epoch, given.frame_epoch),
    )
    for fault, date, other in dates:
        if date is not None and other is not None and abs(other - date) > SAME_EPOCH:
            return f"{fault} ({other - date:+.6g} s)"
    return None


def _chunks(
    campaign: Campaign, spans: list[range], workers: int, scheduler: str | None
) -> Generator[Chunk, None, None]:
    if not campaign.controller.portable:
        if scheduler is not None:
            raise InputError(
                f"a cluster cannot reach {campaign.controller.description}; leave the scheduler out"
            )
        return (campaign(span) for span in spans)
    if scheduler is not None:
        return on_cluster(campaign, spans, scheduler)
    return in_threads(campaign, spans, workers)


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The changes that `Scenario.changed` would need to make `new` of `old`."""
    if old == new:
        return
    if isinstance(new, dict) and isinstance(old, dict | None):
        for name in (old or {}) | new:
            yield from _differences((old or {}).get(name), new.get(name), f"{key}.{name}")
    elif key in (".constraints", ".filter.measurements") and len(old or ()) == len(new or ()):
        for index, pair in enumerate(zip(old or (), new or (), strict=True)):
            yield from _differences(*pair, key=f"{key}[{index}]")
    else:
        yield key[1:], new
