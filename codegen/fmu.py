"""The flight program as a unit for co-simulation, in version 2.0 of the FMI standard."""

import io
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from codegen import requirements
from codegen.compiler import build_library
from codegen.folder import BANNER, is_flown_source
from codegen.render import render
from codegen.status import Status
from ground.problem.gain_schedule import GainSchedule
from ground.problem.mission import Mission

WINDOW = 1.0  # the sequencer's by default, in the model's unit of time
WINDOWS_IN_A_SEGMENT = 100  # at least, where a segment is too short for that default

_FLAGS = "-std=c99", "-O2", "-ffp-contract=off", "-fvisibility=hidden", "-lm"
_PLATFORMS = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}
_LIST, _NONE = ("const unsigned *", "size_t"), "(a2 == 0u) ? FMI_OK : FMI_ERROR"
# The functions that do nothing: each one's name, result and parameters after the instance.
_OTHERS = (
    ("SetDebugLogging", "FMI_OK", ("int", "size_t", "const char *const *")),
    ("SetupExperiment", "FMI_OK", ("int", "double", "double", "int", "double")),
    *((name, "FMI_OK", ()) for name in ("EnterInitializationMode", "Terminate")),
    *((f"{verb}String", _NONE, (*_LIST, "const char **")) for verb in ("Get", "Set")),
    *((f"{verb}FMUstate", "FMI_ERROR", ("void *",)) for verb in ("Get", "Set", "Free")),
    ("SerializedFMUstateSize", "FMI_ERROR", ("void *", "size_t *")),
    ("SerializeFMUstate", "FMI_ERROR", ("void *", "char *", "size_t")),
    ("DeSerializeFMUstate", "FMI_ERROR", ("const char *", "size_t", "void *")),
    ("GetDirectionalDerivative", "FMI_ERROR", (*_LIST, *_LIST, "const double *", "double *")),
    ("SetRealInputDerivatives", "FMI_ERROR", (*_LIST, "const int *", "const double *")),
    ("GetRealOutputDerivatives", "FMI_ERROR", (*_LIST, "const int *", "double *")),
    ("CancelStep", "FMI_ERROR", ()),
    *(
        (f"Get{kind}Status", "FMI_DISCARD", ("int", "void *"))
        for kind in ("", "Real", "Integer", "Boolean", "String")
    ),
)


class Variable(NamedTuple):
    name: str
    causality: str
    description: str
    kind: str = "Real"
    start: str = "0"


def unit_of(schedule: GainSchedule, mission: Mission, flight: Mapping[str, bytes]) -> bytes:
    """The .fmu file, with a library for this machine. `flight` holds the export's other files."""
    name, sources = schedule.name, _flight_sources(flight)
    shortest = float(min(schedule.times[1:] - schedule.times[:-1]))
    window = min(WINDOW, shortest / WINDOWS_IN_A_SEGMENT)
    variables = list(_variables(schedule, mission, window))
    groups = [variable.name.partition("[")[0] for variable in variables]
    widths = [len(sensor.channels) for sensor in mission.filter.sensors] if mission.filter else []
    units = [f"{name}_fmu.c", *(file for file in sources if file.endswith(".c"))]
    context = {
        "banner": BANNER,
        "name": name,
        "schedule": schedule,
        "guid": f"{{{uuid.uuid5(uuid.NAMESPACE_OID, b''.join(sources.values()).decode())}}}",
        "units": units,
        "start": -mission.coast,
        "stop": schedule.times[-1],
        "window": window,
        "variables": variables,
        "kinds": "".join(variable.kind[0] for variable in variables),
        "places": {group: groups.index(group) for group in groups},
        "widths": widths,
        "firsts": list(accumulate(widths[:-1], initial=0)),
        "others": _OTHERS,
    }
    for file in ("program.h", "fmu.c"):
        sources[f"{name}_{file}"] = render(f"flight/fmu/{file}.jinja", **context).encode()
    system, suffix = _PLATFORMS.get(sys.platform, ("linux", ".so"))
    bits = 64 if sys.maxsize > 2**32 else 32
    return _zipped(
        {
            f"documentation/{requirements.FILE}": flight[requirements.FILE],
            "modelDescription.xml": render(
                "flight/fmu/modelDescription.xml.jinja", **context
            ).encode(),
            **{f"sources/{file}": text for file, text in sources.items()},
            f"binaries/{system}{bits}/{name}{suffix}": _library(sources, units),
        }
    )


def _flight_sources(flight: Mapping[str, bytes]) -> dict[str, bytes]:
    """The controller, the sequencer, the table and any navigator, without what takes uploads."""
    kept = (
        name for name in flight if is_flown_source(name) and not Path(name).stem.endswith("_loader")
    )
    return {Path(name).name: flight[name] for name in kept}


def _variables(schedule: GainSchedule, mission: Mission, window: float) -> Iterator[Variable]:
    """In the order of their value references. Those of one name but for an index are adjacent."""
    tracking, time = mission.filter, schedule.time_unit or "no unit"
    yield Variable("window", "parameter", f"the sequencer's ({time})", start=repr(window))
    for index, axis in enumerate(schedule.states, 1):
        words = f"{axis.name} ({axis.unit or 'no unit'})"
        yield Variable(f"estimate[{index}]", "output" if tracking else "input", words)
    if tracking:
        for index, channel in enumerate(tracking.channels, 1):
            words = f"{channel.label} ({channel.unit or 'no unit'})"
            yield Variable(f"measurement[{index}]", "input", words)
        for index, sensor in enumerate(tracking.sensors, 1):
            values = " and ".join(f"measurement[{place + 1}]" for place in sensor.channels)
            words = f"true for the one step that is to take {values}"
            yield Variable(f"measured[{index}]", "input", words, "Boolean", "false")
        yield Variable("rejected", "output", "the measurements that were not used whole", "Integer")
    lasting = "for the one step that gives it" if schedule.impulsive else "until the next node"
    for index, axis in enumerate(schedule.controls, 1):
        words = f"{axis.name} ({axis.unit or 'no unit'}), {lasting}"
        yield Variable(f"burn[{index}]", "output", words)
    yield Variable("fire", "output", "true for the step that gives a burn", "Boolean", "false")
    yield Variable("status", "output", "an sgs_status", "Integer", str(int(Status.WAIT)))
    yield Variable("node", "output", "the node of which the status speaks", "Integer")
    yield Variable("missed", "output", "the burns in whose windows no step began", "Integer")


def _library(sources: Mapping[str, bytes], units: list[str]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
        folder = Path(scratch)
        for name, text in sources.items():
            (folder / name).write_bytes(text)
        build_library(units, Path("unit.library"), _FLAGS, cwd=folder)
        return (folder / "unit.library").read_bytes()


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """Without dates. The first file is not compressed, so its banner marks the whole."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for index, (name, data) in enumerate(files.items()):
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED if index else zipfile.ZIP_STORED)
    return buffer.getvalue()
