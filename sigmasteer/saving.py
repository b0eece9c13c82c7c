"""Putting a design, its export and its verdict into an output folder, in step with each other."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.cfs import cfs_names
from codegen.export import Export, export
from codegen.folder import is_flown_source, remove_files
from codegen.standing import Standing, Trial, read_standing, stamp, with_history
from codegen.table import PRECISIONS
from ground.errors import InputError
from ground.problem.design import Design
from ground.problem.scenario import Scenario, mission_of, tables_of
from onboard_sim.judging.digest import design_digest
from sigmasteer.folder import (
    BURNS,
    DESIGN,
    FLIGHT,
    REPORT,
    TRAJECTORY,
    VERIFICATION,
    Files,
    Versions,
    check_writable,
    commit,
    holds,
    locked,
)
from sigmasteer.stored import stored_verification, trial_of, unstamped

if TYPE_CHECKING:
    from onboard_sim.judging.verification import Verification

_MESSAGES = TRAJECTORY, BURNS
_DERIVED = REPORT, VERIFICATION, *_MESSAGES  # from design.json, as flight/ is too


@dataclass(frozen=True)
class ExportOptions:
    """How a design is exported. A wrong value is refused here, before any long work."""

    precision: str = "float64"
    cfs: bool | str = False
    fmu: bool = False
    tuning: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.precision not in PRECISIONS:
            raise InputError(f"the precision is {self.precision!r}; give {' or '.join(PRECISIONS)}")
        if isinstance(self.cfs, str) and self.cfs:
            cfs_names("any", "", self.cfs)

    def write(self, design: Design, folder: Path, *trials: Trial) -> Export:
        """Export into `folder`, and add these runs to those that it records of the design."""
        digest = design_digest(design)
        written = export(design.schedule, folder, digest=digest, design=design, **vars(self))
        if trials:
            stamp(folder, *trials)
        return written

    @contextmanager
    def trial_export(self, design: Design) -> Iterator[Export]:
        """An export in a temporary folder."""
        with tempfile.TemporaryDirectory(prefix="sigmasteer-") as scratch:
            yield export(design.schedule, scratch, design=design, **vars(self))


def design_names(scenario: Scenario) -> tuple[str, ...]:
    """The files that a design of this scenario is written as."""
    return (DESIGN, *_MESSAGES) if _has_messages(scenario) else (DESIGN,)


def design_files(design: Design) -> dict[str, str]:
    return {DESIGN: design.to_json(), **_messages(design)}


def save_design(design: Design, out: Path) -> None:
    """Write a design, and remove what was made from another."""
    files = design_files(design)
    with locked(out, create=True):
        if holds(out, DESIGN, files[DESIGN]):
            commit(out, files)
        else:
            commit(out, files, _DERIVED, remove_files)


def save_export(design: Design, out: Path, options: ExportOptions, is_stored: bool) -> Export:
    """Export a design, and write it too unless it `is_stored` in `out` already.

    verification.json stays only if it is of this design, and the code that it flew stays too.
    """
    check_writable(out, FLIGHT)
    files = _messages(design) if is_stored else design_files(design)
    with options.trial_export(design) as trial:
        code = {name: trial.read(name).decode() for name in trial.files if is_flown_source(name)}
    with locked(out, create=True):
        same = is_stored or holds(out, DESIGN, files[DESIGN])
        same = same and all(holds(out / FLIGHT, name, text) for name, text in code.items())
        if same and (out / VERIFICATION).exists():
            same = stored_verification(out, design) is not None
        earlier, stale = unstamped(out, design), _MESSAGES if same else _DERIVED
        commit(out, files, stale, lambda folder: options.write(design, folder, *earlier))
        return Export.load(out / FLIGHT)


def save_verification(design: Design, result: Verification, out: Path, basis: Versions) -> None:
    """Write the verdict of the design and export that `basis` names, and record it in flight/."""
    text = result.to_json()
    with locked(out):
        trials = *unstamped(out, design), trial_of(result, design)
        stale = () if holds(out, VERIFICATION, text) else (REPORT,)
        commit(out, {VERIFICATION: text}, stale, lambda folder: stamp(folder, *trials), basis)


def save_run(
    design: Design, result: Verification, files: Files, out: Path, options: ExportOptions
) -> None:
    """Write `files`, which are a design's and those made from it, and export it, all at once."""
    with locked(out, create=True):
        trials = *unstamped(out, design), trial_of(result, design)
        commit(out, files, _DERIVED, lambda folder: options.write(design, folder, *trials))


def standing_after(design: Design, result: Verification, out: Path) -> Standing:
    """The standing of the table that was flown, by the runs that `out` records and this one."""
    table = Standing(design.scenario.name, result.design_id, result.precision, result.crc32)
    with locked(out):
        # A run with another navigator than the export's says nothing of which that is.
        exported = (
            read_standing(out / FLIGHT).navigator if result.tuning else result.navigator_crc32
        )
        table = replace(table, navigator=exported)
        recorded = with_history(table, out / FLIGHT, design_digest(design))
        return recorded.after(*unstamped(out, design), trial_of(result, design))


def _has_messages(scenario: Scenario) -> bool:
    """CCSDS messages need a date, and a state and burns that a user's own model may not have."""
    dated = mission_of(scenario).placement.epoch_tdb is not None
    return dated and tables_of(scenario).dynamics.model != "custom"


def _messages(design: Design) -> dict[str, str]:
    if not _has_messages(design.scenario):
        return {}
    from sigmasteer import orbit_messages

    return {TRAJECTORY: orbit_messages.trajectory(design), BURNS: orbit_messages.burns(design)}
