"""Scores of higher order: against the residuals' skewness and the Poisson test, under rescaling, and their refusals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import calpha
import sims
from calpha import restriction_test
from tests.datasets import load
from tests.helpers import assert_rate

N = 200
QUICK = {"n_simulations": 40, "rng": 0}


def skewness_z(e):
    return stats.skew(e) * np.sqrt(len(e) / 6)


def log_skew_normal(e, scale, shape):
    z = e / scale
    return np.log(2 / scale) - z**2 / 2 - np.log(2 * np.pi) / 2 + special.log_ndtr(shape * z)


def skew_normal(y, logpdf=None, **options):
    options = {"order": "auto", "sampler": lambda t, rng: rng.normal(t["location"], t["scale"], len(y))} | options
    logpdf = logpdf or (lambda t, y: log_skew_normal(y - t["location"], t["scale"], t["shape"]))
    estimate = {"location": y.mean(), "scale": y.std(), "shape": 0}
    return restriction_test(logpdf, y, estimate, tested="shape", **QUICK | options)


def skewed(seed=0, shape=2):
    return stats.skewnorm.rvs(shape, size=N, random_state=seed)


def frontier(y, X, **options):
    """In Aigner, Lovell and Schmidt's terms: the scales of the inefficiency and of the noise, and then β."""

    def logpdf(t, data):
        y, X = data
        return log_skew_normal(y - X @ t[2:], np.hypot(t[0], t[1]), -t[0] / t[1])

    beta = np.linalg.lstsq(X, y)[0]
    estimate = [0, np.std(y - X @ beta), *beta]
    options |= {"sampler": lambda t, rng: (rng.normal(X @ t[2:], t[1]), X)}
    return restriction_test(logpdf, (y, X), estimate, tested=0, order="auto", **QUICK | options), y - X @ beta


def two_points(y, X, share=0.5, **options):
    """A Poisson mean with the factor 1 + ξU, where U has the mean 0 and takes two values."""

    def logpdf(t, y):
        mean = np.exp(X @ t[1:])
        high, low = (stats.poisson.pmf(y, mean * (1 + t[0] * U)) for U in (1 - share, -share))
        return np.log(share * high + (1 - share) * low)

    estimate = [0, *calpha.poisson_test(y, X).coefficients.values()]
    options = {"order": "auto", "sampler": lambda t, rng: rng.poisson(np.exp(X @ t[1:]))} | options
    return restriction_test(logpdf, y, estimate, tested=0, **QUICK | options)


def breaks():
    data = load("warpbreaks")
    return data.breaks.to_numpy(), np.column_stack([np.ones(54), pd.get_dummies(data.tension, drop_first=True)])


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from([-3, 0, 2]))
def test_the_skew_normal_has_order_three_and_gives_the_skewness_z(seed, shape):
    result = skew_normal(y := skewed(seed, shape))
    assert result.statistic == pytest.approx(skewness_z(y), abs=1e-5)
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(abs(skewness_z(y))), rel=1e-3)
    assert result.notes[0] == (
        "order 3 was used, since the first derivative repeats the score of location, and the second derivative repeats "
        "the score of scale; an odd order gives a two-sided test"
    )


def test_the_frontier_has_order_three_and_gives_minus_its_residuals_skewness_z():
    states = load("produc")
    X = np.column_stack([np.ones(len(states)), np.log(states[["pcap", "pc", "emp"]]), states.year])
    result, residuals = frontier(np.log(states.gsp.to_numpy()), X)
    assert result.statistic == pytest.approx(-skewness_z(residuals), abs=1e-4)
    assert "order 3" in result.title


def test_without_a_constant_the_frontier_is_regular():
    x = np.random.default_rng(1).uniform(1, 3, (N, 1))
    result, _ = frontier(x[:, 0] - skewed(), x)
    assert (result.notes[0][:16], result.tests["calpha"].df) == ("order 1 was used", 1)


def test_selection_on_a_constant_has_order_three():
    """Lee and Chesher's own case. The sampler draws two things, so the information is simulated."""
    rng = np.random.default_rng(0)
    u, own = rng.standard_normal((2, 600))
    is_seen = u > -0.5
    wage = np.where(is_seen, 0.9 * u + 0.44 * own, 0)

    def logpdf(t, data):
        (rho, threshold, mean, sd), (is_seen, wage) = t, data
        z = (wage - mean) / sd
        of_seen = -(z**2) / 2 - np.log(sd) + special.log_ndtr((rho * z - threshold) / np.sqrt(1 - rho**2))
        return np.where(is_seen, of_seen, special.log_ndtr(threshold))

    def sampler(t, rng):
        return rng.standard_normal(600) > t[1], rng.normal(t[2], t[3], 600)

    estimate = [0, -special.ndtri(is_seen.mean()), wage[is_seen].mean(), wage[is_seen].std()]
    result = restriction_test(logpdf, (is_seen, wage), estimate, tested=0, order="auto", sampler=sampler, rng=0)
    assert "order 3" in result.title
    assert result.statistic == pytest.approx(skewness_z(wage[is_seen]), abs=4 * result.simulation_error)


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_a_mixture_of_two_poisson_means_has_order_two_and_gives_the_poisson_test(share):
    y, X = breaks()
    result, expected = two_points(y, X, share), calpha.poisson_test(y, X)
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-5)
    assert result.tests["calpha"].distribution == "N(0,1), one-sided"
    assert result.notes[0].startswith("order 2 was used, since the first derivative is zero;")
    assert two_points(y, X, share, order=2).statistic == result.statistic
    with pytest.raises(calpha.DegenerateScoreError, match=r'singular.*order="auto"'):
        two_points(y, X, share, order=1)


