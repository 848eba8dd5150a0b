"""Simulated critical values and the errors of the rates, against their own sampling distributions."""

import numpy as np
import pytest
from scipy import stats

from sims.engine.summaries import corrected_share, critical_value


@pytest.mark.parametrize(("n", "level"), [(72, 0.05), (999, 0.05), (10_000, 0.01), (500, 0.5), (400, 0.9)])
def test_the_interval_is_scipys(n, level):
    null = np.sort(np.random.default_rng(0).standard_normal(n))
    value, *interval = critical_value(null, level)
    assert tuple(interval) == stats.quantile_test(null, p=1 - level).confidence_interval()
    assert (null >= value).sum() == int(level * (n + 1) + 1e-9)


@pytest.mark.parametrize("shift", [0, 1.5])
def test_the_error_of_a_size_corrected_rate_includes_the_noise_of_its_critical_value(shift):
    draws = np.random.default_rng(0).standard_normal((500, 2, 2000))
    rows = [corrected_share(cell + shift, critical_value(np.sort(null), 0.05)) for cell, null in draws]
    rates = np.array([row["rate"] for row in rows])
    assert np.mean([row["mcse"] for row in rows]) == pytest.approx(rates.std(), rel=0.12)
    assert rates.std() > 1.25 * np.sqrt(rates.mean() * (1 - rates.mean()) / 2000)
