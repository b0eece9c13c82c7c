"""Reading the results in an output folder, and checking that they belong together."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from codegen.export import Export, is_export_of
from codegen.folder import MANIFEST, altered, read_manifest
from codegen.standing import RECORD, Standing, Trial, read_standing
from codegen.table import design_id
from ground.errors import InputError
from ground.goals.limits.base import ChanceLimit
from ground.problem.design import Design
from ground.problem.scenario import mission_of
from onboard_sim.judging.digest import design_digest
from sigmasteer.folder import DESIGN, FLIGHT, VERIFICATION, locked

if TYPE_CHECKING:
    from onboard_sim.judging.verification import Verification

_DEPTH = 5  # an export keeps no table deeper than so many folders


class Results(NamedTuple):
    """What a report is of."""

    design: Design
    verification: Verification | None  # the latest run
    standing: Standing | None  # what all runs have shown of the exported table


def stored_design(out: Path) -> Design:
    if not (out / DESIGN).exists():
        raise InputError(
            f"{out} holds no {DESIGN}; give the folder that `sigmasteer design --out` wrote"
        )
    return Design.load(out)


def stored_export(out: Path) -> tuple[Design, Export]:
    """The design in `out` and its export, which must be as it was written."""
    with locked(out):
        design, export = stored_design(out), Export.load(out / FLIGHT)
        if not is_export_of(design.schedule, export.folder):
            fault = f"was exported from another design than {out / DESIGN}"
        elif altered := export.altered():
            fault = f"was altered after the export ({', '.join(altered)})"
        else:
            return design, export
    raise InputError(f"{export.folder} {fault}; run `sigmasteer export` again")


def stored_results(out: Path) -> Results:
    """The design in `out` with whatever has been shown of it."""
    from onboard_sim.judging.verification import Verification

    with locked(out):
        if not (out / VERIFICATION).exists():
            design = stored_design(out)
            exported = is_export_of(design.schedule, out / FLIGHT)
            return Results(design, None, standing_of(out, design) if exported else None)
        design, export = stored_export(out)
        result = Verification.load(out)
        if (result.design_id, result.crc32) != (export.design_id, export.crc32):
            fault = f"{out / VERIFICATION} is of another table"
        elif not _is_of(result, design):
            fault = f"{out / DESIGN} was changed after it was flown"
        else:
            return Results(design, result, standing_of(out, design))
    raise InputError(f"{fault}; run `sigmasteer simulate` again")


def stored_verification(out: Path, design: Design) -> Verification | None:
    """The verification in `out`, if there is one that can be read and is of this design."""
    from onboard_sim.judging.verification import Verification

    try:
        result = Verification.load(out / VERIFICATION)
    except InputError:
        return None
    return result if _is_of(result, design) else None


def standing_of(out: Path, design: Design) -> Standing:
    """What the runs in `out` have shown of its export, as the table of this design."""
    return read_standing(out / FLIGHT, design_digest(design)).after(*unstamped(out, design))


def standing_lines(image: Path) -> list[str]:
    """What has been shown of the table in a file, by the export that it is a part of."""
    image = image.resolve()
    flight = next((up for up in image.parents[:_DEPTH] if (up / MANIFEST).is_file()), None)
    intact = read_manifest(flight).get("files", {}).keys() - altered(flight) if flight else set()
    if flight is None or image.relative_to(flight).as_posix() not in intact:
        return ["unverified, since this file was changed, or lies apart from its export"]
    out = flight.parent
    if flight.name != FLIGHT or not (out / DESIGN).exists():
        return read_standing(flight).lines()
    try:
        return standing_of(out, Design.load(out)).lines()
    except InputError:  # no run is of a design that cannot be read
        return read_standing(flight, digest="unreadable").lines()


def unstamped(out: Path, design: Design) -> list[Trial]:
    """The run in verification.json, where flight/ has no record of runs, as release 0.1 left it."""
    if (out / FLIGHT / RECORD).exists() or not (result := stored_verification(out, design)):
        return []
    return [trial_of(result, design)]


def trial_of(result: Verification, design: Design) -> Trial:
    """A verification of this design, as flight/ records it."""
    from onboard_sim.judging.summary import shortened

    keys = *result.truth.items(), *((f"on board {key}", it) for key, it in result.tuning.items())
    changes = ", ".join(f"{key} = {shortened(value, 60)}" for key, value in keys)
    return Trial(
        verdict=result.verdict,
        samples=result.samples,
        seed=result.seed,
        precision=result.precision,
        crc32=result.crc32,
        digest=result.design_digest or design_digest(design),
        controller=result.controller,
        conditions="" if result.nominal else changes or "injected faults",
        limits=tuple(c.label for c in result.constraints if c.verdict == result.verdict != "holds"),
        navigator=result.navigator_crc32,
    )


def _is_of(result: Verification, design: Design) -> bool:
    """Whether the flights were of this design, with its scenario and its limits as they stand."""
    if result.design_digest:
        return result.design_digest == design_digest(design)
    # Format 1 has no digest, so all that can be compared is the policy and the bounds.
    try:
        judged = design.scenario.changed(result.truth) if result.truth else design.scenario
    except InputError:
        return False
    limits = mission_of(judged).limits
    checks = result.constraints[1:] if result.lost else result.constraints
    return (
        result.design_id == design_id(design.schedule)
        and len(checks) == len(limits)
        and all(
            math.isclose(limit.risk if isinstance(limit, ChanceLimit) else limit.upper, upper)
            for limit, upper in zip(limits, (check.upper or 0.0 for check in checks), strict=True)
        )
    )
