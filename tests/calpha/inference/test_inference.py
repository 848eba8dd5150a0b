"""Resampled p-values, implied standard deviations and power."""

import json

import numpy as np
import pandas as pd
import pytest

import calpha
from sims.designs.regression import Regression
from tests.helpers import assert_rate, draw, mixed_frame

DATA = mixed_frame()


def test_a_resampled_pvalue_counts_the_observed_value_and_follows_the_seed():
    strong = calpha.poisson_test("I(count ** 2) ~ x", DATA, n_resamples=199, rng=0)
    assert (strong.pvalue, strong.tests["second_moment"].n_resamples) == (1 / 200, 199)
    assert strong.tests["second_moment"].asymptotic_pvalue < 1e-30
    runs = [calpha.poisson_test("count ~ x", DATA, n_resamples=199, rng=seed).to_json() for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_a_statistic_of_zero_ties_with_the_resamples():
    result = calpha.regression_test("I(sign / (1 + z ** 2)) ~ z", DATA, n_resamples=99, rng=0)
    assert (result.statistic, result.pvalue) == (0, 1)


def test_the_monte_carlo_test_is_exact_with_ten_rows():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(10), rng.exponential(size=(10, 2))])
    pvalues = [calpha.regression_test(y, X, n_resamples=19, rng=rng).pvalue for y in rng.standard_normal((300, 10))]
    assert_rate(np.array(pvalues) <= 0.25, 0.25)


def test_warnings_about_heavy_tails():
    rng = np.random.default_rng(0)
    X, unit = np.column_stack([np.ones(1000), rng.standard_normal(1000)]), np.arange(1000) // 10
    heavy = rng.standard_t(3, 1000)
    assert "studentize=True" in calpha.regression_test(heavy, X, studentize=False).warnings[0]
    assert not calpha.regression_test(heavy, X).warnings
    assert "permutation" in calpha.regression_test(heavy, X, n_resamples=19).warnings[0]
    assert not calpha.regression_test(heavy, X, bootstrap="permutation", n_resamples=19).warnings
    assert "`location`" in calpha.location_scale_test(heavy, X, entity=unit).warnings[0]
    for y in rng.standard_normal((20, 1000)):
        assert not calpha.regression_test(y, X, studentize=False).warnings
        assert not calpha.location_scale_test(y * np.exp(rng.standard_normal(100))[unit], X, entity=unit).warnings


def test_implied_standard_deviations_are_in_the_users_units():
    rng, n = np.random.default_rng(0), 100_000
    x, z, u, e = rng.standard_normal((4, n))
    unit = np.arange(n) // 10
    data = pd.DataFrame({"x": 100 * x, "z": z, "unit": unit, "y": 5 * (0.2 * u * x + e)})
    found = {
        "x": (calpha.regression_test("y ~ z + x", data), 0.01),
        "mean": (calpha.location_scale_test("y ~ 1", data.assign(y=5 * e + u[unit]), entity="unit"), 1),
        "λ / λ₀": (calpha.poisson_test("y ~ 1", {"y": rng.poisson(20 * (1 + 0.1 * u))}), 0.1),
    }
    for name, (result, sd) in found.items():
        assert (result.components[0].name, result.components[0].sd) == (name, pytest.approx(sd, rel=0.12))
    unit = unit // 2  # 20 periods, at which the uncorrected figure would be a fifth too low
    top = calpha.panel_slope_test("y ~ z + x", data.assign(y=10 * e + u[unit] * x), entity=unit).components[0]
    assert (top.name, top.sd) == ("x", pytest.approx(0.01, rel=0.12))


def test_local_power_follows_corollary_2_and_sample_size_inverts_it():
    pilot = calpha.poisson_test("y ~ 1", {"y": [3, 5] * 100})
    # With λ = 4 the shift is ξ² λ √(n/2), and 80% power needs a shift of 1.645 + 0.842.
    assert calpha.local_power(pilot, 0.2) == pytest.approx(0.48211, abs=1e-5)
    assert calpha.sample_size(pilot, 0.2) == np.ceil(2 * (2.486475 / 0.16) ** 2)
    assert calpha.local_power(pilot, 0, level=0.1) == pytest.approx(0.1)
    with pytest.raises(calpha.CalphaError, match="cannot see"):
        calpha.sample_size(pilot, 0)


def test_local_power_on_a_cone_predicts_simulated_power():
    rng, n = np.random.default_rng(0), 5000
    X = np.column_stack([np.ones(n), rng.standard_normal((n, 2))])
    pilot = calpha.regression_test(3 * rng.standard_normal(n), X, studentize=False)
    simulated = (draw(Regression(N=n, h=0.15), 2000).statistic("calpha").pvalue <= 0.05).mean()
    assert calpha.local_power(pilot, 3 * 0.15, correlation=1) == pytest.approx(simulated, abs=0.05)
    needed = calpha.sample_size(pilot, {"x1": 0.5}, power=0.9)
    assert calpha.local_power(pilot, [0.5, 0], n=needed) == pytest.approx(0.9, abs=0.001)


def test_the_forms_of_a_result():
    data = DATA.rename(columns={"x": "<b>&"}).assign(y=DATA.y.mask(DATA.index < 3))
    result = calpha.regression_test("y ~ `<b>&` + z", data)
    stored = json.loads(result.to_json())
    assert (stored["nobs"], stored["dropped"], stored["tests"]["calpha"]["pvalue"]) == (237, 3, result.pvalue)
    assert result.to_frame().loc["breusch_pagan", "df"] == 3
    assert "&lt;b&gt;&amp;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    for part in ["H0: ", "H1: ", "3 with missing values", "χ̄²(1 to 3)", "7.815", "implied sd", "assumes"]:
        assert part in str(result)
