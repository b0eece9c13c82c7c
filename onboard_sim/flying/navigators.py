"""What the Monte Carlo asks of navigators, and their C compiled for this machine."""

import sys
from dataclasses import dataclass
from functools import lru_cache
from threading import Lock
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from codegen.compiler import compile_and_load
from codegen.render import render
from codegen.status import Status
from ground.errors import InputError
from ground.points.arrays import FloatArray
from onboard_sim.flying.compiled.library import NATIVE
from onboard_sim.flying.navigator_code import NavigatorCode, Sources

# None of these changes a result: without contraction, vectors round as single numbers do.
_FLAGS = (
    *("-std=gnu99", "-O2", "-fpeel-loops", "-ftree-vectorize", "-ffp-contract=off", *NATIVE),
    *("-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden", "-I.", "-lm"),
)
# A function that the user's navigator lacks is then named by the linker, as it is on other systems.
_DEFINED = ("-Wl,-z,defs",) if sys.platform == "linux" else ()
_DECLARATIONS = """
    size_t sgs_host_size(void);
    void sgs_host_start(size_t, void *, void *);
    size_t sgs_host_measure(size_t, void *, int64_t, uint32_t, size_t, void *);
    void sgs_host_burn(size_t, void *, int64_t, void *);
    void sgs_host_predict(size_t, void *, int64_t, void *);
    bool sgs_host_uncertainty(size_t, void *, int64_t, void *, void *);
"""
_building = Lock()


class Claim(NamedTuple):
    states: FloatArray  # (count, nx), before they are rounded to the table's precision
    roots: FloatArray  # (count, nx, nx), upper triangular, of their covariances


class Navigators(Protocol):
    """One navigator for each flight of a chunk. Times are as flight code counts them."""

    def measure(self, time: int, channel: int, values: FloatArray) -> int:
        """Take `values` (count, width), but rows of NaN. Returns how many were not used."""

    def burn(self, time: int, commands: FloatArray) -> None:
        """Take in `commands` (count, nu)."""

    def predict(self, time: int) -> FloatArray:
        """The states (count, nx); NaN where a navigator gives none."""

    def uncertainty(self, time: int) -> Claim | None:
        """Their own account of those states, if they give one."""

    def copy(self) -> Self:
        """Navigators with the same bytes, in other memory."""

    def discard(self) -> None:
        """Give up their memory."""


class Navigator(Protocol):
    """A navigator's C, wherever it runs."""

    @property
    def code(self) -> NavigatorCode: ...

    @property
    def room(self) -> float:
        """How many can exist at once."""

    def build(self) -> object:
        """Compile what it needs on this machine, unless this process has."""

    def start(self, count: int) -> Navigators:
        """So many, each just initialised."""


@dataclass(frozen=True)
class HostNavigator:
    """It is compiled once in each process, so it works in any worker. Threads may share it."""

    code: NavigatorCode
    room = np.inf

    def build(self) -> tuple[Any, Any]:
        export = self.code.export
        with _building:
            return _compiled(
                export.name,
                export.nx,
                export.nu,
                self.code.sources,
                self.code.units,
                bool(self.code.image),
            )

    def start(self, count: int) -> "HostNavigators":
        ffi, library = self.build()
        memory, statuses = np.zeros((count, library.sgs_host_size()), np.uint8), bytearray(count)
        library.sgs_host_start(count, ffi.from_buffer(memory), ffi.from_buffer(statuses))
        if status := max(statuses, default=Status.OK):
            name = f"{self.code.export.name}_navigator_init"
            raise InputError(f"{name} gave the status {status}; it must give SGS_OK")
        return HostNavigators(self.code, ffi, library, memory)


@dataclass(frozen=True)
class HostNavigators:
    code: NavigatorCode
    ffi: Any
    library: Any
    memory: NDArray[np.uint8]  # (count, the size of one)

    def measure(self, time: int, channel: int, values: FloatArray) -> int:
        return self._call("measure", np.ascontiguousarray(values), time, channel, values.shape[1])

    def burn(self, time: int, commands: FloatArray) -> None:
        self._call("burn", np.ascontiguousarray(commands, self.code.export.precision), time)

    def predict(self, time: int) -> FloatArray:
        states = np.empty((len(self.memory), self.code.export.nx))
        self._call("predict", states, time)
        return states

    def uncertainty(self, time: int) -> Claim | None:
        nx = self.code.export.nx
        claim = Claim(np.full((len(self.memory), nx), np.nan), np.zeros((len(self.memory), nx, nx)))
        states = self.ffi.from_buffer(claim.states)
        return claim if self._call("uncertainty", claim.roots, time, states) else None

    def copy(self) -> "HostNavigators":
        return HostNavigators(self.code, self.ffi, self.library, self.memory.copy())

    def discard(self) -> None:
        self.memory[:] = 0  # so that a navigator which points into itself shows it

    def _call(self, name: str, array: NDArray[Any], *first: Any) -> Any:
        function, buffer = getattr(self.library, f"sgs_host_{name}"), self.ffi.from_buffer
        return function(len(self.memory), buffer(self.memory), *first, buffer(array))


@lru_cache(maxsize=8)
def _compiled(
    name: str, nx: int, nu: int, sources: Sources, units: tuple[str, ...], exported: bool
) -> tuple[Any, Any]:
    files = dict(sources) | {
        "sgs_host.c": render("host/navigators.c.jinja", name=name, nx=nx, nu=nu)
    }
    return compile_and_load(
        files, _DECLARATIONS, _FLAGS + _DEFINED, ["sgs_host.c", *units], exported
    )
