"""The public result of a Monte Carlo run, and its file (docs/verification.md)."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ground.errors import InputError
from ground.reading.text import read_text
from onboard_sim.judging.record import Record
from onboard_sim.judging.summary import summary

FORMAT = 3
MAX_BYTES = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Record):
    """What the compiled export did in closed-loop Monte Carlo."""

    def __repr__(self) -> str:
        return f"<Verification of {self.name}, {self.samples} flights: {self.verdict}>"

    def __str__(self) -> str:
        return summary(self)

    def to_json(self) -> str:
        """The text of verification.json, one key to a line."""
        stored = {"format": FORMAT} | json.loads(_adapter().dump_json(self))
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def load(cls, path: str | Path) -> "Verification":
        """Read a verification.json, or the one in a folder."""
        path = Path(path) / "verification.json" if Path(path).is_dir() else Path(path)
        text = read_text(path, MAX_BYTES)
        try:
            stored = json.loads(text)
            if 1 <= (version := int(stored["format"])) <= FORMAT:
                return _adapter().validate_python(_from_1(stored) if version == 1 else stored)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise InputError(f"{path}: is damaged; run sigmasteer simulate again") from None
        raise InputError(
            f"{path}: has format {version}, and this release reads 1 to {FORMAT}; upgrade it"
        )


def _from_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 names its faults only in the controller's description."""
    return stored | {"nominal": not stored["truth"] and ", with " not in stored["controller"]}


@cache
def _adapter() -> TypeAdapter[Verification]:
    return TypeAdapter(Verification)
