"""The mixture likelihood ratio test, and what mixture=True adds to a result."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import calpha
from calpha import CalphaError, binomial_test, cli, poisson_test
from calpha.core.combination import WITH_MIXTURE
from calpha.models.counts.kernel.mixture import estimate_law, mixture_statistic, units_of
from calpha.numerics import mixing
from calpha.numerics.arrays import Groups
from tests.datasets import load

HERDS = "cbind(incidence, size - incidence) ~ C(period)"
FEW = {"mixture": True, "n_resamples": 19, "rng": 0}


def rare_group(n=200):
    """The first six rows have a twentieth of their mean."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(n)
    y = rng.poisson(np.exp(2.5 + 0.2 * x) * np.where(np.arange(n) < 6, 0.05, 1))
    return pd.DataFrame({"y": y, "x": x, "g": np.arange(n) // 4}, index=[f"r{i}" for i in range(n)])


# cvxpy 1.9.4 with Clarabel, maximising over the weights of 2,000 points, on the means of statsmodels' GLM.
@pytest.mark.parametrize(
    ("test", "formula", "data", "expected"),
    [
        (poisson_test, "breaks ~ wool + tension", "warpbreaks", 91.2441),
        (poisson_test, "Days ~ Eth + Sex + Age + Lrn", "quine", 1204.8017),
        (poisson_test, "Claims ~ C(District) + Group + Age", "insurance", 14.8952),
        (binomial_test, HERDS, "cbpp", 24.6736),
        (binomial_test, HERDS + " + (1 | herd)", "cbpp", 17.2218),
    ],
)
def test_against_a_convex_solver_on_real_data(test, formula, data, expected):
    result = test(formula, load(data), mixture=True, n_resamples=1)
    assert result.tests["mixture_lr"].statistic == pytest.approx(expected, abs=2 * mixing.TOLERANCE)


def test_against_a_general_optimiser():
    y, mean = np.array([0, 0, 1, 2, 2, 3, 3, 4, 5, 12.0]), np.linspace(2, 4, 10)
    L = stats.poisson.pmf(y, np.linspace(0, 3.2, 65)[:, None] * mean)
    found = optimize.minimize(
        lambda w: (len(y) * w.sum() - np.log(w @ L).sum(), len(y) - L @ (1 / (w @ L))),
        np.full(len(L), 1 / len(L)),
        jac=True,
        bounds=[(1e-12, 1)] * len(L),
        method="L-BFGS-B",
        tol=1e-12,
    )
    expected = 2 * (np.log(found.x / found.x.sum() @ L).sum() - stats.poisson.logpmf(y, mean).sum())
    assert mixture_statistic(y[None], mean[None]).value[0] == pytest.approx(expected, abs=0.005)


@given(
    seed=st.integers(0, 999),
    level=st.floats(-3, 6),
    spread=st.sampled_from([0, 0.1, 1.5]),
    trials=st.sampled_from([None, 2, 50]),
    size=st.sampled_from([1, 3]),
)
def test_no_point_of_the_line_breaks_the_optimality_condition(seed, level, spread, trials, size):
    rng, groups = np.random.default_rng(seed), Groups(np.full(25, size))
    index = level + rng.standard_normal(25 * size)
    true = index + groups.spread(spread * rng.standard_normal(25))

    def law_at(index):
        return stats.poisson(np.exp(index)) if trials is None else stats.binom(trials, special.expit(index))

    def log_likelihoods(shifts):
        return groups.sum(law_at(index + shifts[:, None]).logpmf(y))

    y = law_at(true).rvs(random_state=rng).astype(float)
    law = estimate_law(units_of(y, law_at(index).mean(), trials and np.full(len(y), trials), groups))
    log_f = special.logsumexp(log_likelihoods(law.points), b=law.weights[:, None], axis=0)
    everywhere = np.r_[-25, np.linspace(-8, 8, 500), np.linspace(-0.3, 0.3, 100)]
    assert (np.exp(log_likelihoods(everywhere) - log_f) - 1).sum(axis=1).max() <= 1.5 * mixing.TOLERANCE
    assert law.weights.sum() == pytest.approx(1)
    assert law.gain == pytest.approx((log_f - log_likelihoods(np.zeros(1))).sum(), abs=1e-5)


def test_a_search_that_does_not_end_is_a_failure_and_no_number(monkeypatch):
    monkeypatch.setattr(mixing, "MOST_ROUNDS", 2)
    y = np.array([[0, 1, 30, 2, 60.0], [1, 1, 1, 1, np.nan]])
    assert np.isnan(mixture_statistic(y, np.full((2, 5), 10.0)).value).all()
    with pytest.raises(CalphaError, match="mixing law cannot be estimated"):
        poisson_test("y ~ 1", {"y": y[0]}, **FEW)


def test_the_units_and_the_picture_show_a_rare_group():
    result = poisson_test("y ~ x", rare_group(), **FEW)
    units = result.units
    is_found = (units.rare_chance > 0.5) & (units.factor < 0.2)
    assert is_found[:6].all()
    assert is_found[6:].mean() < 0.01  # an ordinary count can be as low by chance
    assert "Estimated mixing law" in result.plot().axes[2].get_title("left")
    assert json.loads(result.to_json())["tests"]["mixture_lr"]["asymptotic_pvalue"] is None


@pytest.mark.parametrize("options", [{}, {"n_resamples": 19}, {"robust": True, "n_resamples": 19}, {"k": 0.5}])
def test_the_other_tests_stay_as_they_are(options, monkeypatch):
    monkeypatch.setattr(calpha.inference.conclusion, "USUAL_RESAMPLES", 19)
    plain = poisson_test("y ~ x", rare_group(), rng=3, **options)
    more = poisson_test("y ~ x", rare_group(), rng=3, mixture=True, **options)
    assert list(more.tests) == [*plain.tests, "mixture_lr", "combined"]
    assert {name: more.tests[name] for name in plain.tests} == plain.tests
    assert (more.tests["combined"].n_resamples, more.seed) == (19, 3)
    assert more.to_dict()["verdict"] == plain.to_dict()["verdict"]


def test_a_rejection_that_the_headline_misses_is_pointed_out():
    y = np.r_[0, np.tile([15, 18, 20, 22, 25], 12)]
    result = poisson_test("y ~ 1", {"y": y}, mixture=True, n_resamples=49, rng=0)
    assert result.pvalue > 0.05
    assert "But the combined test rejects" in str(result)


def test_frequency_weights_are_the_rows_written_out():
    table = pd.DataFrame({"y": [0, 1, 2, 9], "w": [20, 10, 5, 2]}, index=list("abcd"))
    weighted = poisson_test("y ~ 1", table, weights="w", **FEW)
    in_full = poisson_test("y ~ 1", table.loc[table.index.repeat(table.w)], **FEW)
    assert weighted.tests == in_full.tests
    assert weighted.units.factor.to_dict() == in_full.units.factor.groupby(level=0).first().to_dict()


def test_combined_is_the_smaller_p_value_among_the_same_draws():
    evidence = np.array([[3, 1, 2, 2, np.nan], [0, 9, 0, 5, 1]])
    np.testing.assert_allclose(np.exp(-WITH_MIXTURE.among(evidence) / 2), [1 / 4, 1 / 4, 3 / 4, 2 / 4, np.nan])
    np.testing.assert_allclose(np.exp(-WITH_MIXTURE.against(np.array([[4, 0], [0, 5]]), evidence) / 2), [1 / 5, 3 / 5])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | g", {}, "fixed effects would take up"),
        ("y ~ x", {"random": "x"}, "intercept alone"),
        ("y ~ x + (1 | g)", {"robust": True}, "overdispersed rows"),
        ("y ~ x", {"n_resamples": 0}, "no asymptotic p-value"),
        ("y ~ x", {"mixture": "yes"}, "value of mixture"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(CalphaError, match=message):
        poisson_test(formula, rare_group(), **{"mixture": True, **options})


def test_single_trials_are_refused():
    with pytest.raises(CalphaError, match="single trials"):
        binomial_test("y ~ week", load("bacteria"), mixture=True)


def test_the_call_advised_in_place_of_a_verdict_can_run():
    result = poisson_test("y ~ lbase + trt + (1 | subject)", load("epil"), **FEW | {"n_resamples": 39})
    call = result.to_dict()["verdict"].partition("Run:")[2]
    assert "robust=True" in call
    assert "mixture" not in call


def test_the_flag(tmp_path, capsys):
    load("cbpp").to_csv(tmp_path / "herds.csv")
    assert cli.main(["binomial", str(tmp_path / "herds.csv"), HERDS, "--mixture", "--resamples", "19"]) == 0
    assert "24.67" in capsys.readouterr().out
