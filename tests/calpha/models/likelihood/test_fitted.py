"""Fitted statsmodels models: the fits against R, and the scores against the models' own log densities."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.othermod.betareg import BetaModel

import calpha
import sims
from calpha import likelihood_test
from calpha.data.inputs import model_data
from calpha.data.selection import Guesses
from calpha.models.likelihood.fitted import fit_problem
from calpha.models.likelihood.inputs import FitRules, read
from calpha.models.likelihood.kernel.closed_forms import closed_form
from calpha.models.likelihood.kernel.laws import Beta, Parameters
from calpha.models.likelihood.kernel.links import LOG, Link
from calpha.models.likelihood.refit import refit, usable_rows
from tests.datasets import load
from tests.helpers import assert_rate, assert_same

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels", "ignore::statsmodels.tools.sm_exceptions.ModelWarning")
FAMILIES, LINKS = sm.families, sm.families.links
QUIET = {"disp": 0, "maxiter": 500}


def frame(seed=0, n=150):
    rng = np.random.default_rng(seed)
    x, z = rng.standard_normal((2, n))
    mean = np.exp(1.5 + x / 3)
    data = pd.DataFrame({"x": x, "z": z, "g": np.arange(n) % 30, "w": rng.integers(1, 4, n)}, index=3 * np.arange(n))
    count = rng.poisson(mean * rng.gamma(2, 0.5, n))
    return data.assign(
        count=count,
        large=rng.poisson(300 * mean * rng.gamma(2, 0.5, n)),
        inflated=count * (rng.random(n) < 0.7),
        yes=1 * (rng.random(n) < mean / (8 + mean)),
        wins=rng.binomial(60 * data.w, mean / (2 + mean)),
        losses=lambda data: 60 * data.w - data.wins,
        cost=mean * rng.gamma(4, 0.25, n),
        share=rng.beta(mean, 5),
    )


D = frame()
X = sm.add_constant(D.x)


def glm(formula, family, data=D, **options):
    return smf.glm(formula, data, family=family, **options).fit(tol=1e-12)


FITS = {
    "nb2": lambda: smf.negativebinomial("count ~ x", D, exposure=D.w).fit(**QUIET),
    "nb2, large counts": lambda: smf.negativebinomial("large ~ x", D).fit(**QUIET),
    "nb1": lambda: smf.negativebinomial("count ~ x", D, loglike_method="nb1").fit(**QUIET),
    "geometric": lambda: smf.negativebinomial("count ~ x", D, loglike_method="geometric").fit(**QUIET),
    "nbp": lambda: sm.NegativeBinomialP(D["count"], X, p=1.5, offset=D.z / 9).fit(**QUIET),
    "generalized Poisson": lambda: sm.GeneralizedPoisson(D["count"], X).fit(**QUIET),
    "zip": lambda: sm.ZeroInflatedPoisson(D.inflated, X, exog_infl=X, inflation="probit", exposure=D.w).fit(**QUIET),
    "zinb": lambda: sm.ZeroInflatedNegativeBinomialP(D.inflated, X).fit(**QUIET),
    "zigp": lambda: sm.ZeroInflatedGeneralizedPoisson(D.inflated, X, p=1).fit(**QUIET),
    "logit": lambda: smf.logit("yes ~ x", D, offset=D.z / 3).fit(**QUIET),
    "probit": lambda: smf.probit("yes ~ x", D).fit(**QUIET),
    "beta": lambda: BetaModel.from_formula("share ~ x", D, exog_precision_formula="z").fit(**QUIET),
    "cloglog": lambda: glm("wins + losses ~ x", FAMILIES.Binomial(LINKS.CLogLog())),
    "loglog": lambda: glm("yes ~ x", FAMILIES.Binomial(LINKS.LogLog())),
    "cauchy": lambda: glm("yes ~ x", FAMILIES.Binomial(LINKS.Cauchy())),
    "sqrt": lambda: glm("count ~ x", FAMILIES.Poisson(LINKS.Sqrt())),
    "known alpha": lambda: glm("count ~ x", FAMILIES.NegativeBinomial(LINKS.NegativeBinomial(0.5), alpha=0.5)),
    "gamma": lambda: glm("cost ~ x", FAMILIES.Gamma(), var_weights=D.w),
    "inverse Gaussian": lambda: glm("cost ~ x", FAMILIES.InverseGaussian(LINKS.Log()), var_weights=D.w),
    "normal": lambda: glm("cost ~ x", FAMILIES.Gaussian(), var_weights=D.w),
}


def log_density_of(fit):
    """statsmodels' own, of outcomes as we draw them."""

    model = fit.model

    def log_density(theta, y):
        if not isinstance(model, sm.GLM):
            model.endog = y
            if hasattr(model, "model_main"):
                model.model_main.endog = y
            return model.loglikeobs(theta)
        k = len(fit.params)
        mean = model.family.link.inverse(model.exog @ theta[:k])
        scale = theta[k] if len(theta) > k else 1.0
        return model.family.loglike_obs(y / model.n_trials, mean, var_weights=model.var_weights, scale=scale)

    return log_density


