"""The kernels behind robust=True, against plain loops and dense matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize
from statsmodels.tsa.arima_process import arma_acovf

import calpha
from calpha.kernels import whitening
from calpha.kernels.regression import LongProducts, centred_products
from calpha.numerics.arrays import Groups
from calpha.numerics.factor import quick_qr
from tests.helpers import mixed_frame

DATA = mixed_frame()


@pytest.mark.parametrize(("places", "psi"), [([0, 1, 2, 5, 6, 8, 9, 10, 11], 0.0), (range(9), 0.3), (range(9), -0.2)])
def test_whitening_and_its_likelihood_match_the_dense_covariance(places, psi):
    places, series = np.array(places), np.random.default_rng(0).standard_normal((1, 3, 9))
    spacing, j = whitening.Spacing.of(Groups(np.array([9])), places), 17
    rho = np.tanh(whitening.GRID[j])

    def covariance(rho):
        return arma_acovf([1, -rho * (1 - psi), -psi], [1], 12)[abs(places - places[:, None])]

    parameters = np.array([[rho]]), np.array([[psi]])
    white = spacing.whiten(series, *parameters)[0]
    assert white == pytest.approx(
        linalg.solve_triangular(np.linalg.cholesky(covariance(rho)), series[0].T, lower=True).T
    )
    assert spacing.colour(white, *parameters) == pytest.approx(series[0])

    def restricted(rho, X, y):
        P = np.linalg.inv(covariance(rho))
        e = y - np.linalg.solve(X @ P @ X.T, X @ P @ y) @ X
        return (np.linalg.slogdet(P)[1] - np.linalg.slogdet(X @ P @ X.T)[1] - (9 - len(X)) * np.log(e @ P @ e)) / 2

    free, null = whitening._Likelihood(spacing, series, 1).at(np.array([[psi]]))[:, 0, 0, j]
    assert (free, null) == pytest.approx([restricted(rho, series[0, :k], series[0, 2]) for k in (2, 1)])


def test_the_group_score_keeps_products_of_different_rows():
    residuals = DATA["count"] - sm.Poisson.from_formula("count ~ x", DATA).fit(disp=0).predict()
    s = np.array([r.sum() ** 2 - r @ r for _, r in residuals.groupby(DATA.unit)])
    found = calpha.poisson_test("count ~ x", DATA, entity="unit", robust=True, n_resamples=9)
    assert found.statistic == pytest.approx(s.sum() / np.sqrt(s @ s))


def test_free_intercepts_are_group_dummies():
    options = {"entity": "unit", "random": "x", "robust": True, "n_resamples": 9}
    for test, more in [(calpha.poisson_test, {"exposure": "spell"}), (calpha.binomial_test, {"trials": 30})]:
        free, dummies = test("count ~ x + z", DATA, **options, **more), test("count ~ x + z + C(unit)", DATA, **more)
        assert free.coefficients == pytest.approx({name: dummies.coefficients[name] for name in "xz"})
        assert test("count ~ x + z + C(unit)", DATA, **options, **more).statistic == pytest.approx(free.statistic)


def test_a_recursive_resample_keeps_the_lag_a_lag():
    data = DATA.sample(frac=0.95, random_state=0)
    for formula, follows in [("y ~ lag(y) + x", lambda y, lag: y), ("diff(y) ~ lag(y) + x", lambda y, lag: y + lag)]:
        problem = calpha.panel_slope_test(
            formula, data, entity="unit", time="year", robust=True, n_resamples=9
        )._problem
        raw, sample, R = problem.panel.raw, problem.sample, problem.detail.R
        moved = (sample.resample(np.random.default_rng(0), 1).series - sample.series)[0]
        lag, x = R.T @ moved[:2]
        y, source = moved[2] + problem.detail.base @ moved[:2], sample.feedback[0].source
        assert np.abs(x).max() < 1e-9 < np.abs(lag).max()
        assert lag == pytest.approx(np.where(source >= 0, follows(y, lag)[source], 0), abs=1e-9)
        assert (raw.extra["time"] - raw.extra["time"][source] == 1)[source >= 0].all()


def test_the_semidefinite_statistic_where_some_covariances_are_not_identified():
    fit = sm.OLS.from_formula("y ~ level + x + sign", DATA).fit()
    x, f = fit.model.exog[:, 1:], fit.resid.to_numpy() ** 2
    f = (f - f.mean()) / f.std()

    def loss(root):
        variance = ((x @ root.reshape(4, 4)) ** 2).sum(axis=1)
        return ((f - variance + variance.mean()) ** 2).sum() - f @ f

    found = calpha.regression_test("y ~ level + x + sign", DATA, robust=True, n_resamples=9)
    assert found.statistic == pytest.approx(-optimize.minimize(loss, 0.3 * np.eye(4).ravel()).fun, rel=1e-5)


def test_the_long_forms_equal_the_short_ones():
    rng = np.random.default_rng(0)
    u, v, w = rng.standard_normal((3, 6000))
    x = np.array([np.ones(6000), 1e6 + u, 1e-8 * v, u + 1e-3 * w])
    Q, R = quick_qr(x)
    assert np.abs(Q @ Q.T - np.eye(4)).max() < 1e-12
    assert np.abs((R.T @ Q - x) / x.std(axis=1, keepdims=True).clip(1e-8))[1:].max() < 1e-8
    assert quick_qr(np.array([u, v, u + 1e-6 * w])) is None
    long, short, beta = LongProducts(Q), centred_products(Q), rng.standard_normal((2, 10))
    assert long.covariance == pytest.approx(short.covariance)
    assert (long.cross(x[1:3]), long.index(beta)) == (
        pytest.approx(short.cross(x[1:3]), abs=1e-8),
        pytest.approx(short.index(beta)),
    )
