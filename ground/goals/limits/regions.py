"""Regions that the outputs may leave with a stated probability."""

import math
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import sympy
from pydantic import Field

from ground.errors import InputError, about
from ground.goals.limits.base import ChanceLimit, Gauge
from ground.goals.limits.faces import Faces
from ground.goals.limits.sections import (
    Names,
    OutputsSection,
    Setting,
    as_given,
    select_nodes,
    shared_unit,
)
from ground.goals.outputs.evaluation import Output, Outputs
from ground.goals.outputs.symbols import Symbols
from ground.points.arrays import FloatArray
from ground.reading.schema import Number, Quantities, Quantity, Unit
from ground.world.dynamics.surfaces import Surface

# A smaller risk could not be shown to hold by sampling.
Risk = Annotated[float, Field(ge=1e-6, lt=0.5)]
FROM_REFERENCE = "distance from reference"


class RegionSection(OutputsSection):
    """A region that applies at nodes, at all times, or on the free drifts from some nodes."""

    kind: str
    of: Names = "position"
    risk: Risk
    free_drift: Quantity | None = None

    def drift(self, unit: Unit) -> float:
        return 0.0 if self.free_drift is None else self.number("free_drift", unit, "positive")

    def nodes(self, count: int) -> tuple[int, ...]:
        with about("at "):
            return select_nodes("all" if self.at == "always" else self.at, count)

    def limit(self, setting: Setting, label: str, outputs: Outputs, **shape: Any) -> ChanceLimit:
        """`shape` gives the faces, their gauges, and their names if there are several."""
        if self.free_drift is not None:
            if self.at == "always":
                raise InputError('free_drift starts from nodes, but at is "always"; give "all"')
            label += f", on a free drift of {as_given(self.free_drift, setting.dynamics.time)}"
        return ChanceLimit(
            label=label,
            kind=self.kind,
            nodes=self.nodes(len(setting.times)),
            outputs=outputs,
            risk=self.risk,
            always=self.at == "always",
            free_drift=self.drift(setting.dynamics.time),
            **shape,
        )

    def direction(self, key: str, count: int) -> tuple[FloatArray, str]:
        """A vector of plain numbers, and its text."""
        entries = getattr(self, key)
        if len(entries) != count or not any(entries):
            raise InputError(f"{key} needs {count} numbers, not all zero")
        return np.array(entries, float), f"({', '.join(f'{entry:g}' for entry in entries)})"


class HalfSpaceSection(RegionSection):
    kind: Literal["half_space"]
    normal: list[Number]
    max: Quantity

    def build(self, setting: Setting) -> ChanceLimit:
        chosen = self.chosen(setting)
        unit = shared_unit(chosen)
        (normal, shown), upper = self.direction("normal", len(chosen)), self.number("max", unit)
        return self.limit(
            setting,
            f"half-space {shown} · {self.subject} at most {as_given(self.max, unit)}",
            setting.evaluated(chosen).near(upper * normal / (normal @ normal)),
            faces=Faces.flat(normal, upper),
            gauges=(Gauge(f"normal · {self.subject}", unit.symbol),),
        )


class BoundsSection(RegionSection):
    kind: Literal["bounds"]
    min: Quantities | None = None
    max: Quantities | None = None

    def build(self, setting: Setting) -> ChanceLimit:
        chosen = self.chosen(setting)
        if self.min is None and self.max is None:
            raise InputError("min is missing; give min, max or both")
        (lows, low_texts), (highs, high_texts) = (self._side(k, chosen) for k in ("min", "max"))
        phrases, rows = [], []
        for index, output in enumerate(chosen):
            if 0 < lows[index] - highs[index] - output.period / 2 < output.period / 2:
                highs[index] += output.period  # the short way from min to max crosses the wrap
            if lows[index] >= highs[index]:
                raise InputError(f"min is not below max for {output.name}; change one")
            low, high = low_texts[index], high_texts[index]
            span = f"{low} to {high}" if low and high else f"at least {low}" if low else ""
            phrases.append(f"{output.name} {span or f'at most {high}'}")
            rows += [(index, -1.0, lows[index])] * bool(low)
            rows += [(index, 1.0, highs[index])] * bool(high)
        identity = np.eye(len(chosen))
        return self.limit(
            setting,
            ", ".join(phrases),
            setting.evaluated(chosen).near(np.nanmean([lows, highs], axis=0)),
            faces=Faces.flat(
                [sign * identity[index] for index, sign, _ in rows],
                [sign * bound for _, sign, bound in rows],
            ),
            gauges=tuple(Gauge(chosen[i].name, chosen[i].unit.symbol, s) for i, s, _ in rows),
            components=tuple(chosen[index].name for index, _, _ in rows),
        )

    def _side(self, key: str, chosen: list[Output]) -> tuple[FloatArray, list[str]]:
        """One bound on each output, and its text; NaN and no text if the key is left out."""
        given, units = getattr(self, key), [each.unit for each in chosen]
        if given is None:
            return np.full(len(units), math.nan), [""] * len(units)
        if isinstance(given, list):
            bounds = self.vector(key, units)
        else:
            bounds, given = np.array([self.number(key, u) for u in units]), [given] * len(units)
        return bounds, list(map(as_given, given, units))


