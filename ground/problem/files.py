"""A scenario's tables with what its files hold in their place, so that it stands alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ground.errors import InputError, about
from ground.problem.dates import stored_reference, timeline_of
from ground.problem.tables import Tables
from ground.world.dynamics.ephemeris import Ephemeris
from ground.world.dynamics.model import Dynamics

if TYPE_CHECKING:
    from ground.world.astro.conversion import Conversion

# The files of which only a part is kept, in a table `stored` beside the key.
_PARTLY_KEPT = ("reference.oem", "reference.spk", "dynamics.spk", "dynamics.gravity.file")


def named_files(tables: Tables, folder: Path | None) -> dict[str, str | list[str]]:
    """By key, the full paths of the files of which only a part is kept."""
    found: dict[str, str | list[str]] = {}
    for key in _PARTLY_KEPT if folder else ():
        names: Any = tables
        for part in key.split("."):
            names = getattr(names, part, None)
        if names and folder:
            paths = [
                str(folder.absolute() / n) for n in ([names] if isinstance(names, str) else names)
            ]
            found[key] = paths[0] if isinstance(names, str) else paths
    return found


def with_files_read(tables: Tables, folder: Path | None) -> tuple[Tables, Dynamics]:
    """The tables, and their model without its date."""
    section, conversion = tables.dynamics, None
    with about("dynamics."):
        if isinstance(section, Ephemeris):
            section = section.with_field_read(folder)
        dynamics = section.build()
    tables = tables.model_copy(update={"dynamics": section})
    if tables.reference is not None or isinstance(section, Ephemeris):
        conversion = _conversion(tables, dynamics, folder)
    with about("initial."):
        initial = tables.initial.with_files_read(dynamics, folder, conversion)
    tables = tables.model_copy(update={"initial": initial})
    if conversion is None:
        return tables, dynamics
    tables = _with_reference_read(tables, dynamics, conversion, folder)
    if isinstance(section, Ephemeris) and section.spk is not None:
        timeline = timeline_of(tables, dynamics, stored_reference(tables, dynamics))
        assert timeline.epoch is not None
        with about("dynamics."):
            span = (-timeline.coast, timeline.times[-1])
            section = section.with_bodies_read(conversion.kernels, timeline.epoch.tdb, span)
            dynamics = section.build()
    return tables.model_copy(update={"dynamics": section}), dynamics


def _conversion(tables: Tables, dynamics: Dynamics, folder: Path | None) -> "Conversion":
    from ground.world.astro.conversion import Conversion
    from ground.world.astro.kernels import Kernels

    if dynamics.gm is None or not dynamics.placement.centre:
        raise InputError(
            'reference is a path in the solar system; it needs dynamics.model = "ephemeris", or '
            '"two_body" with the gm of the Sun, the Moon or a planet'
        )
    with about("dynamics."):
        paths = (
            tables.dynamics.kernel_paths(folder) if isinstance(tables.dynamics, Ephemeris) else []
        )
        with about("spk: "):
            return Conversion(dynamics.placement.centre, Kernels(paths))


def _with_reference_read(
    tables: Tables, dynamics: Dynamics, conversion: "Conversion", folder: Path | None
) -> Tables:
    if tables.reference is None or not tables.reference.names_files:
        return tables
    with about("reference."):
        source = tables.reference.opened(conversion, folder)
    timeline = timeline_of(tables, dynamics, source)
    assert timeline.epoch is not None
    node = (timeline.epoch.origin - source.origin) + timeline.epoch.seconds
    span = node - timeline.coast, node + float(timeline.times[-1])
    wanted = not tables.initial.gives_spread
    with about("reference: "):
        reference = tables.reference.keeping(source, conversion.centre, span, folder, wanted)
    return tables.model_copy(update={"reference": reference})
