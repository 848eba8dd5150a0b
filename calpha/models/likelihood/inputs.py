"""From a fitted statsmodels model to its law, its links and its data. What has no likelihood here is refused."""

from typing import Any, NamedTuple

import numpy as np

from calpha.data import fitted
from calpha.data.fitted import FitData
from calpha.data.rules import InputRules
from calpha.errors import CalphaError
from calpha.models import CALLS_FOR_FITS
from calpha.models.likelihood.kernel import laws
from calpha.models.likelihood.kernel.laws import CountLaw, Law
from calpha.models.likelihood.kernel.links import INVERSES, LOG, Link
from calpha.numerics.linalg import Array

BY_HAND = "for any other, give likelihood_test its log density"
PLAIN_FIT = "the test needs the plain maximum likelihood fit"
GLM_LAWS: dict[str, Law] = {
    "Poisson": laws.Poisson(),
    "Binomial": laws.Binomial(),
    "Gaussian": laws.Normal(),
    "Gamma": laws.Gamma(),
    "InverseGaussian": laws.InverseGaussian(),
}


class Part(NamedTuple):
    """The coefficients of one ``parameter`` of the law, with their regressors (n, k).

    A dispersion that is one positive number ``is_logged``: its index is the log of its estimate.
    """

    parameter: str
    link: Link
    names: list[str]
    X: Array
    estimates: Array
    is_logged: bool = False


class Reading(NamedTuple):
    """A fit's law, and its parts in the order of its own parameters. ``weight`` is as in `laws.Parameters`."""

    law: Law
    parts: list[Part]
    data: FitData
    weight: Array


class FitRules(InputRules):
    """X gets a column for each parameter of the fit, so that `random` can name any of them."""

    has_unit_intercepts = True  # whether there is a constant was the user's choice in the fit

    def __init__(self, reading: Reading) -> None:
        self.reading = reading

    def data_of_fit(self, fit: Any) -> FitData:
        _, parts, data, weight = self.reading
        X = np.hstack([part.X for part in parts])
        names = [name for part in parts for name in part.names]
        roles = data.roles if (weight == 1).all() else {**data.roles, "row weight": weight}
        return FitData(y=data.y, X=X, names=names, roles=roles)


def read(fit: Any) -> Reading:
    kind = type(fit.model).__name__
    _refuse_unless_plain(fit)
    if kind not in READERS:
        if kind in CALLS_FOR_FITS:
            raise fitted.wrong_kind(fit, "a fitted count, binary, beta or generalised linear model")
        raise CalphaError(
            f"this fitted {kind} has no likelihood that is known here; those are the Poisson, negative binomial, "
            f"zero-inflated, logit, probit and beta models and the GLMs; {BY_HAND}"
        )
    reading = READERS[kind](fit, fitted.plain_data(fit), np.asarray(fit.params, dtype=float))
    if not isinstance(reading.law, CountLaw | laws.Binomial):
        return reading
    if not np.isclose(getattr(fit, "scale", 1.0), 1):
        raise CalphaError(
            f"with scale={fit.scale:.3g} the fit is a quasi-likelihood, and has no likelihood; leave scale out"
        )
    if isinstance(reading.law, laws.Binomial):
        fitted.whole_totals(reading.weight, np.ones(1))
    return reading._replace(data=reading.data._replace(y=fitted.whole_totals(reading.data.y, reading.weight)))


def _refuse_unless_plain(fit: Any) -> None:
    """By what the fit says of itself. Its distance from the maximum is checked later."""
    result = type(fit).__name__
    is_penalised = result.startswith(("Regularized", "L1")) or getattr(fit, "regularized", False)
    if is_penalised or hasattr(fit.model, "pen_weight"):
        raise CalphaError(f"the model was fitted with a penalty (regularized); {PLAIN_FIT}")
    if getattr(fit, "constraints", None) is not None:
        raise CalphaError(f"the model was fitted with constraints; {PLAIN_FIT}, so write the model that you mean")
    report = getattr(fit, "mle_retvals", None) or {}
    has_converged = report.get("converged", getattr(fit, "converged", True))
    if not has_converged or not np.isfinite(np.asarray(fit.params, dtype=float)).all():
        raise CalphaError("the fit did not converge; fit it again with a larger maxiter, or with another method")


def _link(link: Any) -> Link:
    name = type(link).__name__.lower()
    if name in INVERSES:
        return Link(name)
    if name in ("negativebinomial", "nbinom"):
        return Link("nbinom", float(link.alpha))
    if hasattr(link, "power"):
        return Link("power", float(link.power))
    raise CalphaError(f"the link {type(link).__name__} is not one of statsmodels' own; {BY_HAND}")


