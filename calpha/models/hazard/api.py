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
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import ROBUST, Resampling, Seed
from calpha.models.hazard.bins import censoring_checks, reading_of, rounding_checks, rounding_of
from calpha.models.hazard.checks import baseline_checks
from calpha.models.hazard.detail import HazardDetail
from calpha.models.hazard.fits import named_coefficients, parametric_fit
from calpha.models.hazard.inputs import CoxRules, HazardRules, usable_spells
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.null import BinnedNull, HazardNull
from calpha.models.hazard.shared import shared_problem
from calpha.result import Result
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import FittedNull

Baseline = Literal["weibull", "exponential", "cox"]
CONSERVATIVE = f"the asymptotic test is conservative: it rejects too seldom, even with hundreds of spells; use {ROBUST}"


@remembers_its_call
def hazard_test(
    formula: Model,
    data: Data = None,
    *,
    event: Column = 1,
    entity: Column = None,
    baseline: Baseline = "weibull",
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test a proportional hazards model for frailty, in each spell or shared by a group.

    For single spells these are the tests of Kiefer (1984) and Lancaster (1985). For groups under Cox's baseline it is
    that of Commenges and Andersen (1995).

    Parameters
    ----------
    formula, data
        A formula for the duration, or for Surv(time, event), and a frame; or durations and X as arrays.
        A timedelta, or a difference of dates, is taken in days.
    event : str or array_like
        1 where the spell ended and 0 where it was right-censored. By default none is censored.
    entity : str or array_like, optional
        The groups that share a frailty. ``(1 | centre)`` in the formula says the same.
    baseline : {"weibull", "exponential", "cox"}
        The baseline hazard. Cox's is free, takes tied times as Efron does, and needs ``entity``.
    robust : bool
        The parametric bootstrap; for durations in coarse bins, with the likelihood of those bins. With ``entity``, a
        score that neither a wrong baseline nor a frailty of the single spells moves.
    n_resamples, rng : optional
        The size and seed of a parametric bootstrap, which keeps the pattern of censoring.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.
    step, totals
        As in `panel_slope_test`.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``. The coefficients are log hazard ratios.
    """
    problem = hazard_problem(
        formula,
        data,
        event=event,
        entity=entity,
        baseline=baseline,
        step=step,
        totals=totals,
        robust=robust,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
    )
    return conclude(problem)


def hazard_problem(
    formula: Model,
    data: Data,
    *,
    event: Column,
    entity: Column,
    baseline: Baseline,
    step: Step,
    totals: Totals,
    robust: bool,
    n_resamples: int | None,
    rng: Seed,
    workers: int,
) -> Problem:
    resampling = Resampling.checked(n_resamples, rng, workers, robust=robust)
    check_choice("baseline", baseline, get_args(Baseline))
    event = 1 if event is None else event
    rules = CoxRules() if baseline == "cox" else HazardRules()
    given = model_data(formula, data, rules, Guesses(step, totals), event=event, entity=entity)
    model = usable_spells(given, has_free_baseline=baseline == "cox").by_row_if_ungrouped()
    if model.units is not None:
        return shared_problem(model, baseline, resampling)
    if baseline == "cox":
        lone = "" if given.units is None else "no group has two spells, and "
        raise CalphaError(
            f"{lone}under a Cox baseline a frailty for each row is barely identified: the baseline absorbs it, but for "
            "making hazards non-proportional; name the groups that share one as `entity` (--entity), or use "
            "baseline='weibull'"
        )
    return _problem_of_spells(model, baseline, resampling)


def _problem_of_spells(model: ModelData, baseline: str, resampling: Resampling) -> Problem:
    exact, coefficients = parametric_fit(model, weibull=baseline == "weibull")
    sample: HazardSample | BinnedSample = exact
    rounding = rounding_of(exact)
    notes = resampling.describe("the parametric bootstrap") if resampling.n or rounding else (CONSERVATIVE,)
    if rounding is None:
        findings = baseline_checks(exact)
    elif rounding.binned is None or not resampling.robust:
        findings = rounding_checks(rounding, resampling)
        if rounding.binned is not None:
            findings += baseline_checks(rounding.binned)
    else:
        sample = rounding.binned
        coefficients = named_coefficients(model, sample.fit.theta[0], sample.weibull)
        notes = (
            *resampling.describe("the likelihood of durations in bins, and its bootstrap"),
            reading_of(sample.bins),
        )
        findings = baseline_checks(sample) + censoring_checks(sample)

    limit = LimitExperiment.of(sample.score(), Cone.of(1))
    return Problem(
        data=model.noting(*notes),
        sample=sample,
        tests=sample.tests,
        resampling=resampling,
        wording=_wording(baseline, resampling),
        coefficients=coefficients,
        heterogeneity=Heterogeneity(limit=limit, names=("frailty",), n=len(model.y)),
        detail=HazardDetail(data=model, sample=sample),
        simulation=partial(_simulation, model, sample),
        findings=findings,
    )


def _simulation(model: ModelData, sample: HazardSample | BinnedSample) -> Simulation:
    x, scales = np.ones((1, len(model.y))), np.ones(1)
    null: FittedNull
    if isinstance(sample, BinnedSample):
        null = BinnedNull(x=x, scales=scales, spells=sample)
    else:
        null = HazardNull(x=x, scales=scales, spells=sample)
    return Simulation(
        null=null,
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
