"""The general engine, against the hand-derived tests and the paper's theorems."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import calpha
from calpha.core.score import Score
from calpha.models.likelihood.kernel.differences import contributions, derivatives
from tests.datasets import load
from tests.helpers import assert_rate, mixed_frame

DATA = mixed_frame(units=40, periods=5)
X = np.column_stack([np.ones(len(DATA)), DATA.x, DATA.z])
POISSON = (lambda b, y: y * (X @ b) - np.exp(X @ b), lambda b, rng: rng.poisson(np.exp(X @ b)))
NORMAL = (
    lambda t, y: -(t[3] + (y - X @ t[:3]) ** 2 / np.exp(t[3])) / 2,
    lambda t, rng: X @ t[:3] + np.exp(t[3] / 2) * rng.standard_normal(len(X)),
)
BINOMIAL = (lambda b, y: y * (X @ b) - 20 * np.logaddexp(0, X @ b), lambda b, rng: rng.binomial(20, expit(X @ b)))
WEIBULL = (
    lambda t, y: np.log(t[3]) + t[3] * np.log(y) + X @ t[:3] - y ** t[3] * np.exp(X @ t[:3]),
    lambda t, rng: (rng.exponential(size=len(X)) / np.exp(X @ t[:3])) ** (1 / t[3]),
)
SLOPES = partial(calpha.poisson_test, random=["Intercept", "x"])


@pytest.mark.parametrize(
    ("model", "outcome", "ready_made", "options"),
    [
        (POISSON, "count", calpha.poisson_test, {"random": 0}),
        (POISSON, "count", SLOPES, {"random": [0, 1]}),
        (POISSON, "count", partial(SLOPES, entity="unit"), {"random": [0, 1], "groups": DATA.unit}),
        (BINOMIAL, "count", partial(calpha.binomial_test, trials=20), {"random": 0}),
        (
            BINOMIAL,
            "count",
            partial(calpha.binomial_test, trials=20, entity="unit"),
            {"random": 0, "groups": DATA.unit},
        ),
        (WEIBULL, "spell", calpha.hazard_test, {"random": 0}),
        (NORMAL, "y", partial(calpha.regression_test, studentize=False), {"random": [1, 2]}),
        (NORMAL, "y", partial(calpha.regression_test, studentize=False, cone="psd"), {"random": [1, 2], "cone": "psd"}),
        (
            NORMAL,
            "y",
            partial(calpha.location_scale_test, entity="unit"),
            {"random": [0, 3], "groups": DATA.unit, "correlated": False},
        ),
        (
            NORMAL,
            "y",
            partial(calpha.location_scale_test, entity="unit", correlated=True),
            {"random": [0, 3], "groups": DATA.unit},
        ),
    ],
)
def test_the_engine_reproduces_the_ready_made_tests_within_its_error(model, outcome, ready_made, options):
    expected, y = ready_made(f"{outcome} ~ x + z", DATA), DATA[outcome].to_numpy()
    estimate = list(expected.coefficients.values())
    if model is NORMAL:
        estimate.append(np.log(np.mean((y - X @ estimate) ** 2)))
    found = calpha.likelihood_test(model[0], y, estimate, sampler=model[1], n_simulations=2000, rng=0, **options)
    assert 0 < found.simulation_error < 0.1 * abs(expected.statistic)
    assert found.statistic == pytest.approx(expected.statistic, abs=4 * found.simulation_error)
    spreads = [np.sqrt(result._heterogeneity.one_step()).tolist() for result in (found, expected)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1)


def test_the_reported_simulation_error_is_the_spread_over_seeds():
    call = partial(calpha.likelihood_test, POISSON[0], DATA["count"].to_numpy(), [1, 0.3, 0], sampler=POISSON[1])
    results = [call(random=0, n_simulations=40, rng=seed) for seed in range(60)]
    reported = np.sqrt(np.mean([result.simulation_error**2 for result in results]))
    assert np.std([result.statistic for result in results]) == pytest.approx(reported, rel=0.3)


def test_supplied_derivatives_agree_with_numerical_ones_at_any_scale():
    scaled = X * [1, 1e-5, 1e5]

    def mean(b):
        return np.exp(scaled @ list(b.values()))

    call = partial(
        calpha.likelihood_test,
        lambda b, y: y * np.log(mean(b)) - mean(b),
        DATA["count"].to_numpy(),
        {"a": 1, "b": 3e4, "c": 0},
        random=["b", "c"],
        sampler=lambda b, rng: rng.poisson(mean(b)),
        n_simulations=50,
        n_resamples=19,
        rng=0,
    )
    exact = call(
        gradient=lambda b, y: (y - mean(b))[:, None] * scaled,
        hessian=lambda b, y: -mean(b)[:, None, None] * scaled[:, :, None] * scaled[:, None],
    )
    assert (call().statistic, call().pvalue) == pytest.approx((exact.statistic, exact.pvalue), rel=1e-5)


def test_with_an_inefficient_estimator_the_size_holds_only_with_the_projection():
    """Theorem 3, for exponential durations whose log rate is estimated by the median."""
    rng, n, random = np.random.default_rng(0), 2000, np.array([0])

    def logpdf(theta, y):
        return theta[0] - y * np.exp(theta[0])

    def scores(y, theta):
        return contributions(*derivatives(partial(logpdf, y=y), theta, np.array([3e-4]), random), random, None)

    samples = rng.exponential(size=(2000, n))
    estimates = np.log(np.log(2) / np.median(samples, axis=1))[:, None]
    sums = np.array([scores(y, theta).sum(axis=1) for y, theta in zip(samples, estimates, strict=True)])
    joint = Score(sums, n * np.array([[[5 / 4, -1 / 2], [-1 / 2, 1]]]))  # from the moments of Exp(1)
    assert_rate(joint.residual(1).z().pvalue <= 0.05, 0.05)
    assert (joint.z().pvalue <= 0.05).mean() > 0.075
    public = calpha.likelihood_test(
        logpdf, samples[0], estimates[0], random=0, sampler=lambda t, rng: rng.exponential(np.exp(-t[0]), n), rng=0
    )
    assert public.statistic == pytest.approx(joint.residual(1).z().value[0], abs=4 * public.simulation_error)


def test_at_the_restricted_mle_the_regular_test_is_raos():
    data = load("warpbreaks")
    design = np.column_stack([np.ones(54), pd.get_dummies(data[["wool", "tension"]], drop_first=True)]).astype(float)
    restricted = np.array([*calpha.poisson_test("breaks ~ wool", data).coefficients.values(), 0, 0])
    call = partial(
        calpha.restriction_test,
        lambda b, y: y * (design @ b) - np.exp(design @ b),
        data.breaks.to_numpy(),
        tested=[2, 3],
        sampler=lambda b, rng: rng.poisson(np.exp(design @ b)),
        n_simulations=4000,
        rng=0,
    )
    # R 4.2.2: anova(glm(breaks ~ wool, poisson), glm(breaks ~ wool + tension, poisson), test = "Rao")
    rao = 72.2697368561952
    result = call(restricted)
    assert result.statistic == pytest.approx(rao, abs=4 * result.simulation_error)
    assert result.simulation_error < 0.01 * rao
    assert result.tests["calpha"].df == 2
    assert call(restricted + np.array([0.02, -0.02, 0, 0])).statistic == pytest.approx(rao, rel=0.04)


def test_without_a_sampler_the_outer_product_comes_with_a_warning():
    y = DATA["count"].to_numpy()
    with pytest.warns(calpha.SizeWarning, match="sampler"):
        result = calpha.likelihood_test(lambda t, y: stats.poisson.logpmf(y, t[0]), y, [y.mean()], random=0)
    v, u = (y - y.mean()) ** 2 - y, y - y.mean()
    assert result.statistic == pytest.approx(v.sum() / np.sqrt(v @ v - (v @ u) ** 2 / (u @ u)), rel=1e-5)
    assert result.warnings


@pytest.mark.filterwarnings("ignore::calpha.SizeWarning")
@pytest.mark.parametrize(
    ("logpdf", "column", "estimate", "sampler", "message"),
    [
        (lambda t, y: stats.bernoulli.logpmf(y, t[0]), "dummy", [0.4], None, "second-order score"),
        (lambda t, y: y * t[0] - np.logaddexp(0, t[0]), "dummy", [0.3], None, "second-order score"),
        (lambda t, y: y * t[0] - np.logaddexp(0, t[0]), "dummy", [0.0], None, "second-order score"),
        (lambda t, y: stats.norm.logpdf(y, *t), "y", [0, 2], lambda t, rng: rng.normal(*t, 200), "second-order score"),
        (lambda t, y: -abs(y - t[0]), "y", [np.median(DATA.y)], None, "same for every observation"),
        (lambda t, y: -abs(y - t[0]), "y", [DATA.y[0]], None, "not twice differentiable"),
        (lambda t, y: -((y - t[0]) ** 2), "y", [0, 1], None, r"theta\[1\]"),
        (lambda t, y: -((y - t[0] - t[1]) ** 2), "y", [0, 1], None, "collinear"),
        (lambda t, y: -sum((y - t[0]) ** 2), "y", [0], None, "one value for each"),
        (lambda t, y: np.log(y - t[0]), "y", [0], None, "not finite"),
        (lambda t, y: -((y - t[0]) ** 2) / 2, "y", [0], lambda t, rng: rng.normal(1, 1, 200), "does not draw from"),
    ],
)
def test_unusable_likelihoods_are_refused(logpdf, column, estimate, sampler, message):
    with pytest.raises(calpha.CalphaError, match=message):
        calpha.likelihood_test(
            logpdf, DATA[column].to_numpy(), estimate, random=0, sampler=sampler, n_simulations=20, rng=0
        )
