"""What the Monte Carlo asks of a controller, and the export compiled for this machine."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from codegen.compiler import compile_and_load
from codegen.export import Export
from codegen.render import render
from codegen.status import Status
from codegen.table import RealArray
from ground.errors import InputError
from ground.points.arrays import BoolArray, FloatArray
from onboard_sim.flying.navigator_code import NavigatorCode, Sources, exported_code
from onboard_sim.flying.navigators import HostNavigator, Navigator

# Contraction would fuse a multiply and an add, and the burns would differ from the target's.
_FLAGS = (
    "-std=c99",
    "-O2",
    "-fpeel-loops",
    "-fno-tree-vectorize",
    "-ffp-contract=off",
    "-fvisibility=hidden",
)
_SEQUENCER = "sgs_sequencer.h", "sgs_sequencer.c"
_BATCH = """
    size_t start(void *, int64_t);
    int node_time(uint32_t, int64_t *);
    void next_burns(void *, int64_t, size_t, void *, void *, void *, void *);
    void control(uint32_t, size_t, void *, void *, void *, void *);
"""
_SEQUENCE_ROOM = 256  # bytes, more than an sgs_sequence takes


@dataclass(frozen=True)
class Commands:
    """A controller's answers to a batch of estimates."""

    burns: FloatArray  # (count, nu), zero where refused
    refused: BoolArray  # (count,), where a burn was due and none was given
    outside: BoolArray  # (count,), where one was, but the estimate lay outside the envelope

    @classmethod
    def of(cls, burns: FloatArray, statuses: NDArray[np.uint8], outside: BoolArray) -> "Commands":
        """From what the C returned."""
        given = statuses == Status.OK
        idle = (statuses == Status.WAIT) | (statuses == Status.DONE)
        return cls(burns, ~(given | idle), given & outside)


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


class Sequenced:
    """Takes each burn from the export's sequencer, at the very time of its node.

    All flights have the same sequence as they reach a node, so one copy of its bytes is kept for
    each. An export or a firmware from before the sequencer is asked for the node by its number.
    """

    export: Export
    times: list[int]  # of the nodes, as flight code counts them
    navigator_code: NavigatorCode | None  # the export's, as it was when the controller was made
    _sequences: list[bytes]  # empty without a sequencer

    @property
    def sequenced(self) -> bool:
        return bool(self._sequences)

    def command(self, node: int, estimates: FloatArray) -> Commands:
        """The burns at `node` for `estimates` (count, nx), in any memory layout."""
        states, count = flight_states(self.export, estimates), len(estimates)
        if not 0 <= node < self.export.nodes - 1:
            none = np.zeros(count, bool)
            return Commands(np.zeros((count, self.export.nu)), ~none, none)
        if not self.sequenced:
            return self._control(node, states)
        return self._next_burns(self._sequences[node], self.times[node], states)[0]

    def command_again(self, node: int, estimates: FloatArray) -> Commands:
        """As `command`, from the sequence that was saved once the node's burn had been given."""
        if not self.sequenced:
            return self.command(node, estimates)
        states = flight_states(self.export, estimates)
        return self._next_burns(self._sequences[node + 1], self.times[node], states)[0]

    def navigator(self, code: NavigatorCode) -> Navigator:
        """This navigator, where the controller runs."""
        return HostNavigator(code)

    def _rehearse(self, first: bytes) -> None:
        """Find the sequence before each node, from one that was just initialised."""
        self._sequences, state = [first], np.zeros((1, self.export.nx), self.export.precision)
        for time in self.times[:-1]:
            self._sequences.append(self._next_burns(self._sequences[-1], time, state)[1])

    def _next_burns(self, sequence: bytes, now: int, states: RealArray) -> tuple[Commands, bytes]:
        """`sgs_next_burn` on a copy of `sequence` for each state, and the last copy afterwards."""
        raise NotImplementedError

    def _control(self, node: int, states: RealArray) -> Commands:
        """`sgs_control` for each state."""
        raise NotImplementedError


class HostController(Sequenced):
    """The C in an export folder, compiled for this machine and called through cffi.

    It keeps the sources as they were when it was made, and compiles them once in each process, so
    it works in a worker that cannot see the folder. Threads may share it.
    """

    description = "host"
    portable = True

    def __init__(self, folder: str | Path) -> None:
        self.export = export = Export.load(folder)
        names = ["sgs_config.h", "sgs_internal.h", "sgs_controller.h", "sgs_controller.c"]
        names += [f"{export.name}_gains.h", f"{export.name}_gains.c"]
        names += _SEQUENCER if export.sequencer else ()
        self._sources = tuple((name, export.read(name).decode(errors="replace")) for name in names)
        self.times, self._sequences, self.navigator_code = [], [], exported_code(export)
        ffi, library = self._built  # a bad compiler fails here, not in a worker
        if export.sequencer:
            time, first = ffi.new("int64_t *"), bytearray(_SEQUENCE_ROOM)
            for node in range(export.nodes):
                if library.node_time(node, time) != Status.OK:
                    raise InputError(
                        f"node {node} of {export.name} is too late to be counted in microseconds; "
                        "shorten the schedule, or name the model's unit of time"
                    )
                self.times.append(time[0])
            size = library.start(ffi.from_buffer(first), 0)
            self._rehearse(bytes(first[:size]))

    @property
    def _built(self) -> tuple[Any, Any]:
        return _compiled(self.export.name, self._sources)

    def _next_burns(self, sequence: bytes, now: int, states: RealArray) -> tuple[Commands, bytes]:
        ffi, library = self._built
        after = bytearray(sequence)
        return self._batch(library.next_burns, states, ffi.from_buffer(after), now), bytes(after)

    def _control(self, node: int, states: RealArray) -> Commands:
        return self._batch(self._built[1].control, states, node)

    def _batch(self, function: Any, states: RealArray, *first: Any) -> Commands:
        count, buffer = len(states), self._built[0].from_buffer
        burns, outside = np.empty((count, self.export.nu)), np.empty(count, bool)
        statuses = np.empty(count, np.uint8)
        function(*first, count, *map(buffer, (states, burns, statuses, outside)))
        return Commands.of(burns, statuses, outside)


def flight_states(export: Export, estimates: FloatArray) -> RealArray:
    """`estimates` as the C takes them: rows of `sgs_real`."""
    with np.errstate(over="ignore"):  # an infinity is the controller's to refuse
        states = np.ascontiguousarray(estimates, export.precision)
    if states.ndim != 2 or states.shape[1] != export.nx:
        raise InputError(
            f"the estimates have the shape {states.shape}; {export.name} takes (count, {export.nx})"
        )
    return states


@lru_cache(maxsize=16)
def _compiled(name: str, sources: Sources) -> tuple[Any, Any]:
    files = dict(sources)
    batch = render("host/batch.c.jinja", name=name, sequenced=_SEQUENCER[0] in files)
    return compile_and_load(
        files | {"sgs_batch.c": batch}, _BATCH, _FLAGS, ["sgs_batch.c"], cached=True
    )
