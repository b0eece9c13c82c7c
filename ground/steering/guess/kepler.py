"""Two-body motion in closed form, for many arcs at once: Kepler's problem and Lambert's.

States are (..., 6), and every other argument broadcasts against their leading axes.
"""

import numpy as np

from ground.points.arrays import BoolArray, FloatArray, IntArray

BISECTIONS = 44  # halve Lambert's bracket to about 1e-12
LAGUERRE_STEPS = 30  # the method converges from almost anywhere, and usually in five


def length(vectors: FloatArray) -> FloatArray:
    """The norm along the last axis."""
    return np.sqrt(_dot(vectors, vectors))


def direction(vectors: FloatArray) -> FloatArray:
    """Unit vectors along the last axis; zero stays zero."""
    return vectors / length(vectors).clip(1e-300)[..., None]


def mean_motion(gm: float, states: FloatArray) -> FloatArray:
    """In rad/s; zero for an orbit that is not closed."""
    return np.sqrt(gm * _inverse_axis(gm, states).clip(0) ** 3)


def coast(gm: float, states: FloatArray, durations: FloatArray) -> FloatArray:
    """The states after `durations`, on conics of any kind, by universal variables."""
    position, velocity, root = states[..., :3], states[..., 3:], gm**0.5
    radius, climb, alpha = length(position), _climb(states) / root, _inverse_axis(gm, states)
    with np.errstate(all="ignore"):
        turns = np.round(durations * mean_motion(gm, states) / (2 * np.pi))
        time = root * durations - np.where(turns != 0, 2 * np.pi * turns / alpha**1.5, 0)
        steep = np.sqrt(-alpha)
        chi = np.where(alpha < 0, np.arcsinh(time * steep / radius) / steep, time * alpha)
        for _ in range(LAGUERRE_STEPS):
            u0, u1, u2, u3 = _universal(alpha, chi)
            error, slope = radius * u1 + climb * u2 + u3 - time, radius * u0 + climb * u1 + u2
            bend = climb * u0 + (1 - alpha * radius) * u1
            step = 5 * error / (slope + np.sqrt(np.abs(16 * slope**2 - 20 * error * bend)))
            chi = chi - step
            if not (np.abs(step) > 1e-12 * np.abs(chi)).any():
                break
        f, g = 1 - u2 / radius, (radius * u1 + climb * u2) / root
        f_rate, g_rate = -root * u1 / (slope * radius), 1 - u2 / slope
        pairs = (f, g), (f_rate, g_rate)
        parts = [a[..., None] * position + b[..., None] * velocity for a, b in pairs]
    return np.concatenate(parts, axis=-1)


def least_radius(
    gm: float, starts: FloatArray, ends: FloatArray, durations: FloatArray
) -> FloatArray:
    """The nearest that each arc from `starts` to `ends` comes to the centre."""
    first, last = length(starts[..., :3]), length(ends[..., :3])
    parameter = length(np.cross(starts[..., :3], starts[..., 3:])) ** 2 / gm
    periapsis = parameter / (1 + np.sqrt((1 - parameter * _inverse_axis(gm, starts)).clip(0)))
    rises, ends_rising = _climb(starts) > 0, _climb(ends) > 0
    passes = np.where(rises == ends_rising, rises == (last < first), ends_rising)
    passes |= durations * mean_motion(gm, starts) >= 2 * np.pi
    return np.where(passes, periapsis, np.minimum(first, last))


def lambert(
    gm: float,
    starts: FloatArray,
    ends: FloatArray,
    normals: FloatArray,
    durations: FloatArray,
    revolutions: IntArray,
    second: BoolArray,
) -> tuple[FloatArray, FloatArray]:
    """The velocities at both ends of the arcs between positions (count, 3); NaN if there is none.

    Each arc turns about its unit normal, which fixes both its direction and, at 180°, its plane.
    With one whole revolution or more there are two arcs, and `second` chooses between them. The
    variables x, y and λ are those of Lancaster and Blanchard.
    """
    radii, outward = length(np.array([starts, ends])), direction(np.array([starts, ends]))
    angle = np.arctan2(_dot(np.cross(*outward), normals), _dot(*outward)) % (2 * np.pi)
    chord, mean_radius = length(ends - starts), np.sqrt(radii.prod(axis=0))
    semiperimeter = (radii.sum(axis=0) + chord) / 2
    lam = mean_radius * np.cos(angle / 2) / semiperimeter
    wanted = np.sqrt(2 * gm / semiperimeter**3) * durations

    # The time falls with x, and with whole revolutions it rises again towards x = 1.
    direct = revolutions == 0
    low, high = np.full(len(lam), -20.0), np.where(direct, 10.0, np.log(2))  # of log(1 + x)
    with np.errstate(all="ignore"):
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            x = np.expm1(middle)
            y, time = _flight_time(x, lam, revolutions)
            falling = direct | (3 * time * x - 2 + 2 * lam * lam * lam * x / y < 0)
            beyond = np.where(second, falling | (time < wanted), falling & (time > wanted))
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        speed = np.sqrt(gm * semiperimeter / 2) / radii
        speed = np.where(np.abs(time / wanted - 1) < 1e-6, speed, np.nan)
        rho, sigma = (radii[0] - radii[1]) / chord, 2 * mean_radius * np.sin(angle / 2) / chord
        radial = speed * (np.array([[1], [-1]]) * (lam * y - x) - rho * (lam * y + x))
        transverse = speed * sigma * (y + lam * x)
        velocities = radial[..., None] * outward + transverse[..., None] * np.cross(
            normals, outward
        )
    return velocities[0], velocities[1]


def _flight_time(
    x: FloatArray, lam: FloatArray, revolutions: IntArray
) -> tuple[FloatArray, FloatArray]:
    """y, and the time of flight in units of √(s³/2μ)."""
    energy = 1 - x * x
    y, root = np.sqrt(1 - lam * lam * energy), np.sqrt(np.abs(energy))
    sine = (y - lam * x) * root
    psi = np.where(energy > 0, np.arctan2(sine, x * y + lam * energy), np.arcsinh(sine))
    return y, ((psi + np.pi * revolutions) / root - x + lam * y) / energy


def _universal(alpha: FloatArray, chi: FloatArray) -> tuple[FloatArray, ...]:
    """Battin's universal functions U₀ to U₃."""
    z = alpha * chi**2
    root, near = np.sqrt(np.abs(z)), np.abs(z) < 1e-3  # where the closed forms cancel
    c = (1 - np.where(z > 0, np.cos(root), np.cosh(root))) / z
    s = (1 - np.where(z > 0, np.sin(root), np.sinh(root)) / root) / z
    c = np.where(near, 1 / 2 - z / 24 + z * z / 720, c)
    s = np.where(near, 1 / 6 - z / 120 + z * z / 5040, s)
    return 1 - z * c, chi * (1 - z * s), chi * chi * c, chi * chi * chi * s


def _inverse_axis(gm: float, states: FloatArray) -> FloatArray:
    return 2 / length(states[..., :3]) - _dot(states[..., 3:], states[..., 3:]) / gm


def _climb(states: FloatArray) -> FloatArray:
    return _dot(states[..., :3], states[..., 3:])


def _dot(a: FloatArray, b: FloatArray) -> FloatArray:
    return np.einsum("...a,...a->...", a, b)
