import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

from ground.errors import InputError
from ground.points.cut import MAX_DIMENSION, cut_rule

RULES = [
    (n, order, kind) for (kind, order), limit in MAX_DIMENSION.items() for n in range(1, limit + 1)
]
MOMENTS = {
    "gaussian": np.array([1, 0, 1, 0, 3, 0, 15, 0, 105, 0]),
    "uniform": np.array([1, 0, 1, 0, 9 / 5, 0, 27 / 7, 0, 9, 0]),
}


@pytest.mark.parametrize(("n", "order", "kind"), RULES)
def test_every_moment_up_to_the_order_is_exact(n, order, kind):
    points, weights = cut_rule(n, order, kind)
    assert points.shape == (len(weights), n)
    assert weights.min() > 1e-7
    assert weights.sum() == pytest.approx(1, abs=1e-13)
    assert kind == "gaussian" or np.abs(points).max() <= 3**0.5
    for degree in range(1, order + 2):
        axes = np.array(list(itertools.combinations_with_replacement(range(n), degree)))
        found = [weights @ points.T[row].prod(0) for row in axes]
        exact = MOMENTS[kind][(axes[..., None] == np.arange(n)).sum(1)].prod(1)
        np.testing.assert_allclose(found, exact, rtol=1e-12, atol=1e-12)


def is_determined(kind, order, n):
    """Whether the equations leave no choice, or the published choice is the one made here."""
    if kind == "gaussian":
        return n > 1
    return (order == 4 and n <= 5) or (order == 8 and n <= 3)


def test_rules_agree_with_the_published_tables(shared):
    published = json.loads((shared / "data/cut_tables.json").read_text())["rules"]
    compared = 0
    for rule in published:
        kind, order, n = rule["distribution"], rule["order"], rule["n"]
        points, weights = cut_rule(n, order, kind)
        assert len(weights) <= rule["points"] or rule["min_weight"] < 0
        if is_determined(kind, order, n):
            compared += 1
            generators = np.sort(np.abs(points)) / (3**0.5 if kind == "uniform" else 1)
            for family in rule["families"]:
                same = np.abs(generators - np.sort(family["generator"])).max(1) < 1e-6
                assert same.sum() == family["count"]
                np.testing.assert_allclose(weights[same], family["weight"], rtol=1e-5)
    assert (compared, len(published)) == (24, 39)


def test_the_papers_six_dimensional_rules():
    points, weights = cut_rule(6, 4)
    assert (len(weights), points.max(), weights.max()) == (76, 2, 1 / 16)
    assert len(cut_rule(6, 6)[1]) == 137


def test_a_caller_cannot_spoil_the_cache():
    cut_rule(3, 4)[0][:] = 0
    assert cut_rule(3, 4)[0].any()


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        ((7, 8), "use cut4 or cut6"),
        ((10, 6), "use cut4$"),
        ((9, 4, "uniform"), "use cut6$"),
        ((3, 5), "use cut4 or cut6 or cut8"),
        ((13, 4), "samples"),
        ((0, 4), "samples"),
    ],
)
def test_a_missing_rule_is_refused_with_another(arguments, mend):
    with pytest.raises(InputError, match=mend):
        cut_rule(*arguments)


def test_the_usual_rules_load_nothing_heavy():
    script = (
        "import sys; from ground.points.cut import cut_rule; cut_rule(6, 4); cut_rule(6, 6);"
        "assert not {'scipy', 'sympy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
