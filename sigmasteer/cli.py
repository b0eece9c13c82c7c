"""The command line's arguments and exit codes. Imports nothing heavy, so `--help` is instant."""

import argparse
import gc
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ground.errors import SigmasteerError
from sigmasteer import __version__, interrupts, process
from sigmasteer.terminal import say

_EXIT_CODES = """exit codes:
    0  done
    2  bad input or a missing tool
    3  no feasible design was found
    4  Monte Carlo shows a constraint violated
    5  with --require-holds, it is too close to tell
  130  interrupted"""


def _count(text: str) -> int:
    """Also as 1e6."""
    try:
        if text.isdecimal() or float(text).is_integer():
            return int(text if text.isdecimal() else float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number; give one such as 100000")


def _path(text: str) -> Path:
    if not text:  # as an unset shell variable leaves it; Path would make it the current folder
        raise argparse.ArgumentTypeError("the path is empty; give one")
    return Path(text)


def _of(help: str, metavar: str | None = None, **rest: Any) -> dict[str, Any]:
    return {"help": help, "metavar": metavar, **rest}


# An option that is not given is not passed on, so that each default is written once, in the API.
_ARGUMENTS = {
    "scenario": _of("a scenario file", "SCENARIO", type=_path),
    "folder": _of("the folder that `design` wrote", "DIR", type=_path),
    "image": _of("a NAME_gains.bin or .tbl file, or an output folder", "FILE", type=_path),
    "path": _of("the file to write", "FILE", type=_path, nargs="?", default=Path("scenario.toml")),
    "--out": _of("the folder for the results", "DIR", type=_path, required=True),
    "--out=FILE": _of(
        "the OEM to write; XML if its name ends in .xml", "FILE", type=_path, required=True
    ),
    "--solver": _of("for the subproblems (default: clarabel)", choices=("clarabel", "generated")),
    "--start": _of("begin from the design in this folder", "DIR", type=_path),
    "--time-limit": _of(
        "then keep the best design that has met the dense check", "SECONDS", type=float
    ),
    "--precision": _of("of the flight C (default: float64)", choices=("float64", "float32")),
    "--cfs": _of(
        "also write a cFS application and its table, perhaps named",
        "APP.TABLE",
        nargs="?",
        const=True,
    ),
    "--fmu": {"help": "also write an FMI co-simulation unit", "action": "store_true"},
    "--tune": _of(
        "change what the navigator assumes, as in 'filter.underweighting=0.2'",
        "KEY=VALUE",
        action="append",
        dest="tuning",
    ),
    "--navigator": _of("fly your own NAME_navigator.h and .c, from here", "FOLDER", type=_path),
    "--samples": _of(
        "how many flights (default: up to 500000, then more while a verdict is open)",
        "N",
        type=_count,
    ),
    "--require-holds": {
        "help": "exit 5 where the verdict is too close to tell",
        "action": "store_true",
    },
    "--seed": _of("fixes the result (default: 0)", "S", type=_count),
    "--workers": _of("how many cores to use (default: all)", "N", type=_count),
    "--scheduler": _of("run on this Dask cluster instead", "ADDRESS"),
    "--truth": _of("fly in this scenario, not in the design's", "SCENARIO", type=_path),
    "--set": _of(
        "fly with another value, as in 'navigation.position_3sigma=3 km'",
        "KEY=VALUE",
        action="append",
        dest="changes",
    ),
    "--target": _of("where the C runs: host (default), emulator, or a serial port", "TARGET"),
    "--baud": _of("of a serial port (default: 115200)", "RATE", type=_count),
    "--fault": _of(
        "inject missed-burn, nan-estimate, corrupt-upload, lost-tracking, reset or repeated-burn "
        "at a node; or late-burn or stale-estimate with a time, as in 'late-burn:3:5 s'",
        "KIND:NODE",
        action="append",
        dest="faults",
    ),
    "--vary": _of(
        "one axis of the grid, as in 'constraints[0].max_3sigma=1500 km, 2000 km'",
        "KEY=VALUES",
        action="append",
        required=True,
    ),
}
_DESIGNING = "--solver --start --time-limit"
_FLYING = "--samples --seed --workers --scheduler"
_COMMANDS = {
    "run": (
        "design, export, simulate and report",
        f"scenario --out {_DESIGNING} --precision --cfs {_FLYING} --require-holds",
    ),
    "design": ("optimise the gains, and write design.json", f"scenario --out {_DESIGNING}"),
    "export": ("write the flight C and the table image", "folder --precision --cfs --fmu --tune"),
    "simulate": (
        "fly the exported C in closed-loop Monte Carlo",
        f"folder {_FLYING} --require-holds --truth --set --tune --navigator "
        "--target --baud --fault",
    ),
    "report": ("write report.html", "folder"),
    "sweep": ("design and verify over a grid of values", f"scenario --out --vary {_FLYING}"),
    "init": ("write a commented starter scenario", "path"),
    "check": ("validate a scenario, and show each value as it was understood", "scenario"),
    "propagate": ("write the uncontrolled path as an OEM", "scenario --out=FILE"),
    "inspect": ("show what a table image holds, and whether it was shown to hold", "image"),
    "solver": ("write the subproblem's solver as a stand-alone C project", "scenario --out"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. Without `arguments` it owns the process."""
    options = vars(_parser().parse_args(arguments))
    try:
        if arguments is None:
            _own_process("scheduler" in options)
        from sigmasteer import commands

        return getattr(commands, options.pop("command"))(**options) or 0
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) or interrupts.heard():
            return interrupts.announce()
        if (message := _explain(error)) is None:
            raise
        say(f"sigmasteer: {message}", sys.stderr)
        return getattr(error, "exit_code", SigmasteerError.exit_code)
    finally:
        if arguments is None:
            gc.freeze()  # or the interpreter would search every module for garbage as it ends


def _explain(error: Exception) -> str | None:
    """The cause and the mend of a failure that a user can meet."""
    if isinstance(error, SigmasteerError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; use fewer nodes, points, samples or workers"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}; mend it and run again"
    return None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sigmasteer",
        description="Design spacecraft feedback gains, and deliver them as verified flight C.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sigmasteer {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, arguments) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        for argument in arguments.split():
            command.add_argument(argument.partition("=")[0], **_ARGUMENTS[argument])
    return parser


def _own_process(cluster: bool) -> None:
    interrupts.watch()
    process.tune()
    if cluster:  # Dask logs a traceback for a lost scheduler, which we report ourselves
        import logging

        logging.getLogger("distributed.client").addFilter(lambda _: False)