def rows_of(fit):
    reading = read(fit)
    return refit(usable_rows(model_data(fit, None, FitRules(reading), Guesses()), reading), reading).rows


@pytest.mark.parametrize("name", FITS)
def test_the_statistic_is_that_of_the_models_own_log_density(name):
    """The information is simulated there, and our sampler is refused unless it draws from that density."""
    fit = FITS[name]()
    slope = list(fit.params.index).index("x")
    groups = D.g if name in ("nb1", "zip", "probit", "gamma") else None
    result = likelihood_test(fit, random="x", groups=groups)
    rows = rows_of(fit)
    assert list(result.coefficients.values())[: len(fit.params)] == pytest.approx(fit.params.tolist(), abs=2e-3)
    by_hand = likelihood_test(
        log_density_of(fit),
        rows.y[0],
        list(result.coefficients.values()),
        random=slope,
        groups=groups,
        sampler=lambda _, rng: rows.redrawn(0.0, rng, 1).y[0],
        n_simulations=200,
        rng=0,
    )
    assert result.statistic == pytest.approx(by_hand.statistic, abs=5 * by_hand.simulation_error)


@pytest.mark.parametrize("name", FITS)
def test_the_quadrature_gives_each_score_the_mean_zero(name):
    rows = rows_of(FITS[name]())
    with np.errstate(all="ignore"):
        _, features, weights = next(rows.likelihood.at_nodes(rows.indices))
    assert weights.sum(axis=0) == pytest.approx(1, abs=1e-3)
    assert (features * weights).sum(axis=1) / np.sqrt((features**2 * weights).sum(axis=1)) == pytest.approx(0, abs=2e-3)


def test_the_beta_quadrature_holds_for_shapes_around_one():
    a, b = np.exp(np.random.default_rng(0).normal(0, 0.2, (2, 1000)))
    indices = {"mean": np.log(a / b), "dispersion": np.log(a + b)}
    points, weights = Beta().nodes(Parameters({"mean": Link("logit"), "dispersion": LOG}, indices, np.ones(len(a))))
    assert (points * weights).sum(axis=0) == pytest.approx(a / (a + b), abs=1e-4)


def test_the_negative_binomial_statistic_is_that_of_a_sum_over_all_counts():
    result = likelihood_test(smf.negativebinomial("count ~ x", D).fit(**QUIET))
    intercept, slope, alpha = result.coefficients.values()
    mean, y = np.exp(intercept + slope * D.x.to_numpy()), np.arange(600)[:, None]

    def log_density(alpha):
        return stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mean))

    first = (y - mean) / (1 + alpha * mean)
    second = first**2 - mean * (1 + alpha * y) / (1 + alpha * mean) ** 2
    scores = np.array([second, first, first * D.x.to_numpy(), log_density(alpha + 1e-5) - log_density(alpha - 1e-5)])
    information = np.einsum("ayn,byn,yn->ab", scores, scores, np.exp(log_density(alpha)))
    z = second[D["count"], np.arange(len(D))].sum() * np.sqrt(np.linalg.inv(information)[0, 0])
    assert result.statistic == pytest.approx(z, rel=1e-3)


