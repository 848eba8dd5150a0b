"""Frailty in a proportional hazards model, on a user's data."""

from typing import Literal

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError, check_choice
from calpha.inference.conclusion import Problem, conclude, remembers_its_call
from calpha.inference.counts import check_fit, without_separated
from calpha.inference.details import HazardDetail
from calpha.inference.hazard_checks import with_baseline_checked
from calpha.inference.resampling import ROBUST, Resampling, Seed
from calpha.inference.slopes import (
    refuse_perfect_fit,
)
from calpha.kernels.hazard import HazardSample
from calpha.kernels.regression import ols_residuals
from calpha.result import Result
from calpha.result.parts import Heterogeneity, Wording


@remembers_its_call
def hazard_test(
    formula: Model,
    data: Data = None,
    *,
    event: Column = 1,
    baseline: Literal["weibull", "exponential"] = "weibull",
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test a proportional hazards model for frailty: the tests of Kiefer (1984) and Lancaster (1985).

    Parameters
    ----------
    formula, data
        A formula for the duration, or for Surv(time, event), and a frame; or durations and X as arrays.
    event : str or array_like
        1 where the spell ended and 0 where it was right-censored. By default none is censored.
    baseline : {"weibull", "exponential"}
        The baseline hazard.
    robust : bool
        The parametric bootstrap.
    n_resamples, rng : optional
        The size and seed of a parametric bootstrap, which keeps the pattern of censoring.
    step, totals
        As in `panel_slope_test`.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``. The coefficients are log hazard ratios.
    """
    resampling = Resampling.checked(n_resamples, rng, robust)
    check_choice("baseline", baseline, ("weibull", "exponential"))
    model = _checked(model_data(formula, data, "hazard", Guesses(step, totals), event=event))
    sample, coefficients = _fitted(model, baseline == "weibull")
    advice = f"the asymptotic test is conservative: it rejects too seldom, even with hundreds of spells; use {ROBUST}"
    model = model.noting(*resampling.describe("the parametric bootstrap") if resampling.n else [advice])
    found = Heterogeneity(LimitExperiment.of(sample.score(), Cone.of(1)), ("frailty",), len(model.y))
    detail = HazardDetail(model, None, sample)
    problem = Problem(model, sample, sample.tests, _wording(baseline, resampling), coefficients, found, detail)
    return conclude(problem if sample.weibull else with_baseline_checked(problem, sample), resampling)


def _checked(model: ModelData) -> ModelData:
    ended = model.extra["event"]
    if (model.y <= 0).any():
        raise CalphaError(f"durations must be positive, but {(model.y <= 0).sum():,} of {model.response!r} are not")
    if (other := ended[(ended != 0) & (ended != 1)]).size:
        raise CalphaError(f"`event` must be 1 for an ended spell and 0 for a censored one, but holds {other[0]:g}")
    if not ended.any():
        raise CalphaError("every spell is censored, so there is no hazard to estimate")
    return without_separated(model, ended - 1, "whose fitted hazard is zero (such as a level without events)")


def _fitted(model: ModelData, weibull: bool) -> tuple[HazardSample, dict[str, float]]:
    Q, R = model.orthonormal()
    sample = HazardSample(model.y[None], model.extra["event"][None], Q, weibull)
    if weibull:
        refuse_perfect_fit(ols_residuals(np.log(sample.time), Q), np.log(model.y))
    check_fit(sample.fit)
    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise CalphaError("the fitted hazard is degenerate; there are too few distinct durations for this model")
    *beta, shape = sample.fit.theta[0].tolist()
    return sample, model.coefficients(R, np.array(beta)) | ({"(shape)": shape} if weibull else {})


def _wording(baseline: str, resampling: Resampling) -> Wording:
    claim = "the hazard differs between spells by more than the regressors explain"
    return Wording(
        title=f"C(α) test for frailty in a proportional hazards model with {baseline} baseline",
        null="the regressors account for all differences in the hazard",
        alternative="the hazard is also multiplied by something unobserved",
        assumes=f"the right baseline, independent spells and censoring, and {resampling.qualify('a large sample')}",
        found=claim,
        sought=claim,
        remedy="fit a gamma frailty model, which estimates its variance, or a more flexible baseline",
    )
