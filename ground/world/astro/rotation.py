"""How the Sun, the Moon, Pluto and the planets but the Earth turn, by the IAU's 2009 report."""

from dataclasses import dataclass

import erfa
import numpy as np

from ground.points.arrays import FloatArray
from ground.world.astro.epochs import DAY

CENTURY = 36525 * DAY


@dataclass(frozen=True)
class Spin:
    """The pole and the prime meridian in ICRF, in degrees."""

    ascension: tuple[float, float]  # at J2000, and its change in a century
    declination: tuple[float, float]  # likewise
    meridian: tuple[float, float]  # at J2000, and its change in a day
    # An angle at J2000 and its change in a century; then what its sine adds to the ascension,
    # its cosine to the declination, and its sine to the meridian.
    terms: tuple[tuple[float, float, float, float, float], ...] = ()

    def matrices(self, origin: float, seconds: FloatArray) -> FloatArray:
        """The rotations (n, 3, 3) from ICRF to the body's axes."""
        centuries = (origin + seconds) / CENTURY
        ascension = self.ascension[0] + self.ascension[1] * centuries
        declination = self.declination[0] + self.declination[1] * centuries
        # The whole turns go first, so that a short step in time keeps its digits.
        start, rate = self.meridian
        meridian = (start + rate * origin / DAY) % 360 + rate * seconds / DAY
        for phase, speed, to_ascension, to_declination, to_meridian in self.terms:
            angle = np.radians(phase + speed * centuries)
            ascension += to_ascension * np.sin(angle)
            declination += to_declination * np.cos(angle)
            meridian += to_meridian * np.sin(angle)
        return erfa.rz(np.radians(meridian), equator(ascension, declination))


def equator(ascension: FloatArray | float, declination: FloatArray | float) -> FloatArray:
    """The rotation from ICRF to axes with z at a pole, and x at the equator's ascending node."""
    return erfa.rx(np.radians(90 - declination), erfa.rz(np.radians(90 + ascension), np.eye(3)))


SPINS = {
    "SUN": Spin((286.13, 0), (63.87, 0), (84.176, 14.1844)),
    "MERCURY": Spin(
        (281.0097, -0.0328),
        (61.4143, -0.0049),
        (329.5469, 6.1385025),
        (
            (174.791086, 149472.535875, 0, 0, 0.00993822),
            (349.582171, 298945.07175, 0, 0, -0.00104581),
            (164.373257, 448417.607625, 0, 0, -0.0001028),
        ),
    ),
    "VENUS": Spin((272.76, 0), (67.16, 0), (160.20, -1.4813688)),
    "MOON": Spin(
        (269.9949, 0.0031),
        (66.5392, 0.0130),
        (38.3213, 13.17635815),
        (
            (125.045, -1935.5364525, -3.8787, 1.5419, 3.5610),
            (250.089, -3871.072905, -0.1204, 0.0239, 0.1208),
            (260.008, 475263.3328725, 0.0700, -0.0278, -0.0642),
            (176.625, 487269.629985, -0.0172, 0.0068, 0.0158),
            (357.529, 35999.0509575, 0, 0, 0.0252),
            (311.589, 964468.49931, 0.0072, -0.0029, -0.0066),
            (134.963, 477198.869325, 0, 0.0009, -0.0047),
            (276.617, 12006.300765, 0, 0, -0.0046),
            (34.226, 63863.5132425, 0, 0, 0.0028),
            (15.134, -5806.6093575, -0.0052, 0.0008, 0.0052),
            (119.743, 131.84064, 0, 0, 0.0040),
            (239.961, 6003.1503825, 0, 0, 0.0019),
            (25.053, 473327.79642, 0.0043, -0.0009, -0.0044),
        ),
    ),
    "MARS": Spin((317.68143, -0.1061), (52.88650, -0.0609), (176.630, 350.89198226)),
    "JUPITER": Spin(
        (268.056595, -0.006499),
        (64.495303, 0.002413),
        (284.95, 870.536),
        (
            (99.360714, 4850.4046, 0.000117, 0.000050, 0),
            (175.895369, 1191.9605, 0.000938, 0.000404, 0),
            (300.323162, 262.5475, 0.001432, 0.000617, 0),
            (114.012305, 6070.2476, 0.000030, -0.000013, 0),
            (49.511251, 64.3, 0.002150, 0.000926, 0),
        ),
    ),
    "SATURN": Spin((40.589, -0.036), (83.537, -0.004), (38.90, 810.7939024)),
    "URANUS": Spin((257.311, 0), (-15.175, 0), (203.81, -501.1600928)),
    "NEPTUNE": Spin(
        (299.36, 0), (43.46, 0), (253.18, 536.3128492), ((357.85, 52.316, 0.70, -0.51, -0.48),)
    ),
    "PLUTO": Spin((132.993, 0), (-6.163, 0), (302.695, 56.3625225)),
}
