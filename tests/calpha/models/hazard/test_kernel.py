"""The hazard fits against R, and the frailty score against its formulas and its simulated variance."""

import numpy as np
import pytest

import calpha
from calpha.models.hazard.kernel.parametric import censoring_times, frailty_score
from calpha.numerics.arrays import Regressors
from tests.datasets import load
from tests.helpers import assert_rate, mixed_frame


@pytest.mark.parametrize(
    ("baseline", "expected"),
    [  # survival 3.5-3: survreg(Surv(time, status) ~ karno + age, veteran), as -coef / scale and 1 / scale
        ("weibull", [-2.598884282883748, -0.034194514259637, 0.000183557811214352, 0.978073292742221]),
        ("exponential", [-2.68376393844313, -0.0348176285600758, 0.000341190286165674]),
    ],
)
def test_hazard_fits(baseline, expected):
    result = calpha.hazard_test("time ~ karno + age", load("veteran"), event="status", baseline=baseline)
    assert list(result.coefficients.values()) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("baseline", "variance"), [("exponential", 1), ("weibull", 1 - 6 / np.pi**2)])
def test_without_censoring_frailty_is_tested_by_the_variance_of_the_generalised_residuals(baseline, variance):
    data = mixed_frame()
    result = calpha.hazard_test("spell ~ x", data, baseline=baseline)
    fit = result.coefficients
    H = data.spell ** fit.get("(shape)", 1) * np.exp(fit["Intercept"] + fit["x"] * data.x)
    assert result.statistic == pytest.approx((H.var(ddof=0) - 1) / np.sqrt(4 * variance / len(H)))


@pytest.mark.parametrize("weibull", [False, True])
def test_censored_frailty_information_is_the_variance_of_the_score(weibull):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(400)
    spell, end = rng.exponential(size=(2, 4000, 400))
    X = Regressors(np.array([np.ones(400), x]))
    score = frailty_score(np.minimum(spell, end), np.tile(x / 2, (4000, 1)), 1.0 * (spell < end), X, weibull)
    assert score.value.var() == pytest.approx(score.covariance.mean(), rel=0.08)


def test_censoring_times_follow_kaplan_meier():
    time, event = np.array([[3.0, 1, 2, 4]]), np.array([[0.0, 1, 0, 1]])
    ends = censoring_times(time, event, np.random.default_rng(0), 3000)
    assert (ends[:, [0, 2, 3]] == [3, 2, np.inf]).all()
    for end in (2, 3, np.inf):
        assert_rate(ends[:, 1] == end, 1 / 3)
    batch = censoring_times(np.vstack([time, 10 * time]), np.vstack([event, event]), np.random.default_rng(0), 2)
    assert (batch[:, [0, 2]] == [[3, 2], [30, 20]]).all()
