"""The limit on the size of a burn, or on the thrust."""

from typing import Literal

import numpy as np

from ground.errors import InputError, about
from ground.goals.limits.base import ChanceLimit, Gauge
from ground.goals.limits.faces import Faces
from ground.goals.limits.regions import Risk
from ground.goals.limits.sections import Nodes, Setting, as_given, select_nodes
from ground.reading.schema import Quantity, Section, Unit
from ground.reading.units import convert, unit_scale


class BurnSection(Section):
    kind: Literal["burn"]
    at: Nodes = "all"
    max: Quantity
    risk: Risk

    def build(self, setting: Setting) -> ChanceLimit:
        dynamics, always = setting.dynamics, self.at == "always"
        with about("at "):
            nodes = select_nodes("all" if always else self.at, len(setting.times) - 1)
        unit, gauge = dynamics.control_unit, Gauge("burn size", dynamics.control_unit.symbol)
        if thrust := _is_force(self.max) and not _is_force(f"1 {unit.symbol}"):
            with about(f"max is {as_given(self.max, unit)}, a force, "):
                unit, gauge = Unit("N"), Gauge("thrust", "N", _newtons(setting))
        largest = self.number("max", unit, "positive") / gauge.factor
        return ChanceLimit(
            label=f"{gauge.quantity} at most {as_given(self.max, unit)}",
            kind=self.kind,
            nodes=nodes,
            outputs=None,
            faces=Faces.sphere(np.zeros(dynamics.nu), largest, 1.0),
            gauges=(gauge,),
            risk=self.risk,
            always=always,
            times_mass=thrust,
        )


def _is_force(value: float | str) -> bool:
    try:
        convert(str(value), "N")
    except InputError:
        return False
    return True


def _newtons(setting: Setting) -> float:
    """The force that gives 1 kg a held control of size one."""
    if setting.dynamics.impulsive:
        raise InputError(
            'but the burns are impulses; give a speed, or dynamics.control = "held" and a mass'
        )
    if setting.actuator.mass is None:
        raise InputError("but there is no mass; add propulsion.mass, or give an acceleration")
    try:
        return unit_scale(setting.dynamics.control_unit.symbol, "m/s^2")
    except InputError:
        raise InputError("but the controls are no accelerations; give it in their unit") from None
