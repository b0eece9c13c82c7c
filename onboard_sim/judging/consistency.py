"""Whether the filter's errors are as large as it claims."""

import numpy as np
from scipy.special import chdtri

from onboard_sim.flying.estimates import BEYOND, DIVERGED
from onboard_sim.flying.tally import FilterTally
from onboard_sim.judging.record import Consistency, Knowledge
from onboard_sim.judging.verdicts import FALSE_ALARM

# Enough flights tell any extended filter from χ², so a variance may be off by this factor.
TOLERATED = 1.2


def knowledge_of(tally: FilterTally) -> Knowledge:
    count, freedoms = tally.errors.count, tally.freedoms
    nees, chance = tally.squares / freedoms, FALSE_ALARM / (2 * len(count))
    lower = chdtri(freedoms, 1 - chance) / freedoms / TOLERATED
    upper = chdtri(freedoms, chance) / freedoms * TOLERATED
    consistency: Consistency = "consistent"
    if tally.diverged > BEYOND * count[0]:
        consistency = "diverged"
    elif (nees > upper).any():
        consistency = "inconsistent"
    elif (nees < lower).any():
        consistency = "cautious"
    return Knowledge(
        consistency=consistency,
        mean=tally.errors.mean,
        covariance=tally.errors.covariance,
        claimed=tally.claimed / count[:, None, None],
        nees=nees,
        lower=lower,
        upper=upper,
        beyond=tally.beyond / count,
        diverged=tally.diverged,
        measurements=int(tally.measurements[0]),
        rejected=int(tally.measurements[1]),
    )


def filter_notes(knowledge: Knowledge) -> list[str]:
    """Plain words for a filter that is not consistent."""
    notes, nees = [], knowledge.nees
    if knowledge.diverged:
        notes.append(
            f"The filter diverged in {knowledge.diverged:,} flights: it failed, or ended more than "
            f"{DIVERGED:g} of its own sigmas from the truth."
        )
    if (over := nees > knowledge.upper).any():
        node = int(np.nanargmax(nees))
        notes.append(
            f"The filter is inconsistent at {over.sum()} of {len(nees)} nodes: at node {node} its "
            f"errors are {nees[node] ** 0.5:.3g} times what it claims. The flights include this. "
            "Check its sigmas and biases, or try filter.underweighting."
        )
    elif (nees < knowledge.lower).any():
        node = int(np.nanargmin(nees))
        notes.append(
            f"The filter is cautious: at node {node} its errors are {nees[node] ** 0.5:.2g} times "
            "what it claims."
        )
    return notes
