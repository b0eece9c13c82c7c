"""Where the named columns lie in a table that a spreadsheet or a script has saved."""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ground.errors import InputError, about
from ground.reading.headings import columns_of, heading, no_column
from ground.reading.text import number_readings, quoted

Row = tuple[int, list[str]]  # the line on which it ends, from one; its cells

# A comma may be a decimal mark and a space may be padding, so they are tried last.
_DELIMITERS = ";\t|, "
_TITLE_ROWS = 100
_LINE_LENGTH = 20_000
_FEWEST_NUMBERED = 3  # fewer whole numbers in order may well be values
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[\[(][^\])]{0,40}[\])])?')  # keeps "x [m]" whole


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a table."""

    delimiter: str
    start: int  # lines before the first row
    width: int  # cells in a row, not counting empty ones at its end
    columns: list[int]  # for each name
    units: list[str]  # for each name; "" where none is given
    title: str  # the text above the header


def rows(lines: list[str], delimiter: str, start: int = 0, strict: bool = True) -> Iterator[Row]:
    """The rows that hold anything, after `start` lines."""
    rest = itertools.islice(lines, start, None)
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=strict)
    split: Iterator[Row] = ((start + reader.line_num, cells) for cells in reader)
    if delimiter == " ":  # any run of blanks, which csv cannot do
        split = enumerate(([w.strip('"') for w in _WORD.findall(line)] for line in rest), start + 1)
    number = start
    try:
        for number, cells in split:
            if any(stripped := [cell.strip() for cell in cells]):
                yield number, stripped
    except csv.Error:
        if strict:
            raise InputError(
                f"line {number + 1}: a quoted cell does not end where it should; check its quotes"
            ) from None


def find_layout(lines: list[str], names: Sequence[str]) -> Layout:
    """The layout by a header that has every name, or else by a first row of as many numbers."""
    for number, line in enumerate(lines, 1):
        if len(line) > _LINE_LENGTH:
            raise InputError(
                f"line {number}: has over {_LINE_LENGTH:,} characters; give one sample on each line"
            )
    declared = re.fullmatch(r'"?sep=(.)"?[;,\s]*', lines[0], re.IGNORECASE)
    delimiters = declared[1] if declared and declared[1] in _DELIMITERS else _DELIMITERS
    heads = {
        delimiter: list(itertools.islice(rows(lines, delimiter, strict=False), _TITLE_ROWS))
        for delimiter in delimiters
    }
    nearest: tuple[int, list[str]] = (0, list(names))
    headed = []
    for delimiter, head in heads.items():
        for number, cells in head:
            if delimiter == " " and cells[0] == "#":  # as NumPy writes a header
                cells = cells[1:]
            if _numbers(cells) >= len(names):
                break
            headings = [heading(cell, names) for cell in cells]
            missing = [name for name in names if name not in dict(headings)]
            if not missing:
                headed.append((number, delimiter, cells, headings))
            elif len(missing) < len(nearest[1]):
                nearest = number, missing
    if headed:
        # A title may mention the names too, but the header is the last line to do so.
        number, delimiter, cells, headings = max(headed, key=lambda found: found[0])
        with about(f"line {number}: "):
            columns = columns_of(cells, names)
        units = [headings[column][1] for column in columns]
        return Layout(
            delimiter, number, _width(cells), columns, units, "".join(lines[: number - 1])
        )
    if nearest[0]:
        raise InputError(f"line {nearest[0]}: {no_column(nearest[1], names)}")
    return _headerless(lines, heads, names)


def _headerless(lines: list[str], heads: dict[str, list[Row]], names: Sequence[str]) -> Layout:
    mend = f"add a header that names the columns {', '.join(names)}"
    for delimiter, head in heads.items():
        for index, (number, cells) in enumerate(head):
            columns = [column for column, cell in enumerate(cells) if cell]
            if not len(columns) == _numbers(cells) == len(names):
                continue
            for above, words in head[:index]:
                # Neither a header in other words nor a damaged row may pass for a title.
                words = [word for word in words if word]
                if len(words) >= len(names) or _numbers(words[:1]):
                    raise InputError(
                        f"line {above}: {quoted(lines[above - 1].strip())} is neither the header "
                        f"nor {len(names)} numbers; {mend}"
                    )
            title, start = "".join(lines[: number - 1]), number - 1
            if numbered := _numbered(head[index:], names):
                columns, start = numbered, number
            if _counts_rows(head[index + bool(numbered) :], columns[0]):
                raise InputError(f"line {number}: the first column seems to count the rows; {mend}")
            return Layout(delimiter, start, _width(cells), columns, [""] * len(names), title)
    raise InputError(f"has neither a header nor rows of exactly {len(names)} numbers; {mend}")


def _numbered(head: list[Row], names: Sequence[str]) -> list[int] | None:
    """The columns, if the first row only numbers them, as pandas does for a frame without names."""
    (line, cells), *below = head
    first, size = int(not cells[0]), len(names)  # an index has an empty cell above it
    labels = _values(cells[first : _width(cells)])
    values = _values([cell for _, row in below for cell in row if cell])
    stands_out = not all(value.is_integer() for value in values)
    if labels == list(range(size)) and (first or (stands_out and size >= _FEWEST_NUMBERED)):
        return list(range(first, first + size))
    if sorted(labels) == list(range(size)) or (stands_out and labels == list(range(1, size + 1))):
        raise InputError(
            f"line {line}: may be a sample or a header of column numbers; add a header that names "
            f"the columns {', '.join(names)}"
        )
    return None


def _counts_rows(head: list[Row], column: int) -> bool:
    """Whether a column is the 0, 1, 2, … of an index."""
    found = _values([cells[column] if column < len(cells) else "" for _, cells in head])
    counts = [list(range(start, start + len(found))) for start in (0, 1)]
    return len(found) > _FEWEST_NUMBERED and found in counts


def _values(cells: list[str]) -> list[float]:
    """Each cell's least reading, so that "1,000" is 1; NaN for text."""
    return [min(number_readings(cell).values(), default=math.nan) for cell in cells]


def _numbers(cells: list[str]) -> int:
    return sum(bool(number_readings(cell)) for cell in cells)


def _width(cells: list[str]) -> int:
    return max(column for column, cell in enumerate(cells) if cell) + 1
