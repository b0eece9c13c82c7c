"""Time and memory of `sigmasteer design` on the halo, against nodes and points.

python -m benchmarks.scaling
"""

import tempfile
from pathlib import Path

import sigmasteer
from benchmarks.harness import EXAMPLES, SIGMASTEER, header, measure, row

CASES = [
    *((nodes, 'rule = "cut4"') for nodes in (19, 60, 190)),
    *((19, f'rule = "{rule}"') for rule in ("cut6", "cut8")),
    *((19, f'rule = "sampled"\npoints = {points}') for points in (1024, 4096)),
]


def main() -> None:
    halo, unit = (EXAMPLES / "halo_cut4.toml").read_text(), None
    header(
        "Nodes", "Points", "Iterations", "Bound, m/s", "Seconds", "Ratio", "s/iteration", "Peak MB"
    )
    for nodes, rule in CASES:
        with tempfile.TemporaryDirectory() as out:
            scenario = Path(out, "halo.toml")
            text = halo.replace("nodes = 19", f"nodes = {nodes}").replace('rule = "cut4"', rule)
            scenario.write_text(text)
            usage = measure(*SIGMASTEER, "design", scenario, "--out", out)
            design = sigmasteer.Design.load(out)
        unit = unit or usage.wall
        row(
            len(design.times),
            f"{design.points} ({design.rule})",
            design.iterations,
            f"{1e3 * design.dv99_bound:.3f}",
            f"{usage.wall:.1f}",
            f"{usage.wall / unit:.1f}",
            f"{usage.wall / design.iterations:.1f}",
            f"{usage.megabytes:.0f}",
        )


if __name__ == "__main__":
    main()
