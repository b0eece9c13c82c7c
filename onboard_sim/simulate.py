"""Closed-loop Monte Carlo of an export: every burn comes from the compiled C."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from codegen.table import design_id
from ground.errors import InputError
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.options import PLANNED_FLIGHTS
from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.flights import Campaign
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
    workers: int | None = None,
    scheduler: str | None = None,
    observer: Callable[[int, int], None] | None = None,
) -> Verification:
    """Fly `controller` in the design's scenario, or in `truth`, and judge that scenario's limits.

    Without `samples`, more are flown while a verdict is open. `observer` is told how many flights
    are done, and how many there will be at the next look.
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
        campaign, looks = plan_campaign(design, mission, controller, seed, not changes), [planned]
        if samples is None and controller.portable:
            risk = min((limit.risk for limit in chance_limits(mission)), default=1.0)
            looks = default_looks(campaign.work, risk)
        results = Results(campaign, mission, len(looks))
        try:
            for count in looks:
                batches = batches_of(count, results.samples)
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
    for key in ("filter.gate", "filter.underweighting"):
        if key in changes and meant.filter and truth.filter:
            yield f"{key} is not used from a truth, as the filter keeps the design's tuning."
    if freed := np.flatnonzero(truth.may_burn & ~meant.may_burn).tolist():
        yield f"schedule.no_burn has no effect at nodes {freed}, where the table has no burn."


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
    else:
        return
    raise InputError(
        f"the truth has {fault} than the design; keep the design's axes and schedule, "
        "or design again"
    )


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
