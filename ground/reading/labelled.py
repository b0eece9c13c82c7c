"""Tables and vectors from Python whose entries have names, such as a DataFrame or a Series."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.headings import column_scale, column_scales, columns_of, heading
from ground.reading.text import quoted
from ground.reading.units import convert
from ground.reading.values import as_text, is_from, measured, refuse_other_units, unit_text


@dataclass(frozen=True, eq=False)
class Labelled:
    """Columns under their headings. Only those that a model asks for are ever looked at."""

    headings: list[str]
    columns: list[Any]
    units: Mapping[Any, Any]  # by heading, where the table keeps them apart
    rows: list[str] | None = None  # their labels, which a covariance needs

    def read(self, names: Sequence[str], units: Sequence[str], bare: Sequence[float]) -> FloatArray:
        """The named columns as (rows, names), in multiples of `bare` times `units`."""
        values, scales = self._columns(names, units, bare)
        return values * scales

    def vector(self, names: Sequence[str], units: Sequence[str], bare: Sequence[float]) -> Any:
        """As `read`, for a table of one row."""
        if len(values := self.read(names, units, bare)) != 1:
            raise InputError(f"the table has {len(values)} rows; give one value for each axis")
        return values[0]

    def matrix(self, names: Sequence[str], units: Sequence[str], bare: Sequence[float]) -> Any:
        """As `read`, for a covariance. Rows without labels are in the order of the columns."""
        values, scales = self._columns(names, units, bare)
        labels = self.rows or self.headings
        if len(labels) != len(values):
            raise InputError(f"the table has {len(values)} rows; give one for each column")
        with about("among the rows, "):
            order = columns_of(labels, names)
        for name, row, column in zip(names, order, columns_of(self.headings, names), strict=True):
            if heading(labels[row], names)[1] not in ("", heading(self.headings[column], names)[1]):
                raise InputError(f"the row and the column {name} differ in unit; label them alike")
        return values[order] * np.outer(scales, scales)

    def _columns(
        self, names: Sequence[str], units: Sequence[str], bare: Sequence[float]
    ) -> tuple[FloatArray, FloatArray]:
        """The columns' numbers, and each one's unit in multiples of `bare`."""
        columns, given = [], []
        for name, unit, index in zip(names, units, columns_of(self.headings, names), strict=True):
            title = self.headings[index]
            with about(f"{name} "):
                numbers, own = _column(self.columns[index], unit)
                apart = unit_text(self.units.get(title, ""))
                stated = [text for text in (own, apart, heading(title, names)[1]) if text]
                if apart is None or not _alike(stated, unit):
                    raise InputError("has units that differ or cannot be read; give it one")
            columns.append(numbers)
            given.append(stated[0] if stated else "")
        if len({len(column) for column in columns}) > 1:
            raise InputError("the columns differ in length; give each row every value")
        return np.transpose(columns), np.divide(column_scales(names, given, units, bare), bare)


def labelled(value: Any, records: bool = False) -> Labelled | None:
    """The value's named columns, or None if it has no names.

    With `records`, a dictionary of columns and a list of rows with names count as tables too.
    """
    attributes = getattr(value, "attrs", None)
    units = attributes.get("units", {}) if isinstance(attributes, Mapping) else {}
    if is_from(value, "pandas", "DataFrame", "Series"):
        return _from_pandas(value, units)
    if records and isinstance(value, list | tuple) and value and _record(value[0]):
        rows = [_record(row) for row in value]
        value = {key: [row.get(key) for row in rows] for key in rows[0]}
    names = value.keys() if records and isinstance(value, Mapping) else _field_names(value)
    if not names:
        return None
    columns = [value[name] for name in names]
    columns = [c if isinstance(c, list | tuple) or np.ndim(c) else [c] for c in columns]
    return Labelled([str(name) for name in names], columns, units)


def _from_pandas(value: Any, units: Any) -> Labelled | None:
    square = value.shape == (len(value),) * 2 and value.index.inferred_type in ("string", "mixed")
    rows = _labels(value.index) if square else None
    headings = _labels(value.keys()) or rows
    if not isinstance(units, Mapping) or (units and not headings):
        raise InputError('has attrs["units"]; make that a dictionary by column name')
    if not headings:
        return None
    columns = [item if value.ndim == 2 else [item] for _, item in value.items()]
    return Labelled(headings, columns, units, rows)


def _record(row: Any) -> Mapping[Any, Any]:
    """The entries of one row by name; none if it has no names."""
    if isinstance(row, Mapping):
        return row
    if hasattr(row, "_asdict"):
        return row._asdict()
    if is_from(row, "pandas", "Series"):
        return dict(row.items()) if _labels(row.index) else {}
    return {name: row[name] for name in _field_names(row) or ()}


def _field_names(value: Any) -> Any:
    """Those of a structured array, an astropy table or row, or an Arrow or Polars table."""
    found = [getattr(value, name, None) for name in ("colnames", "column_names", "columns")]
    found.append(getattr(getattr(value, "dtype", None), "names", None))
    return next((names for names in found if isinstance(names, list | tuple)), None)


def _labels(index: Any) -> list[str] | None:
    """Labels as headings, or None where they only count the entries."""
    labels = list(index)
    counts = [int(label) for label in map(str, labels) if label.isdecimal()]
    if len(counts) == len(labels) and counts == sorted(counts):
        return None
    # Two levels are a name and a unit, as pint-pandas writes them.
    pairs = all(isinstance(label, tuple) and len(label) == 2 for label in labels)
    return ["{} [{}]".format(*label) if pairs else str(label) for label in labels]


def _column(column: Any, unit: str) -> tuple[FloatArray, str]:
    """The numbers of a column, and the unit that they carry, if any."""
    if is_from(column, "pandas", "Series"):
        column = getattr(column.array, "quantity", column.to_numpy())  # the first is pint-pandas's
    if quantity := measured(column):
        numbers, given = quantity[0], quantity[1] or "1"
    else:
        refuse_other_units(column)
        numbers, given = _cells(column, unit)
    if numbers.ndim != 1:
        raise InputError("has several values in a row; give each axis a column of its own")
    if (blank := np.flatnonzero(~np.isfinite(numbers))).size:
        raise InputError(
            f"has no finite number in row {blank[0]}, from 0; complete or drop the row"
        )
    return numbers, given


def _cells(column: Any, unit: str) -> tuple[FloatArray, str]:
    if not isinstance(column, list | tuple):
        column = np.asanyarray(column)
        if column.dtype.kind in "fiu":
            return np.ma.filled(column.astype(float), np.nan), ""
    cells = [cell if type(cell) is float else as_text(cell) or cell for cell in column]
    if all(isinstance(cell, Real) and not isinstance(cell, bool) for cell in cells):
        return np.array(cells, float), ""
    if odd := [cell for cell in cells if not isinstance(cell, str)]:
        raise InputError(
            f"holds {quoted(str(odd[0]))}; give numbers, all with a unit or all without"
        )
    with suppress(ValueError):  # numbers as text, as the csv module gives them
        return np.array(cells, float), ""
    return np.array([convert(str(cell), unit) for cell in cells]), unit


def _alike(stated: list[str], unit: str) -> bool:
    scales = [column_scale(text, unit) for text in stated] if len(stated) > 1 else []
    return all(math.isclose(scale, scales[0]) for scale in scales)
