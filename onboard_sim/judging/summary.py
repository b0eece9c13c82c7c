"""A verification as a table for the terminal."""

import json
import math

from onboard_sim.judging.record import Check, Knowledge, Propellant, Record

_SHOWN = {"km/s": (1e3, "m/s"), "km/s^2": (1e6, "mm/s^2"), "rad": (180 / math.pi, "deg")}
CONCLUSIONS = {
    "holds": "Every constraint holds.",
    "too close to tell": "No constraint is shown violated. Those too close to tell are not shown "
    "to hold either;\nmore samples narrow the error, unless a line above gives another cause.",
    "violated": "VIOLATED: do not fly this table.",
}


def shown_unit(unit: str) -> tuple[float, str]:
    """The factor and the unit in which people read a quantity, such as m/s for km/s."""
    return _SHOWN.get(unit, (1.0, unit))


def measured(value: float, error: float, unit: str) -> str:
    """The value to the digits that its error allows."""
    factor, unit = shown_unit(unit)
    value, error = factor * value, factor * error
    if not math.isfinite(value):
        return "unknown"
    if not error > 1e-9 * abs(value):
        return f"{value:.6g} {unit}".strip()
    places = 1 - math.floor(math.log10(error))
    if -4 < places < 8:
        return f"{value:.{max(places, 0)}f} ± {error:.{max(places, 0)}f} {unit}".strip()
    return f"{value:.4g} ± {error:.2g} {unit}".strip()


def bounds(check: Check) -> str:
    factor, unit = shown_unit(check.unit)
    lower, upper = (f"{factor * (bound or 0):.6g}" for bound in (check.lower, check.upper))
    if check.lower is None or check.upper is None:
        return (f"at most {upper}" if check.lower is None else f"at least {lower}") + f" {unit}"
    return f"{lower} to {upper} {unit}"


def summary(result: Record) -> str:
    burns, unit = result.burns, result.dv_unit
    lines = [
        f"{result.name}: {result.samples:,} flights, seed {result.seed}, "
        f"{result.precision} on {result.controller}",
        *(f"  flown with {key} = {shortened(value, 60)}" for key, value in result.truth.items()),
        *(f"  on board, {key} = {shortened(value, 60)}" for key, value in result.tuning.items()),
        "",
    ]
    rows: list[tuple[str, ...]] = [("constraint", "worst at", "flown", "limit", "verdict")]
    for check in result.constraints:
        place = f"node {check.node} {check.component}"
        flown = measured(check.value, check.error, check.unit)
        rows.append((check.label, place, flown, bounds(check), check.verdict))
    lines += [*aligned(rows), *filter(None, map(_joint, result.constraints)), ""]
    flown = measured(result.flown_bound, result.flown_bound_error, unit)
    estimates = f"{burns.refused.sum():,} refused, {burns.outside.sum():,} outside the envelope"
    lines += aligned(
        [
            ("mean ΔV", measured(result.dv_mean, result.dv_mean_error, unit)),
            ("ΔV99", measured(result.dv99, result.dv99_error, unit)),
            ("ΔV99 bound", f"{flown} flown, {measured(result.dv99_bound, 0, unit)} designed"),
            *_propellant(result.propellant),
            ("estimates", f"{estimates}, of {result.samples * len(burns.refused):,}"),
            *_filter(result.knowledge),
        ]
    )
    lines += [f"  {warning}" for warning in warnings(result)]
    return "\n".join([*lines, "", CONCLUSIONS[result.verdict]])


def _joint(check: Check) -> str:
    """A risk is for each node, and is easily read as one for the mission."""
    if check.joint_share is None or len(check.nodes) < 2:
        return ""
    if check.always:
        return f"  {check.label}: the risk is for the whole flight, and not for each node"
    return (
        f"  {check.label}: the risk is for each node; {check.joint_share:.3g} of flights break it "
        f"at one or more of its {len(check.nodes)} nodes"
    )


def _propellant(used: Propellant | None) -> list[tuple[str, str]]:
    if used is None:
        return []
    mean, tail = (
        measured(used.mean, used.mean_error, "kg"),
        measured(used.p99, used.p99_error, "kg"),
    )
    return [("propellant", f"{mean} mean, {tail} at 99%, of a mass of {used.initial_mass:g} kg")]


def _filter(knowledge: Knowledge | None) -> list[tuple[str, str]]:
    if knowledge is None:
        return []
    used = f"{knowledge.rejected:,} of {knowledge.measurements:,} measurements rejected"
    return [("filter", f"{knowledge.consistency}; {used}")]


def warnings(result: Record) -> list[str]:
    """What the terminal and the report both say beside the verdict."""
    found = []
    if result.dv99 - 4 * result.dv99_error > result.dv99_bound * (1 + 1e-6):
        found.append("The flown ΔV99 exceeds the designed bound; budget fuel by the flown one.")
    if result.lost:
        found.append(f"{result.lost:,} flights could not be propagated, and are in no figure here.")
    return [*found, *result.notes]


def aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(len(cell.strip()) for cell in column) for column in zip(*rows, strict=True)]
    cells = ((c.strip().ljust(width) for c, width in zip(row, widths, strict=True)) for row in rows)
    return ["  " + "   ".join(row).rstrip() for row in cells]


def shortened(value: object, length: int) -> str:
    """A scenario key's value as it would be written, cut to `length` characters."""
    text = "(removed)" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= length else f"{text[:length]}…"
