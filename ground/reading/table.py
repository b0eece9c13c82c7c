"""Where the named columns lie in a table that a spreadsheet or a script has saved."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ground.errors import InputError
from ground.reading.text import number_readings, quoted

Row = tuple[int, list[str]]  # the line on which it ends, from one; its cells

# A comma may be a decimal mark and a space may be padding, so they are tried last.
_DELIMITERS = ";\t|, "
_TITLE_ROWS = 100
_LINE_LENGTH = 20_000
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[\[(][^\])]{0,40}[\])])?')  # keeps "x [m]" whole
_HEADING = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\)|(?:\s+in\s+|\s*[/,]\s*|\s+)(.+))?", re.DOTALL)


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
            headings = [_heading(cell, names) for cell in cells]
            missing = [name for name in names if name not in dict(headings)]
            if not missing:
                headed.append((number, delimiter, cells, headings))
            elif len(missing) < len(nearest[1]):
                nearest = number, missing
    if headed:
        # A title may mention the names too, but the header is the last line to do so.
        number, delimiter, cells, headings = max(headed, key=lambda found: found[0])
        columns = _columns(number, cells, [name for name, _ in headings], names)
        units = [headings[column][1] for column in columns]
        return Layout(
            delimiter, number, _width(cells), columns, units, "".join(lines[: number - 1])
        )
    if nearest[0]:
        raise InputError(
            f"line {nearest[0]}: the header has no column {', '.join(nearest[1])}; "
            f'name the columns {", ".join(names)}, with any unit as in "{names[0]} [m]"'
        )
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
                if sum(map(bool, words)) >= len(names) or _numbers(words[:1]):
                    raise InputError(
                        f"line {above}: {quoted(lines[above - 1].strip())} is neither the header "
                        f"nor {len(names)} numbers; {mend}"
                    )
            title = "".join(lines[: number - 1])
            return Layout(delimiter, number - 1, _width(cells), columns, [""] * len(names), title)
    raise InputError(f"has neither a header nor rows of exactly {len(names)} numbers; {mend}")


def _heading(cell: str, names: Sequence[str]) -> tuple[str, str]:
    """The name that a header's cell stands for, or "", and the unit that it gives."""
    cell = cell.lstrip("# ")
    parts = _HEADING.fullmatch(cell[:100])
    assert parts is not None
    stem, _, suffix = cell.rpartition("_")
    unit = parts[2] or parts[3] or parts[4] or ""
    for label, given in (cell, ""), (parts[1], unit.strip()), (stem, suffix):
        alike = [name for name in names if _key(name) == _key(label)]
        if label in names or len(alike) == 1:
            return label if label in names else alike[0], given
    return "", ""


def _key(label: str) -> str:
    return re.sub(r"^([xyz])dot$", r"v\1", re.sub(r"[_\s]", "", label.casefold()))


def _columns(number: int, cells: list[str], found: list[str], names: Sequence[str]) -> list[int]:
    for cell, name in zip(cells, found, strict=True):
        if name and found.count(name) > 1:
            twins = [quoted(cells[index]) for index, same in enumerate(found) if same == name]
            raise InputError(
                f"line {number}: {' and '.join(twins[:2])} may each be {name}; rename one"
            )
        if not name and re.fullmatch(r"(?i)w|wt|weights?|prob(ability)?", cell):
            raise InputError(
                f"line {number}: the column {quoted(cell)} seems to hold weights, but all samples "
                "count alike; resample by weight, and delete or rename the column"
            )
    return [found.index(name) for name in names]


def _numbers(cells: list[str]) -> int:
    return sum(bool(number_readings(cell)) for cell in cells)


def _width(cells: list[str]) -> int:
    return max(column for column, cell in enumerate(cells) if cell) + 1
