"""Whether the filter's errors are as large as it claims."""

import numpy as np
from scipy.special import chdtri

from onboard_sim.flying.estimates import BEYOND, DIVERGED
from onboard_sim.flying.navigation import Navigation
from onboard_sim.flying.tally import FilterTally
from onboard_sim.judging.record import Check, Consistency, Knowledge
from onboard_sim.judging.verdicts import FALSE_ALARM

# Enough flights tell any extended filter from χ², so a variance may be off by this factor.
TOLERATED = 1.2

_CURVED = (
    "If its sigmas and biases are right, its measurements are too curved across its own errors: "
    "set filter.second_order = 100, or raise it. `simulate --tune` tries that on this table."
)
_OTHERWISE = "Check the sigmas and biases that it assumes, and its process noise."


def divergence(tally: FilterTally) -> Check | None:
    """A failed check, where the filter diverges in more flights than chance would put beyond χ²."""
    allowed = float(BEYOND * tally.errors.count[0])
    if tally.diverged <= allowed:
        return None
    label, last = "flights whose filter diverged", len(tally.squares) - 1
    return Check(label, "violated", last, "", float(tally.diverged), 0, None, allowed, "")


def knowledge_of(tally: FilterTally) -> Knowledge:
    count, freedoms = tally.errors.count, tally.freedoms
    nees, chance = tally.squares / freedoms, FALSE_ALARM / (2 * len(count))
    lower = chdtri(freedoms, 1 - chance) / freedoms / TOLERATED
    upper = chdtri(freedoms, chance) / freedoms * TOLERATED
    consistency: Consistency = "consistent"
    if divergence(tally):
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


def navigation_notes(navigation: Navigation, knowledge: Knowledge | None) -> list[str]:
    """Those of the plan, and plain words for a filter that is not consistent."""
    if knowledge is None:
        return list(navigation.notes)
    notes, nees = list(navigation.notes), knowledge.nees
    if knowledge.diverged:
        notes.append(
            f"The filter diverged in {knowledge.diverged:,} flights: it failed, or ended more than "
            f"{DIVERGED:g} of its own sigmas from the truth."
        )
    if (over := nees > knowledge.upper).any():
        node = int(np.nanargmax(nees))
        notes.append(
            f"The filter is inconsistent at {over.sum()} of {len(nees)} nodes: at node {node} its "
            f"errors are {nees[node] ** 0.5:.3g} times what it claims. The flights include this."
        )
    elif (nees < knowledge.lower).any():
        node = int(np.nanargmin(nees))
        notes.append(
            f"The filter is cautious: at node {node} its errors are {nees[node] ** 0.5:.2g} times "
            "what it claims."
        )
    if knowledge.consistency in ("diverged", "inconsistent"):
        notes.append(_CURVED if navigation.curved else _OTHERWISE)
    return notes
