"""The statsmodels fits that are understood. A class, family, link or way of fitting that is not here is refused."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from calpha.errors import CalphaError, listing
from calpha.models import MANY_OUTCOMES
from calpha.models.likelihood.kernel import laws
from calpha.models.likelihood.kernel.laws import Law
from calpha.models.likelihood.kernel.links import INVERSES, Link

BY_HAND = "for any other, give likelihood_test its log density"
PLAIN_FIT = "the test needs the plain maximum likelihood fit, free of constraints and penalties"

Form = Literal["linear", "counts", "zero-inflated", "binary", "beta", "glm"]


class Accepted(NamedTuple):
    """The ``form`` of a class's likelihood, and the ``options`` with a value for each row that enter it."""

    form: Form
    options: tuple[str, ...] = ()


_OFFSETS = ("offset", "exposure")
MODELS = {
    "OLS": Accepted("linear"),
    "GLM": Accepted("glm", (*_OFFSETS, "freq_weights", "var_weights")),
    "Poisson": Accepted("counts", _OFFSETS),
    "NegativeBinomial": Accepted("counts", _OFFSETS),
    "NegativeBinomialP": Accepted("counts", _OFFSETS),
    "GeneralizedPoisson": Accepted("counts", _OFFSETS),
    "ZeroInflatedPoisson": Accepted("zero-inflated", _OFFSETS),
    "ZeroInflatedNegativeBinomialP": Accepted("zero-inflated", _OFFSETS),
    "ZeroInflatedGeneralizedPoisson": Accepted("zero-inflated", _OFFSETS),
    "Logit": Accepted("binary", ("offset",)),
    "Probit": Accepted("binary", ("offset",)),
    "BetaModel": Accepted("beta"),
}
FAMILIES: dict[str, Callable[[Any], Law]] = {
    "Poisson": lambda family: laws.Poisson(),
    "Binomial": lambda family: laws.Binomial(),
    "NegativeBinomial": lambda family: laws.NegativeBinomial(known=float(family.alpha)),
    "Gaussian": lambda family: laws.Normal(),
    "Gamma": lambda family: laws.Gamma(),
    "InverseGaussian": lambda family: laws.InverseGaussian(),
}
# In lower case and without underscores, since statsmodels has two spellings of most.
POWER_LINKS = ("identity", "sqrt", "inversepower", "inversesquared", "power")
NEGATIVE_BINOMIAL_LINKS = ("negativebinomial", "nbinom")
LINKS = (*INVERSES, *POWER_LINKS, *NEGATIVE_BINOMIAL_LINKS)

# What to do in place of some classes that are not accepted.
INSTEAD = {
    "WLS": "call likelihood_test on the same model as a Gaussian GLM with var_weights",
    "MixedLM": "call location_scale_test for random intercepts or panel_slope_test for random slopes, with the formula",
    "PHReg": "call hazard_test('Surv(time, event) ~ x + (1 | group)', data, baseline='cox')",
    "GEE": "fit the same model as a GLM, and call likelihood_test(fit, groups=..., robust=True)",
    **dict.fromkeys(("MNLogit", "OrderedModel", "NominalGEE", "OrdinalGEE", "ConditionalMNLogit"), MANY_OUTCOMES),
}


def model_of(fit: Any) -> Accepted:
    name = type(fit.model).__name__
    if name not in MODELS:
        advice = INSTEAD.get(name, f"they take {listing(MODELS, len(MODELS))}; {BY_HAND}")
        raise CalphaError(
            f"{name} has no likelihood that is known here, so the tests take other fits, not this fitted {name}; "
            f"{advice}"
        )
    if type(fit).__name__.startswith(("Regularized", "L1")) or getattr(fit, "regularized", False):
        raise CalphaError(f"the model was fitted with a penalty (regularized); {PLAIN_FIT}")
    if getattr(fit, "constraints", None) is not None:
        raise CalphaError(f"the model was fitted with constraints; {PLAIN_FIT}, so write the model that you mean")
    return MODELS[name]


def law_of(family: Any) -> Law:
    name = type(family).__name__
    if name not in FAMILIES:
        raise CalphaError(f"the {name} family is not one of those known here, {listing(FAMILIES)}; {BY_HAND}")
    return FAMILIES[name](family)


def link_of(link: Any) -> Link:
    name = type(link).__name__.lower().replace("_", "")
    if name not in LINKS:
        raise CalphaError(
            f"the link {type(link).__name__} is not one of those known here, {listing(LINKS, len(LINKS))}; {BY_HAND}"
        )
    if name in POWER_LINKS:
        return Link("power", float(link.power))
    if name in NEGATIVE_BINOMIAL_LINKS:
        return Link("nbinom", float(link.alpha))
    return Link(name)


def has_variance_weights(fit: Any) -> bool:
    return "var_weights" in model_of(fit).options and bool(np.any(fit.model.var_weights != 1))


def kind_of(fit: Any) -> str:
    """For a message: the model's class; for a GLM, with its family and link, as in "GLM Gamma log"."""
    model = fit.model
    if model_of(fit).form != "glm":
        return type(model).__name__
    weights = " with variance weights" if has_variance_weights(fit) else ""
    return f"GLM {type(model.family).__name__} {type(model.family.link).__name__.lower()}{weights}"
