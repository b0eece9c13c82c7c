"""The navigator's files in a flight folder."""

import json
import re
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from codegen import wire
from codegen.equations import tableau
from codegen.folder import BANNER
from codegen.image import crc32_of, encode
from codegen.known_answers import node_counts
from codegen.navigator import image
from codegen.navigator.data import numbers_of
from codegen.navigator.model import Model
from codegen.navigator.tuning import tuned
from codegen.place import microseconds_in
from codegen.render import render
from codegen.table import make_table
from ground.problem.design import Design
from ground.problem.scenario import mission_of

_SOURCES = "navigator.h", "navigator.c", "navigator_data.h", "navigator_loader.c"
_EQUATIONS = "navigator_layout.h", "navigator_model.h"
_BENCH = "navigator_link.h", "navigator_link.c"


def navigator_files(design: Design, precision: str, tuning: Mapping[str, Any]) -> dict[str, bytes]:
    """The navigator for the table of `design`, by the files' paths in the flight folder."""
    return _files(design, precision, json.dumps(dict(tuning)))


@lru_cache(maxsize=2)  # a command exports to a scratch folder first, and fitting takes a while
def _files(design: Design, precision: str, tuning: str) -> dict[str, bytes]:
    mission, schedule = mission_of(tuned(design.scenario, json.loads(tuning))), design.schedule
    assert mission.filter is not None
    table = make_table(schedule, precision, mission_of(design.scenario).may_burn)
    model, unit = Model(mission), microseconds_in(schedule.time_unit)
    context = {"banner": BANNER, "model": model, "name": schedule.name, "schedule": schedule}

    def filled(names: tuple[str, ...], folder: str = "navigator") -> dict[str, bytes]:
        texts = {name: render(f"flight/{folder}/{name}.jinja", **context) for name in names}
        return {f"{folder}/{schedule.name}_{name}": texts[name].encode("ascii") for name in names}

    files = filled(_EQUATIONS)
    nodes = np.array(node_counts(table, unit))
    data = image.Data(
        zlib.crc32(_without_comments(b"".join(files.values())), table.conventions),
        crc32_of(encode(table)),
        table.place.epoch or 0,
        round(mission.filter.cutoff * unit),
        *numbers_of(model, mission, design, nodes, unit),
    )
    context |= {
        "data": data,
        "table": table,
        "method": tableau,
        "navigator_image": image,
        "wire": wire,
    }
    files |= filled(_SOURCES) | filled(_BENCH, "link/navigator")
    files[f"navigator/{schedule.name}_navigator.bin"] = data.image
    return files


def _without_comments(source: bytes) -> bytes:
    return re.sub(rb"(?s)/\*.*?\*/|\s", b"", source)
