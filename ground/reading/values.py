"""Python objects that carry a unit or a time, as the text that a scenario file would hold.

Each library is recognised by its objects and is never imported, so none need be installed.
The errors' messages continue a sentence that begins with the key.
"""

import datetime
import math
import re
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.units import is_known, unit_scale

_BASES = {"m", "s", "kg", "rad"}
_UNIT_ATTRIBUTES = ("unit", "units", "dimensionality")


def is_from(value: Any, module: str, *classes: str) -> bool:
    """Whether a value is of one of a library's classes, which it cannot be before an import."""
    library = sys.modules.get(module)
    return isinstance(value, tuple(getattr(library, name, ()) for name in classes))


def measured(value: Any) -> tuple[FloatArray, str] | None:
    """The numbers and the unit of a quantity or a span of time; None for any other value."""
    if is_from(value, "astropy.time", "TimeDelta"):
        return _numbers(value.sec), "s"
    if is_from(value, "astropy.table", "Column", "MaskedColumn") and value.unit is not None:
        return _with_unit(value, value.unit)
    if is_from(value, "astropy.units", "Quantity"):
        return _with_unit(value.value, value.unit)
    if hasattr(value, "m_as"):  # pint makes a class for each registry
        return _with_unit(value.magnitude, value.units)
    if is_from(value, "sympy", "Expr") and (parts := _sympy_parts(value)):
        return _with_unit(*parts)
    if is_from(value, "xarray", "DataArray"):
        label = value.attrs.get("units")
        return measured(value.data) or (None if label is None else (_numbers(value), str(label)))
    if hasattr(value, "to_timedelta64"):  # pandas, whose spans are finer than Python's
        value = value.to_timedelta64()
    if isinstance(value, datetime.timedelta):
        return _numbers(value.total_seconds()), "s"
    if _kind(value) == "m":
        spans = np.asarray(value)
        if np.datetime_data(spans.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(f"is a {spans.dtype}, which has no fixed length; give days or seconds")
        return _numbers(spans / np.timedelta64(1, "s")), "s"
    return None


def as_text(value: Any) -> Any:
    """A quantity or a date as text, or an array of them as lists of text; None for any other."""
    if quantity := measured(value):
        numbers, unit = quantity
        texts = [f"{number!r} {unit}".strip() for number in numbers.ravel().tolist()]
        return np.reshape(texts, numbers.shape).tolist()
    if is_from(value, "astropy.time", "Time"):
        dates = value.replicate(format="isot")
        dates.precision = 9
        return np.char.add(dates.value, f" {value.scale.upper()}").tolist()
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        return f"{value.astimezone(datetime.UTC).isoformat().removesuffix('+00:00')} UTC"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if _kind(value) == "M" and isinstance(value, np.ndarray | np.generic):
        return np.datetime_as_string(np.asarray(value)).tolist()
    refuse_other_units(value)
    return None


def refuse_other_units(value: Any) -> None:
    """An object of an unknown library may be a float or an array, and still have a unit."""
    if _kind(value) == "M" or is_from(value, "pandas", "DataFrame", "Series"):
        return  # whose `unit` is a resolution or a column
    holders = (value, getattr(value, "dtype", None))
    if any(getattr(each, name, None) is not None for each in holders for name in _UNIT_ATTRIBUTES):
        raise InputError(
            f"is a {type(value).__name__} from {type(value).__module__.partition('.')[0]}, whose "
            'unit cannot be read; give an astropy or pint quantity, or text such as "3 m/s"'
        )


def unit_text(unit: Any) -> str | None:
    """Text as it is, or the symbol of an astropy, pint or SymPy unit; None for anything else."""
    if isinstance(unit, str):
        return unit
    if is_from(unit, "astropy.units", "UnitBase"):
        symbol = re.sub(r"(?<=[a-zA-Z])(?=[-\d(])", "^", unit.to_string())
    elif hasattr(unit, "dimensionless") and not hasattr(unit, "magnitude"):
        symbol = f"{unit:~D}"
    elif is_from(unit, "sympy", "Expr") and (parts := _sympy_parts(unit)) and parts[0] == 1:
        symbol = str(unit.xreplace({part: part.abbrev for part in _sympy_units(unit)}))
    else:
        return None
    return re.sub(r"\s*([*/^])\s*", r"\1", symbol.replace("**", "^"))


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _numbers(value: Any) -> FloatArray:
    """With NaN where a value is masked."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.where(getattr(value, "mask", False), np.nan, np.array(value, float))
    except (TypeError, ValueError):
        raise InputError("has a unit, but no real number; give one") from None


def _with_unit(magnitude: Any, unit: Any) -> tuple[FloatArray, str]:
    """In the unit's own symbol where that means the same here, and otherwise in base units."""
    numbers, symbol = _numbers(magnitude), unit_text(unit)
    if symbol is None:
        raise InputError(f"has the unit {unit}, which is no plain multiple; convert it")
    size, base = _in_base_units(unit)
    if not set(re.findall(r"[^\W\d]+", base)) <= _BASES and not is_known(symbol):
        return numbers, symbol  # such as volts, in a user's own model
    with suppress(InputError):
        if math.isclose(unit_scale(symbol, base), size, rel_tol=1e-12):
            return numbers, symbol
    return numbers * size, base


def _in_base_units(unit: Any) -> tuple[float, str]:
    """One of the unit, by its own library's definitions."""
    if is_from(unit, "astropy.units", "UnitBase"):
        base = unit.decompose()
        powers = [(b.to_string(), power) for b, power in zip(base.bases, base.powers, strict=True)]
        size = base.scale
    elif is_from(unit, "sympy", "Expr"):
        units = sys.modules["sympy.physics.units"]
        bases = [units.m, units.s, units.kg]
        size, rest = _sympy_parts(units.convert_to(unit, bases)) or (1, unit)
        powers = [(str(part.abbrev), power) for part, power in rest.as_powers_dict().items()]
    else:
        base = (1.0 * unit).to_root_units()
        names = {"meter": "m", "second": "s", "radian": "rad", "gram": "kg"}
        powers = [(names.get(name, name), power) for name, power in base.unit_items()]
        size = base.magnitude / 1000 ** dict(powers).get("kg", 0)
    factors = (name if power == 1 else f"{name}^{float(power):g}" for name, power in powers)
    return float(size), " ".join(factors)


def _sympy_units(term: Any) -> set[Any]:
    library = sys.modules.get("sympy.physics.units")
    return term.atoms(library.Quantity) if library else set()


def _sympy_parts(term: Any) -> tuple[Any, Any] | None:
    """The factor and the unit of a term such as 3 * meter / second."""
    if not (units := _sympy_units(term)):
        return None
    factor, unit = term.as_independent(*units, as_Add=False)
    if unit.is_Add:
        raise InputError(f"is {term}, a sum of several units; give it in one")
    return factor, unit
