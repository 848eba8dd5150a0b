"""Frailty in a proportional hazards model, on a user's data."""

from functools import partial
from typing import Literal, get_args

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError, check_choice
from calpha.inference.conclusion import public_test
from calpha.inference.fit_checks import check_fit, refuse_perfect_fit
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import ROBUST, Resampling, Seed
from calpha.models.hazard.checks import with_baseline_checked
from calpha.models.hazard.detail import HazardDetail
from calpha.models.hazard.inputs import HazardRules, usable_spells
from calpha.models.hazard.kernel import HazardSample
from calpha.models.hazard.null import HazardNull
from calpha.numerics.arrays import ols_residuals
from calpha.result.parts import Heterogeneity, Wording

Baseline = Literal["weibull", "exponential"]
CONSERVATIVE = f"the asymptotic test is conservative: it rejects too seldom, even with hundreds of spells; use {ROBUST}"


@public_test
def hazard_test(
    formula: Model,
    data: Data = None,
    *,
    event: Column = 1,
    baseline: Baseline = "weibull",
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Problem:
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
    resampling = Resampling.checked(n_resamples, rng, robust=robust)
    check_choice("baseline", baseline, get_args(Baseline))
    event = 1 if event is None else event
    model = usable_spells(model_data(formula, data, HazardRules(), Guesses(step, totals), event=event))
    sample, coefficients = _fit(model, weibull=baseline == "weibull")
    notes = resampling.describe("the parametric bootstrap") if resampling.n else [CONSERVATIVE]
    limit = LimitExperiment.of(sample.score(), Cone.of(1))
    problem = Problem(
        data=model.noting(*notes),
        sample=sample,
        tests=sample.tests,
        resampling=resampling,
        wording=_wording(baseline, resampling),
        coefficients=coefficients,
        heterogeneity=Heterogeneity(limit=limit, names=("frailty",), n=len(model.y)),
        detail=HazardDetail(data=model, sample=sample),
        simulation=partial(_simulation, model, sample),
    )
    return problem if sample.weibull else with_baseline_checked(problem, sample)


def _fit(model: ModelData, weibull: bool) -> tuple[HazardSample, dict[str, float]]:
    """The sample, and its coefficients on the user's regressors."""
    Q, R = model.orthonormal()
    sample = HazardSample(time=model.y[None], event=model.extra["event"][None], X=Q, weibull=weibull)
    if weibull:  # if the regressors fix the durations, the shape is infinite
        refuse_perfect_fit(ols_residuals(np.log(sample.time), Q), np.log(model.y))
    check_fit(sample.fit)
    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise CalphaError("the fitted hazard is degenerate; there are too few distinct durations for this model")
    coefficients = model.coefficients(R, sample.fit.theta[0, :-1])
    if weibull:
        coefficients["(shape)"] = float(sample.alpha[0, 0])
    return sample, coefficients


def _simulation(model: ModelData, sample: HazardSample) -> Simulation:
    return Simulation(
        null=HazardNull(x=np.ones((1, len(model.y))), scales=np.ones(1), sample=sample),
        meaning_of_h="h is the standard deviation of the log frailty",
        data=model,
        switches={"weibull": sample.weibull},
    )


def _wording(baseline: str, resampling: Resampling) -> Wording:
    return Wording(
        title=f"C(α) test for frailty in a proportional hazards model with {baseline} baseline",
        null="the regressors account for all differences in the hazard",
        alternative="the hazard is also multiplied by something unobserved",
        assumes=f"the right baseline, independent spells and censoring, and {resampling.qualify('a large sample')}",
        claim="the hazard differs between spells by more than the regressors explain",
        remedy="fit a gamma frailty model, which estimates its variance, or a more flexible baseline",
    )
