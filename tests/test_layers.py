"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ORDER = ["ground", "codegen", "onboard_sim", "sigmasteer"]
LAYERS = {
    "ground": [
        *("errors", "points", "reading", "world", "convex", "goals", "problem", "steering"),
        *("solving", "optimise"),
    ],
    "onboard_sim": ["flying", "judging", "simulate"],
}
OPTIMISER = (
    *("ground.optimise", "ground.steering", "ground.solving"),
    *("ground.convex.scvx", "ground.convex.conic"),
)
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ORDER
    for path in (ROOT / package).rglob("*.py")
}


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


def graph(nodes_of):
    trees = {name: ast.parse(path.read_text("utf-8")) for name, path in MODULES.items()}
    return {name: set(imports(nodes_of(tree))) for name, tree in trees.items()}


def test_no_package_imports_a_later_one():
    def layer(module):
        return ORDER.index(module.split(".")[0])

    edges = [(name, used) for name, uses in graph(ast.walk).items() for used in uses]
    assert [(a, b) for a, b in edges if layer(a) < layer(b)] == []
    assert [(a, b) for a, b in edges if "onboard_sim" in a and b.startswith(OPTIMISER)] == []


@pytest.mark.parametrize("package", LAYERS)
def test_no_layer_imports_a_higher_one(package):
    inside = [name for name in MODULES if name.startswith(f"{package}.")]
    assert {name.split(".")[1] for name in inside} == set(LAYERS[package])
    layer = {name: LAYERS[package].index(name.split(".")[1]) for name in inside}
    uses = graph(ast.walk)
    assert [(a, b) for a in inside for b in uses[a] if layer.get(b, 0) > layer[a]] == []


@pytest.mark.parametrize("package", LAYERS)
def test_no_modules_import_each_other_even_for_types(package):
    uses = {name: used for name, used in graph(ast.walk).items() if name.startswith(package)}
    assert set(TopologicalSorter(uses).static_order()) >= set(uses)


def test_modules_load_in_some_order():
    order = TopologicalSorter(graph(lambda tree: tree.body)).static_order()
    assert set(order) == set(MODULES)
