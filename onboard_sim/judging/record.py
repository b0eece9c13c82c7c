"""The figures of a Monte Carlo run.

Everything is in the design's units. A figure that too few flights arrived to give is NaN here, and
null in the file.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from ground.points.arrays import FloatArray, IntArray

Verdict = Literal["holds", "too close to tell", "violated"]
VERDICTS: tuple[Verdict, ...] = ("holds", "too close to tell", "violated")  # from best to worst
Consistency = Literal["consistent", "cautious", "inconsistent", "diverged"]

_LISTED = PlainSerializer(lambda array: array.tolist())
Real = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]
Reals = Annotated[FloatArray, PlainValidator(lambda value: np.array(value, float)), _LISTED]
Counts = Annotated[IntArray, PlainValidator(lambda value: np.array(value, np.int64)), _LISTED]


@dataclass(frozen=True)
class Check:
    """A constraint's verdict, at the node and component that decided it.

    For a chance constraint `value` is the share of flights that broke it, and `upper` the risk.
    The fields after `unit` are for chance constraints alone.
    """

    label: str
    verdict: Verdict
    node: int
    component: str
    value: Real
    error: Real  # one standard error
    lower: float | None
    upper: float | None
    unit: str
    always: bool = False  # whether it was judged along the whole path; `value` is then joint_share
    joint_share: float | None = None  # of flights that broke it at one or more of its nodes
    nodes: tuple[int, ...] = ()
    shares: tuple[Real, ...] = ()  # at each of `nodes`; if `always`, in the coast up to it too
    largest: tuple[Real, ...] = ()  # at each of `nodes`, the worst flight: see docs/verification.md


@dataclass(frozen=True, eq=False)
class NodeMoments:
    """Of the state before each burn."""

    mean: Reals  # (nodes, nx)
    covariance: Reals  # (nodes, nx, nx)
    skewness: Reals  # (nodes, nx)
    kurtosis: Reals  # (nodes, nx)


@dataclass(frozen=True, eq=False)
class Burns:
    """By node: each is (nodes - 1,) unless it says otherwise."""

    mean: Reals  # (nodes - 1, nu), of the commanded burn
    sigma: Reals  # the largest sigma of the commanded burn
    dv_bound: Reals  # this node's part of `flown_bound`
    dv_mean: Reals  # of the ΔV that was delivered
    dv_sigma: Reals
    fired: Counts
    refused: Counts  # estimates for which the controller gave no burn
    outside: Counts  # estimates outside the envelope that the design covers


@dataclass(frozen=True, eq=False)
class Histogram:
    """Of total ΔV."""

    edges: Reals  # (bins + 1,)
    counts: Counts  # (bins,)
    beyond: int  # the few flights above the last edge


@dataclass(frozen=True, eq=False)
class Scatter:
    """The final states (count, nx) of the first flights, less any that were lost."""

    closed_loop: Reals
    open_loop: Reals  # the same draws under the feedforward alone


@dataclass(frozen=True, eq=False)
class Paths:
    """The first flights, whole."""

    states: Reals  # (count, nodes, nx), before each burn
    burns: Reals  # (count, nodes - 1, nu), as delivered
    constants: Reals  # (count, constants), the uncertain ones of the forces


@dataclass(frozen=True)
class Propellant:
    """In kg."""

    initial_mass: Real  # of the spacecraft at node 0
    mean: Real  # of the propellant that a flight uses
    mean_error: Real
    p99: Real  # its 99th percentile
    p99_error: Real


@dataclass(frozen=True, eq=False)
class Convergence:
    """Running statistics of the first `samples` flights."""

    samples: Counts  # (steps,)
    dv_mean: Reals  # (steps,)
    dv99: Reals  # (steps,)
    mean: Reals  # (steps, nx), of the final state, as are the rest
    sigma: Reals
    skewness: Reals
    kurtosis: Reals


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The error of the filter's estimate that each node is handed, and the filter's own claim."""

    consistency: Consistency
    mean: Reals  # (nodes, nx), of estimate − truth
    covariance: Reals  # (nodes, nx, nx), of the same
    claimed: Reals  # (nodes, nx, nx), the filter's covariance, averaged over the flights
    nees: Reals  # (nodes,), the normalised estimation error squared for each degree of freedom
    lower: Reals  # (nodes,), with `upper` the band in which `nees` counts as consistent
    upper: Reals
    beyond: Reals  # (nodes,), the share of flights beyond the 99.9th percentile of χ²
    diverged: int  # flights
    measurements: int  # scalar ones that were taken, over all flights
    rejected: int  # those of them that the filter did not use


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    name: str
    verdict: Verdict  # the worst of the constraints'; violated if a flight was lost
    samples: int
    seed: int
    lost: int  # flights that could not be propagated
    design_id: str
    crc32: int  # of the table image that was flown
    precision: str
    controller: str  # where it ran, and under which faults
    truth: dict[str, Any]  # the scenario keys that differed from the design's, with their values
    dv_unit: str
    dv_mean: Real
    dv_mean_error: Real
    dv99: Real  # the 99th percentile of total ΔV
    dv99_error: Real
    dv99_bound: Real  # as the design claims it
    flown_bound: Real  # the same formula on the burns that were commanded
    flown_bound_error: Real
    constraints: tuple[Check, ...]
    predicted: NodeMoments
    flown: NodeMoments
    burns: Burns
    histogram: Histogram
    convergence: Convergence
    scatter: Scatter
    nominal: bool  # whether this was the design's own scenario, without faults
    design_digest: str = ""  # empty in a file of format 1
    notes: tuple[str, ...] = ()  # what the flights showed beside the verdicts
    knowledge: Knowledge | None = None  # where there is a filter
    propellant: Propellant | None = None  # where there is a mass
    paths: Paths | None = None  # where the report draws them
    navigator_crc32: int = 0  # of the data of the navigator that was flown; 0 for the user's own
    # The scenario keys in which that navigator departed from the export's, with their values. The
    # key "navigator" gives the folder of the user's own.
    tuning: dict[str, Any] = field(default_factory=dict)