def _mean(link: Link, data: FitData, params: Array, first: int = 0) -> Part:
    """Its coefficients are the fit's from the place ``first`` on."""
    places = slice(first, first + data.X.shape[1])
    return Part("mean", link, names=data.names[places], X=data.X, estimates=params[places])


def _dispersion(name: str, estimate: float, n: int) -> Part:
    if not estimate > 0:
        raise CalphaError(
            f"the fit's {name} is {estimate:.3g}, and the test needs one above zero; "
            "counts that vary no more than Poisson's go to poisson_test"
        )
    return Part("dispersion", LOG, [name], np.ones((n, 1)), np.log([estimate]), is_logged=True)


def _count_law(model: Any) -> tuple[CountLaw, bool]:
    """The law, and whether the last parameter is its dispersion."""
    kind = type(model).__name__
    if kind == "Poisson":
        return laws.Poisson(), False
    if kind == "GeneralizedPoisson":
        return laws.GeneralizedPoisson(power=model.parameterization), True
    if kind == "NegativeBinomialP":
        return laws.NegativeBinomial(power=model.parameterization), True
    if model.loglike_method == "geometric":
        return laws.NegativeBinomial(known=1.0), False
    return laws.NegativeBinomial(power={"nb1": 1, "nb2": 2}[model.loglike_method]), True


def _counts(fit: Any, data: FitData, params: Array) -> Reading:
    law, has_dispersion = _count_law(fit.model)
    parts = [_mean(LOG, data, params)]
    if has_dispersion:
        parts.append(_dispersion("alpha", params[-1], len(data.y)))
    return Reading(law, parts, data, weight=np.ones(len(data.y)))


def _zero_inflated(fit: Any, data: FitData, params: Array) -> Reading:
    model = fit.model
    law, has_dispersion = _count_law(model.model_main)
    k = model.k_inflate
    X = np.asarray(model.exog_infl, dtype=float).reshape(len(data.y), k)
    parts = [Part("inflation", Link(model.inflation), data.names[:k], X, params[:k]), _mean(LOG, data, params, first=k)]
    if has_dispersion:
        parts.append(_dispersion("alpha", params[-1], len(data.y)))
    return Reading(laws.ZeroInflated(law), parts, data, weight=np.ones(len(data.y)))


def _binary(fit: Any, data: FitData, params: Array) -> Reading:
    link = Link(type(fit.model).__name__.lower())
    return Reading(laws.Binomial(), [_mean(link, data, params)], data, weight=np.ones(len(data.y)))


def _beta(fit: Any, data: FitData, params: Array) -> Reading:
    model, k = fit.model, data.X.shape[1]
    X = np.asarray(model.exog_precision, dtype=float)
    precision = Part("dispersion", _link(model.link_precision), data.names[k:], X, params[k:])
    return Reading(laws.Beta(), [_mean(_link(model.link), data, params), precision], data, np.ones(len(data.y)))


def _glm(fit: Any, data: FitData, params: Array) -> Reading:
    family = fit.model.family
    name = type(family).__name__
    parts = [_mean(_link(family.link), data, params)]
    weight = np.asarray(fit.model.var_weights, dtype=float)
    if name == "NegativeBinomial":
        if fitted.has_variance_weights(fit):
            raise CalphaError("a negative binomial with variance weights has no likelihood; use an exposure instead")
        return Reading(laws.NegativeBinomial(known=float(family.alpha)), parts, data, weight)
    if name not in GLM_LAWS:
        raise CalphaError(f"the {name} family has no likelihood in closed form; {BY_HAND}")
    if name == "Binomial":
        weight = fitted.trials_of(fit)
    elif name != "Poisson":
        if not fit.scale > 0:
            raise CalphaError("the model is a perfect fit, so there is no residual variation to test")
        parts.append(_dispersion("scale", float(fit.scale), len(data.y)))
    return Reading(GLM_LAWS[name], parts, data, weight)


READERS = {
    **dict.fromkeys(("Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson"), _counts),
    **dict.fromkeys(
        ("ZeroInflatedPoisson", "ZeroInflatedNegativeBinomialP", "ZeroInflatedGeneralizedPoisson"), _zero_inflated
    ),
    **dict.fromkeys(("Logit", "Probit"), _binary),
    "BetaModel": _beta,
    "GLM": _glm,
}
