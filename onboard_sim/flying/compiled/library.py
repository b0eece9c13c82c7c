"""Builds the simulator's own C for this processor, once in each process."""

import platform
import threading
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from codegen.compiler import compile_and_load

_FLAGS = (
    *("-std=c99", "-O2", "-ftree-vectorize", "-ffp-contract=fast", "-fvisibility=hidden"),
    *("-fno-math-errno", "-fno-trapping-math", "-lm"),
)
NATIVE = ("-march=native",) if platform.machine().lower() in ("x86_64", "amd64") else ()
# Threads that start together compile a source once, and different sources side by side.
_locks: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)


class Library:
    """C functions that take arrays as pointers to their first values."""

    def __init__(self, source: str, declarations: str) -> None:
        self._ffi, self._functions = compile_and_load(
            {"simulator.c": source}, declarations, _FLAGS + NATIVE, cached=True
        )

    def call(self, name: str, *arguments: Any) -> Any:
        """Python's lock is released meanwhile. Arrays must be contiguous."""
        buffer = self._ffi.from_buffer
        given = [buffer(each) if type(each) is np.ndarray else each for each in arguments]
        return getattr(self._functions, name)(*given)


def library_of(source: str, declarations: str) -> Library:
    with _locks[hash(source)]:
        return _built(source, declarations)


_built = lru_cache(maxsize=32)(Library)
