"""Why no design can meet a limit, where that can be shown; and otherwise how near the best came."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ground.errors import InfeasibleError
from ground.goals.limits.base import ChanceLimit, Limit
from ground.goals.limits.moments import Ellipsoid
from ground.points.arrays import FloatArray, IntArray
from ground.points.normal import sigmas_beyond
from ground.problem.design import Margin
from ground.solving.forecast import ConstraintEstimate, Forecast
from ground.solving.problem import Problem
from ground.steering.riccati.model import LocalModel

FIXED_MISS = 0.01  # a scaled miss that no burn can change, and that is beyond the points' error
FLOOR_DOUBT = 1.02  # the floor is that of the linearised motion, so a limit must lie this far below


def infeasible(problem: Problem, margin: Margin, reason: str, mend: str) -> InfeasibleError:
    return InfeasibleError(
        f"{problem.tables.name} is infeasible: {margin.describe()}, {reason}. Loosen that limit, "
        f"or {mend}"
    )


def not_found(name: str, nearest: Forecast | None, cause: str) -> InfeasibleError:
    begin = f"no design of {name} was found that meets the limits ({cause})"
    if nearest is None:
        return InfeasibleError(f"{begin}. Add nodes, or reduce the sigmas")
    missed = [each for each in nearest.constraints if not each.holds] or nearest.constraints
    worst = max(missed, key=lambda each: np.nanmax(each.miss / each.scale)).worst
    return InfeasibleError(
        f"{begin}. In the nearest, {worst.describe()}. Loosen that limit, or add nodes or time"
    )


def refuse_unsteerable(problem: Problem, constraints: list[ConstraintEstimate]) -> None:
    for each in constraints:
        if (~each.steered & (each.miss - each.error > FIXED_MISS * each.scale)).any():
            fixed = replace(each, error=np.where(each.steered, -np.inf, each.error))
            raise infeasible(problem, fixed.worst, "before any burn can act", "let it begin later")


def refuse_below_floor(problem: Problem, model: LocalModel, notes: tuple[str, ...]) -> None:
    """No burn can correct what is not known when it is fired, or what happens after it."""
    for limit, nodes, least in _least_by_limit(model):
        row, column = np.unravel_index(np.argmax(least), least.shape)
        if least[row, column] > limit.upper:
            reading = limit.reading(int(column), float(least[row, column]))
            margin = Margin(limit.label, int(nodes[row]), limit.components[column], *reading)
            reason = (
                "or more, whatever the gains. That is the navigation floor: what is not known at "
                "the last burn before it, with the noise after that burn"
            )
            raise infeasible(
                problem, margin, "; ".join([reason, *notes]), "navigate better or burn later"
            )


def _least_by_limit(model: LocalModel) -> Iterator[tuple[Limit, IntArray, FloatArray]]:
    """For each limit on the state: some nodes, and its floor (nodes, components) at them."""
    floors = _floors(model)
    for index, views in model.views.items():
        limit, n = model.limits[index], model.sizes[1]
        if not limit.on_burns and (at := ~views.slope[..., n:].any(axis=(1, 2))).any():
            slope, nodes = views.slope[at, :, :n], views.nodes[at]
            yield limit, nodes, _least_statistics(limit, slope @ floors[nodes] @ slope.mT)


def _floors(model: LocalModel) -> FloatArray:
    """Lower bounds (nodes, n, n) on the covariance of z, from a Kalman filter on every fix."""
    (nx, n, _), noises = model.sizes, model.noises
    error = floor = noises.first
    navigation = noises.navigation
    floors = [floor + noises.unseen[0, :n, :n]]
    for node, flow in enumerate(model.flow[..., :n]):
        total = error[:nx, :nx] + navigation
        seen = np.linalg.inv(total + (1e-12 * np.trace(total) + 1e-24) * np.eye(nx))
        keep = np.eye(n) - (gain := error[:, :nx] @ seen) @ np.eye(nx, n)
        error = keep @ error @ keep.T + gain @ navigation @ gain.T
        floor = error if model.nominal.mission.may_burn[node] else floor
        added = flow @ noises.early[node, :n, :n] @ flow.T + noises.late[node]
        error, floor = (flow @ each @ flow.T + added for each in (error, floor))
        floors.append(floor + noises.unseen[node + 1, :n, :n])
    return np.array(floors)


def _least_statistics(limit: Limit, covariances: FloatArray) -> FloatArray:
    """(views, components), wherever the mean is put; −∞ where it can always make room."""

    def sigma(mix: FloatArray) -> FloatArray:
        return np.sqrt(np.linalg.eigvalsh(mix @ covariances @ mix.T)[:, -1].clip(0)) / FLOOR_DOUBT

    if isinstance(limit, Ellipsoid):
        return sigma(limit.mix)[:, None] ** limit.power
    least = np.full((len(covariances), len(limit.components)), -np.inf)
    if not isinstance(limit, ChanceLimit) or limit.faces.side < 0:
        return least
    faces, sigmas = limit.faces, sigmas_beyond(limit.risk / 2)
    for face, (normal, radial) in enumerate(zip(faces.normal, faces.radial, strict=True)):
        if not normal.any():
            least[:, face] = sigmas * sigma(radial) - faces.offset[face]
        for other in np.flatnonzero((faces.normal == -normal).all(axis=1) & (not radial.size)):
            least[:, face] = sigmas * sigma(normal[None]) - faces.offset[[face, int(other)]].mean()
    return least