def test_the_robust_statistic_is_that_of_a_loop_over_the_pairs():
    fit = FITS["probit"]()
    s, g = np.asarray(fit.resid_generalized), D.g.to_numpy()
    pairs = np.array([s[i] * s[j] for i in range(len(s)) for j in range(i) if g[i] == g[j]])
    result = likelihood_test(fit, groups="g", robust=True, n_resamples=1)
    assert result.statistic == pytest.approx(pairs.sum() / np.sqrt(pairs @ pairs), rel=1e-5)


def test_the_fits_agree_with_r():
    """MASS 7.3-58 and lme4 1.1-31, each glm with epsilon = 1e-14."""

    def coefficients(fit):
        return list(likelihood_test(fit, groups=np.arange(fit.nobs) % 9).coefficients.values())

    # glm.nb(Days ~ Eth + Sex + Age + Lrn, quine), with 1 / theta
    expected = [2.89457999, -0.569371697, 0.082320284, -0.44842815, 0.088080152, 0.356900971, 0.292109157, 0.78437977]
    fit = smf.negativebinomial("Days ~ Eth + Sex + Age + Lrn", load("quine")).fit(**QUIET)
    assert coefficients(fit) == pytest.approx(expected, abs=1e-6)
    # glm(y ~ trt + week, binomial("probit"), bacteria), whose first level is placebo
    fit = smf.probit("I(1 * (y == 'y')) ~ C(trt, Treatment('placebo')) + week", load("bacteria")).fit(**QUIET)
    assert coefficients(fit) == pytest.approx([1.48690623636, -0.62180913166, -0.34884922188, -0.06716305546], abs=1e-6)
    # glm(weight ~ Time, Gamma("log"), ChickWeight), with 1 / gamma.shape(fit)$alpha
    fit = glm("weight ~ Time", FAMILIES.Gamma(LINKS.Log()), load("chick_weight"))
    assert coefficients(fit) == pytest.approx([3.79736040285, 0.08097955041, 0.05890539640], abs=1e-6)
    # glm(cbind(incidence, size - incidence) ~ period, binomial("cloglog"), cbpp)
    herds = load("cbpp").assign(healthy=lambda data: data["size"] - data.incidence)
    fit = glm("incidence + healthy ~ C(period)", FAMILIES.Binomial(LINKS.CLogLog()), herds)
    assert coefficients(fit) == pytest.approx([-1.395441024, -1.086429646, -1.212073005, -1.679056505], abs=1e-6)
    # The same with a logit link and (1 | herd), as d = glmer(..., devFunOnly = TRUE), at glm's coefficients b:
    # (d(c(0, b)) - d(c(1e-3, b))) / 2e-6, which is the slope of the log likelihood in the variance.
    problem = fit_problem(glm("incidence + healthy ~ C(period)", FAMILIES.Binomial(), herds), groups="herd")
    assert problem.sample.score().value[0, 0] == pytest.approx(78.58553744, rel=1e-4)


@pytest.mark.parametrize(("random", "groups"), [("Intercept", None), (["Intercept", "x"], "g"), (["x", "z"], None)])
def test_poisson_and_logit_fits_agree_with_their_own_tests(random, groups):
    fit = glm("count ~ x + z", FAMILIES.Poisson(), exposure=D.w)
    expected = calpha.poisson_test("count ~ x + z", D, exposure="w", random=random, entity=groups)
    assert_same(likelihood_test(fit, random=random, groups=groups), expected, rel=1e-4)
    assert_same(calpha.poisson_test(fit, random=random, entity=groups), expected)
    rates = glm("I(count / w) ~ x + z", FAMILIES.Poisson(), var_weights=D.w)
    assert_same(likelihood_test(rates, random=random, groups=groups), expected, rel=1e-4)

    expected = calpha.binomial_test("cbind(wins, losses) ~ x + z", D, random=random, entity=groups)
    for fit in (
        glm("wins + losses ~ x + z", FAMILIES.Binomial()),
        glm("I(wins / (60 * w)) ~ x + z", FAMILIES.Binomial(), var_weights=60 * D.w),
    ):
        assert_same(calpha.binomial_test(fit, random=random, entity=groups), expected)
        assert likelihood_test(fit, random=random, groups=groups).statistic == pytest.approx(
            expected.statistic, rel=2e-3, abs=1e-6
        )


