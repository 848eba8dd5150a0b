"""Frailty in a proportional hazards model, on a user's data."""

from functools import partial
from typing import Literal, get_args

import numpy as np

from calpha.core.cone import Cone, ConeName
from calpha.core.limit import LimitExperiment
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import check_choice
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import ROBUST, Resampling, Seed
from calpha.models.hazard.bins import censoring_checks, reading_of, rounding_checks, rounding_of
from calpha.models.hazard.checks import baseline_checks
from calpha.models.hazard.detail import HazardDetail
from calpha.models.hazard.fits import named_coefficients, parametric_fit
from calpha.models.hazard.inputs import CoxRules, HazardRules, no_random_slopes, usable_spells
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.null import BinnedNull, HazardNull
from calpha.models.hazard.shared import shared_problem, without_groups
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
    random: Names | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test a proportional hazards model for frailty, in each spell or shared by a group (§3).

    A frailty is an unobserved factor on the hazard. Under Cox's baseline the test can also ask whether slopes vary.

    Parameters
    ----------
    formula : str or array_like
        An R formula for the duration, or for ``Surv(time, event)``; or the durations as an array. A timedelta, or a
        difference of dates, is taken in days. Cox's baseline also takes ``strata(g)``, and ``Surv(start, stop, event)``
        for late entry and for regressors that change with time.
    data : table or array_like, optional
        A pandas or polars frame, an Arrow table or a dict of columns; or X, to which no constant is added.
    event : str or array_like
        1 where the spell ended and 0 where it was right-censored. By default none is censored.
    entity : str or array_like, optional
        The groups that share a frailty. ``(1 | centre)`` in the formula says the same.
    baseline : {"weibull", "exponential", "cox"}
        The baseline hazard. Cox's is free, takes tied times as Efron does, and needs ``entity``.
    random : str or list of str, optional
        Under Cox's baseline, the coefficients that may vary by group; by default "Intercept", which is the frailty.
        ``(0 + x | centre)`` in the formula says the same.
    correlated : bool
        Whether several coefficients may vary together. If not, only their variances are tested.
    cone : {"orthant", "psd"}
        With several coefficients, the alternatives: the paper's, in which no variance is negative; or only those
        that are covariance matrices.
    step : number, str or pandas offset, optional
        One period, for ``lag()`` in a formula: a number, a pandas frequency, or "next" for each unit's next row.
        By default the step that units usually take.
    totals : {"auto", "keep"}
        Whether rows that plainly sum other rows are left out, or every row is kept.
    robust : bool
        The parametric bootstrap; for durations in coarse bins, with the likelihood of those bins. With ``entity``, a
        score that neither a wrong baseline nor a frailty of the single spells moves; and if only slopes are
        ``random``, a baseline for each group.
    n_resamples : int, optional
        The size of a parametric bootstrap, which keeps the pattern of censoring. With ``robust`` it is 999.
    rng : int or Generator, optional
        The seed of the resamples. ``Result.seed`` has the one that was used.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``. The coefficients are log hazard ratios.

    Notes
    -----
    Let Λ be a spell's fitted cumulative hazard, and δ its event. The score of a frailty in each spell is

        S = ½ Σ (Λ² − 2δΛ),

    which gives the tests of Kiefer (1984) and Lancaster (1985) that §3 names. A shared frailty adds the products of
    the residuals δ − Λ over each group's pairs of spells. Under Cox's baseline that is Commenges and Andersen's test.

    It assumes proportional hazards and independent censoring. A wrong parametric baseline, or times rounded into
    coarse bins, can pass for frailty or hide it. For single spells the asymptotic p-value is too cautious.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §2.2 to §2.5, §3.
    - Commenges, D. and Andersen, P. K. (1995). Score test of homogeneity for survival data.
      Lifetime Data Analysis 1, 145-156.

    Examples
    --------
    Forty clinics have ten patients each, and log frailties with a standard deviation of 0.7:

    >>> import numpy as np
    >>> import calpha
    >>> rng = np.random.default_rng(0)
    >>> clinic, x = np.repeat(np.arange(40), 10), rng.standard_normal(400)
    >>> spell = rng.exponential(np.exp(-0.5 * x - rng.normal(0, 0.7, 40)[clinic]))
    >>> patients = {"time": np.minimum(spell, 2), "died": spell < 2, "x": x, "clinic": clinic}
    >>> result = calpha.hazard_test("Surv(time, died) ~ x + (1 | clinic)", patients, baseline="cox")
    >>> result.pvalue < 0.001, round(result.components[0].sd, 1)
    (True, 0.8)
    """
    problem = hazard_problem(
        formula,
        data,
        event=event,
        entity=entity,
        baseline=baseline,
        random=random,
        correlated=correlated,
        cone=cone,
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
    random: Names | None,
    correlated: bool,
    cone: ConeName,
    step: Step,
    totals: Totals,
    robust: bool,
    n_resamples: int | None,
    rng: Seed,
    workers: int,
) -> Problem:
    resampling = Resampling.checked(n_resamples, rng, workers, robust=robust)
    check_choice("baseline", baseline, get_args(Baseline))
    check_choice("cone", cone, get_args(ConeName))
    event = 1 if event is None else event
    rules = CoxRules() if baseline == "cox" else HazardRules()
    given = model_data(formula, data, rules, Guesses(step, totals), event=event, entity=entity)
    random, correlated = given.asked(random, correlated)
    tests_frailty = random is None or random in ("Intercept", ["Intercept"], ("Intercept",))
    if not tests_frailty and baseline != "cox":
        raise no_random_slopes(given.read_as.get("units", "group"))
    model = usable_spells(given, has_free_baseline=baseline == "cox").by_row_if_ungrouped()
    if model.units is not None:
        random = None if tests_frailty else random
        return shared_problem(model, baseline, resampling, random=random, correlated=correlated, cone=cone)
    if baseline == "cox":
        raise without_groups(had_groups=given.units is not None)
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
