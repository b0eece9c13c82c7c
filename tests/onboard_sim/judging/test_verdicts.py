from collections import Counter

import numpy as np
import pytest
from scipy import stats

from ground.goals.limits.chance import BurnSize
from ground.goals.limits.moments import Mean, Spread, Standardised
from onboard_sim.flying.sums import Sums
from onboard_sim.judging.verdicts import FALSE_PASS, chance_check, moment_check

ONE_NODE = {"label": "limit", "nodes": (0,)}


def check(limit, points, alarm=1e-4):
    """`points` are (nodes, count, n)."""
    batches = [
        Sums.stack([Sums.of(node, 4) for node in batch]) for batch in np.split(points, 64, axis=1)
    ]
    return moment_check(limit, sum(batches[1:], batches[0]), Sums.stack(batches), alarm)


def test_the_error_is_the_true_one_for_a_heavy_tail():
    """Gaussian theory would give 0.019 for this skewness."""
    rng = np.random.default_rng(0)
    limit = Standardised(**ONE_NODE, axes=[0], order=3, upper=9)
    errors = [check(limit, rng.exponential(size=(1, 16000, 1))).error for _ in range(30)]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.sqrt(72 / 16000), rel=0.2)


@pytest.mark.parametrize(
    ("limit", "draw"),
    [
        (Spread(**ONE_NODE, axes=list(range(6)), upper=3), lambda rng: rng.normal(size=(1280, 6))),
        (Spread(**ONE_NODE, axes=[0], upper=3), lambda rng: rng.exponential(size=(1280, 1))),
    ],
    ids=["six tied eigenvalues", "exponential"],
)
def test_a_limit_met_exactly_is_too_close_to_tell(limit, draw):
    rng = np.random.default_rng(1)
    verdicts = Counter(check(limit, draw(rng)[None]).verdict for _ in range(100))
    assert verdicts["violated"] == 0
    assert verdicts["holds"] <= 2


@pytest.mark.parametrize(("upper", "verdict"), [(6.2, "holds"), (5.8, "violated")])
def test_the_worst_node_decides(upper, verdict):
    points = np.random.default_rng(2).normal(size=(3, 64000, 2)) * [[[1]], [[2]], [[1.5]]]
    result = check(Spread(label="spread", nodes=(0, 1, 2), axes=[0], upper=upper), points)
    assert (result.verdict, result.node, result.lower) == (verdict, 1, None)
    assert result.value == pytest.approx(3 * points[1, :, 0].std(ddof=1))


@pytest.mark.parametrize(
    ("count", "miss", "verdict"),
    [(640, 0, "too close to tell"), (128000, 0, "holds"), (128000, -0.04, "violated")],
)
def test_a_target_is_judged_only_once_the_error_is_within_its_band(count, miss, verdict):
    points = np.random.default_rng(3).normal([0, miss], size=(1, count, 2))
    axes = {"components": ("x", "y"), "axes": [0, 1], "units": np.ones(2)}
    result = check(Mean(**ONE_NODE, **axes, target=np.zeros(2)), points)
    assert result.verdict == verdict
    assert result.error == pytest.approx(count**-0.5, rel=0.3)
    assert result.component == "y" or not miss


@pytest.mark.parametrize("flown", [100, 10_000])
def test_a_chance_limit_follows_the_exact_binomial_test(flown):
    limit, seen = BurnSize(**ONE_NODE, upper=1, risk=0.01), set()
    for broken in [*range(min(flown, 160)), flown]:
        expected = "too close to tell"
        if stats.binom.cdf(broken, flown, 0.01) <= FALSE_PASS:
            expected = "holds"
        if stats.binom.sf(broken - 1, flown, 0.01) < 1e-4:
            expected = "violated"
        result = chance_check(limit, np.array([broken]), np.array([flown]), 1e-4)
        assert (result.verdict, result.value) == (expected, broken / flown)
        seen.add(expected)
    assert len(seen) == (3 if flown > 100 else 2)  # a hundred flights cannot show a risk of 1%
