"""A path between two orbits, by interpolating their equinoctial elements."""

import numpy as np

from ground.points.arrays import FloatArray

SHORT = 0.5  # rad: a target this little behind the start is not a further revolution away


def element_paths(
    gm: float, start: FloatArray, end: FloatArray, times: FloatArray, revolutions: int | None
) -> list[FloatArray]:
    """Paths with the given number of whole revolutions, and with the number that the time suggests.

    There are none unless both orbits are ellipses, and not opposed to each other.
    """
    momenta = [np.cross(state[:3], state[3:]) for state in (start, end)]
    if not all(momentum.any() for momentum in momenta):
        return []
    pole = sum(momentum / np.linalg.norm(momentum) for momentum in momenta)
    if np.linalg.norm(pole) < 1e-6:
        return []
    # About the mean of the two poles, neither orbit is near the elements' singularity.
    pole /= np.linalg.norm(pole)
    across = np.cross(pole, np.eye(3)[np.argmin(np.abs(pole))])
    across /= np.linalg.norm(across)
    frame = np.kron(np.eye(2), np.array([across, np.cross(pole, across), pole]))
    first, last = _elements(gm, frame @ start), _elements(gm, frame @ end)
    if first is None or last is None:
        return []
    lead = (last[5] - first[5] + SHORT) % (2 * np.pi) - SHORT
    sweep = times[-1] * np.sqrt(gm / ((first[0] + last[0]) / 2) ** 3)
    natural = max(round((sweep - lead) / (2 * np.pi)), 0)
    paths = []
    for turns in dict.fromkeys([natural if revolutions is None else revolutions, natural]):
        last[5] = first[5] + lead + 2 * np.pi * turns
        between = first + np.outer(times / times[-1], last - first)
        paths.append(np.array([_state(gm, elements) for elements in between]) @ frame)
    return paths


def _plane(h: float, k: float) -> FloatArray:
    """The two equinoctial axes, (2, 3)."""
    axes = [[1 + h * h - k * k, 2 * h * k, -2 * k], [2 * h * k, 1 - h * h + k * k, 2 * h]]
    return np.array(axes) / (1 + h * h + k * k)


def _elements(gm: float, state: FloatArray) -> FloatArray | None:
    """a, f, g, h, k and the mean longitude."""
    r, v = state[:3], state[3:]
    momentum = np.cross(r, v)
    normal = momentum / np.linalg.norm(momentum)
    h, k = -normal[1] / (1 + normal[2]), normal[0] / (1 + normal[2])
    f, g = _plane(h, k) @ (np.cross(v, momentum) / gm - r / np.linalg.norm(r))
    e, periapsis = np.hypot(f, g), np.arctan2(g, f)
    if e >= 1:
        return None
    x, y = _plane(h, k) @ r
    true = np.arctan2(y, x) - periapsis
    eccentric = np.arctan2(np.sqrt(1 - e * e) * np.sin(true), e + np.cos(true))
    a = momentum @ momentum / gm / (1 - e * e)
    return np.array([a, f, g, h, k, periapsis + eccentric - e * np.sin(eccentric)])


def _state(gm: float, elements: FloatArray) -> FloatArray:
    a, f, g, h, k, longitude = elements
    e, periapsis = np.hypot(f, g), np.arctan2(g, f)
    mean, eccentric = (longitude - periapsis) % (2 * np.pi), np.pi
    for _ in range(30):  # from π, Newton's method converges for every ellipse
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    cos, sin, flat = np.cos(eccentric), np.sin(eccentric), np.sqrt(1 - e * e)
    position = a * np.array([cos - e, flat * sin])
    velocity = np.sqrt(gm / a) / (1 - e * cos) * np.array([-sin, flat * cos])
    turn = [[np.cos(periapsis), np.sin(periapsis)], [-np.sin(periapsis), np.cos(periapsis)]]
    return (np.array([position, velocity]) @ turn @ _plane(h, k)).ravel()