def test_a_logit_and_an_outcome_of_two_words():
    expected = calpha.binomial_test("yes ~ x", D, entity="g")
    assert_same(calpha.binomial_test(smf.logit("yes ~ x", D).fit(disp=0), entity="g"), expected)
    words = D.yes.map({0: "no", 1: "yes"})
    for result in (
        calpha.binomial_test("word ~ x", D.assign(word=words), entity="g"),
        calpha.binomial_test(words, X, entity=D.g),
    ):
        assert_same(result, expected)
        assert "'yes' was taken as the success" in result.notes[0]
    backwards = calpha.binomial_test("word ~ x", D.assign(word=pd.Categorical(words, ["yes", "no"])), entity="g")
    assert backwards.coefficients["x"] == pytest.approx(-expected.coefficients["x"])
    # glm(y ~ trt + week, binomial, bacteria)
    assert calpha.binomial_test("y ~ trt + week", load("bacteria")).coefficients["week"] == pytest.approx(-0.1157743583)
    with pytest.raises(calpha.CalphaError, match="has 3: 'drug', 'drug\\+', 'placebo'"):
        calpha.binomial_test("trt ~ week", load("bacteria"))


def test_frequency_weights_stand_for_equal_rows():
    weighted, repeated = {"freq_weights": D.w}, {"data": D.loc[D.index.repeat(D.w)]}
    gamma = [glm("cost ~ x", FAMILIES.Gamma(LINKS.Log()), **how) for how in (weighted, repeated)]
    assert_same(*(likelihood_test(fit, groups="g") for fit in gamma), rel=1e-5)
    assert list(likelihood_test(gamma[0]).units.index) == list(D.index)
    assert_same(*(calpha.binomial_test(glm("yes ~ x", FAMILIES.Binomial(), **how)) for how in (weighted, repeated)))


@given(st.sets(st.integers(0, 149), min_size=1, max_size=9))
def test_groups_follow_the_rows_that_the_fit_kept(missing):
    data = D.assign(x=D.x.mask(np.isin(np.arange(150), list(missing))))
    complete = data.dropna()
    expected = likelihood_test(smf.probit("yes ~ x", complete).fit(disp=0), groups="g")
    by_formula = smf.probit("yes ~ x", data).fit(disp=0)
    by_arrays = sm.Probit(data.yes.to_numpy(), sm.add_constant(data.x).to_numpy(), missing="drop").fit(disp=0)
    for fit, groups in [
        (by_formula, "g"),
        (by_formula, data.g[::-1]),
        (by_formula, list(complete.g)),
        (by_arrays, data.g),
    ]:
        result = likelihood_test(fit, groups=groups)
        assert_same(result, expected)
        assert np.flatnonzero(result.data.left_out.notna()).tolist() == sorted(missing)
        assert result.units.index.equals(expected.units.index)


def test_rows_without_a_group_are_left_out_and_the_rest_fitted_again():
    columns = {name: D[name].to_numpy() for name in ("yes", "x")} | {"g": D.g.mask(D.g < 9).to_numpy()}
    result = likelihood_test(smf.probit("yes ~ x", columns).fit(disp=0), groups="g")
    assert_same(result, likelihood_test(smf.probit("yes ~ x", D[D.g >= 9]).fit(disp=0), groups="g"), rel=1e-4)
    assert result.dropped == 45


def test_groups_that_may_belong_to_other_rows_are_refused():
    data = D.reset_index(drop=True)
    fit = smf.probit("yes ~ x", data[data.z > 0].reset_index(drop=True)).fit(disp=0)
    for groups, reason in [(data.g, "indexed differently"), (data.g.to_numpy(), "a value for each"), ("gg", "'g'")]:
        with pytest.raises(calpha.CalphaError, match=reason):
            likelihood_test(fit, groups=groups)


