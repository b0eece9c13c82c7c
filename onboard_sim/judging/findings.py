"""What the flights show beside the limits' own statistics, and what they cannot show."""

from dataclasses import dataclass, field, replace

import numpy as np

from ground.goals.limits.base import ChanceLimit, MomentLimit
from ground.points.arrays import FloatArray
from ground.points.distribution import Distribution, Mixture, Samples
from ground.problem.mission import Mission
from onboard_sim.flying.tally import Breaches
from onboard_sim.flying.watch_list import chance_limits
from onboard_sim.judging.intervals import most_share
from onboard_sim.judging.record import VERDICTS, Check, Verdict
from onboard_sim.judging.verdicts import FALSE_PASS

FEWEST_DRAWN = 50  # flights from a rare part of the start, before their scatter shows its effect
NEGLIGIBLE = 1e-3  # of an initial variance: a component that carries less need not be drawn
FAR_ROWS = 12  # over √flights: the rarest rows of a Gaussian sample carry less of a variance


@dataclass
class Findings:
    checks: list[Check]
    notes: list[str] = field(default_factory=list)
    open: bool = False  # whether more flights could change the run's verdict

    @property
    def verdict(self) -> Verdict:
        return max((check.verdict for check in self.checks), key=VERDICTS.index, default="holds")

    def doubt(self, index: int) -> bool:
        """Withdraw a check's "holds". Returns whether it had one."""
        held = self.checks[index].verdict == "holds"
        if held:
            self.checks[index] = replace(self.checks[index], verdict="too close to tell")
        return held


def findings_of(
    mission: Mission, checks: list[Check], breaches: Breaches, flown: FloatArray, samples: int
) -> Findings:
    """`checks` are those of the mission's limits. `flown` counts the flights at each node."""
    found = Findings(list(checks))
    _rare_starts(found, mission, samples)
    found.open = found.verdict == "too close to tell"
    _few_rows(found, mission)
    found.notes += _between_nodes(mission, breaches, samples)
    if (lost := samples - flown).any():
        for index in range(len(checks)):  # the survivors cannot show that a limit holds
            found.doubt(index)
        found.checks.insert(0, _failure("flights lost", lost))
    for surface, below in zip(mission.dynamics.surfaces, breaches.below, strict=True):
        if below.any():
            found.checks.insert(0, _failure(f"flights below the surface of {surface.name}", below))
            found.notes.append(
                f"{below[-1]:,} flights pass below the surface of {surface.name}, whose equatorial "
                f"radius is {surface.radius:g} km, the first by node {found.checks[0].node}. Move "
                'the path, or add bounds on the altitude with at = "always".'
            )
    if breaches.empty.any():
        found.checks.insert(0, _failure("flights out of propellant", breaches.empty))
        found.notes.append(
            f"{breaches.empty[-1]:,} flights would fall below the dry mass of "
            f"{mission.actuator.dry_mass:g} kg, and were flown on as if they had the propellant. "
            "Check propulsion.mass, isp and dry_mass."
        )
    found.open &= found.verdict != "violated"
    return found


def _failure(label: str, counts: np.ndarray) -> Check:
    """For what no flight may do, from the count that have done it by each node."""
    return Check(
        label, "violated", int(np.argmax(counts > 0)), "", float(counts[-1]), 0, None, 0, ""
    )


def _rare_starts(found: Findings, mission: Mission, samples: int) -> None:
    """No interval allows for far flights of which none was drawn, but the scenario names them."""
    if cause := _undrawn(mission.initial, samples):
        moments = (i for i, each in enumerate(mission.limits) if isinstance(each, MomentLimit))
        if sum(map(found.doubt, moments)):
            found.notes.append(
                f"Too few flights start from {cause} to show that a limit on the moments holds; "
                "fly more."
            )


def _undrawn(initial: Distribution, samples: int) -> str | None:
    """A part of the distribution that matters to its spread, and that the flights may miss."""
    if isinstance(initial, Mixture):
        for place, (weight, part) in enumerate(
            zip(initial.weights, initial.components, strict=True)
        ):
            carried = weight * (np.diag(part.covariance) + (part.mean - initial.mean) ** 2)
            matters = (carried > NEGLIGIBLE * np.diag(initial.covariance)).any()
            if matters and weight * samples < FEWEST_DRAWN:
                return f"initial.mixture[{place}]"
    if isinstance(initial, Samples) and (count := FEWEST_DRAWN * len(initial) // samples):
        scores = initial.sigma_points(2).basis
        farthest = scores[np.argsort(np.vecdot(scores, scores))[-count:]]
        carried = np.linalg.eigvalsh(farthest.T @ farthest)[-1] / len(initial)
        if carried > FAR_ROWS / samples**0.5:
            return "the farthest rows of initial.samples"
    return None


def _few_rows(found: Findings, mission: Mission) -> None:
    """Flying the same rows again and again says nothing more of the states that they stand for."""
    if not isinstance(mission.initial, Samples):
        return
    rows = len(mission.initial)
    smallest = float(most_share(0, rows, FALSE_PASS))
    found.notes.append(
        f"Every flight starts from one of {rows:,} rows of samples, and the errors here take those "
        f"as exact. So many rows give a sigma to about {(2 * rows) ** -0.5:.1%}, and can show no "
        f"risk below {smallest:.2g}."
    )
    for index, limit in enumerate(mission.limits):
        if isinstance(limit, ChanceLimit) and limit.risk < smallest and found.doubt(index):
            needed = np.log(FALSE_PASS) / np.log1p(-limit.risk)
            found.notes.append(
                f"The risk of {limit.risk:g} on '{limit.label}' needs at least "
                f"{np.ceil(needed):,.0f} rows; give more, or a distribution in their place."
            )


def _between_nodes(mission: Mission, breaches: Breaches, samples: int) -> list[str]:
    notes = []
    for index, limit in enumerate(chance_limits(mission)):
        if not limit.always and (count := breaches.ever_between[index]):
            node = int(np.argmax(breaches.between[index]))
            place = f"between {node - 1} and {node}" if node else "in initial.coast, before node 0"
            notes.append(
                f"The limit '{limit.label}' is judged at the nodes alone, and "
                f"{100 * count / samples:.3g}% of flights break it between nodes at which they "
                f'meet it, most often {place}. To limit that too, give at = "always".'
            )
        elif count := breaches.between[index, 0]:
            notes.append(
                f"{100 * count / samples:.3g}% of flights break the limit '{limit.label}' in "
                "initial.coast, before node 0, where no burn can help."
            )
    return notes
