"""robust=True in a panel: its whitening, its recursive resamples and its refusals."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf

import calpha
from calpha.models.panel.kernel.restricted import GRID, RestrictedLikelihood, UnitRegressors
from calpha.numerics.arrays import Groups
from calpha.numerics.autoregression import Spacing
from tests.helpers import mixed_frame, problem_of

panel = partial(calpha.panel_slope_test, entity="unit", time="year")


DATA = mixed_frame()


@pytest.mark.parametrize(("places", "psi"), [([0, 1, 2, 5, 6, 8, 9, 10, 11], 0.0), (range(9), 0.3), (range(9), -0.2)])
def test_whitening_and_its_likelihood_match_the_dense_covariance(places, psi):
    places, series = np.array(places), np.random.default_rng(0).standard_normal((1, 3, 9))
    spacing, j = Spacing.of(Groups(np.array([9])), places), 17
    rho = np.tanh(GRID[j])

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

    likelihood = RestrictedLikelihood(UnitRegressors(spacing, series[:, :2], tested=1, is_shared=True), series[:, 2])
    null, free = likelihood.at(np.array([[psi]]))[:, 0, 0, j]
    assert likelihood.with_own_slopes(psi)[0, 0, j] == pytest.approx(free)
    assert (free, null) == pytest.approx([restricted(rho, series[0, :k], series[0, 2]) for k in (2, 1)])


def test_a_recursive_resample_keeps_the_lag_a_lag():
    data = DATA.sample(frac=0.95, random_state=0)
    for formula, follows in [("y ~ lag(y) + x", lambda y, lag: y), ("diff(y) ~ lag(y) + x", lambda y, lag: y + lag)]:
        problem = problem_of(calpha.panel_slope_test, formula, data, entity="unit", time="year", robust=True)
        raw, sample, R = problem.data, problem.sample, problem.detail.basis.R
        moved = (sample.resample(np.random.default_rng(0), 1).series - sample.series)[0]
        lag, x = R.T @ moved[:2]
        y, source = moved[2] + problem.detail.basis.ols @ moved[:2], sample.feedback[0].source
        assert np.abs(x).max() < 1e-9 < np.abs(lag).max()
        assert lag == pytest.approx(np.where(source >= 0, follows(y, lag)[source], 0), abs=1e-9)
        assert (raw.extra["time"] - raw.extra["time"][source] == 1)[source >= 0].all()


def test_combined_is_fishers_sum_of_ranks():
    found = panel("y ~ x", DATA, n_resamples=199, rng=0)
    joined = [found.tests[name].pvalue for name in ("calpha", "pesaran_yamagata_one_sided")]
    assert found.tests["combined"].statistic == pytest.approx(-2 * np.log(joined).sum())
    assert "combined" not in panel("y ~ x", DATA).tests


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": True, "bootstrap": "wild"}, "leave `bootstrap` out"),
        ({"robust": True, "n_resamples": 0}, "n_resamples"),
        ({"robust": "yes"}, "robust"),
        ({"n_resamples": 10**9}, "limit is 1,000,000"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(calpha.CalphaError, match=message):
        panel("y ~ x", DATA, **options)


def test_a_slowly_moving_outcome_has_one_lag_and_not_many():
    data = DATA.assign(y=1e6 * DATA.unit + DATA.groupby("unit").y.cumsum())
    problem = problem_of(calpha.panel_slope_test, "y ~ lag(y) + I(1e6 * unit + x)", data, **panel.keywords)
    null = problem.simulation().null
    assert (null.lag_positions, [lag.cumulative for lag in null.source.feedback]) == ((0,), [False])
