"""What all tables of a scenario share: strict keys, quantities with units, and plain errors."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.covariance import rounded_covariance
from ground.reading.labelled import Labelled
from ground.reading.plain_data import SELECTORS, plain_data, word
from ground.reading.record import record
from ground.reading.text import quoted
from ground.reading.units import convert

MAX_MAGNITUDE = 1e30  # powers of a state up to the eighth must not overflow


@dataclass(frozen=True)
class Unit:
    """The unit of the outputs, and how many of it a bare number in a scenario stands for."""

    symbol: str
    bare: float = 1.0


RATIO = Unit("")
_UNLABEL = "names are read only in [initial], so give a plain list in the model's order"


def _quantity(value: Any) -> float | str:
    if isinstance(value, Labelled):
        raise ValueError(f"is {_shown(value)}; {_UNLABEL}")
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f'is {_shown(value)}; give a number, or one with a unit such as "3 km"')
    if not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f"is {_shown(value)}; give a finite number below {MAX_MAGNITUDE:g}")
    return float(value)


def _quantities(value: Any) -> float | str | list[float | str]:
    return [_quantity(item) for item in value] if isinstance(value, list) else _quantity(value)


Quantity = Annotated[Any, PlainValidator(_quantity)]
Quantities = Annotated[Any, PlainValidator(_quantities)]  # one for all axes, or one for each
Number = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]  # takes no unit
Word = BeforeValidator(word)  # letter case does not matter
# The mend for each kind of error that pydantic reports, filled in from the error's context.
_MENDS = {
    "bool_type": "give true or false, without quotes",
    "int_type": "give a whole number, without quotes or a decimal point",
    "float_type": "give a number, without quotes or a unit",
    "finite_number": "give a finite number",
    "string_type": "give text in quotes",
    "string_too_short": "give a name",
    "string_too_long": "give at most {max_length} characters",
    "list_type": "give a list, as in [1, 2]",
    "model_type": "give a table of keys",
    "model_attributes_type": "give a table of keys",
    "greater_than": "give a value above {gt:g}",
    "greater_than_equal": "give a value of at least {ge:g}",
    "less_than": "give a value below {lt:g}",
    "less_than_equal": "give a value of at most {le:g}",
}


class Section(BaseModel):
    """A table of a scenario. Quantities stay as written until `number` or `vector` reads them."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key in table:
                if key not in cls.model_fields:
                    hint = nearest(key, cls.model_fields)
                    raise ValueError(f"has the unknown key {quoted(key)}; {hint}")
        return table

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        """The validated table, or an `InputError` on the first thing wrong with it."""
        plain = plain_data(table)
        try:
            return cls.model_validate(plain)
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0], plain)) from None

    def number(self, key: str, unit: Unit = RATIO, sign: str = "") -> float:
        """One quantity in the output unit. `sign` may be "positive" or "nonnegative"."""
        with about(f"{key} "):
            number = read_quantity(getattr(self, key), unit, sign)
        record(self, key, number, [unit.symbol])
        return number

    def vector(self, key: str, units: Sequence[Unit], sign: str = "") -> FloatArray:
        """One quantity for each unit. Where a sign is asked for, one value may stand for all."""
        values = getattr(self, key)
        if (sign or len(units) == 1) and not isinstance(values, list):
            values = [values] * len(units)
        with about(f"{key} "):
            vector = _read_row(values, units, sign)
        record(self, key, vector, (unit.symbol for unit in units))
        return vector

    def covariance_of(self, key: str, units: Sequence[Unit]) -> FloatArray:
        """A symmetric positive semidefinite matrix of bare numbers, in the output units."""
        rows, size = getattr(self, key), len(units)
        if len(rows) != size or any(len(row) != size for row in rows):
            raise InputError(f"{key} has the wrong shape; give {size} rows of {size} numbers")
        bare = np.array([unit.bare for unit in units])
        matrix = np.array(rows, float) * np.outer(bare, bare)
        if np.abs(matrix).max() > MAX_MAGNITUDE:
            raise InputError(f"{key} has a huge entry; give numbers below {MAX_MAGNITUDE:g}")
        with about(f"{key} "):
            matrix = rounded_covariance(matrix)
        record(self, key, matrix, (unit.symbol for unit in units))
        return matrix

    def one_of(self, *keys: str) -> str:
        """Which of several alternative keys is given."""
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise InputError(f"{keys[0]} is missing; give one of {', '.join(keys)}")
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} are both given; keep one")
        return given[0]


