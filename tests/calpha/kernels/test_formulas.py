"""The kernels against plain loops over the published formulas, and against other programs' fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import calpha
from calpha.kernels.counts import fit_poisson
from calpha.kernels.hazard import censoring_times, frailty_score
from calpha.kernels.panel_rows import recolour
from calpha.numerics.arrays import Groups, Regressors
from sims.designs.effects import Effects
from sims.designs.hazard import Hazard
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from tests.datasets import load
from tests.helpers import assert_rate, draw, mixed_frame, statistics

UNBALANCED = mixed_frame(periods=16).sample(frac=0.85, random_state=0).sort_index()


def test_newton_matches_statsmodels_and_reports_the_member_that_fails():
    rng = np.random.default_rng(0)
    X = sm.add_constant(rng.standard_normal(50))
    y = rng.poisson(np.exp(X @ [1, 1]), (3, 50)).astype(float)
    y[1] = 0
    for start in (None, np.array([[-8.0, 0.0]])):  # the second overshoots unless steps are halved
        fit = fit_poisson(y, Regressors(X.T), None, start)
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


def unit_residuals(data, controls):
    """Each unit's (y, X, m) after its own intercept and controls."""
    for _, unit in data.groupby("unit"):
        Z = np.column_stack([np.ones(len(unit)), unit[controls]])
        M = np.eye(len(unit)) - Z @ np.linalg.pinv(Z)
        yield M @ unit.y.to_numpy(), M @ unit[["x", "z"]].to_numpy(), len(unit) - Z.shape[1]


def pooled(units, weights):
    xx = sum(w * X.T @ X for (_, X, _), w in zip(units, weights, strict=True))
    return np.linalg.solve(xx, sum(w * X.T @ y for (y, X, _), w in zip(units, weights, strict=True)))


def panel_by_loops(units, k):
    within = pooled(units, np.ones(len(units)))
    variances = [sum((y - X @ within) ** 2) / m for y, X, m in units]
    beta = pooled(units, 1 / np.array(variances))
    index = [(a, a) for a in range(k)] + [(0, 1)] * (k - 1)
    S, Sigma, delta = 0, 0, 0
    for (y, X, m), variance in zip(units, variances, strict=True):
        e, X = y - X @ beta, X[:, :k]
        g, A = X.T @ e / (e @ e / m), X.T @ X / (e @ e / m)
        S += np.array([g[a] * g[b] - A[a, b] for a, b in index])
        Sigma += np.array(
            [[A[a, c] * A[b, d] + A[a, d] * A[b, c] - 2 * A[a, b] * A[c, d] / m for c, d in index] for a, b in index]
        )
        delta += (e @ X @ np.linalg.solve(X.T @ X, X.T @ e) / variance - k) / np.sqrt(2 * k * (m - k) / (m + 2))
    return statistics(calpha.cone_test(S, Sigma, range(k))) | {"pesaran_yamagata": delta / np.sqrt(len(units))}


@pytest.mark.parametrize("option", ["plain", "subset", "controls", "cce", "time_effects", "both"])
def test_panel_statistics(option):
    data = UNBALANCED.assign(trend=UNBALANCED.year - 2008)
    options, controls = {}, []
    if option == "subset":
        options = {"random": "x"}
    if option in ("controls", "both"):
        options, controls = {"controls": ["trend"]}, ["trend"]
    if option == "cce":
        options, controls = {"cce": True}, ["mean_y", "mean_x", "mean_z"]
        data[controls] = data.groupby("year")[["y", "x", "z"]].transform("mean")
    by_hand = data.copy()
    if option in ("time_effects", "both"):
        options["time_effects"] = True
        own = pd.get_dummies(data.unit).to_numpy()
        D = np.hstack([own, pd.get_dummies(data.year), *(own * data[[c]].to_numpy() for c in controls)]).astype(float)
        by_hand[["y", "x", "z"]] -= D @ np.linalg.lstsq(D, data[["y", "x", "z"]])[0]
    expected = panel_by_loops(list(unit_residuals(by_hand, controls)), 1 if option == "subset" else 2)
    found = statistics(calpha.panel_slope_test("y ~ z + x", data, entity="unit", time="year", **options))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-8)


def test_hac_delta():
    data = mixed_frame(periods=32).sample(frac=0.85, random_state=0).sort_index()  # some units get 2 lags, some 3
    units = list(unit_residuals(data, []))
    within, parts = pooled(units, np.ones(len(units))), []
    for y, X, _ in units:
        T, u = len(y), X * (y - X @ within)[:, None]
        lags, V = int(4 * (T / 100) ** (2 / 9)), u.T @ u / T
        for j in range(1, lags + 1):
            V += (1 - j / (lags + 1)) * (u[j:].T @ u[:-j] + u[:-j].T @ u[j:]) / T
        Q = X.T @ X / T
        parts.append((T * Q @ np.linalg.solve(V, Q), np.linalg.lstsq(X, y)[0]))
    beta = np.linalg.solve(sum(W for W, _ in parts), sum(W @ b for W, b in parts))
    S, N = sum((b - beta) @ W @ (b - beta) for W, b in parts), len(parts)
    found = calpha.panel_slope_test("y ~ x + z", data, entity="unit", time="year").tests["delta_hac"]
    assert found.statistic == pytest.approx(np.sqrt(N) * (S / N - 2) / 2)


def test_recolouring_restarts_in_each_unit():
    found = recolour(np.ones((1, 5)), np.array([[0.5, -1.0]]), Groups(np.array([3, 2])))
    np.testing.assert_allclose(found, [[1, 1.5, 1.75, 1, 0]])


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
