"""From an accepted fit to its law, its links, its estimates and its data."""

from typing import Any, NamedTuple

import numpy as np

from calpha.data.fitted import FitData
from calpha.data.whole import whole_numbers
from calpha.errors import SURVEY_WEIGHTS, CalphaError
from calpha.inference.fit_checks import refuse_perfect_fit
from calpha.models import FRACTIONAL_COUNTS
from calpha.models.fits import accepted
from calpha.models.fits.accepted import link_of
from calpha.models.likelihood.kernel import laws
from calpha.models.likelihood.kernel.laws import CountLaw, Law, Parameters
from calpha.models.likelihood.kernel.links import IDENTITY, LOG, Link
from calpha.numerics.linalg import Array

# Relative gaps between a fit's scale and the same estimate made again: as a rule, and with ill-conditioned regressors.
SAME_SCALE, NEAR_SCALE = 1e-6, 0.05
TYPED_DIGITS = 8  # at most, in a number that someone typed; an estimate has 16


class Part(NamedTuple):
    """The coefficients of one ``parameter`` of the law, with their regressors (n, k).

    A dispersion that is one positive number ``is_logged``: its index is the log of its estimate. ``is_moment`` marks
    a GLM's scale, which is a moment estimate and so not at the likelihood's maximum.
    """

    parameter: str
    link: Link
    names: list[str]
    X: Array
    estimates: Array
    is_logged: bool = False
    is_moment: bool = False


class Reading(NamedTuple):
    """A fit's law, and its parts in the order of its own parameters. ``weight`` is as in `laws.Parameters`.

    A GLM's ``scale`` is that of its law. Counts have none, so one in their fit is a ``quasi_scale``.
    """

    law: Law
    parts: list[Part]
    data: FitData
    weight: Array
    scale: float = 1.0
    quasi_scale: float | None = None
    is_least_squares: bool = False

    @property
    def mean(self) -> Part:
        return next(part for part in self.parts if part.parameter == "mean")

    @property
    def frequencies(self) -> Array:
        return self.data.roles.get("weights", np.ones(len(self.weight)))

    @property
    def parameters(self) -> Parameters:
        """Each row's, at the fit's estimates."""
        indices = {part.parameter: part.X @ part.estimates for part in self.parts}
        indices["mean"] = indices["mean"] + self.data.roles.get("offset", 0.0)
        return Parameters({part.parameter: part.link for part in self.parts}, indices, self.weight)

    @property
    def test(self) -> str:
        """The most specific test that takes this fit."""
        if self.is_least_squares:
            return "regression_test"
        if self.law == laws.Poisson() and self.mean.link == LOG and (self.weight == 1).all():
            return "poisson_test"
        if self.law == laws.Binomial() and self.mean.link == Link("logit"):
            return "binomial_test"
        return "likelihood_test"


def of(fit: Any) -> Reading:
    form, options = accepted.model_of(fit)
    data = _data(fit.model, options)
    params = np.asarray(fit.params, dtype=float)
    if not np.isfinite(params).all():
        raise CalphaError("the fit did not converge: some of its estimates are not finite")
    with np.errstate(all="ignore"):
        return _with_own_names(_with_outcome_checked(FORMS[form](fit, data, params)))


def _data(model: Any, options: tuple[str, ...]) -> FitData:
    """With the roles "offset" and "weights", which are frequencies, where the fit has them."""
    if model.exog is None:
        raise CalphaError("the fitted model no longer holds its data; fit it again, or give the formula and the frame")
    if np.ndim(model.endog) != 1:
        raise CalphaError("the fitted model has several outcomes; fit and test them one at a time")
    given = {name: getattr(model, name) for name in options if getattr(model, name, None) is not None}
    roles = {}
    # statsmodels stores the exposure as its log.
    if logs := [given[name] for name in ("offset", "exposure") if name in given]:
        roles["offset"] = np.sum([np.broadcast_to(log, len(model.exog)) for log in logs], axis=0, dtype=float)
    if np.any(given.get("freq_weights", 1) != 1):
        roles["weights"] = np.asarray(given["freq_weights"])
    names = [name if isinstance(name, str) else f"x{j}" for j, name in enumerate(model.exog_names)]
    return FitData(y=np.asarray(model.endog), X=np.asarray(model.exog), names=names, roles=roles)


def _with_outcome_checked(reading: Reading) -> Reading:
    """A rate or a share becomes the count behind it. If that is not whole, the fit is only a quasi-likelihood."""
    law, y = reading.law, reading.data.y
    if isinstance(law, laws.Gamma | laws.InverseGaussian) and (y[reading.weight * reading.frequencies > 0] <= 0).any():
        raise CalphaError(f"the fit has no likelihood: a {law.name} outcome must be above zero")
    if not law.is_discrete:
        return reading
    weight, advice = reading.weight, FRACTIONAL_COUNTS
    if isinstance(law, laws.Binomial):
        weight = whole_numbers(weight, "the fit has no likelihood: its trials must be whole numbers", SURVEY_WEIGHTS)
        advice = "give a share its trials as var_weights, or fit a BetaModel"
    counts = whole_numbers(y * weight, "the fit has no likelihood: its outcome must be whole counts", advice)
    return reading._replace(data=reading.data._replace(y=counts), weight=weight)


