"""The test of a frailty that a group shares, on a user's data."""

from functools import partial

import numpy as np

from calpha.core.by_group import GroupedSample
from calpha.data.model_data import ModelData
from calpha.errors import DegenerateScoreError
from calpha.inference import by_group
from calpha.inference.by_group import Coefficient
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling
from calpha.models.hazard.checks import shared_checks
from calpha.models.hazard.detail import SharedDetail
from calpha.models.hazard.fits import cox_fit, parametric_fit
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import CoxRows, ParametricRows, SpellRows
from calpha.models.hazard.null import HazardNull
from calpha.result.parts import Wording

BOOTSTRAP = "Cox's baseline, with a bootstrap from that fit"


def shared_problem(model: ModelData, baseline: str, resampling: Resampling) -> Problem:
    model, groups = model.by_entity()
    free, coefficients = cox_fit(model)
    spells: HazardSample | CoxSpells = free
    rows: SpellRows = CoxRows(free)
    notes = []
    if baseline != "cox":
        spells, coefficients = parametric_fit(model, weibull=baseline == "weibull")
        if resampling.robust:
            notes.append(f"the coefficients are still those of the fit with {baseline} baseline")
        else:
            rows = ParametricRows(spells)

    frailty = Coefficient("frailty", np.ones(len(model.y)))
    by_group.refuse_fitted_groups(frailty._replace(name="a hazard"), rows.first()[0, 0], groups)
    sample = by_group.sample_of(rows, groups, resampling.robust)
    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise DegenerateScoreError("too few events fall while other groups are at risk to tell whether groups differ")
    heterogeneity = by_group.heterogeneity_of(sample, [frailty], "orthant")
    detail = SharedDetail(data=model, groups=groups, sample=sample, tested=[frailty], spells=rows.spells)
    return Problem(
        data=model.noting(*resampling.describe(by_group.method_of(sample, BOOTSTRAP)), *notes),
        sample=sample,
        tests=("calpha", "information_matrix"),  # as a tuple, which the names of the random streams spell out
        resampling=resampling,
        wording=_wording(baseline, resampling),
        coefficients=coefficients,
        heterogeneity=heterogeneity,
        detail=detail,
        simulation=partial(_simulation, model, spells, sample, baseline, resampling.robust),
        findings=shared_checks(detail, free, heterogeneity, resampling),
    )


def _simulation(
    model: ModelData, spells: HazardSample | CoxSpells, sample: GroupedSample, baseline: str, robust: bool
) -> Simulation:
    kind = "CoxSharedSample" if baseline == "cox" else "ParametricSharedSample"
    x = np.ones((1, len(model.y)))
    return Simulation(
        null=HazardNull(x=x, scales=np.ones(1), groups=sample.groups, spells=spells, shared=sample),
        meaning_of_h="h is the standard deviation of a group's log frailty",
        data=model,
        switches={"baseline": baseline},
        kind="CoxProductsSample" if robust else kind,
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
