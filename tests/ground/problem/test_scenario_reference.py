"""The reference pages say what the code does."""

import json
import re
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from ground.problem.scenario import Scenario, Tables
from ground.reading.schema import Section
from ground.steering.condensed.formulation import Condensed
from ground.steering.paper.formulation import Paper
from ground.world.dynamics.custom import Equations
from tests.manual_kit import DOCS, blocks

PAGES = {path.name: path.read_text("utf-8") for path in DOCS.glob("*.md")}
PAGE, DESIGN_PAGE = PAGES["scenario.md"], PAGES["design-format.md"]
BLOCKS = [
    tomllib.loads(block)
    for page in ("scenario.md", "constraints.md", "settings.md")
    for block in blocks(page, "toml")
]


def words(annotation):
    """Every key and every choice of word under a type."""
    if get_origin(annotation) is Literal:
        yield from (f'"{word}"' for word in get_args(annotation))
    elif isinstance(annotation, type) and issubclass(annotation, Section):
        for key, field in annotation.model_fields.items():
            yield key
            yield from words(field.annotation)
    else:
        for part in get_args(annotation):
            if part is not Equations:
                yield from words(part)


def absent(names, page):
    return [name for name in names if f"`{name}`" not in page]


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: next(iter(block)))
def test_each_block_is_a_scenario_or_a_part_of_the_first(block):
    tables = BLOCKS[0] | block
    if block is not BLOCKS[0] and "dynamics" in block:
        tables["initial"] = tables["initial"] | {"position": [7000, 0, 0]}  # clear of the body
    assert Scenario(**tables).to_dict().keys() >= block.keys()


def test_the_python_example():
    names = {}
    exec(re.search(r"(?s)```python\n(.*?)```", PAGE)[1], names)
    assert names["cart"].to_dict()["dynamics"]["control_unit"] == "m/s^2"


def test_every_key_and_choice_is_mentioned():
    known = set(words(Tables))
    assert {"velocity_half_width", "spin_rate", '"keep_out"', '"cvar"'} <= known
    assert absent(known, "".join(PAGES.values())) == []


def test_every_key_of_a_design_is_mentioned():
    stored = json.loads((Path(__file__).parent / "samples" / "design_format_3.json").read_text())
    keys = [
        *stored,
        *stored["stages"][0],
        *stored["margins"][0],
        *stored["history"][0],
        *words(Equations),
    ]
    assert absent(keys, DESIGN_PAGE) == []


def test_the_solver_defaults():
    table = PAGES["settings.md"].partition("## `[solver]`")[2]
    for column, settings in enumerate((Condensed.DEFAULTS, Paper.DEFAULTS), 1):
        for key, value in json.loads(json.dumps(asdict(settings))).items():
            cell = re.search(rf"\| `{key}` \| (.*?) \| (.*?) \|", table)[column]
            assert json.loads(cell.strip("`")) == value, key


@pytest.mark.parametrize("section", PAGES["jobs.md"].split("\n## ")[1:], ids=lambda text: text[:20])
def test_each_job_quotes_its_example(section):
    example = DOCS.parent / "examples" / f"{re.search(r'images/(.*).png', section)[1]}.toml"
    for table in re.search(r"(?s)```toml\n(.*?)```", section)[1].split("\n\n"):
        assert table in example.read_text("utf-8")


def test_an_output_is_given_in_python_as_described(monkeypatch):
    monkeypatch.chdir(DOCS.parent)
    names = {}
    exec(*blocks("constraints.md", "python"), names)
    assert names["scenario"].to_dict()["outputs"]["speed"]["value"][0] == "pow"
