"""The regression's scores, against a general optimiser and their own short forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize

import calpha
from calpha.models.regression.kernel import LongProducts, centred_products
from tests.helpers import mixed_frame

DATA = mixed_frame()


def test_the_semidefinite_statistic_where_some_covariances_are_not_identified():
    fit = sm.OLS.from_formula("y ~ level + x + sign", DATA).fit()
    x, f = fit.model.exog[:, 1:], fit.resid.to_numpy() ** 2
    f = (f - f.mean()) / f.std()

    def loss(root):
        variance = ((x @ root.reshape(4, 4)) ** 2).sum(axis=1)
        return ((f - variance + variance.mean()) ** 2).sum() - f @ f

    found = calpha.regression_test("y ~ level + x + sign", DATA, robust=True, n_resamples=9)
    assert found.statistic == pytest.approx(-optimize.minimize(loss, 0.3 * np.eye(4).ravel()).fun, rel=1e-5)


def test_the_long_products_equal_the_short_ones():
    rng = np.random.default_rng(0)
    x, v, beta = rng.standard_normal((4, 6000)), 5 + rng.standard_normal((2, 6000)), rng.standard_normal((2, 10))
    long, short = LongProducts(x), centred_products(x)
    assert long.covariance == pytest.approx(short.covariance)
    assert long.cross(v) == pytest.approx(short.cross(v), abs=1e-8)
    assert long.index(beta) == pytest.approx(short.index(beta))
