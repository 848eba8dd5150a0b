"""The test of a frailty that a group shares, on a user's data."""

from functools import partial

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.model_data import ModelData
from calpha.errors import DegenerateScoreError
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling
from calpha.models.hazard.checks import with_shared_checked
from calpha.models.hazard.detail import SharedDetail
from calpha.models.hazard.fits import cox_fit, parametric_fit
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import CoxProductsSample, CoxSharedSample, ParametricSharedSample, SharedSample
from calpha.models.hazard.null import HazardNull
from calpha.numerics.arrays import Groups
from calpha.result.parts import Heterogeneity, Wording

ROBUST_METHOD = "a score built from pairs of different spells in a group, Cox's baseline, and a bootstrap from that fit"
FITTED_EXACTLY = 1e-6  # the groups' residuals are rounding below this share of the single spells'


def shared_problem(model: ModelData, baseline: str, resampling: Resampling) -> Problem:
    model, groups = model.by_entity()
    free, coefficients = cox_fit(model)
    spells: HazardSample | CoxSpells = free
    sample: SharedSample = CoxSharedSample(free, groups)
    notes = resampling.describe(ROBUST_METHOD)
    if baseline != "cox":
        spells, coefficients = parametric_fit(model, weibull=baseline == "weibull")
        sample = ParametricSharedSample(spells, groups)
    if resampling.robust:
        sample = CoxProductsSample(free, groups)
        if baseline != "cox":
            notes = (*notes, f"the coefficients are still those of the fit with {baseline} baseline")
    _refuse_fitted_groups(sample, groups)

    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise DegenerateScoreError("too few events fall while other groups are at risk to tell whether groups differ")
    limit = LimitExperiment.of(sample.score, Cone.of(1))
    problem = Problem(
        data=model.noting(*notes),
        sample=sample,
        tests=sample.tests,
        resampling=resampling,
        wording=_wording(baseline, resampling),
        coefficients=coefficients,
        heterogeneity=Heterogeneity(limit=limit, names=("frailty",), n=len(groups.sizes), local=not resampling.robust),
        detail=SharedDetail(data=model, groups=groups, sample=sample),
        simulation=partial(_simulation, model, spells, sample, baseline),
    )
    with np.errstate(all="ignore"):
        return with_shared_checked(problem, sample, free)


def _refuse_fitted_groups(sample: SharedSample, groups: Groups) -> None:
    M = sample.residuals[0]
    if np.linalg.norm(groups.sum(M)) <= FITTED_EXACTLY * np.linalg.norm(M):
        raise DegenerateScoreError("the formula already fits a hazard for each group; leave the group dummies out")


def _simulation(model: ModelData, spells: HazardSample | CoxSpells, sample: SharedSample, baseline: str) -> Simulation:
    x = np.ones((1, len(model.y)))
    return Simulation(
        null=HazardNull(x=x, scales=np.ones(1), groups=sample.groups, spells=spells, shared=sample),
        meaning_of_h="h is the standard deviation of a group's log frailty",
        data=model,
        switches={"baseline": baseline},
    )


def _wording(baseline: str, resampling: Resampling) -> Wording:
    assumes = "proportional hazards, censoring that is independent of the spells"
    if baseline != "cox" and not resampling.robust:
        assumes = f"the right baseline, {assumes}"
    return Wording(
        title=f"C(α) test for shared frailty in a proportional hazards model with {baseline} baseline",
        null="given the regressors, all groups have the same hazard",
        alternative="each group's hazard is also multiplied by something unobserved",
        assumes=f"{assumes}, and {resampling.qualify('many groups and events')}",
        claim="the hazard differs between groups by more than the regressors explain",
        remedy="fit a shared frailty model, or keep this fit and cluster its standard errors by group",
    )