def _with_own_names(reading: Reading) -> Reading:
    """A regressor keeps its name. Another parameter of that name, such as alpha, gets its part's as well."""
    regressors = reading.mean.names

    def renamed(part: Part) -> Part:
        return part._replace(
            names=[f"{name} ({part.parameter})" if name in regressors else name for name in part.names]
        )

    return reading._replace(parts=[part if part.parameter == "mean" else renamed(part) for part in reading.parts])


def _unweighted(law: Law, parts: list[Part], data: FitData) -> Reading:
    return Reading(law, parts, data, weight=np.ones(len(data.y)))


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


def _linear(fit: Any, data: FitData, params: Array) -> Reading:
    residuals = data.y - data.X @ params
    refuse_perfect_fit(residuals, data.y)
    parts = [_mean(IDENTITY, data, params), _dispersion("scale", np.mean(residuals**2), len(data.y))]
    return _unweighted(laws.Normal(), parts, data)._replace(is_least_squares=True)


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
    return _unweighted(law, parts, data)


def _zero_inflated(fit: Any, data: FitData, params: Array) -> Reading:
    model = fit.model
    law, has_dispersion = _count_law(model.model_main)
    k = model.k_inflate
    X = np.asarray(model.exog_infl, dtype=float)
    if len(X) != len(data.y):
        raise CalphaError("the fit's exog_infl has other rows than its outcome; drop the incomplete rows, and refit")
    inflation = Part("inflation", Link(model.inflation), data.names[:k], X.reshape(-1, k), params[:k])
    parts = [inflation, _mean(LOG, data, params, first=k)]
    if has_dispersion:
        parts.append(_dispersion("alpha", params[-1], len(data.y)))
    return _unweighted(laws.ZeroInflated(law), parts, data)


def _binary(fit: Any, data: FitData, params: Array) -> Reading:
    link = Link(type(fit.model).__name__.lower())
    return _unweighted(laws.Binomial(), [_mean(link, data, params)], data)


def _beta(fit: Any, data: FitData, params: Array) -> Reading:
    model, k = fit.model, data.X.shape[1]
    X = np.asarray(model.exog_precision, dtype=float)
    precision = Part("dispersion", link_of(model.link_precision), data.names[k:], X, params[k:])
    return _unweighted(laws.Beta(), [_mean(link_of(model.link), data, params), precision], data)


def _glm(fit: Any, data: FitData, params: Array) -> Reading:
    family, scale = fit.model.family, float(fit.scale)
    law, mean = accepted.law_of(family), _mean(link_of(family.link), data, params)
    if law.is_discrete:
        reading = Reading(law, [mean], data, weight=_weight_of_counts(fit, law))
        if np.isclose(scale, 1):
            return reading
        note = f"the fit's scale of {scale:.3g} is not used: the null is the {law.name} law itself"
        return reading._replace(data=data._replace(notes=(note,)), quasi_scale=scale)

    weight = np.asarray(fit.model.var_weights, dtype=float)
    if not scale > 0:
        raise CalphaError("the model is a perfect fit, so there is no residual variation to test")
    if _is_scale_held(fit):
        note = f"the scale is held at {scale:g}, as in the fit, and so is taken as known"
        return Reading(law, [mean], data._replace(notes=(note,)), weight / scale, scale)
    dispersion = _dispersion("scale", scale, len(data.y))._replace(is_moment=True)
    return Reading(law, [mean, dispersion], data, weight, scale)


def _is_scale_held(fit: Any) -> bool:
    """The model remembers only its latest fit's `scale=`. So a typed number that is no estimate was held too."""
    scale = float(fit.scale)
    if fit.model.scaletype == scale:
        return True
    gap = np.abs(np.array([fit.pearson_chi2, fit.deviance]) / fit.df_resid / scale - 1).min()
    could_be_typed = float(f"{scale:.{TYPED_DIGITS}g}") == scale
    if could_be_typed:
        return bool(gap > SAME_SCALE)
    if gap > NEAR_SCALE:
        raise CalphaError(
            f"the fit's scale, {scale:.6g}, is neither its estimate nor the `scale=` of its model's latest fit, so it "
            "may or may not be known; fit a new model once, without collinear regressors"
        )
    return False


def _weight_of_counts(fit: Any, law: Law) -> Array:
    """Variance weights have a likelihood only as the exposure of a Poisson rate, or the trials of a share."""
    model = fit.model
    trials = np.asarray(model.n_trials, dtype=float)
    if not accepted.has_variance_weights(fit):
        return trials
    if isinstance(law, laws.NegativeBinomial):
        raise CalphaError("a negative binomial with variance weights has no likelihood; use an exposure instead")
    if isinstance(law, laws.Binomial) and ((trials != 1).any() or np.isin(model.endog, (0, 1)).all()):
        outcome = "has two columns" if (trials != 1).any() else "is 0 or 1 in every row"
        raise CalphaError(
            f"the fit has variance weights (var_weights), but its outcome {outcome}, so they are no numbers of trials; "
            "if they count equal rows, fit with freq_weights"
        )
    return np.asarray(model.var_weights, dtype=float)


FORMS = {
    "linear": _linear,
    "counts": _counts,
    "zero-inflated": _zero_inflated,
    "binary": _binary,
    "beta": _beta,
    "glm": _glm,
}
