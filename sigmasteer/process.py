"""What makes a command start and run quickly. A user's own process is left as it is."""

import ctypes
import gc
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import Any

_BLAS_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# SciPy touches every attribute of NumPy, which loads these. They take longer than NumPy itself.
_UNUSED_OF_NUMPY = "f2py", "testing"
# Imports make a great many objects and little garbage, so it is sought only after so many.
_OBJECTS_PER_COLLECTION = 1_000_000
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # from glibc's malloc.h
_KEPT_BYTES = 512 * 2**20


def tune() -> None:
    """For a process of our own, before NumPy is imported."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    _reuse_freed_memory()
    if os.environ.keys().isdisjoint(_BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))

    import numpy

    for name in _UNUSED_OF_NUMPY:
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")):
            assert spec.loader is not None
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def _reuse_freed_memory() -> None:
    """glibc gives each large array back to the kernel, which must then clear it for the next."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Unless the user chose a number. The matrices are small, so more threads only spin."""
    if not os.environ.keys().isdisjoint(_BLAS_THREADS):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
