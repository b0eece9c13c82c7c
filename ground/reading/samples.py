"""Samples of a state, one in each row of a CSV or similar file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.headings import column_scales
from ground.reading.table import Layout, Row, find_layout, rows
from ground.reading.text import number_readings, parse_number, plain, quoted, read_text
from ground.reading.units import unit_scale

MAX_BYTES = 64_000_000
MAX_LINES = 260_000  # a quarter of a million samples, with room for a header and remarks

# The space tells a remark from "#N/A" or "####", which are a spreadsheet's failed cells.
_REMARK = re.compile(r"#+[ \n]")
_SUMMARY = re.compile(r"(?i)\b(total|sum|mean|average|std|stdev|sigma|min|max)\b")


def read_samples(path: Path, names: Sequence[str], units: Sequence[str]) -> FloatArray:
    """The columns `names` as (count, nx), in `units`, which a column without a unit has already."""
    text = plain(read_text(path, MAX_BYTES))
    try:
        # Counted before anything is parsed; a Windows script may leave an empty line after each.
        count = text.count("\n")
        if count - text.count("\n\n") > MAX_LINES or count > 4 * MAX_LINES:
            raise InputError(
                f"has more than {MAX_LINES:,} lines; keep a random part of the samples"
            )
        lines = [f"{line}\n" for line in text.split("\n")]
        layout = find_layout(lines, names)
        table = _cells(lines, layout)
        given, line = layout.units, layout.start
        if table and not any(given) and _is_unit_row(table[0][1]):
            line, cells = table.pop(0)
            given = [cell[1:-1] if cell.startswith(("[", "(")) else cell for cell in cells]
        if not table:
            raise InputError("has no samples; give one in each row under the header")
        if not any(given):
            remarks = filter(_REMARK.match, lines[layout.start : table[0][0]])
            _refuse_units_in_title(layout.title + "".join(remarks), names, units)
        with about(f"line {line}: "):
            scales = column_scales(names, given, units, [1.0] * len(names))
        with np.errstate(over="ignore"):
            values = _values(table, names, layout.delimiter) * scales
        if not np.isfinite(values).all():
            raise InputError("a value is too large for its unit; check the exponents")
        return values
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _cells(lines: list[str], layout: Layout) -> list[Row]:
    """Each row's cells in the order of the names."""
    lines = ["\n" if _REMARK.match(line) else line for line in lines]
    table = []
    for number, cells in rows(lines, layout.delimiter, layout.start):
        if len(cells) < layout.width or any(cells[layout.width :]):
            raise InputError(
                f"line {number}: has {len(cells)} cells, not {layout.width}; give each column one "
                "value, and use ; between cells if decimals have commas"
            )
        table.append((number, [cells[column] for column in layout.columns]))
        if 0 not in layout.columns and _SUMMARY.fullmatch(cells[0].rstrip(":")):
            raise InputError(f"line {number}: {quoted(cells[0])} is not a sample; delete the row")
    return table


def _is_unit_row(cells: list[str]) -> bool:
    return any(cells) and not any(map(number_readings, cells))


def _refuse_units_in_title(title: str, names: Sequence[str], units: Sequence[str]) -> None:
    """A title such as "States in metres" must not be passed over."""
    for word in dict.fromkeys(re.findall(r"(?<![\w'’.])[^\W\d_][\w/^]*", title[:2000])):
        for name, unit in zip(names, units, strict=True):
            scale = 1.0
            with suppress(InputError):
                scale = unit_scale(word, unit) if unit and word.lower() != "in" else 1.0
            if scale != 1:
                raise InputError(
                    f"the title mentions {quoted(word)}, but a column without a unit is read in "
                    f'{unit}; put each unit in the header, as in "{name} [{word}]"'
                )


def _values(table: list[Row], names: Sequence[str], delimiter: str) -> FloatArray:
    cells = [cell for _, row in table for cell in row]
    # One decimal mark serves the file: that of the first cell that can be read in only one way.
    readings = map(number_readings, cells)
    mark = next((next(iter(reading)) for reading in readings if len(reading) == 1), None)
    if mark is None and delimiter != ";" and not any("," in cell for cell in cells):
        mark = "."
    # "1,234" is taken for a thousand only where another cell shows both marks.
    grouped = any("." in cell and "," in cell for cell in cells)
    simple = re.compile(rf"[+-]?\d{{1,99}}(?:[{mark or ' '}]\d*)?(?:[eE][+-]?\d\d?)?", re.ASCII)

    def value(index: int, cell: str) -> float:
        if mark and simple.fullmatch(cell):  # nearly every cell, and several times faster
            return float(cell.replace(",", "."))
        try:
            meanings = number_readings(cell)
            if len(set(meanings.values())) > 1 and not grouped:
                raise InputError(
                    f"is {quoted(cell)}, either {meanings['.']:.15g} or {meanings[',']:.15g}; "
                    "save the file with one decimal mark, more digits and no thousands separators"
                )
            return parse_number(cell, mark)
        except InputError as error:
            row, column = divmod(index, len(names))
            raise InputError(f"line {table[row][0]}: {names[column]} {error}") from None

    return np.array([value(*item) for item in enumerate(cells)]).reshape(len(table), len(names))
