"""The one test by group: a formula and a fit agree, and a robust slope is no random intercept under any law."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import calpha
from calpha.models.likelihood import fitted
from calpha.models.likelihood.fitted import fit_problem
from tests.datasets import load
from tests.helpers import assert_rate, assert_same

POISSON, BINOMIAL = sm.families.Poisson(), sm.families.Binomial()
RESAMPLING = [{}, {"n_resamples": 39, "rng": 1}, {"robust": True, "n_resamples": 39, "rng": 1}]


def twins(name):
    """A test on a formula, the fit of the same model, its groups, and a slope."""
    if name == "epil":
        data, formula = load("epil"), "y ~ lbase + lage + period"
        return calpha.poisson_test, formula, data, smf.poisson(formula, data).fit(disp=0), "subject", "period"
    if name == "rates":
        data = load("insurance").assign(age=lambda data: data.index % 4, cell=lambda data: data.index // 4)
        fit = smf.glm("I(Claims / Holders) ~ age", data, family=POISSON, var_weights=data.Holders).fit()
        return calpha.poisson_test, "Claims ~ age + offset(log(Holders))", data, fit, "cell", "age"
    if name == "cbpp":
        data = load("cbpp").assign(healthy=lambda data: data["size"] - data.incidence)
        fit = smf.glm("incidence + healthy ~ period", data, family=BINOMIAL).fit()
        return calpha.binomial_test, "cbind(incidence, healthy) ~ period", data, fit, "herd", "period"
    data = load("bacteria").assign(y=lambda data: 1 * (data.y == "y"))
    return calpha.binomial_test, "y ~ week", data, smf.logit("y ~ week", data).fit(disp=0), "ID", "week"


def findings(result):
    return result.to_dict()["verdict"].split(" Run:")[0].split(" To test")[0].split(" (")[0], result.warnings


@pytest.mark.parametrize("name", ["epil", "rates", "cbpp", "bacteria"])
@pytest.mark.parametrize("by_group", [False, True])
def test_a_formula_and_a_fit_give_the_same_answer(name, by_group):
    test, formula, data, fit, group, slope = twins(name)
    groups = group if by_group else None
    for random in ("Intercept", slope, ["Intercept", slope]):
        for options in RESAMPLING:
            of_formula = test(formula, data, entity=groups, random=random, **options)
            of_fit = calpha.likelihood_test(fit, groups=groups, random=random, **options)
            assert_same(of_fit, of_formula)
            assert findings(of_fit) == findings(of_formula)
            assert [part.sd for part in of_fit.components] == pytest.approx([p.sd for p in of_formula.components])


@pytest.mark.parametrize("formula", ["y ~ C(g)", "rare ~ 1", "even ~ 1", "truncated ~ 1"])
def test_the_test_of_overdispersion_warns_as_its_fit_does(formula):
    rng = np.random.default_rng(0)
    columns = {"y": rng.poisson(9, 90), "rare": rng.poisson(0.05, 90), "even": rng.binomial(8, 0.8, 90)}
    data = pd.DataFrame({**columns, "truncated": 1 + rng.poisson(1, 90), "g": np.arange(90) % 15})
    of_formula, of_fit = (
        calpha.poisson_test(formula, data),
        calpha.likelihood_test(smf.poisson(formula, data).fit(disp=0)),
    )
    assert of_formula.warnings
    assert (of_fit.statistic, of_fit.warnings) == (pytest.approx(of_formula.statistic), of_formula.warnings)


@pytest.mark.parametrize("name", ["epil", "rates", "cbpp", "bacteria"])
def test_the_cumulants_give_what_differences_and_quadrature_do(name, monkeypatch):
    """Any other law is tested by numerical derivatives, so those are an independent form of the same scores."""
    *_, fit, group, slope = twins(name)
    calls = [
        {"random": random, "groups": groups, "robust": robust}
        for random in ("Intercept", slope)
        for groups, robust in [(None, False), (group, False), (group, True)]
    ]
    exact = [fit_problem(fit, **call) for call in calls]
    monkeypatch.setattr(fitted, "has_formula", lambda reading: False)
    for call, expected in zip(calls, exact, strict=True):
        found = fit_problem(fit, **call)
        assert type(found.detail) is not type(expected.detail)
        assert found.sample.calpha().value == pytest.approx(expected.sample.calpha().value, rel=1e-4, abs=2e-3)
        assert found.detail.tested[0].centre == pytest.approx(expected.detail.tested[0].centre, abs=1e-4)
        if not call["robust"]:
            shape = found.detail.row_moments(found.detail.tested[0]).shape(found.detail.groups)
            assert shape == pytest.approx(expected.detail.shapes[0], abs=5e-3)


def with_intercepts(law, rng, slope_sd, groups=40, size=8):
    g, x = np.repeat(np.arange(groups), size), rng.standard_normal(groups * size)
    intercepts, slopes = rng.standard_normal((2, groups))
    index = 0.7 * intercepts[g] + (0.3 + slope_sd * slopes[g]) * x
    data = pd.DataFrame({"g": g, "x": 2 + x})
    if law == "negative binomial":
        data["y"] = rng.negative_binomial(3, 3 / (3 + np.exp(1.5 + index)))
        return smf.negativebinomial("y ~ x", data).fit(disp=0)
    if law == "gamma":
        data["y"] = rng.gamma(3, np.exp(index))
        return smf.glm("y ~ x", data, family=sm.families.Gamma(sm.families.links.Log())).fit(method="newton")
    data["y"] = rng.binomial(6, special.ndtr(index))
    return smf.glm("y + I(6 - y) ~ x", data, family=sm.families.Binomial(sm.families.links.Probit())).fit()


@pytest.mark.parametrize("law", ["negative binomial", "gamma", "probit"])
def test_a_fits_robust_slope_is_not_misled_by_the_groups_intercepts(law):
    rng = np.random.default_rng(0)

    def pvalue(slope_sd):
        fit = with_intercepts(law, rng, slope_sd)
        return calpha.likelihood_test(fit, groups="g", random="x", robust=True, n_resamples=19, rng=rng).pvalue

    assert_rate([pvalue(0) <= 0.2 for _ in range(100)], 0.2)
    assert np.mean([pvalue(0.6) <= 0.05 for _ in range(20)]) >= 0.8


def test_robust_holds_on_real_counts_in_random_groups():
    rng, data = np.random.default_rng(0), load("recreation_demand")
    groups = (rng.permutation(len(data)) % 80 for _ in range(300))
    results = (calpha.poisson_test("trips ~ 1", data, entity=g, robust=True, n_resamples=19, rng=rng) for g in groups)
    assert_rate([result.pvalue <= 0.1 for result in results], 0.1)


@pytest.mark.parametrize("slope", ["x", "of_the_group"])
def test_a_fit_pools_the_groups_that_cannot_have_intercepts_of_their_own(slope):
    rng, group = np.random.default_rng(0), np.arange(600) // 2
    data = pd.DataFrame({"x": rng.normal(1, 1, 600), "of_the_group": rng.normal(1, 1, 300)[group], "g": group})
    data["y"] = rng.poisson(np.exp(1 + rng.normal(0, 0.6, 300)[group]))
    fit = smf.poisson("y ~ x + of_the_group", data).fit(disp=0)
    result = calpha.likelihood_test(fit, groups="g", random=slope, robust=True, n_resamples=39, rng=0)
    first, second = (data[slope] * fit.resid_response).to_numpy().reshape(-1, 2).T
    assert result.statistic == pytest.approx(first @ second / np.linalg.norm(first * second))
    assert "the groups differ in their intercepts" in result.warnings[0]
