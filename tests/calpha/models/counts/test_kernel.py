"""The fits and scores for counts, against statsmodels and plain loops."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import calpha
from calpha.models.counts.kernel.poisson import fit_poisson
from calpha.numerics.arrays import Regressors
from tests.helpers import mixed_frame, statistics

DATA = mixed_frame()


def test_newton_matches_statsmodels_and_reports_the_member_that_fails():
    rng = np.random.default_rng(0)
    X = sm.add_constant(rng.standard_normal(50))
    y = rng.poisson(np.exp(X @ [1, 1]), (3, 50)).astype(float)
    y[1] = 0
    for start in (None, np.array([[-8.0, 0.0]])):  # the second overshoots unless steps are halved
        fit = fit_poisson(y, Regressors(X.T), start=start)
        assert fit.converged.tolist() == [True, False, True]
        assert np.isnan(fit.theta[1]).all()
        np.testing.assert_allclose(fit.theta[2], sm.GLM(y[2], X, sm.families.Poisson()).fit().params, rtol=1e-8)


def test_dean_lawless_and_general_k():
    data = mixed_frame()
    y, fit = data["count"], sm.GLM(data["count"], sm.add_constant(data.x), sm.families.Poisson()).fit(tol=1e-12)
    mean, leverage = fit.mu, fit.get_hat_matrix_diag()
    found = statistics(calpha.poisson_test("count ~ x", data, k=np.log1p))
    assert found["dean_lawless"] == pytest.approx(
        sum((y - mean) ** 2 - y + leverage * mean) / np.sqrt(2 * sum(mean**2))
    )
    k2 = np.log1p(mean) ** 2
    second = (stats.poisson.pmf(y - 2, mean) - 2 * stats.poisson.pmf(y - 1, mean)) / stats.poisson.pmf(y, mean) + 1
    assert found["calpha"] == pytest.approx(sum(k2 * second) / np.sqrt(2 * sum(k2**2 / mean**2)))
    assert calpha.poisson_test("count ~ x", data, k=0.5).statistic == pytest.approx(found["second_factorial_moment"])


def test_the_group_score_keeps_products_of_different_rows():
    residuals = DATA["count"] - sm.Poisson.from_formula("count ~ x", DATA).fit(disp=0).predict()
    s = np.array([a * b for _, r in residuals.groupby(DATA.unit) for a, b in combinations(r, 2)])
    found = calpha.poisson_test("count ~ x", DATA, entity="unit", robust=True, n_resamples=9)
    assert found.statistic == pytest.approx(s.sum() / np.sqrt(s @ s))


def test_free_intercepts_are_group_dummies():
    options = {"entity": "unit", "random": "x", "robust": True, "n_resamples": 9}
    for test, more in [(calpha.poisson_test, {"exposure": "spell"}), (calpha.binomial_test, {"trials": 30})]:
        free, dummies = test("count ~ x + z", DATA, **options, **more), test("count ~ x + z + C(unit)", DATA, **more)
        assert free.coefficients == pytest.approx({name: dummies.coefficients[name] for name in "xz"})
        assert test("count ~ x + z + C(unit)", DATA, **options, **more).statistic == pytest.approx(free.statistic)
