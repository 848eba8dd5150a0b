"""Frailty in a proportional hazards model, on a user's data."""

from typing import Any, Literal

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.inputs import model_data
from calpha.errors import CalphaError, check_choice
from calpha.inference.conclusion import Resampling, Seed, conclude
from calpha.inference.counts import check_fit, without_separated
from calpha.inference.slopes import refuse_perfect_fit
from calpha.kernels.hazard import HazardSample
from calpha.kernels.regression import ols_residuals
from calpha.result import Heterogeneity, Result


def hazard_test(
    formula: Any,
    data: Any = None,
    *,
    event: Any = 1,
    baseline: Literal["weibull", "exponential"] = "weibull",
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test a proportional hazards model for frailty: the tests of Kiefer (1984) and Lancaster (1985).

    Parameters
    ----------
    formula, data
        A formula for the duration and a frame; or durations and X as arrays.
    event : str or array_like
        1 where the spell ended and 0 where it was right-censored. By default none is censored.
    baseline : {"weibull", "exponential"}
        The baseline hazard.
    n_resamples, rng : optional
        The size and seed of a parametric bootstrap, which keeps the pattern of censoring.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``. The coefficients are log hazard ratios.
    """
    resampling = Resampling.checked(n_resamples, rng)
    check_choice("baseline", baseline, ("weibull", "exponential"))
    model = model_data(formula, data, "hazard", event=event)
    ended = model.extra["event"]
    if (model.y <= 0).any():
        raise CalphaError(f"durations must be positive, but {(model.y <= 0).sum():,} of {model.response!r} are not")
    if (other := ended[(ended != 0) & (ended != 1)]).size:
        raise CalphaError(f"`event` must be 1 for an ended spell and 0 for a censored one, but holds {other[0]:g}")
    if not ended.any():
        raise CalphaError("every spell is censored, so there is no hazard to estimate")
    model = without_separated(model, ended - 1, "whose fitted hazard is zero (such as a level without events)")
    Q, R = model.orthonormal()
    sample = HazardSample(model.y[None], model.extra["event"][None], Q, baseline == "weibull")
    if sample.weibull:
        refuse_perfect_fit(ols_residuals(np.log(sample.time), Q), np.log(model.y))
    check_fit(sample.fit)
    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise CalphaError("the fitted hazard is degenerate; there are too few distinct durations for this model")
    *beta, shape = sample.fit.theta[0].tolist()
    advice = "the asymptotic test rejects too seldom, even with hundreds of spells; set n_resamples (--resamples)"
    return conclude(
        model if resampling.n else model.noting(advice),
        sample,
        sample.tests,
        resampling,
        title=f"C(α) test for frailty in a proportional hazards model with {baseline} baseline",
        null="the regressors account for all differences in the hazard",
        alternative="the hazard is also multiplied by something unobserved",
        assumes=f"the right baseline, independent spells and censoring, and {resampling.qualify('a large sample')}",
        coefficients=model.coefficients(R, np.array(beta)) | ({"(shape)": shape} if sample.weibull else {}),
        _heterogeneity=Heterogeneity(LimitExperiment.of(sample.score(), Cone.of(1)), ("frailty",), len(model.y)),
    )
