"""Code, stack and instructions of the flight C on a Cortex-M4.

    python -m benchmarks.footprint [DESIGN_JSON]

Without a design it measures a synthetic table of the halo's size.
"""

import re
import subprocess
import sys
import tempfile
from itertools import groupby
from pathlib import Path

from codegen.compiler import run_tool
from codegen.export import Export, export
from onboard_sim.flying.link.emulator import BOARD, COMPILER, CORTEX_M4_FLAGS, EMULATOR
from tests.flight_kit import synthetic

UNITS = "sgs_controller", "sgs_loader"


def tool(flight: Export, *command: str | Path) -> str:
    return run_tool(command, "see docs/in-the-loop.md", flight.folder)


def code_bytes(flight: Export) -> int:
    """Of the controller and loader, with the routines of libgcc that they pull in."""
    objects = [f"{unit}.o" for unit in UNITS]
    tool(flight, COMPILER, *CORTEX_M4_FLAGS, "-nostdlib", "-r", *objects, "-lgcc", "-o", "all.o")
    return int(tool(flight, "arm-none-eabi-size", "all.o").splitlines()[1].split()[3])


def stack_bytes(flight: Export) -> int:
    """The deepest chain of calls, from the compiler's call graph. It leaves out libgcc."""
    graph = "".join((flight.folder / f"{unit}.ci").read_text() for unit in UNITS)
    frames = dict(re.findall(r'title: "([^"]+)"[^}]*\\n(\d+) bytes \(static\)', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def depth(function: str) -> int:
        deeper = [depth(callee) for caller, callee in calls if caller == function]
        return int(frames.get(function, 0)) + max(deeper, default=0)

    return max(map(depth, frames))


def instructions(flight: Export) -> list[int]:
    """Executed by sgs_control and by sgs_envelope, counted by stepping QEMU."""
    sources = Path(__file__).with_suffix(".c"), f"{flight.name}_gains.c", "cortex_m4/mps2_an386.c"
    build = "-I.", "-Icortex_m4", f"-DTABLE={flight.name}_table", "-Tcortex_m4/mps2_an386.ld"
    link = "sgs_controller.o", "-nostdlib", "-lgcc", "-o", "count.elf"
    tool(flight, COMPILER, *CORTEX_M4_FLAGS, *build, *sources, *link)
    has_old_option = "-singlestep" in tool(flight, EMULATOR, "-help")
    step = ["-singlestep"] if has_old_option else ["-accel", "tcg,one-insn-per-tb=on"]
    trace = "-no-reboot", "-d", "exec,nochain", "-D", "trace.log"
    # The trace grows by 25 MB a second, so a program that never ends must be stopped.
    command = [EMULATOR, *BOARD, *step, *trace, "-kernel", "count.elf"]
    subprocess.run(command, cwd=flight.folder, check=True, capture_output=True, timeout=20)
    functions = re.findall(r"^Trace .*\] ?(.*)$", (flight.folder / "trace.log").read_text(), re.M)
    calls = (list(run) for _, run in groupby(functions, lambda function: function == "main"))
    return [len(call) for call in calls if call[0].startswith("sgs_")]


def measure(flight: Export) -> dict[str, int]:
    sources = [f"{unit}.c" for unit in UNITS]
    tool(flight, COMPILER, *CORTEX_M4_FLAGS, "-fcallgraph-info=su", "-c", *sources)
    control, envelope = instructions(flight)
    return {
        "code, bytes": code_bytes(flight),
        "stack, bytes": stack_bytes(flight),
        "sgs_control, instructions": control,
        "sgs_envelope, instructions": envelope,
        "image, bytes": flight.image_bytes,
    }


def main() -> None:
    if len(sys.argv) > 1:
        from ground.problem.design import Design

        schedule = Design.load(Path(sys.argv[1])).schedule
    else:
        schedule = synthetic()
    with tempfile.TemporaryDirectory() as scratch:
        single, double = (
            measure(export(schedule, Path(scratch, precision), precision))
            for precision in ("float32", "float64")
        )
    print(f"{'':<28}{'float32':>9}{'float64':>9}")
    for key in single:
        print(f"{key:<28}{single[key]:>9}{double[key]:>9}")


if __name__ == "__main__":
    main()