def test_the_units_of_the_data_and_the_way_of_writing_do_not_matter():
    expected = likelihood_test(glm("cost ~ x", FAMILIES.Gamma()), random=["x", "scale"], groups="g")
    rescaled = glm("cost ~ x + I(2 * x)", FAMILIES.Gamma(), D.assign(cost=1e5 * D.cost, x=D.x / 1e3))
    result = likelihood_test(rescaled, random=[3, 1], groups="g")
    assert_same(result, expected, rel=1e-4)
    assert "left out as collinear: I(2 * x)" in result.notes


def test_a_level_of_zeros_is_left_out():
    data = D.assign(count=D["count"].mask(D.w == 1, 0))
    result = likelihood_test(glm("count ~ x + C(w)", FAMILIES.NegativeBinomial(alpha=0.5), data))
    assert_same(
        result,
        likelihood_test(glm("count ~ x + C(w)", FAMILIES.NegativeBinomial(alpha=0.5), data[data.w > 1])),
        rel=1e-5,
    )


POISSON = smf.glm("count ~ x + z", D, family=FAMILIES.Poisson())
REFUSED = {
    "penalty": lambda: POISSON.fit_regularized(alpha=1e-6),
    "penalty ": lambda: smf.logit("yes ~ x", D).fit_regularized(alpha=0.01, disp=0),
    "constraints": lambda: POISSON.fit_constrained("z = 0"),
    "constraints ": lambda: smf.poisson("count ~ x + z", D).fit_constrained("z = 0", disp=0),
    "did not converge": lambda: smf.negativebinomial("count ~ x", D).fit(disp=0, maxiter=2),
    "below the maximum": lambda: smf.negativebinomial("count ~ x", D).fit(disp=0, gtol=0.1),
    "quasi-likelihood": lambda: POISSON.fit(scale="X2"),
    "whole counts": lambda: smf.poisson("cost ~ x", D).fit(disp=0),
    "whole counts ": lambda: glm("share ~ x", FAMILIES.Binomial()),
    "no numbers of trials": lambda: glm("yes ~ x", FAMILIES.Binomial(), var_weights=D.w),
    "Tweedie": lambda: glm("cost ~ x", FAMILIES.Tweedie(var_power=1.5)),
    "GEE has no likelihood": lambda: smf.gee("count ~ x", "g", D).fit(),
    "regression_test": lambda: smf.ols("cost ~ x", D).fit(),
    "hazard_test": lambda: smf.phreg("cost ~ x", D).fit(),
    "incidental parameters": lambda: glm("cost ~ x + C(g)", FAMILIES.Gamma(LINKS.Log())),
    "in effect zero|did not converge": lambda: sm.NegativeBinomial(D.w, X).fit(**QUIET),
    "cannot tell": lambda: smf.logit("yes ~ C(w)", D).fit(disp=0),
    "cannot tell ": lambda: glm("cost ~ x", FAMILIES.Gaussian()),
    "rescales a probit": FITS["probit"],
    "model's fit": lambda: POISSON,
}


@pytest.mark.parametrize("reason", REFUSED)
def test_refusals(reason):
    with warnings.catch_warnings(action="ignore"):
        fit = REFUSED[reason]()
    with pytest.raises(calpha.CalphaError, match=reason.strip()):
        likelihood_test(fit)


@pytest.mark.parametrize(
    ("test", "fit", "call"),
    [
        ("poisson_test", FITS["nb2"], "likelihood_test"),
        ("binomial_test", FITS["probit"], "likelihood_test"),
        ("binomial_test", FITS["logit"], "likelihood_test"),  # for its offset
        ("regression_test", FITS["logit"], "binomial_test"),
        ("hazard_test", POISSON.fit, "poisson_test"),
        ("poisson_test", smf.ols("cost ~ x", D).fit, "regression_test"),
    ],
)
def test_the_wrong_kind_of_fit_is_sent_to_the_call_that_takes_it(test, fit, call):
    with pytest.raises(calpha.CalphaError, match=f"call {call}"):
        getattr(calpha, test)(fit())


