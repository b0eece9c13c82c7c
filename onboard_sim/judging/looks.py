"""How many flights are flown, and how they are split into batches and chunks.

By default the verdicts are looked at after each of a few counts that are fixed beforehand, and the
flights go on while one is open. The looks share the chances of a wrong verdict equally.
"""

from itertools import pairwise

from ground.problem.options import PLANNED_FLIGHTS

BATCHES = 64  # equal shares of the flights, from whose scatter the sampling errors come
SMALLEST_BATCH = 5  # each must have moments of its own
CHUNK = 8192  # the most flights that are in memory at once, for each worker
GROWTH = 4  # from one look to the next, which halves the errors

# In arithmetic operations, so that the looks are the same on every machine.
FIRST_WORK = 4e11  # of the first look at most: about a minute of one core
MOST_WORK = 2e13  # of any later look
MOST_FLIGHTS = GROWTH**2 * PLANNED_FLIGHTS
FEWEST_EXPECTED = 100  # flights that break a limit; a smaller risk gets one look more


def default_looks(work: float, smallest_risk: float) -> list[int]:
    """The counts of flights at the looks, where one flight takes `work` operations."""
    counts = [PLANNED_FLIGHTS * GROWTH**power // GROWTH**2 for power in range(5)]
    if smallest_risk * MOST_FLIGHTS < FEWEST_EXPECTED:
        counts.append(GROWTH * MOST_FLIGHTS)
    quick = [count for count in counts if count <= PLANNED_FLIGHTS and count * work <= FIRST_WORK]
    first = max(quick, default=counts[0])
    return [first, *(count for count in counts if first < count <= MOST_WORK / work)]


def batches_of(samples: int, flown: int = 0) -> list[list[range]]:
    """The chunks of each batch of `samples` flights, after the `flown` of an earlier look."""
    batches = min(BATCHES, samples // SMALLEST_BATCH)
    chunks = -(-samples // (batches * CHUNK))  # in each batch
    edges = [index * samples // (batches * chunks) for index in range(batches * chunks + 1)]
    spans = [range(*pair) for pair in pairwise(edges) if pair[0] >= flown]
    return [spans[first : first + chunks] for first in range(0, len(spans), chunks)]
