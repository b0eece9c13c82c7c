"""The words by which a scenario chooses apsides of its reference."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.astro.trajectory import Trajectory

# For each word, whether each kind of apsis that it takes in is the farthest.
APSIDES = {"periapsis": (False,), "apoapsis": (True,), "apsides": (False, True)}


def apsis_times(reference: Trajectory, word: str, first: float, last: float) -> FloatArray:
    """In order, within a span."""
    return np.sort(np.concatenate([reference.apsides(first, last, far) for far in APSIDES[word]]))
