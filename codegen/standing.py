"""What the Monte Carlo has shown of an exported table, kept in the flight folder beside it.

The record is apart from the image and the C, so that flying a table never changes its CRC.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from codegen.folder import BANNER, altered, is_flown_source, read_manifest, update_files
from ground.errors import InputError

RECORD, NOTICE = "sgs_standing.json", "STANDING.txt"
FORMAT = 2  # which adds the navigator
HOLDS, OPEN, VIOLATED, NEVER_FLOWN = "holds", "too close to tell", "violated", "never flown"


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One Monte Carlo run of an export."""

    verdict: str  # HOLDS, OPEN or VIOLATED
    samples: int
    seed: int
    precision: str
    crc32: int  # of the image that was flown
    digest: str  # of the whole design, with the limits by which it was judged
    controller: str = "host"
    conditions: str = ""  # how the truth or faults departed from the design; empty if they did not
    limits: tuple[str, ...] = ()  # the labels of the limits that did not hold
    navigator: int = 0  # the CRC-32 of the data of the navigator that was flown, if one was

    def __post_init__(self) -> None:
        if self.verdict not in (HOLDS, OPEN, VIOLATED):
            raise ValueError(f"{self.verdict!r} is no verdict")


@dataclass(frozen=True)
class Standing:
    """An exported table, and every run of its design in that folder, oldest first."""

    name: str
    design_id: str
    precision: str
    crc32: int
    digest: str = ""  # of the whole design; only runs with this digest count
    trials: tuple[Trial, ...] = ()
    edited: tuple[str, ...] = ()  # the flight files that differ from what was exported
    navigator: int = 0  # the CRC-32 of the exported navigator's data; 0 without one

    @property
    def deciding(self) -> Trial | None:
        """The run that gives the verdict, among those in the design's own scenario.

        A violation is final. Otherwise this image's largest run decides, so that a short run
        neither spoils nor improves a long one. The one violation that is set aside is that of
        another image in float32, once this one holds, as rounding may have been its cause.
        Nothing but a violation carries over to files that were edited. A violation with
        another navigator is set aside in the same way as one in float32.
        """
        fair = [t for t in self.trials if t.digest == self.digest and not t.conditions]
        own = [t for t in fair if (t.crc32, t.navigator) == (self.crc32, self.navigator)]
        sound = [] if self.edited else own
        largest = max(sound, key=lambda t: (t.samples, t.verdict != HOLDS), default=None)
        shown = largest is not None and largest.verdict == HOLDS
        relevant = [*own, *(t for t in fair if not (shown and self._may_blame_export(t)))]
        return next((trial for trial in relevant if trial.verdict == VIOLATED), largest)

    @property
    def verdict(self) -> str:
        """HOLDS, OPEN, VIOLATED or NEVER_FLOWN."""
        return trial.verdict if (trial := self.deciding) else NEVER_FLOWN

    def after(self, *trials: Trial) -> "Standing":
        """The standing with these runs added. A run that is repeated is listed once."""
        return replace(self, trials=tuple(dict.fromkeys((*self.trials, *trials))))

    def summary(self) -> str:
        """The verdict and its grounds, in one line."""
        if trial := self.deciding:
            return self._line(trial)
        if self.edited:
            return f"{NEVER_FLOWN} as it stands ({_edits(self.edited)}); run `sigmasteer export`"
        return f"{NEVER_FLOWN}{' as it stands' if self.trials else ''}; run `sigmasteer simulate`"

    def lines(self) -> list[str]:
        """The summary, and then every other run."""
        deciding = self.deciding
        others = [trial for trial in self.trials if trial is not deciding]
        return [self.summary(), *(f"other run: {self._line(trial)}" for trial in others)]

    def files(self, cfs: bool = False) -> dict[str, bytes]:
        """The record for programs and the notice for people, by their paths in the folder.

        With `cfs` that application gets copies, as it is moved out of the folder to be built.
        """
        record = {"about": BANNER, "format": FORMAT, "verdict": self.verdict, **asdict(self)}
        summary, *others = self.lines()
        notice = [
            BANNER,
            "",
            f"Table:    {self.name}, design {self.design_id}, {self.precision}, "
            f"CRC-32 0x{self.crc32:08X}"
            + (f", with the navigator 0x{self.navigator:08X}" if self.navigator else ""),
            f"Standing: {summary}",
            *(f"          {line}" for line in others),
        ]
        texts = {RECORD: json.dumps(record, indent=1), NOTICE: "\n".join(notice)}
        texts |= {f"cfs/{name}": text for name, text in texts.items() if cfs}
        return {name: f"{text}\n".encode(errors="replace") for name, text in texts.items()}

    def _may_blame_export(self, trial: Trial) -> bool:
        """Whether a run's rounding or its navigator, and not the gains, may have failed it."""
        retuned = trial.crc32 == self.crc32 and trial.navigator not in (0, self.navigator)
        return trial.precision == "float32" or retuned

    def _line(self, trial: Trial) -> str:
        limits = f" ({', '.join(trial.limits)})" if trial.limits else ""
        parts = [
            f"{trial.verdict}{limits} in {trial.samples:,} flights",
            f"seed {trial.seed}",
            f"on {trial.controller}",
            f"under {trial.conditions or 'the scenario of the design'}",
        ]
        if trial.crc32 != self.crc32:
            parts.append(f"as the {trial.precision} image 0x{trial.crc32:08X}")
        elif trial.navigator != self.navigator and not trial.conditions:
            parts.append("with another navigator")
        if trial.digest != self.digest:
            parts.append("for another version of design.json")
        return "".join(letter if letter.isprintable() else " " for letter in ", ".join(parts))