def test_order_two_can_need_the_curve_too():
    """The mixture's mean also moves with ξ, which the intercept can undo."""
    y = breaks()[0]

    def logpdf(t, y):
        return np.log(np.mean([stats.poisson.pmf(y, t[1] * np.exp(t[0] * U)) for U in (0, 2)], axis=0))

    result = restriction_test(
        logpdf, y, [0, y.mean()], tested=0, order="auto", sampler=lambda t, rng: rng.poisson(t[1], 54), **QUICK
    )
    assert result.statistic == pytest.approx(calpha.poisson_test(y, np.ones((54, 1))).statistic, rel=1e-5)
    assert "order 2 was used, since the first derivative repeats the score of theta[1]" in result.notes[0]


def test_a_mixture_of_exponential_rates_gives_the_hazard_test():
    y = load("veteran").time.to_numpy() + 0.5

    def logpdf(t, y):
        return np.log(np.mean([rate * np.exp(-rate * y) for rate in (t[1] + t[0], t[1] - t[0])], axis=0))

    result = restriction_test(
        logpdf, y, [0, 1 / y.mean()], tested=0, order=2, sampler=lambda t, rng: rng.exponential(1 / t[1], 137), **QUICK
    )
    assert result.statistic == pytest.approx(calpha.hazard_test("y ~ 1", {"y": y}, baseline="exponential").statistic)


def test_the_information_of_shares_is_exact_too():
    """In a law with the density a·yᵃ⁻¹, −log y is exponential with the rate a."""
    y = np.random.default_rng(0).beta(2, 1.3, N)

    def logpdf(t, y):
        return np.log(np.mean([a * y ** (a - 1) for a in (t[1] + t[0], t[1] - t[0])], axis=0))

    estimate = [0, -1 / np.log(y).mean()]
    result = restriction_test(
        logpdf, y, estimate, tested=0, order=2, sampler=lambda t, rng: rng.power(t[1], N), **QUICK
    )
    expected = calpha.hazard_test("y ~ 1", {"y": -np.log(y)}, baseline="exponential")
    assert (result.statistic, result.simulation_error) == (pytest.approx(expected.statistic), None)


def test_a_regular_model_has_order_one_and_the_default_s_numbers():
    y, X = breaks()
    arguments = (lambda b, y: stats.poisson.logpmf(y, np.exp(X @ b)), y, [np.log(y.mean()), 0, 0])
    options = {"tested": [1, 2], "sampler": lambda b, rng: rng.poisson(np.exp(X @ b)), **QUICK}
    auto = restriction_test(*arguments, order="auto", **options)
    assert (auto.tests, auto.notes[0][:16]) == (restriction_test(*arguments, **options).tests, "order 1 was used")
    with pytest.raises(calpha.CalphaError, match="does not vanish"):
        restriction_test(*arguments, order=3, **options)


def test_rows_that_are_collinear_by_chance_leave_the_ordinary_test():
    def logpdf(t, y):
        return np.log([t[0], t[1], 1 - t[0] - t[1]])[y]

    def sampler(t, rng):
        return rng.choice(3, 30, p=[t[0], t[1], 1 - t[0] - t[1]])

    assert restriction_test(logpdf, np.full(30, 2), [0.3, 0.3], tested=0, sampler=sampler, **QUICK).statistic > 5


@settings(max_examples=25)
@given(*[st.sampled_from([1e-6, 1e-2, 1.0, 1e3, 1e8])] * 3, st.sampled_from([0, -50, 1e4]))
def test_the_units_of_the_data_and_of_the_parameters_do_not_matter(of_data, of_nuisance, of_shape, origin):
    y = of_data * (origin + skewed())

    def logpdf(t, y):
        return log_skew_normal(y - of_nuisance * t[0], np.exp(t[1] / of_nuisance), of_shape * (t[2] - 1 / of_shape))

    def sampler(t, rng):
        return rng.normal(y.mean(), y.std(), N)

    estimate = [y.mean() / of_nuisance, of_nuisance * np.log(y.std()), 1 / of_shape]
    result = restriction_test(logpdf, y, estimate, tested=2, order="auto", sampler=sampler, **QUICK)
    assert result.statistic == pytest.approx(skewness_z(skewed()), abs=1e-4)


