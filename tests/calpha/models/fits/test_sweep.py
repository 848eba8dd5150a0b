"""statsmodels' classes, families, links and ways of fitting. Each is reproduced or refused by name, by every test."""

import inspect
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFNegativeBinomialP, TruncatedLFPoisson
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.miscmodels.count import PoissonGMLE
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.othermod.betareg import BetaModel

import calpha

FAMILIES, LINKS = sm.families, sm.families.links
QUIET = {"disp": 0, "maxiter": 2000}


def made_up(n=200):
    """Means that stay well inside their ranges, so that most links can fit them."""
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-1, 1, (2, n))
    mean, times, trials = np.exp(1.2 + x / 4), rng.integers(1, 4, n), rng.integers(5, 30, n)
    wide, wins = rng.poisson(mean * rng.gamma(2, 0.5, n)), rng.binomial(trials, mean / 10)
    return pd.DataFrame({"x": x, "z": z, "g": np.arange(n) % 25, "times": times, "trials": trials}).assign(
        count=rng.poisson(mean),
        wide=wide,
        inflated=wide * (rng.random(n) < 0.6),
        wins=wins,
        losses=trials - wins,
        yes=1 * (rng.random(n) < mean / 10),
        cost=mean * rng.gamma(8, 1 / 8, n),
        share=rng.beta(2 * mean, 12),
    )


D = made_up()
X = sm.add_constant(D[["x", "z"]])
TESTS = {
    "likelihood": partial(calpha.likelihood_test, groups=D.g),
    "poisson": calpha.poisson_test,
    "binomial": calpha.binomial_test,
    "regression": calpha.regression_test,
    "location-scale": partial(calpha.location_scale_test, entity=D.g),
    "panel": partial(calpha.panel_slope_test, entity=D.g),
    "hazard": calpha.hazard_test,
}
OUTCOMES = {"Poisson": "count", "NegativeBinomial": "wide", "Binomial": "wins + losses"}
ALL_FAMILIES = [*OUTCOMES, "Gaussian", "Gamma", "InverseGaussian", "Tweedie"]
ALL_LINKS = [name for name, kind in vars(LINKS).items() if inspect.isclass(kind) and issubclass(kind, LINKS.Link)]


def made(fitting):
    with warnings.catch_warnings(action="ignore"):
        return fitting()


def verdicts(fit):
    """The tests that reproduce the fit, and the others' refusals. Any other error is raised."""
    reproduced, refusals = [], {}
    for word, test in TESTS.items():
        try:
            result = test(fit)
        except calpha.CalphaError as error:
            refusals[word] = str(error)
            continue
        estimates = np.array(list(result.coefficients.values()))[: len(fit.params)]
        assert (np.abs(estimates - fit.params) < 0.1 * made(lambda: fit.bse)).all()
        assert np.isfinite(result.statistic)
        reproduced.append(word)
    return reproduced, refusals


def glm(family, link=None, outcome=None, **options):
    chosen = {"check_link": False} | ({"link": link} if link else {})
    formula = f"{outcome or OUTCOMES.get(family, 'cost')} ~ x + z"
    return smf.glm(formula, D, family=getattr(FAMILIES, family)(**chosen), **options)


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_every_family_with_every_link(family):
    outcomes = {}
    for name in ALL_LINKS:
        try:
            fit = made(lambda name=name: glm(family, getattr(LINKS, name)()).fit(tol=1e-11))
        except (ValueError, NotImplementedError, TypeError):  # statsmodels cannot fit it
            continue
        reproduced, refusals = verdicts(fit)
        outcomes[name] = "likelihood" in reproduced
        # A link that keeps the mean below 1 has no maximum for these counts and costs.
        is_bounded = family != "Binomial" and fit.mu.max() <= 1
        if family == "Tweedie" or name == "CDFLink":
            assert ("Tweedie" if family == "Tweedie" else name) in refusals["likelihood"]
        elif fit.converged and not is_bounded:
            assert outcomes[name], (name, refusals["likelihood"])
    assert len(outcomes) >= 10


