"""The manual's examples run as written. The API and the references have their own tests."""

import re
import shutil
import sys
from pathlib import Path

import pytest

from codegen.export import export
from tests.flight_kit import STRICT, need, run, synthetic
from tests.manual_kit import DOCS, blocks

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def test_the_tutorial_goes_from_a_scenario_to_a_burn(tmp_path):
    need("bash")
    lines = f'PATH="{Path(sys.executable).parent}:$PATH"', *blocks("tutorial.md", "sh")
    printed = run("bash", "-ec", "\n".join(lines), cwd=tmp_path)
    assert printed.count("VIOLATED") == printed.count("exit code 4") == 1
    assert re.search(r"burn 0:( -?0\.\d+){3} m/s", printed)


def test_the_mission_tutorial_goes_from_an_oem_to_a_burns_date(tmp_path):
    need("bash")
    shutil.copy(ROOT / "examples/references/nrho.oem", tmp_path)
    lines = f'PATH="{Path(sys.executable).parent}:$PATH"', *blocks("mission-tutorial.md", "sh")
    printed = run("bash", "-ec", "\n".join(lines), cwd=tmp_path)
    assert printed.count("does not follow") == printed.count("exit code 4") == 1
    assert re.search(r"burn 1 is due 826\d{6}\.\d{3} s", printed)


def test_the_flight_examples_compile(tmp_path):
    flight = export(synthetic("halo_cut4"), tmp_path).folder
    (flight / "manual.c").write_text("\n".join(blocks("flight.md", "c")))
    run("cc", "-std=c99", *STRICT, "-c", "manual.c", cwd=flight)
    assert (flight / "manual.o").is_file()


def test_the_pytest_examples_pass(tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    [example] = blocks("in-the-loop.md", "python")
    (tmp_path / "test_example.py").write_text(example)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert "3 passed" in run(sys.executable, "-m", "pytest", "-q", cwd=tmp_path)


def test_the_recipes_for_a_model_an_output_a_constraint_and_an_objective_work(tmp_path):
    for package in ("ground", "codegen", "onboard_sim", "sigmasteer", "templates"):
        shutil.copytree(ROOT / package, tmp_path / package)

    def edit(name, old, new):
        path = tmp_path / "ground" / name
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new, 1), "utf-8")

    model, output, limit, objective = blocks("architecture.md", "python")
    edit("world/dynamics/orbital.py", "OrbitalSection = ", f"{model}\nOrbitalSection = Lander | ")
    edit("goals/limits/moments.py", "class SpreadSection", f"{limit}\nclass SpreadSection")
    edit("goals/outputs/built_in.py", "\n@built_in(", f"\n{output}\n@built_in(")
    edit("goals/objectives.py", "\nOBJECTIVES:", f"\n{objective}\nOBJECTIVES:")
    edit("goals/objectives.py", '"cvar": cvar,', '"cvar": cvar, "rms_dv": rms_dv,')
    union = "from ground.goals.limits.moments import RmsSection\nConstraintSection = RmsSection | "
    edit("goals/limits/__init__.py", "ConstraintSection = ", union)
    (tmp_path / "landing.toml").write_text("""
        name = "landing"
        dynamics = {model = "lander", gravity = "1.62 m/s^2"}
        initial = {state = [1, 0, 2, 0, 0, 0], position_3sigma = "90 m", velocity_3sigma = "1 m/s"}
        target = {position = [0, 0, 0]}
        schedule = {duration = 60, nodes = 5}
        method = {objective = "rms_dv"}
        constraints = [
            {kind = "rms", of = "position", at = "final", max = "5 m"},
            {kind = "bounds", of = "speed", at = "final", max = "200 m/s", risk = 0.01},
        ]
    """)
    command = "run", "landing.toml", "--out", "out", "--samples", "20000"
    printed = run(sys.executable, "-m", "sigmasteer", *command, cwd=tmp_path)
    assert float(re.search(r"rms of position +node 4 +(\S+)", printed)[1]) == pytest.approx(
        0.005, rel=0.02
    )
    assert "by SCvx*" in printed
    assert "speed at most 200 m/s" in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
