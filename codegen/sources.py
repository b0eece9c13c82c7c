"""The text files of an export, each filled in from its template."""

from pathlib import Path

import numpy as np

from codegen import image, place, wire
from codegen.cfs import CfsNames
from codegen.folder import BANNER
from codegen.known_answers import known_answers
from codegen.render import render
from codegen.requirements import FILE, Section
from codegen.standing import NOTICE
from codegen.status import Status
from codegen.table import MAX_AXES, MAX_NODES, Table
from ground.problem.gain_schedule import GainSchedule

# Each file is the template of the same path, less the "{}_" that takes the export's name.
_FLIGHT = (
    *("sgs_config.h", "sgs_controller.h", "sgs_controller.c", "sgs_internal.h"),
    *("sgs_loader.h", "sgs_loader.c", "sgs_sequencer.h", "sgs_sequencer.c"),
    *("{}_gains.h", "{}_gains.c"),
)
_BENCH = (
    *("selftest/{}_selftest.h", "selftest/{}_selftest.c", "selftest/main.c"),
    *("link/sgs_link.h", "link/sgs_link.c"),
    *("cortex_m4/board.h", "cortex_m4/main.c", "cortex_m4/mps2_an386.c", "cortex_m4/mps2_an386.ld"),
)
_CFS = ("cfs/{}_cfs.h", "cfs/CMakeLists.txt", "cfs/src/sgs_app.c", "cfs/src/sgs_app_msg.h")


def sources(
    schedule: GainSchedule,
    table: Table,
    data: bytes,
    cfs: CfsNames | None,
    navigator: bool,
    assumed: list[Section],
) -> dict[str, bytes]:
    """The files by their paths in the flight folder. `data` is the image of `table`.

    `navigator` says whether the export has one, and `assumed` holds its requirements, if known.
    """
    context = {
        "banner": BANNER,
        "notice": NOTICE,
        "name": schedule.name,
        "schedule": schedule,
        "table": table,
        "time_unit": place.microseconds_in(schedule.time_unit),
        "body": [np.float32(value) for value in table.place.body],
        "image": data,
        "crc32": image.crc32_of(data),
        "cfs": cfs,
        "sections": assumed,
        "navigator": navigator,
        "answers": known_answers(table),
        "wire": wire,
        "place": place,
        "statuses": list(Status),
        "max_axes": MAX_AXES,
        "max_nodes": MAX_NODES,
        "magic": int.from_bytes(image.MAGIC, "big"),
        "place_mark": int.from_bytes(place.MARK, "big"),
        "offsets": image.OFFSETS,
        "header_bytes": image.HEADER.size,
    }

    def filled(template: str) -> bytes:
        return render(f"flight/{template.replace('{}_', '')}.jinja", **context).encode("ascii")

    paths = (*_FLIGHT, *_BENCH, *(_CFS if cfs else ()))
    files = {path.format(schedule.name): filled(path) for path in paths}
    if assumed:
        text = render(f"flight/{FILE}.jinja", **context).encode()
        files |= dict.fromkeys((FILE, *([f"cfs/{FILE}"] if cfs else [])), text)
    if cfs:
        # cFS's build expects a table's source to be named after its .tbl file.
        files[f"cfs/{Path(cfs.file).stem}.c"] = filled("cfs/table.c")
        # With its own copy of the flight C, the application can be moved into a mission's tree.
        names = [path.format(schedule.name) for path in _FLIGHT]
        files |= {f"cfs/src/{name}": files[name] for name in names}
    return files
