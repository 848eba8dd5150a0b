"""Counts with several fixed effects, none of which has dummies: against dummies, and large against small."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from calpha import limits, poisson_test
from calpha.numerics.arrays import Groups
from calpha.numerics.effects import Effects
from tests.helpers import assert_same, problem_of


def flows(seed=0, n=600, levels=(40, 15, 6), level=1.0, islands=1, sd=0.0):
    """Each row has a random level of the effects a, b and c. No row joins the levels of different islands."""
    rng = np.random.default_rng(seed)
    island = rng.integers(islands, size=n)
    codes = {name: island * count + rng.integers(count, size=n) for name, count in zip("abc", levels, strict=False)}
    x, z, own = rng.standard_normal((3, n))
    index = level + x / 3 + sd * own + sum(rng.normal(0, 0.4, code.max() + 1)[code] for code in codes.values())
    return pd.DataFrame({"y": rng.poisson(np.exp(index)), "x": x, "z": z, **codes})


def as_if_large(monkeypatch):
    monkeypatch.setattr(limits, "LEVELS", 2)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["a + b", "a + b + c"]), st.sampled_from([1, 3, 9]))
def test_every_statistic_is_that_of_dummies(seed, effects, islands):
    data = flows(seed, n=400 * islands, islands=islands)
    dummies = " + ".join(f"C({name})" for name in effects.split(" + ")[1:])
    absorbed, written = poisson_test(f"y ~ x + z | {effects}", data), poisson_test(f"y ~ x + z + {dummies} | a", data)
    assert_same(absorbed, written)
    assert absorbed.coefficients == pytest.approx({name: written.coefficients[name] for name in "xz"})


def test_the_fit_and_its_leverage_are_those_of_statsmodels():
    data = flows(islands=2, level=2, sd=0.2)
    X = pd.get_dummies(data[["x", *"abc"]], columns=list("abc"), dtype=float)
    X = X.drop(columns=["b_0", "b_15", "c_0", "c_6"])  # on each island, each further effect repeats a level
    fit = sm.GLM(data.y, X, family=sm.families.Poisson()).fit(tol=1e-12)
    leverage = fit.get_hat_matrix_diag()
    dean_lawless = np.sum((data.y - fit.mu) ** 2 - data.y + leverage * fit.mu) / np.sqrt(2 * np.sum(fit.mu**2))
    result = poisson_test("y ~ x | a + b + c", data)
    assert result.coefficients["x"] == pytest.approx(fit.params.iloc[0])
    assert result.tests["dean_lawless"].statistic == pytest.approx(dean_lawless)


@given(st.integers(0, 1000), st.integers(1, 4), st.sampled_from([2, 3]))
def test_the_degrees_of_freedom_are_the_rank_of_the_dummies(seed, islands, ways):
    data = flows(seed, n=60, levels=(8, 6, 3)[:ways], islands=islands).sort_values("a")
    codes = [pd.factorize(data[name])[0] for name in "abc"[:ways]]
    rank = np.linalg.matrix_rank(np.hstack([pd.get_dummies(code, dtype=float) for code in codes]))
    further = np.array([codes[1], *(code + codes[1].max() + 1 for code in codes[2:])])
    groups = Groups(np.bincount(codes[0]))
    small, large = (len(groups.sizes) + Effects(further, groups, is_small).rank for is_small in (True, False))
    assert small == rank
    assert large == rank if ways == 2 else large >= rank


def test_an_effect_that_another_holds_changes_nothing():
    data = flows().assign(region=lambda data: data.a // 5, copy=lambda data: -data.b)
    expected = poisson_test("y ~ x | a + b", data)
    assert_same(poisson_test("y ~ x | a + b + region + copy", data), expected)
    assert_same(poisson_test("y ~ x | a + region", data), poisson_test("y ~ x | a", data))
    result = poisson_test("y ~ x + I(a + b) | a + b", data)
    assert_same(result, expected)
    assert "absorbed by the fixed effects: I(a + b)" in result.notes[0]


@pytest.mark.parametrize("effects", ["a + b", "a + b + c"])
def test_zeros_that_the_effects_alone_separate_are_dropped_with_a_note(effects, monkeypatch):
    """Only zeros lead from the first island's a to the second's b, so lowering those means moves no other row."""
    data = flows(islands=2, level=2)
    bridge = pd.DataFrame({"y": 0, "x": 0.5, "z": 0.0, "a": [0, 1, 2], "b": [20, 21, 22], "c": 0})
    both = pd.concat([data, bridge], ignore_index=True)
    result = poisson_test(f"y ~ x | {effects}", both)
    assert list(both.index[result.data.left_out.notna()][-3:]) == [600, 601, 602]
    assert "fitted mean is zero" in str(result)
    assert_same(result, poisson_test(f"y ~ x | {effects}", data))

    back = bridge.assign(a=[40, 41, 42], b=[0, 1, 2], c=6)  # with these too, neither island can move
    kept = poisson_test(f"y ~ x | {effects}", pd.concat([both, back], ignore_index=True))
    assert kept.nobs == result.nobs + 6
    as_if_large(monkeypatch)
    assert poisson_test(f"y ~ x | {effects}", both).nobs == result.nobs


@pytest.mark.parametrize(("formula", "islands"), [("y ~ x | a + b", 1), ("y ~ 1 | a + b", 4), ("y ~ x | a + b + c", 2)])
def test_estimated_leverage_gives_the_exact_statistic_within_the_error_that_it_states(formula, islands, monkeypatch):
    data = flows(n=3000 * islands, levels=(400, 150, 6), islands=islands, sd=0.1)
    exact = poisson_test(formula, data)
    as_if_large(monkeypatch)
    estimated, error = poisson_test(formula, data), problem_of(poisson_test, formula, data).sample.simulation_error()
    assert estimated.coefficients == pytest.approx(exact.coefficients)
    assert 0 < abs(estimated.statistic - exact.statistic) < max(4 * error, 0.005 * exact.statistic)
    assert error < 0.05
    assert f"standard error of {error:.2g}" in str(estimated.notes)
    assert_same(
        poisson_test(formula, data.assign(a=-data.a, b=-data.b).sample(frac=1, random_state=0)), estimated, 1e-3
    )


def test_an_effect_that_the_units_absorb_changes_nothing_however_many_levels_it_has(monkeypatch):
    data = flows().eval("region = a // 4")
    alone = poisson_test("y ~ x | a", data)
    as_if_large(monkeypatch)
    nested = poisson_test("y ~ x | a + region", data)
    assert nested.statistic == pytest.approx(alone.statistic)
    assert nested.notes == alone.notes


def test_more_levels_than_a_factor_may_have():
    data = flows(n=40_000, levels=(3000, 2500))
    problem = problem_of(poisson_test, "y ~ x | a + b", data)
    assert problem.coefficients["x"] == pytest.approx(1 / 3, abs=0.01)
    z = problem.sample.resample(np.random.default_rng(0), 40).statistic("second_moment").value
    assert (z.mean(), z.std()) == (pytest.approx(0, abs=0.5), pytest.approx(1, abs=0.35))
    assert poisson_test("y ~ x | a + b", flows(n=40_000, levels=(3000, 2500), sd=0.2)).pvalue < 1e-6


def test_effects_with_few_rows_and_events_are_warned_of():
    assert "few rows and events each" in str(
        poisson_test("y ~ x | a + b", flows(n=6000, levels=(2400, 800), level=-0.5)).warnings
    )
    assert not poisson_test("y ~ x | a + b", flows(n=6000, levels=(600, 200))).warnings
