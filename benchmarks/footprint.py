"""Code, stack and instructions of the flight C on a Cortex-M4.

    python -m benchmarks.footprint [DESIGN_JSON]

Without a design it measures a synthetic table of the halo's size. A design with a filter adds its
navigator.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from codegen.compiler import run_tool
from codegen.export import Export, export
from codegen.place import microseconds_in
from ground.problem.design import Design
from ground.problem.scenario import mission_of
from ground.world.tracking.filter import evaluate
from onboard_sim.flying.link.emulator import BOARD, COMPILER, CORTEX_M4_FLAGS, EMULATOR
from tests.flight_kit import synthetic

HERE = Path(__file__).parent
UNITS = "sgs_controller", "sgs_loader"
LIBRARIES = "-lm", "-lc", "-lgcc"


def tool(flight: Export, *command: str | Path) -> str:
    return run_tool(command, "see docs/in-the-loop.md", flight.folder)


def compiled(flight: Export, *sources: str) -> None:
    """Leaves an object and a call graph for each."""
    tool(flight, COMPILER, *CORTEX_M4_FLAGS, "-I.", "-fcallgraph-info=su", "-c", *sources)


def code_bytes(flight: Export, units: Sequence[str], *libraries: str) -> int:
    """With constants, and with the routines of `libraries` that the units pull in."""
    objects = [f"{unit}.o" for unit in units]
    tool(flight, COMPILER, *CORTEX_M4_FLAGS, "-nostdlib", "-r", *objects, *libraries, "-o", "all.o")
    return int(tool(flight, "arm-none-eabi-size", "all.o").splitlines()[1].split()[3])


def stack_bytes(flight: Export, units: Sequence[str]) -> int:
    """The deepest chain of calls, from the compiler's call graph. It leaves out the libraries."""
    graph = "".join((flight.folder / f"{unit}.ci").read_text() for unit in units)
    frames = dict(re.findall(r'title: "([^"]+)"[^}]*\\n(\d+) bytes \(static\)', graph))
    calls = set(re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph))

    def depth(function: str) -> int:
        deeper = [depth(callee) for caller, callee in calls if caller == function]
        return int(frames.get(function, 0)) + max(deeper, default=0)

    return max(map(depth, frames))


def instructions(flight: Export, program: str, *arguments: str) -> list[int]:
    """Executed by each call that the `program` makes, counted by stepping QEMU."""
    sources = HERE / program, f"{flight.name}_gains.c", "cortex_m4/mps2_an386.c"
    build = "-I.", "-Icortex_m4", "-Tcortex_m4/mps2_an386.ld", "-nostdlib", "-o", "count.elf"
    tool(flight, COMPILER, *CORTEX_M4_FLAGS, *build, *sources, *arguments)
    has_old_option = "-singlestep" in tool(flight, EMULATOR, "-help")
    step = ["-singlestep"] if has_old_option else ["-accel", "tcg,one-insn-per-tb=on"]
    trace = "-no-reboot", "-d", "exec,nochain", "-D", "trace.log"
    # The trace grows by 25 MB a second, so a program that never ends must be stopped.
    command = [EMULATOR, *BOARD, *step, *trace, "-kernel", "count.elf"]
    subprocess.run(command, cwd=flight.folder, check=True, capture_output=True, timeout=60)
    with (flight.folder / "trace.log").open() as log:
        functions = (line.rpartition("]")[2].strip() for line in log if line.startswith("Trace"))
        calls = (list(run) for _, run in groupby(functions, lambda function: function == "main"))
        return [len(call) for call in calls if call[0].startswith(("sgs_", f"{flight.name}_"))]


def measure(flight: Export) -> dict[str, int]:
    """Of the controller and loader, and of the sequencer."""
    whole = (*UNITS, "sgs_sequencer")
    compiled(flight, *(f"{unit}.c" for unit in whole))
    objects = "sgs_controller.o", "sgs_sequencer.o", "-lgcc"
    counts = instructions(flight, "footprint.c", f"-DTABLE={flight.name}_table", *objects)
    return {
        "code, bytes": code_bytes(flight, UNITS, "-lgcc"),
        "stack, bytes": stack_bytes(flight, UNITS),
        "with the sequencer: code": code_bytes(flight, whole, "-lgcc"),
        "with the sequencer: stack": stack_bytes(flight, whole),
        "sgs_control, instructions": counts[0],
        "sgs_envelope, instructions": counts[1],
        "sgs_next_burn, instructions": counts[-1],
        "image, bytes": flight.image_bytes,
    }


def measure_navigator(flight: Export, design: Design) -> dict[str, int]:
    """Over the interval between the scenario's first measurements."""
    tracking, unit = mission_of(design.scenario).filter, f"{flight.name}_navigator"
    interval = np.unique(tracking.times)[1]
    state = mission_of(design.scenario).dynamics.propagate(design.mean[:1], 0, interval)
    sensor = tracking.sensors[0]
    expressions = tuple(tracking.channels[index].value for index in sensor.channels)
    values = evaluate(expressions, interval, state.T, sensor.path(np.array([interval]))[0])
    macros = {
        "NAME": flight.name,
        "HEADER": f'"navigator/{unit}.h"',
        "STEP": f"{round(interval * microseconds_in(flight.time_unit))}LL",
        "VALUES": f"{{{','.join(map(str, values[:, 0]))}}}",
    }
    compiled(flight, f"navigator/{unit}.c")
    defined = (f"-D{macro}={value}" for macro, value in macros.items())
    counts = instructions(flight, "footprint_navigator.c", *defined, f"{unit}.o", *LIBRARIES)
    data = len(flight.read(flight.navigator_image))
    calls = "init", "predict", "measure", "measure again", "burn"
    return {
        "navigator: code": code_bytes(flight, [unit]) - data,
        "navigator: code and libraries": code_bytes(flight, [unit], *LIBRARIES) - data,
        "navigator: data": data,
        "navigator: stack": stack_bytes(flight, [unit]),
        **{f"{call}, instructions": count for call, count in zip(calls, counts, strict=True)},
    }


def main() -> None:
    design, columns = Design.load(Path(sys.argv[1])) if len(sys.argv) > 1 else None, []
    for precision in ("float32", "float64"):
        with tempfile.TemporaryDirectory() as scratch:
            schedule = design.schedule if design else synthetic()
            flight = export(schedule, scratch, precision, design=design)
            tracked = measure_navigator(flight, design) if flight.navigator_crc32 else {}
            columns.append(measure(flight) | tracked)
    print(f"{'':<32}{'float32':>9}{'float64':>9}")
    for key in columns[0]:
        print(f"{key:<32}{columns[0][key]:>9}{columns[1][key]:>9}")


if __name__ == "__main__":
    main()
