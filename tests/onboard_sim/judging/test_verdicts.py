from collections import Counter

import numpy as np
import pytest
from scipy import stats

from ground.goals.limits.moments import Ellipsoid, Mean, Standardised
from onboard_sim.flying.sums import Sums
from onboard_sim.flying.tally import Breaches, Largest
from onboard_sim.judging.looks import batches_of, default_looks
from onboard_sim.judging.verdicts import FALSE_PASS, Chances, chance_check, moment_check
from tests.ground.kit import mission

ONE_NODE = {"label": "limit", "nodes": (0,), "outputs": None}
TARGET = Mean(**ONE_NODE, components=("x", "y"), floor=np.zeros(2), target=np.zeros(2))


def spread(axes, upper, **keys):
    return Ellipsoid(**ONE_NODE | keys, mix=3 * np.eye(axes), power=1, upper=upper)


def check(limit, points, **chances):
    """`points` are (nodes, count, n)."""
    split = points.reshape(len(points), 64, -1, points.shape[2]).swapaxes(0, 1)
    powers = np.polynomial.polynomial.polyvander(split, 4).sum(axis=2).swapaxes(2, 3)
    batches = Sums(np.zeros_like(split[:, :, 0]), powers, split.mT @ split)
    return moment_check(limit, batches, Chances(**chances))


def test_the_error_is_the_true_one_for_a_heavy_tail():
    """Gaussian theory would give 0.019 for this skewness."""
    rng = np.random.default_rng(0)
    limit = Standardised(**ONE_NODE, order=3, upper=9)
    errors = [check(limit, rng.exponential(size=(1, 16000, 1))).error for _ in range(30)]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.sqrt(72 / 16000), rel=0.2)


def far_few(rng, size):
    """One flight in 200 is ten times as far."""
    return rng.normal(size=size) * np.where(rng.random(size) < 0.005, 10, 1) / 1.495**0.5


@pytest.mark.parametrize(
    ("axes", "draw"),
    [
        (6, lambda rng, size: rng.normal(size=size)),
        (1, lambda rng, size: rng.normal(size=size)),
        (1, lambda rng, size: rng.standard_t(3, size) / 3**0.5),
        (1, lambda rng, size: rng.lognormal(size=size) / stats.lognorm.std(1)),
        (1, far_few),
    ],
    ids=["six tied eigenvalues", "Gaussian", "Student", "lognormal", "a far few"],
)
def test_at_the_limit_each_wrong_verdict_is_as_rare_as_is_asked(axes, draw):
    """The chances are raised to 2%, so that a hundred runs can tell."""
    rng, limit = np.random.default_rng(1), spread(axes, 3)
    runs = (draw(rng, (1, 3200, axes)) for _ in range(100))
    found = Counter(check(limit, run, false_pass=0.02, false_alarm=0.02).verdict for run in runs)
    assert max(found["holds"], found["violated"]) <= stats.binom.isf(0.01, 100, 0.02)


@pytest.mark.parametrize(
    ("limit", "spoil"),
    [
        (spread(2, 3), lambda z: z * [1.05, 0.5]),
        (TARGET, lambda z: z + np.array([0.1, 0])),
        (Standardised(**ONE_NODE, order=3, lower=-0.1, upper=0.1), np.abs),
        (Standardised(**ONE_NODE, order=4, lower=2.5, upper=3.5), np.tanh),
    ],
    ids=["spread", "target", "skewness", "kurtosis"],
)
@pytest.mark.parametrize("far", [[30, 0], [3e3, 0], [-3e5, 0], [0, 3e3]])
def test_far_flights_never_turn_a_violation_into_a_doubt(limit, spoil, far):
    rng = np.random.default_rng(2)
    points = spoil(rng.normal(size=(1, 32000, 2)))
    for count in (0, 1, 3, 16):
        points[0, rng.choice(32000, count)] = far
        seen = points[..., :1] if isinstance(limit, Standardised) else points
        assert check(limit, seen).verdict == "violated"


@pytest.mark.parametrize(("upper", "verdict"), [(6.2, "holds"), (5.8, "violated")])
def test_the_worst_node_decides(upper, verdict):
    points = np.random.default_rng(2).normal(size=(3, 64000, 1)) * [[[1]], [[2]], [[1.5]]]
    result = check(spread(1, upper, nodes=(0, 1, 2)), points)
    assert (result.verdict, result.node, result.lower) == (verdict, 1, None)
    assert result.value == pytest.approx(3 * points[1, :, 0].std(ddof=1))


@pytest.mark.parametrize(
    ("count", "miss", "verdict"),
    [(640, 0, "too close to tell"), (128000, 0, "holds"), (128000, -0.04, "violated")],
)
def test_a_target_is_judged_only_once_the_error_is_within_its_band(count, miss, verdict):
    result = check(TARGET, np.random.default_rng(3).normal([0, miss], size=(1, count, 2)))
    assert result.verdict == verdict
    assert result.error == pytest.approx(count**-0.5, rel=0.3)
    assert result.component == "y" or not miss


@pytest.mark.parametrize("flown", [100, 10_000])
def test_a_chance_limit_follows_the_exact_binomial_test(flown):
    burn = {"kind": "burn", "max": 1, "risk": 0.01, "at": 0}
    limit, seen = mission(constraints=[burn]).limits[1], set()
    for broken in [*range(min(flown, 160)), flown]:
        expected = "too close to tell"
        if stats.binom.cdf(broken, flown, 0.01) <= FALSE_PASS:
            expected = "holds"
        if stats.binom.sf(broken - 1, flown, 0.01) < 1e-4:
            expected = "violated"
        at = np.array([[broken]])
        breaches = Breaches(at, 0 * at, at[0], 0 * at[0], at[0], Largest(1.0 * at), 0 * at, 0)
        result = chance_check(limit, breaches, 0, np.array([flown]), Chances())
        assert (result.verdict, result.value) == (expected, broken / flown)
        seen.add(expected)
    assert len(seen) == (3 if flown > 100 else 2)  # a hundred flights cannot show a risk of 1%


@pytest.mark.parametrize(
    ("work", "risk", "looks"),
    [
        (1e4, 1e-3, [500_000, 2_000_000, 8_000_000]),
        (1e4, 1e-6, [500_000, 2_000_000, 8_000_000, 32_000_000]),
        (3e6, 1e-3, [125_000, 500_000, 2_000_000]),
        (1e12, 1e-3, [31_250]),
    ],
)
def test_costly_flights_are_looked_at_sooner_and_each_is_flown_once(work, risk, looks):
    assert default_looks(work, risk) == looks
    flown = 0
    for count in looks:
        batches = batches_of(count, flown)
        assert len(batches) == (48 if flown else 64)
        assert np.ptp([sum(map(len, batch)) for batch in batches]) <= 1
        for span in (span for batch in batches for span in batch):
            assert span.start == flown
            flown = span.stop
        assert flown == count
