"""One BLAS thread, unless the user chose a number: the matrices are small, so more only spin."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def pin_process() -> None:
    """For a process of our own, before NumPy is imported."""
    if os.environ.keys().isdisjoint(_VARIABLES):
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def pinned() -> AbstractContextManager[Any]:
    """For a stretch of a user's process."""
    if not os.environ.keys().isdisjoint(_VARIABLES):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
