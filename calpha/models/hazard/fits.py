"""The null fits on a user's spells, checked, with their coefficients on the user's regressors."""

from dataclasses import replace

import numpy as np

from calpha.data.model_data import ModelData
from calpha.errors import CalphaError
from calpha.inference.fit_checks import check_fit, refuse_perfect_fit
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.arrays import Regressors, ols_residuals
from calpha.numerics.linalg import Array

# A gap of this share of the mean time is rounding, as when an age is subtracted from a later one. It is survival's.
SAME_TIME = np.sqrt(np.finfo(float).eps)
MOST_MEDIANS = 100  # in that mean, or a few huge times would tie all the others


def parametric_fit(model: ModelData, weibull: bool) -> tuple[HazardSample, dict[str, float]]:
    Q, _ = model.orthonormal()
    sample = HazardSample(time=model.y[None], event=model.extra["event"][None], X=Q, weibull=weibull)
    if weibull:  # if the regressors fix the durations, the shape is infinite
        refuse_perfect_fit(ols_residuals(np.log(sample.time), Q), np.log(model.y))
    check_fit(sample.fit)
    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise CalphaError("the fitted hazard is degenerate; there are too few distinct durations for this model")
    return sample, named_coefficients(model, sample.fit.theta[0], weibull)


def named_coefficients(model: ModelData, theta: Array, weibull: bool) -> dict[str, float]:
    """From those on the orthonormal regressors, followed by any shape."""
    coefficients = model.coefficients(model.orthonormal()[1], theta[: len(model.names)])
    if weibull:
        coefficients["(shape)"] = float(theta[-1])
    return coefficients


def with_constant_first(model: ModelData) -> ModelData:
    """A free baseline always fits a constant, whatever the formula says."""
    slopes = model.columns(np.flatnonzero(~model.constant).tolist())
    X = np.vstack([np.ones(len(model.y)), slopes.X.T]).T
    return replace(slopes, X=X, names=["(baseline)", *slopes.names], factors=None)


def cox_fit(model: ModelData) -> tuple[CoxSpells, dict[str, float]]:
    model = with_constant_first(model).full_rank()
    Q, R = model.orthonormal()
    centred = Regressors(Q.x[1:])
    spells = CoxSpells(time=_with_ties_made_exact(model.y)[None], event=model.extra["event"][None], X=centred)
    check_fit(spells.fit)
    slopes = model.columns(range(1, len(model.names)))
    return spells, slopes.coefficients(R[1:, 1:], spells.fit.theta[0])


def _with_ties_made_exact(time: Array) -> Array:
    distinct, which = np.unique(time, return_inverse=True)
    usual = min(distinct.mean(), MOST_MEDIANS * np.median(distinct))
    is_new = np.diff(distinct, prepend=-np.inf) > SAME_TIME * usual
    return np.asarray(distinct[is_new][np.cumsum(is_new) - 1][which])
