"""The C of the navigator that is flown: the export's, one with another tuning, or the user's."""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from codegen.export import Export, export
from codegen.folder import is_flown_source
from codegen.image import crc32_of, decode
from codegen.known_answers import node_counts
from codegen.navigator.tuning import plain_tuning
from codegen.place import microseconds_in
from ground.errors import InputError
from ground.problem.design import Design
from ground.reading.text import read_text

Sources = tuple[tuple[str, str], ...]  # the name and the text of each file

MAX_SOURCE_BYTES = 200_000_000  # of one of the user's files, which may hold an ephemeris
MAX_SOURCES = 200


@dataclass(frozen=True)
class NavigatorCode:
    """Files that compile together in one folder, with the flight C that they may use."""

    export: Export
    clock: tuple[int, ...]  # the times of the nodes, as flight code counts them
    sources: Sources
    units: tuple[str, ...]  # those that are compiled
    image: bytes  # of its data; empty for the user's own
    changes: dict[str, Any] = field(default_factory=dict)  # how it departs from the export's

    def defines(self, macro: str) -> bool:
        """Whether its header defines NAME_NAVIGATOR_`macro`."""
        name = self.export.name
        definition = rf"#\s*define\s+{name}_NAVIGATOR_{macro}\b"
        return bool(re.search(definition, dict(self.sources)[f"{name}_navigator.h"]))

    @property
    def crc32(self) -> int:
        """Of its data; 0 for the user's own."""
        return crc32_of(self.image)


def exported_code(flight: Export) -> NavigatorCode | None:
    """The export's navigator, if it has one."""
    if not flight.navigator_crc32:
        return None
    names = filter(is_flown_source, flight.files)
    texts = tuple((Path(name).name, flight.read(name).decode(errors="replace")) for name in names)
    image = flight.read(flight.navigator_image)
    table = decode(flight.read(flight.image.name))
    counts = node_counts(table, microseconds_in(flight.time_unit))
    clock = tuple((table.place.epoch or 0) + count for count in counts)
    return NavigatorCode(flight, clock, texts, (f"{flight.name}_navigator.c",), image)


def generated_code(design: Design, precision: str, tuning: Mapping[str, Any]) -> NavigatorCode:
    """The navigator that an export with this `tuning` would have."""
    with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
        code = exported_code(
            export(design.schedule, scratch, precision, design=design, tuning=tuning)
        )
    if code is None:
        raise InputError(
            "a navigator needs measurements, but the scenario has no [filter]; add one"
        )
    return replace(code, changes=plain_tuning(tuning))


def other_code(
    design: Design, flight: Export, folder: str | Path | None, tuning: Mapping[str, Any]
) -> NavigatorCode | None:
    """The navigator in `folder`, or the design's with another `tuning`; None with neither."""
    if folder is None:
        return generated_code(design, flight.precision, tuning) if tuning else None
    if tuning:
        raise InputError(
            "a tuning is for the exported navigator, not your own; give one of the two"
        )
    base = exported_code(flight) or generated_code(design, flight.precision, {})
    return _own_code(base, Path(folder))


def _own_code(base: NavigatorCode, folder: Path) -> NavigatorCode:
    """Every .c and .h file in `folder`, in place of the navigator of `base`.

    They may include the export's headers, and call its controller and its loader.
    """
    stem = f"{base.export.name}_navigator"
    for name in (f"{stem}.h", f"{stem}.c"):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder} holds no {name}; give a folder with your own {stem}.h and .c, which "
                "declare and define the type and the four functions of docs/navigator.md"
            )
    paths = sorted(path for path in folder.glob("*.[ch]") if path.is_file())
    if len(paths) > MAX_SOURCES:
        raise InputError(
            f"{folder} holds over {MAX_SOURCES} C files; give a folder with the navigator alone"
        )
    own = {path.name: read_text(path, MAX_SOURCE_BYTES) for path in paths}
    sources = dict(base.sources) | own
    # The loader of the exported navigator's data would not suit another's header.
    left_out = {
        f"{stem}_loader.c",
        *re.findall(r'#\s*include\s*"(.+\.c)"', "\n".join(own.values())),
    }
    units = tuple(name for name in sources if name.endswith(".c") and name not in left_out)
    changes = {"navigator": str(folder)}
    return replace(base, sources=tuple(sources.items()), units=units, image=b"", changes=changes)
