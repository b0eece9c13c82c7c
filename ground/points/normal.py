"""Quantiles of the normal distribution. SciPy is slow to import, so it is fetched when needed."""

from functools import cache
from statistics import NormalDist


def sigmas_beyond(risk: float) -> float:
    """The z that a standard normal number exceeds with probability `risk`."""
    return -NormalDist().inv_cdf(risk)


@cache
def gaussian_radius(dimensions: int, risk: float) -> float:
    """The length that a standard normal vector exceeds with probability `risk`: √χ²."""
    from scipy.special import chdtri

    return float(chdtri(dimensions, risk)) ** 0.5
