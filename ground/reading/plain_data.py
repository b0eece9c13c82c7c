"""A scenario from Python, reduced to what a TOML file can hold."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from pydantic import BaseModel

from ground.errors import InputError, about
from ground.reading.labelled import Labelled, labelled
from ground.reading.text import quoted
from ground.reading.values import as_text, is_from, measured

SELECTORS = ("kind", "model")  # the keys that say which table this is
_MAX_DEPTH = 200


def word(value: Any) -> Any:
    """Text in lower case, without blanks around it."""
    return value.strip().lower() if isinstance(value, str) else value


def plain_data(value: Any, key: str = "", depth: int = 0) -> Any:
    """Dictionaries, lists, numbers and text, with keys in lower case and no None.

    A table with named columns becomes a `Labelled`, to be read once the model's axes are known.
    """
    if type(value) in (float, int, str, bool) or isinstance(value, BaseModel | Labelled):
        return value
    if type(value) is list and all(type(item) is float for item in value):
        return value.copy()  # at once, as there may be a million rows of samples
    if depth > _MAX_DEPTH:
        raise InputError("the tables are nested too deeply")
    with about(f"{key} "):
        value = _unwrapped(value, records=key.endswith("samples"))
    if isinstance(value, Mapping):
        return _table(value, key, depth)
    if isinstance(value, list | tuple | range):
        return [
            plain_data(item, f"{key}[{index}]" if isinstance(item, Mapping) else key, depth + 1)
            for index, item in enumerate(value)
        ]
    return value


def _table(value: Mapping[Any, Any], key: str, depth: int) -> dict[str, Any]:
    names = [word(str(name)) for name in value]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{quoted(twice)} is given twice, in different letter case; keep one")
    table = {
        name: plain_data(item, f"{key}.{name}" if key else name, depth + 1)
        for name, item in zip(names, value.values(), strict=True)
    }
    table |= {name: word(table[name]) for name in SELECTORS if name in table}
    return {name: item for name, item in table.items() if item is not None}


def _unwrapped(value: Any, records: bool) -> Any:
    """The value out of its library's class. Its items may still be in theirs."""
    if type(value) in (list, tuple, dict) and not records:
        return value
    if (table := labelled(value, records)) is not None:
        return table
    if is_from(value, "pandas", "DataFrame"):  # column by column, as each has its own type
        columns = [_unwrapped(column.reset_index(drop=True), False) for _, column in value.items()]
        return list(zip(*columns, strict=True))
    if is_from(value, "pandas", "Series", "Index") and not measured(value):
        return value.tolist()
    if (text := as_text(value)) is not None:
        return text
    if isinstance(value, np.ndarray | np.generic) or is_from(value, "sympy", "MatrixBase"):
        column = is_from(value, "sympy", "MatrixBase") and value.cols == 1 < value.rows
        return list(value) if column else value.tolist()
    if isinstance(value, Decimal | Fraction) or (is_from(value, "sympy", "Expr") and value.is_real):
        try:
            return int(value) if getattr(value, "is_Integer", False) else float(value)
        except (TypeError, ValueError, OverflowError):
            return value  # which the table's own checks refuse
    return str(value) if hasattr(value, "__fspath__") else value
