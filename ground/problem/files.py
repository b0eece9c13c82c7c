"""A scenario's tables with what its files hold in their place, so that it stands alone."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.problem.coast import sampled_coast
from ground.problem.dates import stored_reference, timeline_of
from ground.problem.placing import about_pole, check_labels, converts, with_axes_chosen
from ground.problem.tables import Tables
from ground.world.astro.trajectory import PathSource, Span
from ground.world.dynamics.ephemeris import Ephemeris
from ground.world.dynamics.model import Dynamics

if TYPE_CHECKING:
    from ground.world.astro.conversion import Conversion
    from ground.world.astro.reference import Source

REFERENCE_KEYS = ("reference.file", "reference.oem", "reference.spk")
# The files of which only a part is kept, in a table `stored` beside the key.
_PARTLY_KEPT = (*REFERENCE_KEYS, "dynamics.spk", "dynamics.gravity.file")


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
    """The tables, and their model without its date. A stored scenario has no folder."""
    if folder is not None:
        tables = with_axes_chosen(tables)
    section, conversion = tables.dynamics, None
    with about("dynamics."):
        if isinstance(section, Ephemeris):
            section = section.with_field_read(folder)
        dynamics = section.build()
    tables = tables.model_copy(update={"dynamics": section})
    if tables.reference is not None or isinstance(section, Ephemeris):
        conversion = _conversion(tables, dynamics, folder)
    with about("initial."):
        icrf = converts(tables, dynamics)
        initial = tables.initial.with_files_read(dynamics, folder, icrf, conversion)
        tables = tables.model_copy(update={"initial": initial})
        if folder is not None:
            check_labels(tables, dynamics)
    return (
        _with_paths_read(tables, dynamics, conversion, folder) if conversion else (tables, dynamics)
    )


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


def _with_paths_read(
    tables: Tables, dynamics: Dynamics, conversion: "Conversion", folder: Path | None
) -> tuple[Tables, Dynamics]:
    """The bodies' paths come first, as their pull may have to fill in the reference."""
    section, reference, source = tables.dynamics, tables.reference, None
    if reference is not None and reference.names_files:
        with about("reference."):
            source = reference.opened(conversion, folder)
    if isinstance(section, Ephemeris) and section.spk is not None:
        epoch, span = _span(tables, dynamics, source or stored_reference(tables, dynamics))
        with about("dynamics."):
            section = section.with_bodies_read(conversion.kernels, epoch, span)
            dynamics = section.build()
    if reference is not None and source is not None:
        source.filler.coast = partial(_coast, _dated_as(source, tables, dynamics))
        epoch, (first, last) = _span(tables, dynamics, source)
        span = first + (epoch - source.origin), last + (epoch - source.origin)
        wanted = not tables.initial.gives_spread
        with about("reference: "):
            reference = reference.keeping(source, conversion.centre, span, folder, wanted)
    return tables.model_copy(update={"dynamics": section, "reference": reference}), dynamics


def _span(tables: Tables, dynamics: Dynamics, reference: PathSource | None) -> tuple[float, Span]:
    """Node 0 in TDB seconds past J2000, and the times from it over which paths are needed."""
    timeline = timeline_of(tables, dynamics, reference)
    assert timeline.epoch is not None
    return timeline.epoch.tdb, (-timeline.coast, tables.horizon(timeline.times, dynamics.time))


def _dated_as(source: "Source", tables: Tables, dynamics: Dynamics) -> Dynamics:
    """The model with the times of a reference's file."""
    placement = replace(dynamics.placement, frame="ICRF", epoch_tdb=source.origin)
    return about_pole(replace(dynamics, placement=placement), tables, source.frame)[0]


def _coast(
    dynamics: Dynamics, state: FloatArray, start: float, end: float
) -> tuple[FloatArray, FloatArray]:
    """NaN where the bodies' paths do not reach."""
    first, last = dynamics.surroundings.coverage(dynamics.placement.epoch_tdb)
    if first <= start and end <= last:
        return sampled_coast(dynamics, state, start, end)
    return np.array([start, end]), np.full((2, len(state)), np.nan)
