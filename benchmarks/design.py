"""Speed, memory and fuel of `sigmasteer design`, as whole processes.

    python -m benchmarks.design [--repeats N] [WORD ...]

Each word narrows the cases to those whose label holds it. The unit of the ratios is the time that
../shared/acceptance/paper_step.py prints for one subproblem as the paper writes it, and fly.py
and fly_mission.py beside it fly the designs. Without that folder the first case is the unit, and
nothing is flown. The cases take turns, and each time is a median.
"""

import argparse
import re
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import NamedTuple

import sigmasteer
from benchmarks.harness import (
    BASELINES,
    EXAMPLES,
    MISSIONS,
    SCENARIOS,
    SIGMASTEER,
    Usage,
    header,
    measure,
    row,
)

CHAIN = "32 states"


class Case(NamedTuple):
    scenario: Path
    change: str = ""  # a line in the place of the scenario's own line for that key
    flown: bool = True

    @property
    def label(self) -> str:
        return f"`{self.scenario.stem}`" + (f", `{self.change}`" if self.change else "")

    def file(self, out: Path) -> Path:
        """The scenario's file, or a copy beside `out` that has the change."""
        if not self.change:
            return self.scenario
        key = self.change.split()[0]
        text, lines = re.subn(rf"(?m)^{key} = .*", self.change, self.scenario.read_text("utf-8"))
        if lines != 1:
            raise ValueError(f"{self.scenario} has {lines} lines for {key}, not one")
        copy = out.with_suffix(".toml")
        copy.write_text(text, "utf-8")
        return copy


HALO, NAVIGATION = EXAMPLES / "halo_cut4.toml", EXAMPLES / "halo_navigation.toml"
OTHERS = "halo_cut6_skew", "halo_cut6", "halo_flight", "two_body"
CASES = [
    Case(HALO),
    Case(HALO, 'objective = "expected_dv"'),
    Case(NAVIGATION),
    Case(NAVIGATION, 'objective = "expected_dv"'),
    Case(NAVIGATION, 'objective = "cvar"'),
    *(Case(EXAMPLES / f"{name}.toml") for name in OTHERS),
    *(Case(HALO, f"nodes = {nodes}", flown=False) for nodes in (190, 1000)),
    *(Case(path, flown=False) for path in sorted(SCENARIOS.glob("nrho_*.toml"))),
    *(Case(EXAMPLES / f"{name}.toml", flown=False) for name in ("nrho", "nrho_skew")),
    *map(Case, sorted(MISSIONS.glob("*.toml"))),
]


def design(case: Case | None, out: Path) -> Usage:
    """Without a case, the chain of pendulums, which only a script can state."""
    if case is None:
        return measure("-m", "benchmarks.chain", out)
    return measure(*SIGMASTEER, "design", case.file(out), "--out", out)


def costs(case: Case | None, out: Path) -> list[str]:
    """The design's engine, bound and mean ΔV, and then the flown bound, ΔV99 and mean."""
    found, flown = sigmasteer.Design.load(out), [""] * 3
    if case and case.flown and BASELINES.exists():
        measure(*SIGMASTEER, "export", out)
        program = "fly_mission.py" if case.scenario.parent == MISSIONS else "fly.py"
        summary = measure(BASELINES / program, case.scenario, out).output.splitlines()[-1]
        figures = dict(re.findall(r"(bound|dv99|mean) (\d+\.\d+)", summary))
        flown = [figures.get(name, "") for name in ("bound", "dv99", "mean")]
    claims = (f"{(1e3 if case else 1) * each:.5g}" for each in (found.dv99_bound, found.dv_mean))
    engine = next(stage.engine for stage in found.stages if stage.kept)
    return [{"riccati": "Riccati", "scvx": "SCvx*"}[engine], *claims, *flown]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    cases = {**{case.label: case for case in CASES}, CHAIN: None}
    cases = {label: cases[label] for label in cases if all(w in label for w in options.words)}
    if not cases:
        parser.error("no case's label holds all those words")
    steps, usages = [], defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        outs = {label: Path(scratch, str(index)) for index, label in enumerate(cases)}
        for _ in range(options.repeats):
            if BASELINES.exists():
                steps.append(float(measure(BASELINES / "paper_step.py").output.split()[-1]))
            for label, case in cases.items():
                usages[label].append(design(case, outs[label]))

        seconds = {label: median(usage.wall for usage in runs) for label, runs in usages.items()}
        unit = median(steps) if steps else next(iter(seconds.values()))
        print(f"The unit is {unit:.1f} s.\n")
        flown = "Flown bound", "Flown ΔV99", "Flown mean"
        header("Case", "Seconds", "Ratio", "Peak MB", "Engine", "Bound", "Mean", *flown)
        for label, case in cases.items():
            wall, peak = seconds[label], max(usage.megabytes for usage in usages[label])
            row(
                label, f"{wall:.1f}", f"{wall / unit:.2f}", f"{peak:.0f}", *costs(case, outs[label])
            )


if __name__ == "__main__":
    main()
