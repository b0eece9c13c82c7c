"""KEY=VALUE on the command line. A value is TOML, and a string needs no quotes."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from ground.errors import InputError
from ground.reading.text import plain, quoted


def single_values(assignments: Iterable[str]) -> dict[str, Any]:
    """An empty value is None, which removes its key."""
    return {key: _value(text) for key, text in _split(assignments).items()}


def several_values(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Values are parted by commas."""
    grid = {}
    for key, text in _split(assignments).items():
        values = grid[key] = [_value(item) for item in _items(text)]
        if None in values:
            raise InputError(f"{key} has an empty value; give KEY=VALUE, VALUE, ...")
        # Neither "1, 2, 3 km" nor "1,5 km" means what it would be read as.
        if len({isinstance(value, str) for value in values}) > 1:
            raise InputError(
                f"{key} mixes bare numbers with text in {quoted(text)}; give each value its own "
                "unit, and write decimal points"
            )
    return grid


def _split(assignments: Iterable[str]) -> dict[str, str]:
    texts = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in plain(assignment).partition("="))
        if not (key and equals):
            raise InputError(
                f"is {quoted(assignment)}; give KEY=VALUE, as in 'initial.position_3sigma=3 km'"
            )
        if key in texts:
            raise InputError(f"{key} is given twice; keep one")
        texts[key] = text
    return texts


def _items(text: str) -> list[str]:
    """The text parted at the commas that stand outside brackets."""
    items, depth = [""], 0
    for piece in re.split(r"([][{},])", text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    return items


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip() or None
