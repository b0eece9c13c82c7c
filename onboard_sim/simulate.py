"""Closed-loop Monte Carlo of an export: every burn comes from the compiled C."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from codegen.table import design_id
from ground.errors import InputError
from ground.problem.design import Design
from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.flights import Campaign, Chunk
from onboard_sim.flying.flow import allowed_error
from onboard_sim.flying.workers import in_threads, on_cluster, whole_number, worker_count
from onboard_sim.judging.results import Results
from onboard_sim.judging.verification import Verification

SAMPLES = 500_000  # the error of a mean is then a fourteenth of its band
LINK_SAMPLES = 200  # for a controller that answers over a serial line
MIN_SAMPLES, MAX_SAMPLES = 10, 100_000_000
MAX_SEED = 2**64 - 1


def check_sampling(samples: int | None, seed: int, portable: bool = True) -> tuple[int, int]:
    """The count of samples and the seed to use; call it before long work."""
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

    `observer` is told how many flights are done, and how many there are.
    """
    samples, seed = check_sampling(samples, seed, controller.portable)
    truth = truth or design.scenario
    check_truth(design, truth)
    if controller.export.design_id != design_id(design.schedule):
        raise InputError(
            f"{controller.export.folder} was exported from another design; "
            "run `sigmasteer export` again"
        )
    changes = dict(_differences(design.scenario.to_dict(), truth.to_dict()))
    sigma = np.sqrt(np.abs(np.diagonal(design.covariance, axis1=1, axis2=2)))
    allowed = allowed_error(design.mean, sigma, thinnest=bool(changes))
    campaign = Campaign(truth, controller, design.feedforward, allowed, samples, seed)

    def observed(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for done, chunk in enumerate(chunks, 1):
            if observer:
                observer(campaign.first(done), samples)
            yield chunk

    with (
        threadpool_limits(1),
        np.errstate(all="ignore"),  # where too few flights arrive, the figures are NaN
        closing(_chunks(campaign, worker_count(workers, scheduler), scheduler)) as chunks,
    ):
        return Results(campaign, observed(chunks)).verification(design, changes)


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
    campaign: Campaign, workers: int, scheduler: str | None
) -> Generator[Chunk, None, None]:
    indices = range(campaign.chunks)
    if not campaign.controller.portable:
        if scheduler is not None:
            raise InputError(
                f"a cluster cannot reach {campaign.controller.description}; leave the scheduler out"
            )
        return (campaign(index) for index in indices)
    if scheduler is not None:
        return on_cluster(campaign, indices, scheduler)
    return in_threads(campaign, indices, workers)


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The changes that `Scenario.changed` would need to make `new` of `old`."""
    if old == new:
        return
    if isinstance(new, dict) and isinstance(old, dict | None):
        for name in (old or {}) | new:
            yield from _differences((old or {}).get(name), new.get(name), f"{key}.{name}")
    elif key == ".constraints" and len(old or ()) == len(new or ()):
        for index, pair in enumerate(zip(old or (), new or (), strict=True)):
            yield from _differences(*pair, key=f"{key}[{index}]")
    else:
        yield key[1:], new