GLM_OPTIONS = {
    "offset": ({"offset": D.z**2 / 9}, {}),
    "exposure": ({"exposure": 1 + D.z**2 / 9}, {}),
    "freq_weights": ({"freq_weights": D.times}, {}),
    "zero freq_weights": ({"freq_weights": D.times - 1}, {}),
    "fractional freq_weights": ({"freq_weights": D.cost}, {}),
    "var_weights": ({"var_weights": D.times}, {}),
    "zero var_weights": ({"var_weights": D.times - 1}, {}),
    "both weights": ({"var_weights": D.times, "freq_weights": 4 - D.times}, {}),
    "weights that statsmodels ignores": ({"weights": D.times}, {}),
    "Pearson's scale": ({}, {"scale": "X2"}),
    "the deviance's scale": ({}, {"scale": "dev"}),
    "a scale of 1": ({}, {"scale": 1.0}),
    "a scale of 0.3": ({"var_weights": np.ones(len(D))}, {"scale": 0.3}),
    "Newton": ({}, {"method": "newton"}),
    "L-BFGS": ({}, {"method": "lbfgs"}),
    "QR": ({}, {"wls_method": "qr"}),
    "sandwich": ({}, {"cov_type": "HC1"}),
    "clusters": ({}, {"cov_type": "cluster", "cov_kwds": {"groups": D.g}}),
    "one step": ({}, {"maxiter": 1, "start_params": np.full(3, 0.5)}),
}
COUNTS = ("Poisson", "NegativeBinomial", "Binomial")
# The families for which likelihood_test refuses an option, and the word by which it does.
GLM_REFUSALS = {
    "fractional freq_weights": (ALL_FAMILIES, "frequency weights must be whole"),
    "one step": (ALL_FAMILIES, "did not converge"),
    **dict.fromkeys(("var_weights", "zero var_weights", "both weights"), (COUNTS[1:], "variance weights")),
    **dict.fromkeys(("Pearson's scale", "the deviance's scale", "a scale of 0.3"), (COUNTS, "quasi-likelihood")),
}


@pytest.mark.parametrize("option", GLM_OPTIONS)
@pytest.mark.parametrize("family", ALL_FAMILIES[:-1])
def test_every_family_with_every_option(family, option):
    of_the_model, of_the_fit = GLM_OPTIONS[option]
    link = LINKS.Logit() if family == "Binomial" and option != "exposure" else LINKS.Log()
    reproduced, refusals = verdicts(made(lambda: glm(family, link, **of_the_model).fit(**of_the_fit)))
    families, word = GLM_REFUSALS.get(option, ((), ""))
    if family in families:
        assert word in refusals["likelihood"]
    else:
        assert "likelihood" in reproduced, refusals["likelihood"]


SHIFTED = {"offset": D.z**2 / 9, "exposure": D.times}
ACCEPTED = {
    "OLS": (lambda: sm.OLS(D.cost, X), "regression location-scale"),
    "OLS on arrays": (lambda: sm.OLS(D.cost.to_numpy(), X.to_numpy()), "regression location-scale"),
    "Poisson": (lambda: sm.Poisson(D["count"], X, **SHIFTED), "likelihood poisson"),
    "Poisson, numbered columns": (lambda: sm.Poisson(D["count"], pd.DataFrame(X.to_numpy())), "likelihood poisson"),
    "Poisson, single precision": (lambda: sm.Poisson(D["count"].astype("float32"), X), "likelihood poisson"),
    "Logit": (lambda: sm.Logit(D.yes, X), "likelihood binomial"),
    "Logit of logicals": (lambda: sm.Logit(D.yes == 1, X), "likelihood binomial"),
    "Logit with an offset": (lambda: sm.Logit(D.yes, X, offset=D.z**2), "likelihood"),
    "Logit, ignoring an exposure": (lambda: sm.Logit(D.yes, X, exposure=D.times), "likelihood binomial"),
    "Probit": (lambda: sm.Probit(D.yes, X, offset=D.z.to_numpy() ** 2), "likelihood"),
    **{
        f"NegativeBinomial {form}": (partial(sm.NegativeBinomial, D.wide, X, form, **SHIFTED), "likelihood")
        for form in ("nb1", "nb2", "geometric")
    },
    **{
        f"{kind.__name__} {p}": (partial(kind, D.wide, X, p=p, **SHIFTED), "likelihood")
        for kind in (sm.NegativeBinomialP, sm.GeneralizedPoisson)
        for p in (1, 1.5, 2)
    },
    **{
        f"{kind.__name__} {link}": (
            partial(kind, D.inflated, X, exog_infl=X[["const", "z"]], inflation=link, offset=D.z**2 / 9),
            "likelihood",
        )
        for kind in (sm.ZeroInflatedPoisson, sm.ZeroInflatedNegativeBinomialP, sm.ZeroInflatedGeneralizedPoisson)
        for link in ("logit", "probit")
    },
    "BetaModel": (lambda: BetaModel(D.share, X, exog_precision=X[["const", "z"]]), "likelihood"),
    "BetaModel, other links": (
        lambda: BetaModel(D.share, X, link=LINKS.CLogLog(), link_precision=LINKS.Sqrt()),
        "likelihood",
    ),
}


@pytest.mark.parametrize("name", ACCEPTED)
def test_each_accepted_class_is_reproduced_by_its_tests_and_sent_on_by_the_others(name):
    model, tests = ACCEPTED[name]
    reproduced, refusals = verdicts(made(lambda: model().fit(**({} if "OLS" in name else QUIET))))
    assert reproduced == tests.split()
    assert all("_test(fit)" in refusal for refusal in refusals.values())