class ConeSection(RegionSection):
    kind: Literal["cone"]
    axis: list[Number]
    half_angle: Quantity

    def build(self, setting: Setting) -> ChanceLimit:
        chosen = self.chosen(setting)
        if len(chosen) < 2:
            raise InputError('of is one value; give a vector, such as "rtn" or "position"')
        unit, (axis, shown) = shared_unit(chosen), self.direction("axis", len(chosen))
        if (half_angle := self.number("half_angle", Unit("rad"), "positive")) >= math.pi:
            raise InputError('half_angle is half a turn or more; give one such as "20 deg"')
        angle = as_given(self.half_angle, Unit("rad"))
        return self.limit(
            setting,
            f"{self.subject} within a cone of {angle} about {shown}",
            setting.evaluated(chosen).near(0.0),
            faces=Faces.cone(axis, half_angle),
            gauges=(Gauge("distance outside the cone", unit.symbol),),
        )


class _SphereSection(RegionSection):
    centre: Quantities
    radius: Quantity

    def sphere(self, setting: Setting, side: float, phrase: str) -> ChanceLimit:
        """`phrase` makes a label of the radius and the centre."""
        chosen = self.chosen(setting)
        unit = shared_unit(chosen)
        if follows := isinstance(self.centre, str) and self.centre.strip().lower() == "reference":
            if setting.catalogue.reference is None:
                raise InputError('centre is "reference", but there is no [reference]; add one')
            chosen = [setting.catalogue.from_reference(each) for each in chosen]
            centre, place = np.zeros(len(chosen)), "the reference"
        else:
            centre = self.vector("centre", [unit] * len(chosen))
            place = f"({', '.join(f'{entry:g}' for entry in centre)}) {unit.symbol}".strip()
        radius = self.number("radius", unit, "positive")
        subject = "" if self.subject.lower() == "position" else f"{self.subject} "
        quantity = FROM_REFERENCE if follows else "distance from centre"
        return self.limit(
            setting,
            subject + phrase.format(as_given(self.radius, unit), place),
            setting.evaluated(chosen).near(centre),
            faces=Faces.sphere(centre, radius, side),
            gauges=(Gauge(quantity, unit.symbol, side),),
        )


class KeepOutSection(_SphereSection):
    kind: Literal["keep_out"]

    def build(self, setting: Setting) -> ChanceLimit:
        return self.sphere(setting, -1.0, "outside the keep-out of {} about {}")


class KeepInSection(_SphereSection):
    kind: Literal["keep_in"]

    def build(self, setting: Setting) -> ChanceLimit:
        return self.sphere(setting, 1.0, "within {} of {}")


def surface_limit(surface: Surface, nodes: int, risk: float) -> ChanceLimit:
    """Above a body's ellipsoid at all times. The depth is about the distance below it."""

    def stretched(axis: int, symbols: Symbols) -> sympy.Expr:
        """The offset from the centre, in axes in which the ellipsoid is its equator's sphere."""
        offset, pole = symbols.from_centre(surface)
        stretch = surface.radius / surface.polar_radius - 1
        return offset[axis] + symbols.name(stretch * offset.dot(pole)) * pole[axis]

    outputs = [Output(a, Unit("km"), partial(stretched, axis)) for axis, a in enumerate("xyz")]
    return ChanceLimit(
        label=f"above the surface of {surface.name}",
        kind="surface",
        nodes=tuple(range(nodes)),
        outputs=Outputs.of(outputs, 6),
        faces=Faces.sphere(np.zeros(3), surface.radius, -1.0),
        gauges=(Gauge(f"distance from the centre of {surface.name}", "km", -1.0),),
        risk=risk,
        always=True,
    )
