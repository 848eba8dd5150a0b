"""Counts with fixed effects: the fit against R, the score against the multinomial law, and the bar's other uses."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import calpha
import sims
from calpha import poisson_test
from calpha.cli import main
from calpha.models.counts.kernel.absorbed import multinomial_terms
from calpha.numerics.arrays import Groups
from tests.datasets import load
from tests.helpers import assert_same, mixed_frame, problem_of


def counts(seed=0, firms=40, years=5, level=1.0, sd=0.0):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    x, z = rng.standard_normal((2, len(firm)))
    mean = np.exp(level + x / 2 + rng.standard_normal(firms)[firm] + year / 10)
    if sd:
        mean *= rng.gamma(sd**-2, sd**2, len(firm))
    return pd.DataFrame({"y": rng.poisson(mean), "x": x, "z": z, "firm": firm, "year": year})


def test_the_fits_agree_with_r():
    # MASS 7.3-58: glm(y ~ period + V4 + factor(subject), poisson, epil, epsilon = 1e-14)
    result = poisson_test("y ~ period + V4 + lbase | subject", load("epil"))
    assert result.coefficients == pytest.approx({"period": -0.03164667877, "V4": -0.09614243346})
    assert (result.dropped_by_reason, result.ngroups) == ({"in groups whose counts are all zero": 4}, 58)
    assert "absorbed by the fixed effects: lbase" in result.notes[0]
    # glm(Claims ~ as.numeric(Age) + District + Group + offset(log(Holders)), poisson, Insurance, epsilon = 1e-14)
    claims = load("insurance").assign(age=lambda data: pd.factorize(data.Age)[0])
    result = poisson_test("Claims ~ age + offset(log(Holders)) | District + Group", claims)
    assert result.coefficients == pytest.approx({"age": -0.1773228095})


@given(st.integers(1, 6), st.lists(st.floats(0.1, 1), min_size=6, max_size=6))
def test_a_groups_term_has_the_mean_and_variance_of_the_multinomial_law(total, numbers):
    p, a = np.array(numbers[:3]) / sum(numbers[:3]), np.array(numbers[3:])
    y = np.array([row for row in product(range(total + 1), repeat=3) if sum(row) == total], dtype=float)
    chances = stats.multinomial.pmf(y, total, p)
    terms = multinomial_terms(y, np.tile(total * p, (len(y), 1)), a, Groups(np.array([3])))
    variance = terms.of_pairs[0, 0] + terms.of_events[0, 0]
    assert [chances @ terms.scores[:, 0], chances @ terms.scores[:, 0] ** 2] == pytest.approx([0, variance], abs=1e-9)


def test_the_statistic_is_that_of_full_matrices():
    data = counts().groupby("firm").filter(lambda firm: firm.y.any()).iloc[2:]
    result = poisson_test("y ~ x + z | firm", data)
    X, y = data[["x", "z"]].to_numpy(), data.y.to_numpy()
    same = np.equal.outer(*[data.firm.to_numpy()] * 2)
    rate = np.exp(X @ list(result.coefficients.values()))
    p, n = rate / (same @ rate), same @ y
    V = np.diag(n * p) - same * np.outer(n * p, p)
    residual_V = V - V @ X @ np.linalg.solve(X.T @ V @ X, X.T @ V)
    leverage = np.diag(V - residual_V) / (n * p)
    linear = residual_V @ p / (n * p)
    value = np.sum((y - n * p) ** 2 - y + n * p**2 + leverage * (n * p - p - linear))
    of_pairs = np.sum(2 * (n - 1) / n * (V**2).sum(axis=1)) * np.sum(residual_V**2) / np.sum(V**2)
    assert result.statistic == pytest.approx(value / np.sqrt(of_pairs + 4 * p @ residual_V @ p))


@pytest.mark.parametrize(("firms", "years", "level"), [(400, 2, 1), (10, 10, 2), (150, 3, -2)])
def test_every_headline_has_mean_zero_and_variance_one(firms, years, level):
    problem = problem_of(poisson_test, "y ~ x + z | firm + year", counts(0, firms, years, level), k=0.75)
    resamples = problem.sample.resample(np.random.default_rng(0), 1000)
    for test in ("calpha", "second_moment", "second_factorial_moment"):
        z = resamples.statistic(test).value
        assert (z.mean(), z.std()) == (pytest.approx(0, abs=0.12), pytest.approx(1, abs=0.1))


def test_dummies_give_the_same_fit_and_point_to_the_bar():
    data = counts(sd=0.2, firms=60)
    absorbed, dummies = poisson_test("y ~ x | firm + year", data), poisson_test("y ~ C(firm) + x + C(year)", data)
    assert absorbed.coefficients["x"] == pytest.approx(dummies.coefficients["x"])
    assert absorbed.tests["dean_lawless"].statistic == pytest.approx(dummies.tests["dean_lawless"].statistic)
    assert dummies.warnings[0].endswith("y ~ x + C(year) | firm")
    assert dummies.to_dict()["verdict"].endswith('calpha.poisson_test("y ~ x + C(year) | firm", data)')
    with pytest.warns(UserWarning, match="resampling will be slow"):
        poisson_test("y ~ x + C(firm)", counts(firms=110, years=2), n_resamples=1)
    with pytest.raises(calpha.CalphaError, match="after a bar"):
        poisson_test("y ~ x + C(firm)", counts(firms=3000))


def test_the_standard_deviation_allows_for_what_the_effects_take_up():
    estimates = [poisson_test("y ~ x | firm", counts(seed, 3000, 2, sd=0.7)).components[0].sd for seed in range(20)]
    assert np.mean(estimates) == pytest.approx(0.7, abs=3 * stats.sem(estimates))


@given(st.integers(0, 1000))
def test_the_order_of_rows_and_effects_and_the_way_of_writing_do_not_matter(seed):
    data = counts(seed, level=-0.5).assign(copies=2)
    expected = poisson_test("y ~ x | firm + year", data)
    other = data.assign(firm="f" + (-data.firm).astype(str), x=1e4 - data.x).sample(frac=1, random_state=seed)
    assert_same(poisson_test("y ~ x | factor(year) + `firm`", other), expected)
    assert_same(poisson_test("y ~ x + C(year) | firm", data), expected)
    assert_same(
        poisson_test("y ~ x | firm", data, weights="copies"), poisson_test("y ~ x | firm", pd.concat([data] * 2))
    )


def test_rows_that_say_nothing_are_left_out():
    data = counts(level=2).assign(closed=lambda data: 1.0 * (data.index % 13 == 5))
    data = data.assign(y=data.y.mask(data.closed == 1, 0), closed=data.closed + data.firm)
    data.loc[0, "firm"], data.loc[1, "firm"] = 99, None
    result = poisson_test("y ~ x + closed | firm", data.assign(closed=data.closed.mask(data.index < 5, 0)))
    assert list(result.dropped_by_reason.values()) == [1, 1, 15]
    assert_same(result, poisson_test("y ~ x | firm", data[result.data.left_out.isna()]))


def test_few_events_are_warned_of():
    assert "too few events" in poisson_test("y ~ 1 | firm", counts(level=-3)).warnings[0]


def test_slopes_by_the_same_groups_are_those_of_the_robust_test():
    data, options = counts(level=2), {"robust": True, "n_resamples": 19, "rng": 0}
    assert_same(*(poisson_test(f"y ~ x + (0 + x | firm){bar}", data, **options) for bar in ("", " | firm")))
    assert "robust=True" in poisson_test("y ~ x | firm", data, entity="firm", random="x").warnings[0]


@pytest.mark.parametrize(
    ("test", "formula", "options", "reason"),
    [
        ("poisson_test", "y ~ x | firm", {"entity": "firm"}, "already fit Intercept"),
        ("poisson_test", "y ~ x + (1 | year) | firm", {}, "incidental parameters"),
        ("poisson_test", "y ~ x | firm", {"random": "x"}, "incidental parameters"),
        ("poisson_test", "y ~ log(1 + lag(y)) | firm", {}, "incidental parameters"),
        ("poisson_test", "y ~ x | firm^year", {}, "make its column"),
        ("poisson_test", "y ~ x | firm | z", {}, "name columns of fixed effects"),
        ("poisson_test", "y ~ x |", {}, "name columns of fixed effects"),
        ("poisson_test", "y ~ x | frim", {}, "did you mean 'firm'"),
        ("binomial_test", "y > 2 ~ x | firm", {}, "incidental parameters"),
        ("regression_test", "y ~ x | firm", {}, "panel_slope_test"),
        ("location_scale_test", "y ~ x | firm", {}, "panel_slope_test"),
        ("panel_slope_test", "y ~ x | firm + year + z", {}, "z is neither"),
    ],
)
def test_refusals(test, formula, options, reason):
    with pytest.raises(calpha.CalphaError, match=reason):
        getattr(calpha, test)(formula, counts().set_index(["firm", "year"]), **options)


def test_in_a_panel_the_bar_names_the_units_and_the_periods():
    data, panel = mixed_frame(), calpha.panel_slope_test
    one_way = panel("y ~ x", data, entity="unit", time="year")
    two_way = panel("y ~ x", data, entity="unit", time="year", time_effects=True)
    assert_same(panel("y ~ x | unit", data, time="year"), one_way)
    assert_same(panel("y ~ x | unit", data.set_index(["unit", "year"])), one_way)
    assert_same(panel("y ~ x | unit + year", data), two_way)
    assert_same(panel("y ~ x | year + unit", data, entity="unit"), two_way)
    assert_same(panel("y ~ x + z + (x | unit) | year", data), panel("y ~ x + z | unit + year", data, random="x"))
    assert "looks like time" in panel("y ~ x | year + unit", data).warnings[0]


def test_the_command_the_units_the_picture_and_a_study(tmp_path, capsys):
    data, formula = counts(level=2, sd=0.3), "y ~ x | firm + year"
    result = poisson_test(formula, data, robust=True, n_resamples=99, rng=1)
    assert "The counts vary more" in str(result)
    assert (list(result.units.index), len(result.plot().axes)) == (list(range(40)), 2)
    data.to_csv(path := tmp_path / "counts.csv")
    assert main(["poisson", str(path), formula, "--robust", "--resamples", "99", "--seed", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tests"]["second_moment"]["critical_value"] == pytest.approx(
        result.tests["second_moment"].critical_value
    )
    design = sims.FromData("poisson", formula, path)
    table = sims.run(
        design=design,
        grid={"h": [0, 0.3]},
        critical="bootstrap",
        tests="calpha",
        replications=1000,
        n_jobs=1,
        cache=None,
    ).table
    assert table.rate.tolist() == pytest.approx([0.05, 1], abs=0.035)
