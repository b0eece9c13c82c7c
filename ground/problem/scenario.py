"""A scenario, and how it is read from a file or built in Python."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ground.errors import InputError, about
from ground.problem.assembly import assemble, lack
from ground.problem.files import REFERENCE_KEYS, named_files, with_files_read
from ground.problem.mission import Mission
from ground.problem.tables import Tables
from ground.reading.schema import nearest
from ground.reading.text import quoted, read_toml
from ground.world.dynamics.custom import Equations

# The tables that decide which part of a file a scenario needs.
_PLACING = ("dynamics", "reference", "schedule", "initial")


class Scenario:
    """A checked scenario. The keywords are the tables of a scenario file, as dictionaries.

    One without a target or a constraint can be propagated but not designed.
    """

    _prefix = ""  # for a message that comes after reading

    def __init__(self, /, **tables: Any) -> None:
        self._read(tables, Path())

    @classmethod
    def load(cls, path: str | Path) -> "Scenario":
        """Read a TOML file. Files that it names are looked for beside it."""
        path, scenario = Path(path), cls.__new__(cls)
        tables = read_toml(path)
        with about(f"{path}: "):
            scenario._read(tables, path.parent, stored_equations=False)
        scenario._prefix = f"{path}: "
        return scenario

    @property
    def name(self) -> str:
        return self._tables.name

    def to_dict(self) -> dict[str, Any]:
        """The tables as plain data, with what any files held in their place."""
        return self._tables.model_dump(exclude_unset=True, exclude_none=True)

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, such as {"constraints[0].max_3sigma": "900 km"}.

        A value of None removes the key.
        """
        tables = self.to_dict()
        # Only the part of a file that is needed is kept, and the copy may need another.
        again = any(key.strip().lower().startswith(_PLACING) for key in changes)
        limits = {k: v for k, v in changes.items() if k.strip().lower().startswith("constraints")}
        again |= bool(limits) and "free_drift" in f"{tables.get('constraints')} {limits}".lower()
        for key, path in self._files.items() if again else ():
            _assign(tables, f"{key.rpartition('.')[0]}.stored", None)
            if not any(_replaces(changed, key) for changed in changes):
                _assign(tables, key, path)
        for key, value in changes.items():
            _assign(tables, key, value)
        copy = Scenario(**tables)
        copy._files = copy._files if again else self._files
        return copy

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __reduce__(self) -> tuple[Any, ...]:
        return from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def _read(
        self, written: Mapping[str, Any], folder: Path | None, stored_equations: bool = True
    ) -> None:
        tables = Tables.parse(written)
        if isinstance(tables.dynamics, Equations) and not stored_equations:
            raise InputError("dynamics: give equations in Python, with sigmasteer.equations")
        _check_name(tables.name)
        self._files = named_files(tables, folder)
        self._tables, dynamics = with_files_read(tables, folder)
        self._mission = assemble(self._tables, dynamics)


def tables_of(scenario: Scenario) -> Tables:
    """For the toolchain; kept off the class, whose attributes are public."""
    return scenario._tables


def mission_of(scenario: Scenario, partial: bool = False) -> Mission:
    """The scenario as numbers. With `partial`, it may lack what only a design needs."""
    if not partial and (fault := lack(scenario._mission)):
        raise InputError(scenario._prefix + fault)
    return scenario._mission


def from_dict(tables: Mapping[str, Any]) -> Scenario:
    """The inverse of `Scenario.to_dict`. It opens no file."""
    scenario = Scenario.__new__(Scenario)
    scenario._read(tables, None)
    return scenario


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", name):
        raise InputError(
            f"name is {quoted(name)}, which is no C identifier; give up to 48 letters, digits "
            "and underscores, beginning with a letter"
        )


def _replaces(changed: str, key: str) -> bool:
    """Whether a change names a reference in place of the file at a key."""
    return key in REFERENCE_KEYS and changed.lower() in REFERENCE_KEYS


def _assign(tables: dict[str, Any], key: str, value: Any) -> None:
    parts = [int(p) if p.isdecimal() else p.lower() for p in re.findall(r"[^.\[\]\s]+", key)]
    if not parts or parts[0] not in Tables.model_fields:
        hint = nearest(str(parts[0]) if parts else "", Tables.model_fields)
        raise InputError(f"{quoted(key)} is no key of a scenario; {hint}")
    table: Any = tables
    for depth, part in enumerate(parts, 1):
        if isinstance(part, int) and not (isinstance(table, list) and part < len(table)):
            raise InputError(f"{key}: the scenario has no entry {part} there; entries count from 0")
        if isinstance(part, str) and not isinstance(table, dict):
            raise InputError(f"{key}: {part} is not in a table; name a list's entry as in [0]")
        if depth < len(parts):
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        elif value is not None:
            table[part] = value
        elif isinstance(part, int) or part in table:
            del table[part]
