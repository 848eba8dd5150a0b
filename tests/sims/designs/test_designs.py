"""Each design draws what it says."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import calpha
from sims.designs.count_table import CountTable
from sims.designs.effects import Effects
from sims.designs.hazard import Hazard
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from tests.helpers import draw


def test_the_count_table_draws_the_mixture():
    means, chances = np.array([[0.02, 3, 60, 4000], [0, 1, 50, 3600]]), np.array([2, 1]) / 3
    y = CountTable(means, chances).draw(np.random.default_rng(0), 1_000_000).astype(int)
    for column, pair in zip(y.T, means.T, strict=True):
        expected = len(y) * chances @ stats.poisson.pmf(np.arange(5000), pair[:, None])
        counts, rare = np.bincount(column, minlength=5000), expected < 20
        cells = [np.r_[values[~rare], values[rare].sum()] for values in (counts, expected)]
        assert stats.chisquare(*cells).pvalue > 0.001
    assert abs(np.corrcoef(y.T) - np.eye(4)).max() < 0.005


@pytest.mark.parametrize(
    "options", [{}, {"h": 0.5}, {"h": 0.5, "k": 3, "slopes": "independent", "mixing": "two_point"}], ids=str
)
def test_sufficient_statistics_agree_in_distribution_with_the_full_panel(options):
    direct, full = (draw(Panel(N=15, T=7, full=full, **options), 6000, 10 * full) for full in (False, True))
    for test in ("calpha", "information_matrix", "pesaran_yamagata", "swamy"):
        assert stats.ks_2samp(direct.statistic(test).value, full.statistic(test).value).pvalue > 0.001
    for name in ("xx", "xy", "yy"):
        for one, other in zip(
            *(getattr(s, name)[..., 0].reshape(6000, -1).T for s in (direct, full.moments)), strict=True
        ):
            assert stats.ks_2samp(one, other).pvalue > 0.0001


def test_a_simulated_batch_gives_what_users_get_one_data_set_at_a_time():
    unit, period = np.divmod(np.arange(80), 8)
    poisson, regression = draw(Poisson(N=80, h=0.02), 3), draw(Regression(N=80, k=1, h=0.5), 3)
    panel = draw(Panel(N=10, T=8, h=0.5, full=True), 3)
    for i in range(3):
        assert poisson.second_moment().pvalue[i] == pytest.approx(
            calpha.poisson_test(poisson.y[i], poisson.X.x.T).pvalue
        )
        X = np.column_stack([np.ones(80), np.random.default_rng(0).standard_normal(80)])
        assert regression.calpha().pvalue[i] == pytest.approx(
            calpha.regression_test(regression.y[i], X, studentize=False).pvalue
        )
        user = calpha.panel_slope_test(panel.y[i], panel.x[i].T, entity=unit, time=period)
        assert panel.statistic("calpha").pvalue[i] == pytest.approx(user.pvalue)


@pytest.mark.parametrize(
    "design",
    [
        Poisson(N=200, h=0.1, form="exponential", mixing="heavy_tailed", k=2, fixed_design=False),
        Regression(N=200, h=1, mixing="skewed", slopes="independent", errors="t", fixed_design=False),
        LocationScale(h=1.5),
        Panel(h=0.6, fixed_design=True),
        Panel(N=30, h=0.6, fixed_design=True, factors="time_effects"),
        Effects(N=200, h=0.8, family="binomial"),
        Effects(N=200, h=0.5, k=2, random="slopes"),
        Effects(N=200, h=0.4, T=5),
        Hazard(N=500, h=1.5),
        Hazard(N=500, h=1, baseline="exponential", censoring=0),
    ],
    ids=lambda design: type(design).__name__,
)
def test_power_rises_to_one(design):
    assert (draw(design, 200).statistic("calpha").pvalue <= 0.05).mean() > 0.95


@pytest.mark.parametrize(
    ("design", "test"),
    [
        (Poisson(N=2000, h=0.1, form="sqrt"), "second_factorial_moment"),
        (Poisson(N=2000, h=0.009), "information_matrix"),
        (Regression(N=4000, h=0.12), "calpha"),
        (LocationScale(N=2000, h=0.2, effects="common", correlated=True, variance_scale=0.3), "calpha"),
        (Panel(N=10_000, T=20, h=0.074), "calpha"),
        (Effects(N=1000, T=3, h=0.08), "calpha"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_local_power_predicts_simulated_power(design, test):
    predicted = design.local_power(draw(replace(design, h=0), 1), test, 0.05)
    assert 0.15 < predicted < 0.85
    assert (draw(design, 1500).statistic(test).pvalue <= 0.05).mean() == pytest.approx(predicted, abs=0.05)


def panel_errors(**settings):
    """Under the null, y is its errors. These have the variance 1."""
    return draw(Panel(N=50, T=20, variance_high=1, **settings), 200).given


def test_a_panels_ma1_errors():
    e = panel_errors(errors="ma1", rho=0.8).y
    moments = [np.mean(e[..., lag:] * e[..., : 20 - lag]) for lag in range(3)]
    assert moments == pytest.approx([1, 0.8 / 1.64, 0], abs=0.015)


@pytest.mark.parametrize("df", [3, 10])
def test_a_panels_t_errors(df):
    assert (
        stats.kstest(panel_errors(errors="t", df=df).y.ravel(), stats.t(df, scale=(1 - 2 / df) ** 0.5).cdf).pvalue
        > 1e-3
    )


def test_a_panels_lagged_outcome_is_stationary_and_its_last_regressor():
    given = panel_errors(lag=0.6)
    y, past = given.y, given.x[..., 2]
    assert (past[..., 1:] == y[..., :-1]).all()
    assert np.sum(y * past) / np.sum(past**2) == pytest.approx(0.6, abs=0.01)
    assert past[..., 0].var() == pytest.approx(1 / (1 - 0.36), rel=0.05)


def test_a_panels_gaps_are_held_fixed():
    is_missing = np.isnan(panel_errors(gaps=0.25).y)
    assert (is_missing == is_missing[0]).all()
    assert is_missing.mean() == pytest.approx(0.25, abs=0.05)
