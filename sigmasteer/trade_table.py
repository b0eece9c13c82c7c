"""The rows of a sweep as text: sweep.csv, and the table in the terminal."""

import csv
import io
import re
from collections import defaultdict
from typing import Any

from onboard_sim.judging.summary import aligned, measured

Row = dict[str, Any]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
# Where a spreadsheet would see a formula begin. Some part cells at semicolons and tabs too.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@－＝＋＠])|^(?=[\t\r])')


def as_csv(rows: list[Row]) -> str:
    """Text that would be a formula gets an apostrophe before it, and numbers stay bare."""
    text = io.StringIO()
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in lines)
    return text.getvalue()


def describe(rows: list[Row], keys: list[str]) -> str:
    """The rows as a table for the terminal, and then their notes."""
    table = [(*keys, "mean ΔV", "ΔV99", "ΔV99 bound", "verdict")]
    noted = defaultdict(list)
    for row in rows:
        costs = ["", "", ""]
        if (unit := row["dv_unit"]) is not None:
            names = "dv_mean", "dv99", "dv99_bound"
            costs = [measured(row[name], row.get(f"{name}_error", 0), unit) for name in names]
        verdict = f"{row['verdict']}: {row['reason']}" if row["reason"] else row["verdict"]
        table.append((*(str(row[key]) for key in keys), *costs, verdict))
        noted[row["notes"]].append(", ".join(str(row[key]) for key in keys))
    lines = aligned(table)
    for note, places in noted.items():
        where = "" if len(places) == len(rows) else f" at {'; '.join(places)}"
        lines += [f"  note{where}: {note}"] if note else []
    return "\n".join(lines)


def _cell(value: object) -> str:
    text = "" if value is None else str(value).replace("\r", "\n")  # which the writer quotes
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub("'", text)
