"""The pull of a gravity field's spherical harmonics, by Cunningham's recursion.

The recursion is in Cartesian coordinates, so it has no singularity at the poles.
"""

import math

import numpy as np
import sympy

from ground.reading.gravity import Field, normalisation
from ground.world.dynamics.forces import Parts

Solid = dict[tuple[int, int], tuple[sympy.Expr, sympy.Expr]]  # V and W, by degree and order


def harmonic_pull(
    name: Parts, field: Field, position: sympy.Matrix, axes: list[sympy.Matrix]
) -> sympy.Matrix:
    """The acceleration beyond the point mass's.

    `axes` are the body's x, y and z in the axes of `position`, or its z alone for a zonal field.
    """
    inverse = name(field.radius / name.square(position))
    scaled = [name(axis.dot(position) * inverse) for axis in axes]
    ratio = name(field.radius * inverse)  # (R / r)²
    if len(axes) == 1:
        return _zonal_pull(name, field, position * inverse, axes[0], scaled[0], ratio)
    places = np.argwhere(field.coefficients.any(axis=0))
    degree, order = places.max(axis=0).tolist()
    solid = _solid_harmonics(name, scaled, ratio, degree + 1, order + 1)
    terms: list[list[sympy.Expr]] = [[], [], []]
    for n, m in places.tolist():
        c, s = (field.coefficients[:, n, m] * field.gm / field.radius**2).tolist()
        # Each solid harmonic is kept normalised, which keeps it near one at any degree.
        up, level, down = (
            normalisation(n, m) / normalisation(n + 1, max(k, 0)) for k in (m + 1, m, m - 1)
        )
        up, level, down = (
            up / 2 if m else up,
            level * (n - m + 1),
            down * (n - m + 2) * (n - m + 1) / 2 if m else 0,
        )
        (v, w), (v_up, w_up) = solid[n + 1, m], solid[n + 1, m + 1]
        v_down, w_down = solid[n + 1, max(m - 1, 0)]
        terms[0] += [-up * c * v_up, -up * s * w_up, down * c * v_down, down * s * w_down]
        terms[1] += [-up * c * w_up, up * s * v_up, -down * c * w_down, down * s * v_down]
        terms[2] += [-level * c * v, -level * s * w]
    pulls = (axis * name(sympy.Add(*its)) for axis, its in zip(axes, terms, strict=True))
    return sum(pulls, sympy.zeros(3, 1))


def _solid_harmonics(
    name: Parts, scaled: list[sympy.Expr], ratio: sympy.Expr, degree: int, order: int
) -> Solid:
    x, y, z = scaled
    solid: Solid = {(0, 0): (name(sympy.sqrt(ratio)), sympy.S.Zero)}
    for m in range(order + 1):
        if m:
            v, w = solid[m - 1, m - 1]
            factor = (2 * m - 1) * normalisation(m, m) / normalisation(m - 1, m - 1)
            solid[m, m] = name(factor * name(x * v - y * w)), name(factor * name(x * w + y * v))
        for n in range(m + 1, degree + 1):
            scale = normalisation(n, m) / (n - m)
            v, w = (scale * (2 * n - 1) / normalisation(n - 1, m) * z * a for a in solid[n - 1, m])
            if n > m + 1:
                second = scale * (n + m - 1) / normalisation(n - 2, m) * ratio
                v, w = v - second * solid[n - 2, m][0], w - second * solid[n - 2, m][1]
            solid[n, m] = name(v), name(w)
    return solid


def _zonal_pull(
    name: Parts,
    field: Field,
    scaled: sympy.Matrix,
    pole: sympy.Matrix,
    z: sympy.Expr,
    ratio: sympy.Expr,
) -> sympy.Matrix:
    """Without the body's spin, which would cost many short stretches of time.

    The gradient of a zonal term is (R/r)ⁿ⁺² (P′ₙ pole − P′ₙ₊₁ position / r), times GM Cₙ / R².
    """
    zonal = field.coefficients[0, :, 0] * field.gm / field.radius**2
    slopes = [sympy.S.Zero, name(ratio**1.5)]  # (R/r)ⁿ⁺² P′ₙ
    for n in range(2, len(zonal) + 1):
        rising, falling = (2 * n - 1) / (n - 1) * z, n / (n - 1) * ratio
        slopes.append(name(rising * slopes[n - 1] - falling * slopes[n - 2]))
    weights = [c * math.sqrt(2 * n + 1) for n, c in enumerate(zonal.tolist())]
    along, outward = (
        name(sympy.Add(*(c * slope for c, slope in zip(weights, its, strict=False) if c)))
        for its in (slopes, slopes[1:])
    )
    return pole * along - name.vector(scaled) * name(outward / ratio)
