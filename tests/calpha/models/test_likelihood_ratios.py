"""The likelihood ratio rivals: a negative binomial against Poisson, and normal random slopes against common ones."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

from calpha import panel_slope_test, poisson_test, regression_test
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.arrays import Regressors
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from tests.datasets import load
from tests.helpers import assert_rate, draw, problem_of

COUNTRIES, FIRMS = {"entity": "country", "time": "year"}, {"entity": "firm", "time": "year"}
APART = {"correlated": False}


def ratio(sample):
    return sample.statistic("likelihood_ratio").value


# Twice the difference of logLik(). Counts: MASS 7.3-58's glm.nb against glm. Slopes: lme4 1.1-31's
# lmer(REML=FALSE) against lm, with a level for each row; or for each unit, on its T − 1 orthonormal contrasts.
@pytest.mark.parametrize(
    ("test", "formula", "data", "options", "expected"),
    [
        (poisson_test, "breaks ~ wool + tension", "warpbreaks", {}, 86.29215864),
        (poisson_test, "Days ~ Eth + Sex + Age + Lrn", "quine", {}, 1192.032612),
        (poisson_test, "Claims ~ Age", "insurance", {"exposure": "Holders"}, 38.33176624),
        (panel_slope_test, "lgaspcar ~ lincomep + lrpmg", "gasoline", COUNTRIES, 470.7060593),
        (panel_slope_test, "lgaspcar ~ lincomep + lrpmg", "gasoline", COUNTRIES | APART, 470.4958096),
        (panel_slope_test, "lemp ~ lwage + lcapital", "empl_uk", FIRMS, 356.2724418),
        (panel_slope_test, "lemp ~ lwage + lcapital", "empl_uk", FIRMS | APART, 340.7185618),
        (panel_slope_test, "lemp ~ lwage + lcapital", "empl_uk", FIRMS | {"random": "lcapital"}, 227.0312475),
        (regression_test, "wage ~ education + experience", "cps1985", APART, 43.56960758),
        (regression_test, "lsubs ~ lciteprice + lage", "journals", {"random": "lciteprice"}, 0),
    ],
)
def test_against_r(test, formula, data, options, expected):
    sample = problem_of(test, formula, load(data), **options).simulation().null.sample
    assert ratio(sample)[0] == pytest.approx(expected, abs=1e-5)


def test_a_batch_of_counts_against_statsmodels():
    sample = draw(Poisson(N=80, intercept=1, form="exponential", h=0.3, fixed_design=False), 4)
    for y, x, found in zip(sample.y, sample.X.x, ratio(sample), strict=True):
        fits = [model(y, x.T).fit(disp=False, method="bfgs", gtol=1e-7) for model in (sm.NegativeBinomial, sm.Poisson)]
        assert found == pytest.approx(2 * (fits[0].llf - fits[1].llf), abs=1e-5)


def test_the_higher_of_two_peaks_is_found():
    """The large counts are underdispersed, so α = 0 is a peak. The small ones make a higher one."""
    y = np.r_[np.full(3, 500.0), np.tile([0, 0, 0, 12.0], 8)]
    is_large = np.arange(len(y)) < 3
    sample = PoissonSample(y[None], Regressors(np.array([is_large, ~is_large], dtype=float)))
    mean, size = sample.mean[0], np.geomspace(0.01, 10, 2000)[:, None]
    gains = (stats.nbinom.logpmf(y, size, size / (size + mean)) - stats.poisson.logpmf(y, mean)).sum(axis=1)
    assert sample.second_moment().value[0] < 0
    assert ratio(sample)[0] == pytest.approx(2 * gains.max(), abs=1e-3)


def test_a_panel_against_statsmodels():
    sample = draw(Panel(N=15, T=6, h=1.5, slopes="independent", full=True), 1)
    contrasts = linalg.helmert(6)
    y, X = (sample.y.reshape(15, 6) @ contrasts.T).ravel(), (sample.x.reshape(2, 15, 6) @ contrasts.T).reshape(2, -1).T
    mixed = sm.MixedLM(y, X, groups=np.arange(75) // 5, exog_re=X).fit(reml=False, method="powell", ftol=1e-10)
    assert ratio(sample)[0] == pytest.approx(2 * (mixed.llf - sm.OLS(y, X).fit().llf), abs=1e-4)


@settings(max_examples=5)
@given(seed=st.integers(0, 99), h=st.sampled_from([0, 0.5, 3]))
def test_a_regression_against_its_likelihood_written_out(seed, h):
    sample = draw(Regression(N=150, h=h, slopes="independent"), 1, seed).first
    y, (a, b) = sample.y[0], sample.x

    def loss(p):
        variance = p[3] ** 2 + (p[4] * a + p[5] * b) ** 2 + (p[6] * b) ** 2
        return np.sum(np.log(variance) + (y - p[0] - p[1] * a - p[2] * b) ** 2 / variance)

    found = optimize.minimize(loss, [0, 0, 0, 1, 0.3, 0.1, 0.3])
    assert ratio(sample)[0] == pytest.approx(150 * (np.log(sample.squares.mean()) + 1) - found.fun, abs=1e-4)
    assert ratio(replace(sample, y=1e3 * sample.y + 5, x=sample.x / 7)) == pytest.approx(ratio(sample), abs=1e-5)


@pytest.mark.parametrize(
    "design", [Poisson(N=2000, intercept=1, slope=0.3), Regression(N=2000), Panel(N=400, variance_high=1)]
)
def test_the_limit_law_holds_in_large_samples(design):
    assert_rate(draw(design, 1500).statistic("likelihood_ratio").pvalue <= 0.05, 0.05)


@pytest.mark.parametrize("design", [Regression(N=20_000), Panel(N=2000, T=400)])
def test_the_law_for_two_like_slopes_is_that_of_a_round_cone(design):
    """The 2 × 2 covariance matrices then lie within 45° of the identity, and so fill (1 − cos 45°)/2 of the sphere."""
    inside = (1 - np.cos(np.pi / 4)) / 2
    weights = draw(design, 1).statistic("likelihood_ratio").distribution.weights[0]
    assert weights == pytest.approx([inside, 0.5 - inside, 0.5 - inside, inside], abs=0.01)