def test_overdispersed_rows_and_differing_intercepts_give_no_verdict():
    verdict = likelihood_test(smf.poisson("count ~ x", D).fit(disp=0), groups="g").to_dict()["verdict"]
    assert verdict.startswith("No verdict")
    assert verdict.endswith('calpha.likelihood_test(fit, groups="g", robust=True)')
    data = D.assign(cost=D.cost * np.exp(D.g / 10), x=D.x + 2)
    result = likelihood_test(glm("cost ~ x", FAMILIES.Gamma(LINKS.Log()), data), random="x", groups="g")
    assert "differ in their intercepts" in result.to_dict()["verdict"]
    data = frame(n=600).eval("x = x + 1").eval("cost = cost * exp(x * (g - 15) / 30)")
    result = likelihood_test(glm("cost ~ x", FAMILIES.Gamma(LINKS.Log()), data), random="x", groups="g")
    assert result.to_dict()["verdict"].startswith("The coefficient of x varies")


def test_a_default_that_cannot_be_trusted_warns():
    assert likelihood_test(FITS["nb2"](), groups="g").warnings == ()
    assert (
        "conservative" in likelihood_test(glm("cost ~ x + z + C(w)", FAMILIES.Gamma(LINKS.Log()), D[:40])).warnings[0]
    )
    assert "far from normal" in likelihood_test(smf.logit("yes ~ x", D).fit(disp=0)).warnings[0]


def test_robust_holds_by_group_when_the_law_of_the_rows_is_wrong():
    fits = (sm.Poisson(data["count"], sm.add_constant(data.x)).fit(disp=0) for data in map(frame, range(100)))
    pvalues = [likelihood_test(fit, groups=D.g, robust=True, n_resamples=19, rng=1).pvalue for fit in fits]
    assert_rate(np.array(pvalues) <= 0.2, 0.2)


def test_the_full_result_and_a_study(tmp_path):
    fit = smf.negativebinomial("y ~ lbase + trt", load("epil")).fit(**QUIET)
    result = likelihood_test(fit, groups="subject", robust=True, n_resamples=39)
    assert "The coefficient of Intercept varies across groups" in str(result)
    assert likelihood_test(fit, groups="subject", robust=True, n_resamples=39, rng=result.seed) == result
    assert (result.formula, list(result.units.index), len(result.plot().axes)) == (
        fit.model.formula,
        list(range(1, 60)),
        2,
    )
    assert len(likelihood_test(fit, random=["lbase", "alpha"]).plot().axes) == 2

    design = sims.FromData("likelihood", fit, groups="subject", robust=True)
    options = {"critical": "bootstrap", "tests": "calpha", "replications": 400, "n_jobs": 1, "cache": None}
    table = sims.run(design=design, grid={"h": [0, 0.6]}, out=tmp_path, **options).table
    assert table.rate.tolist() == pytest.approx([0.05, 1], abs=0.045)
    assert sims.load(tmp_path).table.rate.tolist() == pytest.approx(table.rate.tolist())
    on_a_worker = (
        "import pickle, sys; pickle.load(sys.stdin.buffer); assert not {'pandas', 'statsmodels'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", on_a_worker], input=pickle.dumps(design)).returncode == 0


@pytest.mark.parametrize("log_alpha", [-6.0, 0.0, 2.0])
def test_the_negative_binomials_closed_form_is_its_differences(log_alpha):
    rows = rows_of(FITS["nb2"]())
    likelihood, indices = rows.likelihood, rows.indices.copy()
    indices[1] = log_alpha
    value, first, second = closed_form(likelihood.law, rows.y, likelihood.parameters(indices))
    a, b = [0, 1, 0], [0, 1, 1]
    features = np.vstack([(second[a, b] + first[a] * first[b]) / 2, first])
    np.testing.assert_allclose(features, likelihood.features(rows.y, indices), rtol=1e-4, atol=1e-4)
    assert value.sum() == pytest.approx(likelihood.log_likelihood(rows.y, indices)[0])


@pytest.mark.parametrize("name", FITS)
def test_a_laws_moments_are_those_of_its_density(name):
    rows = rows_of(FITS[name]())
    law, parameters = rows.likelihood.law, rows.likelihood.parameters(rows.indices[:, 0])
    (points, weights), (mean, variance) = law.nodes(parameters), law.moments(parameters)
    assert (weights * points).sum(axis=0) == pytest.approx(mean, rel=2e-3)
    assert (weights * (points - mean) ** 2).sum(axis=0) == pytest.approx(variance, rel=1e-2)
