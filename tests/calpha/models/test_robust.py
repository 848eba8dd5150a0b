"""robust=True on every model, and the warnings that name it."""

from functools import partial

import numpy as np
import pytest

import calpha
import sims
from tests.datasets import load
from tests.helpers import assert_same, mixed_frame

DATA = mixed_frame()
panel = partial(calpha.panel_slope_test, entity="unit", time="year")
CALLS = {
    "poisson": partial(calpha.poisson_test, "count ~ x"),
    "groups": partial(calpha.poisson_test, "count ~ x + (1 + x | unit)"),
    "free intercepts": partial(calpha.binomial_test, "count ~ x + (0 + x | unit)", trials=30),
    "regression": partial(calpha.regression_test, "y ~ x + z"),
    "location-scale": partial(calpha.location_scale_test, "y ~ x", entity="unit"),
    "hazard": partial(calpha.hazard_test, "Surv(spell, dummy) ~ x"),
    "panel": partial(panel, "y ~ x + z", random="x", controls="spell"),
    "time effects": partial(panel, "y ~ x", time_effects=True),
    "dynamic cce": partial(panel, "y ~ x + lag(y)", cce=True),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_it_says_what_it_chose_and_ignores_units_and_order(call):
    data = DATA.sample(frac=0.95, random_state=0).sort_index()
    found = call(data, robust=True, n_resamples=49, rng=1)
    assert "robust=True chose" in " ".join(found.notes)
    assert next(iter(found.tests.values())).n_resamples == 49
    assert_same(found, call(data.assign(x=1e4 * data.x, y=data.y / 100), robust=True, n_resamples=49, rng=1), rel=1e-5)
    assert call(data[::-1], robust=True, n_resamples=1).statistic == pytest.approx(found.statistic)


@pytest.mark.parametrize(
    ("model", "formula", "name", "options", "errors"),
    [
        ("panel", "lgaspcar ~ lrpmg", "gasoline", {"entity": "country", "time": "year"}, "autocorrelated"),
        ("binomial", "cbind(incidence, size - incidence) ~ C(period) + (1 | herd)", "cbpp", {}, "overdispersed"),
        ("location-scale", "weight ~ 1", "chickwts", {"entity": "feed"}, "skewed"),
    ],
)
def test_it_holds_its_level_where_the_default_fails(model, formula, name, options, errors):
    design = sims.FromData(model, formula, load(name), errors=errors, h=0, **options)
    grid, kinds = {"robust": [False, True]}, ["asymptotic", "bootstrap"]
    table = sims.run(
        design=design, grid=grid, tests="calpha", critical=kinds, replications=2000, n_jobs=1, cache=None
    ).table
    rates = table.set_index(["robust", "critical"]).rate
    assert rates[False, "asymptotic"] > 0.15
    assert 0.025 < rates[True, "bootstrap"] < 0.075


def test_a_variance_that_falls_is_not_called_heterogeneity():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(1, 2, (2, 2000))
    data = {"y": rng.standard_normal(2000) / (a * b), "a": a, "b": b}
    default, robust = (calpha.regression_test("y ~ a + b", data, robust=robust, rng=0) for robust in (False, True))
    assert default.pvalue < 1e-6 < 0.05 < robust.pvalue
    assert "cannot produce" in default.to_dict()["verdict"]


def test_each_known_failure_is_flagged():
    rng, firms = np.random.default_rng(0), partial(calpha.panel_slope_test, entity="firm", time="year")
    overdispersed = DATA.assign(count=rng.negative_binomial(2, 0.3, len(DATA)))
    lagged = DATA.assign(past=DATA.groupby("unit").y.shift().astype("float32"))
    for result, said in [
        (calpha.poisson_test("count ~ x", overdispersed, entity="unit"), "overdispersed within groups"),
        (panel("y ~ x + past", lagged), "dynamic panel"),
        (panel("y ~ x", DATA, cce=True, bootstrap="block", n_resamples=9), "with cce"),
        (firms("inv ~ capital", load("grunfeld"), bootstrap="block", n_resamples=9), "regressors that trend"),
    ]:
        assert any(said in warning and "robust=True" in warning for warning in result.warnings), said
    assert "conservative" in str(calpha.poisson_test("trips ~ .", load("recreation_demand")).notes)
    assert "conservative" in str(calpha.binomial_test("count ~ C(unit)", DATA, trials=30).warnings)
    assert "swamy, swamy_joint, delta_hac are unreliable" in str(panel("y ~ x", DATA).notes)
