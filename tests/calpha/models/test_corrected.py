"""corrected=True: each model's cumulants against simulated ones on real regressors, and what a call does with them."""

from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import calpha
import sims
from calpha import CalphaError
from calpha.cli import main
from calpha.inference.corrected import TOO_SKEWED
from tests.datasets import load
from tests.helpers import draw, mixed_frame, statistics

DRAWS = 20_000
FRAME = mixed_frame()
by_firm = {"entity": "firm", "time": "year"}
WITH_A_CONE = {
    "regression": ("regression", "mpg ~ wt + hp", "mtcars", {"studentize": False}),
    "studentized": ("regression", "lsubs ~ lciteprice + lage", "journals", {}),
    "location-scale": ("location-scale", "y ~ lbase + lage", "epil", {"entity": "subject", "correlated": True}),
    "six units": ("location-scale", "weight ~ 1", "chickwts", {"entity": "feed", "correlated": True}),
    "panel": ("panel", "inv ~ value + capital", "grunfeld", by_firm),
    "short panel": ("panel", "lemp ~ lwage", "empl_uk", by_firm),
    "random intercept": ("poisson", "incidence ~ period + offset(log(size))", "cbpp", {"entity": "herd"}),
}
CALLS = {
    "poisson": partial(calpha.poisson_test, "count ~ x + z"),
    "own k": partial(calpha.poisson_test, "count ~ x + z", k=np.sqrt),
    "random intercept": partial(calpha.poisson_test, "count ~ x + (1 | unit)"),
    "regression": partial(calpha.regression_test, "y ~ x + z"),
    "location-scale": partial(calpha.location_scale_test, "y ~ x", entity="unit"),
    "panel": partial(calpha.panel_slope_test, "y ~ x + z", entity="unit", time="year"),
}


def null_draws(model, formula, name, options):
    drawn = draw(sims.FromData(model, formula, load(name), h=0, **options), DRAWS)
    sample = drawn.pieces[0].sample if hasattr(drawn, "pieces") else drawn
    return sample.moments if model == "panel" else sample


def assert_standardised(values, cumulants):
    """The tolerances hold the Monte Carlo error and what the expansions leave out. The limit law must miss them."""

    def agrees(z, skewness):
        return abs(z.mean()) < 0.04, abs(z.var() - 1) < 0.06, abs(stats.skew(z) - skewness) < 0.05 + 0.12 * skewness

    z = (values - cumulants.mean) / np.sqrt(cumulants.variance)
    assert agrees(z, cumulants.skewness.mean()) == (True, True, True)
    assert agrees(values / values.std(), 0)[::2] == (False, False)


@pytest.mark.parametrize("case", WITH_A_CONE)
def test_the_cumulants_of_a_combination_of_scores_are_the_simulated_ones(case):
    sample = null_draws(*WITH_A_CONE[case])
    score = sample.score()
    sd = score.value.std(axis=0)
    weights = np.divide(1, sd, out=np.zeros(len(sd)), where=sd > 1e-9)  # a constant regressor's square has no score
    assert_standardised(score.value @ weights, sample.score_cumulants(np.tile(weights, (DRAWS, 1))))


@pytest.mark.parametrize("test", ["second_moment", "second_factorial_moment"])
@pytest.mark.parametrize(
    ("formula", "name"),
    [("breaks ~ wool * tension", "warpbreaks"), ("Claims ~ Group + Age + offset(log(Holders))", "insurance")],
)
def test_the_cumulants_of_the_dispersion_scores_are_the_simulated_ones(formula, name, test):
    statistic = null_draws("poisson", formula, name, {}).corrected_statistic(test)
    assert_standardised(statistic.value, statistic.distribution.cumulants)


@pytest.mark.parametrize("call", CALLS)
def test_only_the_p_values_and_critical_values_change_and_a_note_says_what_is_assumed(call):
    plain, corrected = CALLS[call](FRAME), CALLS[call](FRAME, corrected=True)
    assert statistics(corrected) == statistics(plain)
    before, after = (next(iter(result.tests.values())) for result in (plain, corrected))
    assert (after.pvalue, after.distribution) == (corrected.pvalue, f"{before.distribution}, corrected")
    assert after.critical_value != before.critical_value
    assert "no substitute for robust=True" in str(corrected.notes)
    for test in corrected.tests.values():
        if test.distribution.endswith("corrected"):
            assert (test.pvalue < 0.05) == (test.statistic > test.critical_value)