def read_quantity(value: float | str, unit: Unit, sign: str = "") -> float:
    """The error's message continues a sentence that begins with the key."""
    number = convert(value, unit.symbol) if isinstance(value, str) else value * unit.bare
    if not math.isfinite(number) or abs(number) > MAX_MAGNITUDE:
        raise InputError(f"is {_shown(value)}; give a finite number below {MAX_MAGNITUDE:g}")
    if (sign and number < 0) or (sign == "positive" and number == 0):
        raise InputError(f"is {_shown(value)}; give a {sign} value")
    if sign == "positive" and number < 1 / MAX_MAGNITUDE:
        raise InputError(f"is {_shown(value)}; give a value above {1 / MAX_MAGNITUDE:g}")
    return number


def _read_row(values: Any, units: Sequence[Unit], sign: str) -> FloatArray:
    if not isinstance(values, list) or len(values) != len(units):
        found = f"has {len(values)} values" if isinstance(values, list) else "is a single value"
        raise InputError(f"{found}; give a list of {len(units)}")
    return np.array([read_quantity(v, u, sign) for v, u in zip(values, units, strict=True)])


def nearest(given: str, known: Iterable[str]) -> str:
    """A clause that suggests what may have been meant."""
    known = list(known)
    close = difflib.get_close_matches(given[:100].lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, int) and abs(value) > MAX_MAGNITUDE:
        return "a huge number"
    if isinstance(value, Labelled):
        return "a table with names"
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return str(value).lower() if isinstance(value, bool) else str(value)[:60].partition("\n")[0]


def _describe(error: Any, table: Any) -> str:
    """Pydantic's report as a sentence that names the key and the mend."""
    key = ""
    for part in error["loc"]:
        if isinstance(table, dict) and part not in table and part in map(table.get, SELECTORS):
            continue  # pydantic names the member of a union, which is no key
        key += f"[{part}]" if isinstance(part, int) else f".{part}"
        table = dict(enumerate(table)) if isinstance(table, list) else table
        table = table.get(part) if isinstance(table, dict) else None
    key, context = key.lstrip(".") or "the scenario", error.get("ctx", {})
    selector = str(context.get("discriminator")).strip("'")
    match error["type"]:
        case "missing":
            return f"{key} is missing; add it"
        case "value_error":
            return f"{key} {context['error']}"
        case "union_tag_not_found":
            return f"{key}.{selector} is missing; add it"
        case "union_tag_invalid":
            return _choice(f"{key}.{selector}", table[selector], context["expected_tags"])
        case "literal_error":
            return _choice(key, error["input"], context["expected"])
        case "too_short":
            return f"{key} has {len(table)} entries; give at least {context['min_length']}"
        case "too_long":
            return f"{key} has {len(table)} entries; give at most {context['max_length']}"
        case _ if isinstance(table, Labelled):
            return f"{key} is {_shown(table)}; {_UNLABEL}"
        case "list_type" if key.endswith(("constraints", "mixture", "measurements")):
            return f"{key} is {_shown(table)}; head each of its entries with [[{key}]]"
    mend = _MENDS.get(error["type"], "check it").format_map(context)
    return f"{key} is {_shown(error['input'])}; {mend}"


def _choice(key: str, value: Any, expected: str) -> str:
    """`expected` holds the choices in single quotes."""
    known = [name for name in expected.split("'")[1::2] if name != "custom"]
    return f"{key} is {_shown(value)}; {nearest(value if isinstance(value, str) else '', known)}"
