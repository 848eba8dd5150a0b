"""Two things that are observed of a fit: that we have read its model, and that it is at that model's maximum."""

from dataclasses import replace
from typing import Any

import numpy as np

from calpha.errors import CalphaError
from calpha.models.fits import accepted
from calpha.models.fits.accepted import BY_HAND, PLAIN_FIT
from calpha.models.fits.reading import Reading
from calpha.models.likelihood.kernel import laws
from calpha.models.likelihood.kernel.laws import Parameters
from calpha.models.likelihood.kernel.links import IDENTITY
from calpha.numerics.linalg import TINY, Array

SAME_LIKELIHOOD = 1e-6  # of the sum of the rows' sizes in it
AT_THE_MAXIMUM = 0.01  # a squared distance in standard errors, which any converged fit is far below


@np.errstate(all="ignore")
def confirm_likelihood(fit: Any, reading: Reading) -> None:
    """Whatever of the fit was missed or misread would give another log likelihood at its estimates."""
    ours = _log_densities(reading, reading.parameters)
    try:
        if accepted.has_variance_weights(fit):
            # statsmodels then adds a constant that belongs to no law, so both are taken from a perfect fit's.
            ours = ours - _log_densities(reading, _saturated(reading))
            theirs = -fit.deviance / (2 * reading.scale)
        else:
            theirs = fit.llf_scaled(reading.scale) if accepted.model_of(fit).form == "glm" else fit.llf
    except ValueError:  # as when a later fit has given a shared Binomial() its own number of rows
        theirs = np.nan
    if not np.isfinite(ours).all():
        raise CalphaError(
            "the fit's log likelihood is not finite: it did not converge, or some mean is outside its range"
        )
    if not abs(ours.sum() - theirs) <= _rounding(fit, reading, ours):
        raise CalphaError(
            f"this fitted {accepted.kind_of(fit)} is not the model that we read from it: its log likelihood is "
            f"{theirs:.7g}, and ours at its estimates {ours.sum():.7g}. It has an option that is not known here, or "
            f"its data or family have changed since, so fit it afresh; {BY_HAND}"
        )


def _log_densities(reading: Reading, parameters: Parameters) -> Array:
    """Of the rows that have any weight, each times its frequency."""
    log_densities = reading.law.log_density(reading.data.y.astype(float), parameters)
    has_weight = reading.frequencies * reading.weight > 0
    return np.asarray(reading.frequencies * log_densities)[has_weight]


def _saturated(reading: Reading) -> Parameters:
    """With each row's mean at its outcome."""
    fitted = reading.parameters
    means = reading.data.y / reading.weight if reading.law.is_discrete else reading.data.y
    return replace(fitted, links={**fitted.links, "mean": IDENTITY}, indices={**fitted.indices, "mean": means})


def _rounding(fit: Any, reading: Reading, log_densities: Array) -> float:
    """Large counts have large terms that cancel, and statsmodels takes those in the precision of the user's data."""
    rounding = SAME_LIKELIHOOD * (reading.frequencies.sum() + np.abs(log_densities).sum())
    if not reading.law.is_discrete:
        return float(rounding)
    precision = np.finfo(np.result_type(fit.model.endog, np.float32)).eps
    largest = np.maximum(reading.data.y, reading.weight)
    return float(rounding + precision * reading.frequencies @ (largest * np.log1p(largest)))


def confirm_maximum(reading: Reading) -> None:
    """For a canonical link. The tests fit every coefficient freely, so the fit's score must be zero.

    A constrained or penalised fit has the right log likelihood at its estimates, so only this check can see one.
    """
    p = reading.parameters
    mean = variance = reading.weight * p["mean"]
    if isinstance(reading.law, laws.Binomial):
        variance = mean * p.one_less("mean")
    elif isinstance(reading.law, laws.Normal):
        variance = p["dispersion"]
    X = reading.mean.X / np.maximum(np.abs(reading.mean.X).max(axis=0), TINY)
    score = (reading.frequencies * (reading.data.y - mean)) @ X
    information = (X.T * reading.frequencies * variance) @ X
    if not score @ np.linalg.pinv(information, hermitian=True) @ score < AT_THE_MAXIMUM:
        raise CalphaError(f"the fit is not at its maximum, so it did not converge or is restricted; {PLAIN_FIT}")