@pytest.mark.parametrize("call", CALLS)
@given(seed=st.integers(0, 1000), unit=st.floats(1e-3, 1e3))
def test_a_corrected_p_value_depends_on_neither_the_units_nor_the_order_of_the_rows(call, seed, unit):
    frame = mixed_frame(seed, units=10, periods=8)
    changed = frame.assign(x=frame.x * unit, y=frame.y / unit).sample(frac=1, random_state=seed)
    assert CALLS[call](changed, corrected=True).pvalue == pytest.approx(
        CALLS[call](frame, corrected=True).pvalue, rel=1e-5
    )


@pytest.mark.parametrize("call", ["poisson", "random intercept"])
def test_frequency_weights_are_repeated_rows(call):
    frame = FRAME.assign(times=1 + FRAME.index % 3)
    repeated = CALLS[call](frame.loc[frame.index.repeat(frame.times)], corrected=True)
    assert CALLS[call](frame, weights="times", corrected=True).pvalue == pytest.approx(repeated.pvalue)


def test_a_fit_is_corrected_as_its_formula_is():
    fit = smf.poisson("count ~ x + z", FRAME).fit(disp=False)
    assert calpha.poisson_test(fit, corrected=True).pvalue == pytest.approx(
        CALLS["poisson"](FRAME, corrected=True).pvalue
    )


def test_the_correction_agrees_with_the_bootstrap_where_the_default_does_not():
    data = load("warpbreaks")
    data["breaks"] = np.random.default_rng(0).negative_binomial(100, 100 / 128, len(data))
    test = partial(calpha.poisson_test, "breaks ~ wool * tension", data)
    resampled = test(n_resamples=19_999, rng=0).pvalue
    assert test(corrected=True).pvalue == pytest.approx(resampled, rel=0.1)
    assert test().pvalue > 1.4 * resampled


def test_a_score_that_a_few_rare_events_carry_is_warned_of():
    rare = FRAME.assign(count=1 * (FRAME.index % 60 == 0))
    assert TOO_SKEWED in calpha.poisson_test("count ~ 1", rare, corrected=True).warnings
    assert TOO_SKEWED not in CALLS["poisson"](FRAME, corrected=True).warnings


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("other", [{"robust": True}, {"n_resamples": 99}])
def test_it_is_refused_beside_resampling(call, other):
    with pytest.raises(CalphaError, match="two ways to a p-value"):
        CALLS[call](FRAME, corrected=True, **other)


@pytest.mark.parametrize(
    ("test", "formula", "named"),
    [
        (calpha.poisson_test, "count ~ x | unit", "fixed effects after a bar"),
        (calpha.poisson_test, "count ~ x + (0 + x | unit)", "random slopes in counts"),
        (calpha.poisson_test, "count ~ 0 + x + (1 | unit)", "a model that has none"),
        (calpha.binomial_test, "dummy ~ x + (1 | unit)", "binomial"),
        (calpha.hazard_test, "spell ~ x", "hazard"),
    ],
)
def test_a_model_without_a_correction_is_refused_by_name(test, formula, named):
    with pytest.raises(CalphaError, match=f"corrected p-values are not worked out for .*{named}"):
        test(formula, FRAME, corrected=True)


def test_the_command_takes_it(tmp_path, capsys):
    path = tmp_path / "data.csv"
    FRAME.to_csv(path, index=False)
    assert main(["poisson", str(path), "count ~ x + z", "--corrected"]) == 0
    assert f"{CALLS['poisson'](FRAME, corrected=True).pvalue:.3f}" in capsys.readouterr().out
    assert main(["hazard", str(path), "spell ~ x", "--corrected"]) != 0
    assert "not worked out for" in capsys.readouterr().err
