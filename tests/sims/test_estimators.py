"""Bias, RMSE and coverage, and their Monte Carlo errors."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calpha
import sims
from calpha import CalphaError
from sims.designs.effects import Effects
from sims.designs.hazard import Hazard
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.engine.estimates import performance, recorded
from sims.plugin import Estimate
from tests.helpers import mixed_frame
from tests.sims import own

pytestmark = pytest.mark.usefixtures("sim")
run = partial(sims.run, critical="asymptotic", n_jobs=1, replications=100)


def test_against_a_loop_over_the_replications_data():
    results = run(design=own.regression, estimators=[own.intercept], grid={"N": 8})
    y = np.array([results.data(replication).y for replication in range(100)])
    errors, se = y.mean(axis=1) - 3, y.std(axis=1, ddof=1) / 8**0.5
    expected = [errors.mean(), errors.std(ddof=1) / 10, np.mean(errors**2) ** 0.5, np.mean(abs(errors) <= 1.96 * se), 0]
    found = results.estimates.iloc[0][["bias", "bias_mcse", "rmse", "coverage", "failed"]]
    assert found.tolist() == pytest.approx(expected)


def test_each_monte_carlo_error_is_the_spread_over_studies():
    rng = np.random.default_rng(0)
    values = 0.5 + rng.standard_t(12, (1000, 400))
    studies = pd.DataFrame([performance(recorded(Estimate(value, 0, se=1), 400, "")) for value in values])
    for measure in ("bias", "rmse", "coverage"):
        assert studies[f"{measure}_mcse"].mean() == pytest.approx(studies[measure].std(), rel=0.08)


def frail(sample):
    y = sample.given.y
    return Estimate(np.where(y[:, 0] > 4, np.nan, 1e-9 * y[:, 1]), truth=3e-9, se=np.where(y[:, 2] > 4, np.nan, 1e-9))


def test_failures_are_counted_stored_and_stated():
    results = run(design=own.regression, tests=[], estimators={"PY_$": frail}, grid={"h": [0, 0.5, 1]}, out="a")
    y = np.array([results.data(replication, h=0).y for replication in range(100)])
    row = results.estimates.iloc[0]
    assert (row.failed, row.failed_interval) == ((y[:, 0] > 4).sum(), ((y[:, 0] <= 4) & (y[:, 2] > 4)).sum())
    assert row.bias == pytest.approx(1e-9 * (y[y[:, 0] <= 4, 1].mean() - 3), rel=1e-6, abs=0)
    loaded = sims.load("a")
    pd.testing.assert_frame_equal(loaded.estimates, results.estimates)
    pd.testing.assert_frame_equal(loaded.data(5, h=1), results.data(5, h=1))
    for name in ("regression_estimates.md", "regression_estimates.tex", "report.html"):
        assert "Failures are left out" in Path("a/results", name).read_text(encoding="utf-8")
    assert "gave no estimate" in repr(results)
    assert "†" in results.tabulate("h", values="bias").to_markdown()
    assert Path("a/figures/regression_coverage.pdf").exists()
    run(design=own.regression, out="a")
    assert sims.load("a").estimates.empty
    assert len(list(Path("a/earlier").glob("*/results/regression_estimates.csv"))) == 1


in_panel = partial(calpha.panel_slope_test, "y ~ x1 + x2", entity="unit", time="period")
FRAME = mixed_frame()


@pytest.mark.parametrize(
    ("design", "test", "name", "truth"),
    [
        (Panel(N=10, T=10, scale=2), in_panel, "x1", 1),
        (partial(own.panel, gaps=0.1), in_panel, "x1", 0.5),
        (own.regression, partial(calpha.regression_test, "y ~ x1 + x2"), "x1", 0.5),
        (Effects(N=20, T=3), partial(calpha.poisson_test, "y ~ x1", entity="unit"), "Intercept", 0.5),
        (Poisson(scale=0.5), partial(calpha.poisson_test, "y ~ x1"), "λ / λ₀", 0.25),
        (
            sims.FromData("panel", "y ~ x + z", FRAME, entity="unit", time="year", random="z"),
            partial(in_panel, random="x1"),
            "x1",
            0.5,
        ),
    ],
)
def test_the_stock_estimator_is_the_public_tests(design, test, name, truth):
    results = run(design=design, tests=[], estimators="sd", grid={"h": 0.5}, replications=6)
    found = [{part.name: part for part in test(results.data(r)).components}[name] for r in range(6)]
    row = results.estimates.iloc[0]
    assert row.truth == truth
    assert row.bias == pytest.approx(np.mean([part.sd for part in found]) - truth, abs=1e-6)
    assert row.coverage == pytest.approx(np.mean([part.interval[0] <= truth <= part.interval[1] for part in found]))


@pytest.mark.parametrize(
    ("design", "estimator", "message"),
    [
        (own.regression, lambda sample: 1.0, "must return an Estimate, not float"),
        (own.regression, lambda sample: Estimate(sample.given.y.mean(), 0), "one value for each of 20 data sets"),
        (own.regression, lambda sample: Estimate(sample.given.y[:, 0], [1, 2]), "one truth for each"),
        (own.regression, lambda sample: Estimate(sample.given.y[:, 0], 0, se=-1), "a negative se"),
        (own.regression, "sdd", "did you mean 'sd'"),
        (Hazard(), "sd", "not offered for the hazard model"),
        (sims.FromData("poisson", "count ~ x | unit", FRAME), "sd", "cannot repeat this test"),
    ],
)
def test_a_wrong_estimator_is_refused(design, estimator, message):
    with pytest.raises(CalphaError, match=message):
        run(design=design, estimators=[estimator], grid={"h": 0})