def read_standing(folder: str | Path, digest: str | None = None) -> Standing:
    """The standing of the export in `folder`; against the design with this `digest`, if given."""
    facts = read_manifest(Path(folder))
    try:
        table = Standing(facts["name"], facts["design_id"], facts["precision"], facts["crc32"])
    except KeyError:
        raise InputError(f"{folder} holds no complete export; run `sigmasteer export`") from None
    table = replace(table, navigator=facts.get("navigator_crc32", 0))
    edited = (name for name in altered(Path(folder)) if name.isprintable())
    flown = tuple(name for name in edited if is_flown_source(name) or name.endswith(".bin"))
    return with_history(replace(table, edited=flown), Path(folder), digest)


def stamp(folder: str | Path, *trials: Trial, digest: str | None = None) -> Standing:
    """Add runs to the record in `folder`. Without a `digest`, the design is the last run's."""
    if digest is None and trials:
        digest = trials[-1].digest
    standing = read_standing(folder, digest)
    if standing.edited:
        edits = _edits(standing.edited)
        trials = tuple(
            replace(trial, conditions=", ".join(filter(None, (trial.conditions, edits))))
            for trial in trials
        )
    standing = standing.after(*trials)
    cfs = bool(read_manifest(Path(folder)).get("cfs_table"))
    update_files(Path(folder), standing.files(cfs))
    return standing


def with_history(table: Standing, folder: Path, digest: str | None = None) -> Standing:
    """`table`, with the runs that `folder` records of the same design in any precision.

    Of a record that was edited by hand, only the violations are believed.
    """
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if 1 <= record["format"] <= FORMAT and record["design_id"] == table.design_id:
            trials = _trials(record["trials"])
            if RECORD in altered(folder):
                trials = [trial for trial in trials if trial.verdict == VIOLATED]
            table = replace(table, digest=record["digest"]).after(*trials)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        pass  # without a record that can be read, nothing has been shown
    return table if digest is None else replace(table, digest=digest)


def _edits(names: Iterable[str]) -> str:
    return f"changes to {' and '.join(names)}"


def _trials(entries: Iterable[dict[str, object]]) -> list[Trial]:
    from pydantic import TypeAdapter

    return TypeAdapter(list[Trial]).validate_python(entries) if entries else []
