"""Simulated critical values and the errors of the rates, against their own sampling distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sims
from calpha.core.sample import at_least
from sims.designs.poisson import Poisson
from sims.engine.summaries import Judged, corrected_share, critical_value, paired_difference
from sims.plugin import Statistic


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


@given(seed=st.integers(0, 10**6), exponent=st.integers(-20, 20), shift=st.sampled_from([-20, 1]))
def test_rounding_decides_no_tie(seed, exponent, shift):
    rng = np.random.default_rng(seed)
    exact = (rng.poisson([[3], [2]], (2, 400)) + shift) * 10.0**exponent
    rounded = exact * (1 + 1e-13 * rng.standard_normal(exact.shape))
    by_exact, by_rounded = Judged(*exact), Judged(*rounded)
    assert by_rounded.row(0.1) == pytest.approx(by_exact.row(0.1), rel=1e-9, abs=0)
    assert paired_difference(by_rounded, by_exact, 0.1) == {"difference": 0, "mcse": 0}
    # The same as a user's test would decide, from these null draws as its resamples.
    pvalues = (at_least(rounded[1][None], rounded[0][:, None]).sum(axis=1) + 1) / 401
    assert by_rounded.row(0.1)["rate"] == np.mean(pvalues <= 0.1) == np.mean(exact[0] > np.sort(exact[1])[-40])


@pytest.mark.parametrize("critical", ["size_corrected", "bootstrap"])
def test_a_discrete_statistic_has_the_rate_of_its_exact_form(critical):
    def exact(sample):
        """Without regressors the second moment statistic is a ratio of two whole numbers, whatever the rows' order."""
        total = sample.y.sum(axis=1)
        return Statistic((8 * (sample.y**2).sum(axis=1) - total**2 - 8 * total) / total, None)

    design, options = Poisson(N=8, k=0, intercept=0, form="exponential"), {"n_jobs": 1, "cache": None}
    grid, levels = {"h": [0, 0.3]}, [0.02, 0.05, 0.1]
    run = sims.run(
        design=design, grid=grid, tests=["second_moment", exact], critical=critical, levels=levels, **options
    )
    assert (run.difference("second_moment", "exact").difference == 0).all()