@pytest.mark.parametrize("method", ["newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "minimize"])
def test_the_optimiser_does_not_matter(method):
    fit = made(lambda: sm.Poisson(D["count"], X).fit(method=method, cov_type="HC0", **QUIET))
    reproduced, refusals = verdicts(fit)
    assert reproduced == ["likelihood", "poisson"] or "did not converge" in refusals["poisson"]


class OwnPoisson(sm.Poisson):
    """A user's subclass may have changed anything."""


def without_data():
    fit = sm.Poisson(D["count"], X).fit(disp=0)
    fit.remove_data()
    return fit


SMOOTH = BSplines(D[["z"]], df=[5], degree=[3])
POSITIVE = D.wide > 0
# Each under the words by which every test refuses it.
REFUSED = {
    "WLS": lambda: sm.WLS(D.cost, X, weights=D.times).fit(),
    "GLS": lambda: sm.GLS(D.cost, X, sigma=D.times).fit(),
    "GLSAR": lambda: sm.GLSAR(D.cost, X).iterative_fit(),
    "RecursiveLS": lambda: sm.RecursiveLS(D.cost, X).fit(),
    "QuantReg": lambda: sm.QuantReg(D.cost, X).fit(),
    "RLM": lambda: sm.RLM(D.cost, X).fit(),
    "MixedLM": lambda: sm.MixedLM(D.cost, X, D.g).fit(),
    "GEE": lambda: sm.GEE(D["count"], X, D.g, family=FAMILIES.Poisson()).fit(),
    "PHReg": lambda: sm.PHReg(D.cost, X[["x"]]).fit(),
    "GLMGam": lambda: GLMGam(D.cost, X[["const", "x"]], smoother=SMOOTH, alpha=1.0).fit(),
    "ARIMA": lambda: sm.tsa.ARIMA(D.cost, order=(1, 0, 0)).fit(),
    "AutoReg": lambda: sm.tsa.AutoReg(D.cost, 1).fit(),
    "VAR": lambda: sm.tsa.VAR(D[["cost", "share"]]).fit(1),
    "PoissonBayesMixedGLM": lambda: sm.PoissonBayesMixedGLM.from_formula("count ~ x", {"g": "0 + C(g)"}, D).fit_map(),
    "ConditionalLogit": lambda: ConditionalLogit(D.yes, X[["x"]], groups=D.g).fit(disp=0),
    "ConditionalPoisson": lambda: ConditionalPoisson(D["count"], X[["x"]], groups=D.g).fit(disp=0),
    "HurdleCountModel": lambda: HurdleCountModel(D.wide, X).fit(disp=0),
    "TruncatedLFPoisson": lambda: TruncatedLFPoisson(D.wide[POSITIVE], X[POSITIVE]).fit(disp=0),
    "TruncatedLFNegativeBinomialP": lambda: TruncatedLFNegativeBinomialP(D.wide[POSITIVE], X[POSITIVE]).fit(disp=0),
    "PoissonGMLE": lambda: PoissonGMLE(D["count"], X).fit(disp=0),
    "TLinearModel": lambda: TLinearModel(D.cost, X).fit(disp=0),
    "OwnPoisson": lambda: OwnPoisson(D["count"], X).fit(disp=0),
    "MNLogit; ordered and multinomial": lambda: sm.MNLogit(D.times, X).fit(disp=0),
    "OrderedModel; ordered": lambda: OrderedModel(D.times, X[["x"]]).fit(disp=0),
    "a penalty": lambda: sm.OLS(D.cost, X).fit_regularized(alpha=0.1),
    "a penalty ": lambda: sm.OLS(D.cost, X).fit_regularized(alpha=0.3, refit=True),
    "a penalty  ": lambda: glm("Poisson").fit_regularized(alpha=0.1, refit=True),
    "a penalty   ": lambda: sm.NegativeBinomial(D.wide, X).fit_regularized(alpha=1, disp=0),
    "a penalty    ": lambda: sm.ZeroInflatedPoisson(D.inflated, X).fit_regularized(alpha=1, disp=0),
    "with constraints": lambda: glm("Gamma", LINKS.Log()).fit_constrained("x = z"),
    "with constraints ": lambda: sm.Logit(D.yes, X).fit_constrained("x = z", disp=0),
    "several outcomes": lambda: sm.OLS(D[["cost", "share"]], X).fit(),
    "no longer holds its data": without_data,
    "non-integer Poisson outcomes": lambda: glm("Poisson", outcome="cost").fit(),
    "give a share its trials": lambda: sm.Logit(D.share, X).fit(disp=0),
}


@pytest.mark.parametrize("words", REFUSED)
def test_all_else_is_refused_by_name(words):
    reproduced, refusals = verdicts(made(REFUSED[words]))
    assert reproduced == []
    assert [refusal for refusal in refusals.values() if words.strip() not in refusal] == []
