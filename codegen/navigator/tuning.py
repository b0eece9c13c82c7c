"""Another tuning for the navigator of a design that stays as it is."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ground.errors import InputError, about
from ground.problem.scenario import Scenario, mission_of
from ground.reading.text import quoted

# What the filter assumes. When and what is measured is the truth's to say.
_KEYS = re.compile(
    r"filter\.(gate|underweighting|second_order|measurements\[\d+\]\.(sigma|bias_sigma|to\b.*))"
    r"|(execution|disturbance)\b.*|initial\.(\w+_3sigma|covariance)"
    r"|dynamics\.(bodies|gravity|radiation_pressure|drag)\b.*"
)


def plain_tuning(tuning: object) -> dict[str, Any]:
    """A tuning as it can be stored, with NumPy's values as lists and numbers. None is no tuning."""
    if tuning is None:
        return {}
    if isinstance(tuning, Mapping) and all(isinstance(key, str) for key in tuning):
        with suppress(TypeError):
            return json.loads(json.dumps(dict(tuning), default=_listed))
    raise InputError('the tuning is no table of plain values; give one such as {"filter.gate": 5}')


def _listed(value: object) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError
    return value.tolist()


def tuned(scenario: Scenario, tuning: Mapping[str, Any]) -> Scenario:
    """The world as the navigator takes it to be: the scenario, changed by `tuning`."""
    if not tuning:
        return scenario
    if mission_of(scenario).filter is None:
        raise InputError("a tuning needs a navigator, but the scenario has no [filter]; add one")
    for key in tuning:
        if not _KEYS.fullmatch(key.strip().lower()):
            raise InputError(
                f"{quoted(key)} is no part of a navigator's tuning; give filter.gate, "
                "underweighting or second_order, a measurement's sigma, bias_sigma or to, an "
                "initial 3sigma, a force, or a key of execution or disturbance"
            )
    with about("the tuning's "):
        return scenario.changed(tuning)
