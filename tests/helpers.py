"""Made-up data, and ways to judge a simulated rate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calpha.models import MODELS

MOVED = 2  # replications that another processor's rounding may take across a critical value


def mixed_frame(seed=0, units=20, periods=12):
    """A small panel with a column of each awkward kind."""
    rng = np.random.default_rng(seed)
    n = units * periods
    x, z, e = rng.standard_normal((3, n))
    return pd.DataFrame(
        {
            "unit": np.repeat(np.arange(units), periods),
            "year": np.tile(2000 + np.arange(periods), units),
            "x": x,
            "z": z,
            "level": rng.choice(list("abc"), n),
            "sign": rng.choice([-1, 1], n),
            "dummy": rng.integers(0, 2, n),
            "y": x + z + e * (1 + abs(x) / 2),
            "count": rng.poisson(np.exp(1 + x / 3)),
            "spell": rng.exponential(np.exp(x / 2)),
        }
    )


def problem_of(test, *arguments, **options):
    """What the test prepares, before it concludes."""
    (entry,) = (entry for entry in MODELS.values() if entry.function == test.__name__)
    return entry.problem(*arguments, **options)


def statistics(result):
    return {name: test.statistic for name, test in result.tests.items()}


def assert_rate(rejected, expected):
    """The rejections are a binomial sample with this chance, at the 0.1% level."""
    found = stats.binomtest(int(np.sum(rejected)), len(rejected), expected)
    assert found.pvalue > 0.001, f"a rate of {found.statistic:.4f} in {found.n} draws, for {expected}"


def draw(design, size, seed=0):
    return design.sampler(np.random.default_rng(seed))(np.random.default_rng(seed + 1), size)


def assert_same(one, other, rel=1e-6):
    assert statistics(one) == pytest.approx(statistics(other), rel=rel, abs=1e-8)
    assert one.pvalue == pytest.approx(other.pvalue, rel=10 * rel)