def test_any_root_n_consistent_estimate_will_do():
    """At any location and scale, the residual score is the third Hermite polynomial."""
    y = skewed()
    estimate = {"location": np.median(y), "scale": stats.iqr(y) / 1.349, "shape": 0}
    result = restriction_test(
        lambda t, data: stats.skewnorm.logpdf(data.y, t["shape"], t["location"], t["scale"]),
        pd.DataFrame({"y": y, "name": "a"}),
        estimate,
        tested="shape",
        order=3,
        sampler=lambda t, rng: pd.DataFrame({"y": rng.normal(t["location"], t["scale"], N), "name": "a"}),
        **QUICK,
    )
    z = (y - estimate["location"]) / estimate["scale"]
    assert result.statistic == pytest.approx(np.sum(z**3 - 3 * z) / np.sqrt(6 * N), abs=1e-5)


def test_without_its_constants_the_information_is_simulated_and_without_a_sampler_an_outer_product():
    y = skewed()
    result = skew_normal(
        y, lambda t, y: 1 + log_skew_normal(y - t["location"], t["scale"], t["shape"]), n_simulations=400
    )
    assert result.statistic == pytest.approx(skewness_z(y), abs=4 * result.simulation_error)
    assert (0 < result.simulation_error < 0.1, skew_normal(y).simulation_error) == (True, None)
    with pytest.warns(calpha.SizeWarning):
        result = skew_normal(y, sampler=None)
    z = stats.zscore(y)
    left = np.linalg.lstsq(np.column_stack([z, z**2 - 1]), z**3)[1][0]
    assert result.statistic == pytest.approx(np.sum(z**3) / np.sqrt(left), rel=1e-5)


def test_a_monte_carlo_test_of_an_odd_order_is_two_sided():
    results = [skew_normal(sign * skewed(), n_resamples=199) for sign in (1, -1)]
    assert results[0].statistic == pytest.approx(-results[1].statistic)
    assert (
        results[0].pvalue == results[1].pvalue == pytest.approx(results[0].tests["calpha"].asymptotic_pvalue, abs=0.04)
    )
    assert "without its sign" in results[1].plot().axes[0].get_xlabel()


def shaped(by):
    return lambda t, y: log_skew_normal(y - t["location"], t["scale"], by(t["shape"]))


@pytest.mark.parametrize(
    ("logpdf", "options", "reason"),
    [
        (None, {"order": 1}, r'singular.*order="auto"'),
        (None, {"order": 2}, "is of order 3, and not 2"),
        (None, {"order": 4}, "order"),
        (shaped(np.square), {}, "up to order 3"),
        (shaped(abs), {}, "too large to tell whether it is zero"),
        (lambda t, y: shaped(float)(t, y).round(7), {}, "too large to tell whether it is zero"),
        (lambda t, y: shaped(float)(t, y).astype(np.float32), {}, "too large to tell whether it is zero"),
        (lambda t, y: shaped(float)(t, y) + 1e9, {}, "too large to tell"),
        (shaped(np.sqrt), {}, "on the boundary"),
    ],
)
def test_refusals(logpdf, options, reason):
    with pytest.raises(calpha.CalphaError, match=reason):
        skew_normal(skewed(), logpdf, **options)


def test_a_kink_and_several_tested_parameters_are_refused():
    y = np.random.default_rng(0).laplace(size=N)

    def mixture(t, y):
        return np.log(np.exp(-abs(y - t[1] - t[0])) + np.exp(-abs(y - t[1] + t[0]))) - np.log(4)

    options = {"order": "auto", "sampler": lambda t, rng: rng.laplace(size=N), "rng": 0}
    with pytest.raises(calpha.CalphaError, match=r"kink|too large to tell"):
        restriction_test(mixture, y, [0, 0], tested=0, **options)
    with pytest.raises(calpha.CalphaError, match="one tested parameter"):
        restriction_test(mixture, y, [0, 0], tested=[0, 1], **options)


@pytest.mark.parametrize("dgp", ["skew_normal", "frontier"])
def test_the_studies_closed_form_is_the_public_test_and_has_its_level(dgp):
    grid = {"h": [0, 1.5], "N": [300]}
    study = sims.run(
        "study=third_order", f"dgp={dgp}", grid=grid, tests="calpha", replications=4000, n_jobs=1, cache=None
    )
    draws = study.draws()
    assert_rate(draws.query("h == 0").pvalue <= 0.05, 0.05)
    data = study.data(2, h=1.5)
    y, X = data.y.to_numpy(), np.column_stack([np.ones(300), data.drop(columns="y")])
    public = skew_normal(y) if dgp == "skew_normal" else frontier(y, X)[0]
    assert public.statistic == pytest.approx(draws.query("h == 1.5").statistic.iloc[2], abs=1e-4)
