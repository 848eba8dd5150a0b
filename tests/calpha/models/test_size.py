"""Every model's tests reject a true null as often as their level says."""

import numpy as np
import pytest

from sims.designs.effects import Effects
from sims.designs.hazard import Hazard
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from tests.helpers import assert_rate, draw


@pytest.mark.parametrize(
    ("design", "test"),
    [
        (Poisson(N=30), "second_moment"),
        (Regression(N=30, studentize=True), "calpha"),
        (Regression(N=100, errors="skewed", bootstrap="permutation"), "calpha"),
        (LocationScale(N=30, k=1, correlated=True), "calpha"),
        (Panel(N=30, T=10), "calpha"),
        (Panel(N=30, T=10, full=True), "pesaran_yamagata"),
        (Panel(N=30, T=30, errors="heteroskedastic", bootstrap="wild"), "calpha"),
        (Panel(N=15, T=60, errors="autocorrelated", bootstrap="block"), "calpha"),
        (Effects(N=30, family="binomial"), "calpha"),
        (Effects(N=30, T=3, k=2, random="slopes"), "calpha"),
        (Hazard(N=50, shape=1.5), "calpha"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_resamples_give_the_right_size(design, test):
    sample, rng = draw(design, 1000), np.random.default_rng(2)
    observed = sample.statistic(test).evidence
    beyond = sum(sample.resample(rng, 1000).statistic(test).evidence >= observed for _ in range(9))
    assert_rate(beyond == 0, 0.1)


@pytest.mark.parametrize(
    ("design", "test"),
    [
        (Poisson(N=1000, intercept=1, slope=0.3), "second_moment"),
        (Poisson(N=1000, fixed_design=False), "second_factorial_moment"),
        (Regression(N=2000), "calpha"),
        (LocationScale(N=500, correlated=True), "calpha"),
        (Panel(N=200, T=50, k=3), "calpha"),
        (Panel(N=200, T=20), "pesaran_yamagata"),
        (Panel(N=30, T=30, errors="common_factor", factors="cce"), "calpha"),
        (Effects(N=500, family="binomial"), "calpha"),
        (Effects(N=300, T=4), "calpha"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_asymptotic_size(design, test):
    assert_rate(draw(design, 2000).statistic(test).pvalue <= 0.05, 0.05)
