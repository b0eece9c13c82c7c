"""What the Monte Carlo asks of a controller, and the export compiled for this machine."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from codegen.compiler import compile_and_load
from codegen.export import Export
from codegen.render import render
from codegen.table import MAX_NODES, RealArray
from ground.errors import InputError
from ground.points.arrays import BoolArray, FloatArray

# Contraction would fuse a multiply and an add, and the burns would differ from the target's.
_FLAGS = ("-std=c99", "-O3", "-ffp-contract=off", "-fvisibility=hidden")
_BATCH = "void command_batch(uint32_t, size_t, const void *, double *, bool *, bool *);"


@dataclass(frozen=True)
class Commands:
    """A controller's answers to a batch of estimates."""

    burns: FloatArray  # (count, nu), zero where refused
    refused: BoolArray  # (count,), where `sgs_control` did not return SGS_OK
    outside: BoolArray  # (count,), where it did, but the estimate lay outside the envelope


class Controller(Protocol):
    """Exported flight C, wherever it runs."""

    @property
    def export(self) -> Export:
        """The export that is flown."""

    @property
    def description(self) -> str:
        """Where it runs and under which faults, for the record."""

    @property
    def portable(self) -> bool:
        """Whether it can be pickled and sent to workers. If not, call it from one thread."""

    def command(self, node: int, estimates: FloatArray) -> Commands:
        """The burns at `node` for `estimates` (count, nx), in the export's units."""


class HostController:
    """The C in an export folder, compiled for this machine and called through cffi.

    It keeps the sources as they were when it was made, and compiles them once in each process, so
    it works in a worker that cannot see the folder. Threads may share it.
    """

    description = "host"
    portable = True

    def __init__(self, folder: str | Path) -> None:
        self.export = export = Export.load(folder)
        names = "sgs_config.h", "sgs_internal.h", "sgs_controller.h", "sgs_controller.c"
        self._sources = tuple(
            (name, export.read(name).decode(errors="replace"))
            for name in (*names, f"{export.name}_gains.h", f"{export.name}_gains.c")
        )
        _compiled(export.name, self._sources)  # a bad compiler fails here, not in a worker

    def command(self, node: int, estimates: FloatArray) -> Commands:
        """The burns at `node` for `estimates` (count, nx), in any memory layout."""
        ffi, library = _compiled(self.export.name, self._sources)
        states = flight_states(self.export, estimates)
        count = len(states)
        commands = Commands(
            np.empty((count, self.export.nu)), np.empty(count, bool), np.empty(count, bool)
        )
        library.command_batch(
            flight_node(node),
            count,
            ffi.from_buffer(states),
            ffi.from_buffer("double[]", commands.burns),
            ffi.from_buffer("bool[]", commands.refused),
            ffi.from_buffer("bool[]", commands.outside),
        )
        return commands


def flight_states(export: Export, estimates: FloatArray) -> RealArray:
    """`estimates` as the C takes them: rows of `sgs_real`."""
    with np.errstate(over="ignore"):  # an infinity is the controller's to refuse
        states = np.ascontiguousarray(estimates, export.precision)
    if states.ndim != 2 or states.shape[1] != export.nx:
        raise InputError(
            f"the estimates have the shape {states.shape}; {export.name} takes (count, {export.nx})"
        )
    return states


def flight_node(node: int) -> int:
    """`node` as the C takes it. One that does not fit becomes one that no table has."""
    return int(node) if 0 <= node < MAX_NODES else MAX_NODES


@lru_cache(maxsize=16)
def _compiled(name: str, sources: tuple[tuple[str, str], ...]) -> tuple[Any, Any]:
    files = dict(sources) | {"sgs_batch.c": render("host/batch.c.jinja", name=name)}
    return compile_and_load(files, _BATCH, _FLAGS, units=["sgs_batch.c"])
