"""The test of a frailty that a group shares, or of slopes that vary by group, on a user's data."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from calpha.core.by_group import GroupedSample
from calpha.core.cone import ConeName
from calpha.data.model_data import ModelData, Names
from calpha.errors import CalphaError, DegenerateScoreError, listing
from calpha.inference import by_group
from calpha.inference.by_group import Coefficient, names_of, regressors_of
from calpha.inference.coefficients import are_all_slopes, rank_notes, refuse_lone_group, varying, whiten
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling
from calpha.models.hazard.detail import SharedDetail
from calpha.models.hazard.fits import cox_fit, parametric_fit
from calpha.models.hazard.intervals import (
    has_changing_regressors,
    has_recurrent_events,
    in_spells,
    with_strata_in_order,
)
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import CoxRows, ParametricRows, SpellRows, StratifiedRows
from calpha.models.hazard.null import HazardNull
from calpha.models.hazard.shared_checks import shared_checks
from calpha.numerics.arrays import Groups
from calpha.result.parts import Wording
from calpha.simulation.null import coefficient_scales, meaning_of_h

FRAILTY = "frailty"
ROUNDING_AN_EVENT = 1e-9  # in the covariance of the score, whose regressors have the size 1


def without_groups(had_groups: bool) -> CalphaError:
    lone = "no group has two spells, and " if had_groups else ""
    return CalphaError(
        f"{lone}under a Cox baseline a frailty for each row is barely identified: the baseline absorbs it, but for "
        "making hazards non-proportional; name the groups that share one as `entity` (--entity), or use "
        "baseline='weibull'"
    )


def shared_problem(
    model: ModelData, baseline: str, resampling: Resampling, *, random: Names | None, correlated: bool, cone: ConeName
) -> Problem:
    """The coefficients in ``random`` may vary by group. None is the frailty alone."""
    model, groups = model.by_entity()
    model = with_strata_in_order(in_spells(model))
    free, coefficients = cox_fit(model)
    if absorbed := [name for name in model.names[1:] if name not in coefficients]:
        model = model.noting(f"left out, as it is the same for all who are at risk together: {listing(absorbed)}")
    if len(free.spells.sizes) == len(groups.sizes) and not has_changing_regressors(model):
        raise without_groups(had_groups=True)

    tested = _tested(model, random)
    spells: HazardSample | CoxSpells = free
    notes = []
    if baseline != "cox":
        spells, coefficients = parametric_fit(model, weibull=baseline == "weibull")
        if resampling.robust:
            notes.append(f"the coefficients are still those of the fit with {baseline} baseline")

    z, C = (np.ones((1, len(model.y))), None) if random is None else whiten(regressors_of(tested))
    # A subject's later spells exist only through its earlier events, so their squares are no variance of the products.
    is_recurrent = has_recurrent_events(model)
    takes_products = resampling.robust and not is_recurrent
    rows: SpellRows = CoxRows(free, z)
    if isinstance(spells, HazardSample) and not resampling.robust:
        rows = ParametricRows(spells)
    elif are_all_slopes(regressors_of(tested)) and _has_own_baselines(free, groups):
        rows = StratifiedRows(free, z)
    elif are_all_slopes(regressors_of(tested)) and takes_products:
        own_baselines, coefficients = cox_fit(model, by_group=True)
        rows = StratifiedRows(own_baselines, z)
        notes.append("the coefficients are those of the fit with a baseline for each group")
    _refuse_what_cannot_vary(rows, tested, groups, coefficients)

    sample: GroupedSample = by_group.sample_of(rows, groups, takes_products)
    if C is not None:
        noise = ROUNDING_AN_EVENT * free.event.sum()
        sample = by_group.identified(sample, C, correlated=correlated, cone=cone, noise=noise)
    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise DegenerateScoreError("too few events fall while other groups are at risk to tell whether groups differ")
    tested = [coefficient._replace(centre=coefficients.get(coefficient.name, 0.0)) for coefficient in tested]
    heterogeneity = by_group.heterogeneity_of(sample, tested, cone)
    detail = SharedDetail(
        data=model,
        groups=groups,
        sample=sample,
        tested=tested,
        spells=rows.spells,
        free=free,
        is_recurrent=is_recurrent,
    )
    baselines = "a Cox baseline for each group" if isinstance(rows, StratifiedRows) else "Cox's baseline"
    method = by_group.method_of(sample, f"{baselines}, with a bootstrap from that fit")
    return Problem(
        data=model.noting(*resampling.describe(method), *notes, *rank_notes(sample.cone, names_of(tested))),
        sample=sample,
        tests=("calpha", "information_matrix"),  # as a tuple, which the names of the random streams spell out
        resampling=resampling,
        wording=_wording(baseline, resampling) if random is None else _slopes_wording(detail, resampling, correlated),
        coefficients=coefficients,
        heterogeneity=heterogeneity,
        detail=detail,
        simulation=partial(_simulation, detail, spells, baseline, resampling.robust),
        findings=shared_checks(detail, heterogeneity, resampling),
    )


def _tested(model: ModelData, random: Names | None) -> list[Coefficient]:
    """The intercept, which the baseline has absorbed, is the frailty."""
    frailty = Coefficient(FRAILTY, np.ones(len(model.y)))
    if random is None:
        return [frailty]
    asked = [random] if isinstance(random, str | int) else list(random)
    slopes = [model.names[j] for j in model.select([name for name in asked if name != "Intercept"])]
    tested = [Coefficient(name, model.X[:, model.names.index(name)]) for name in slopes]
    return [frailty, *tested] if "Intercept" in asked else tested


def _has_own_baselines(spells: CoxSpells, groups: Groups) -> bool:
    """Whether no stratum holds two groups."""
    if spells.stratum is None:
        return False
    return len(np.unique(spells.stratum * len(groups.sizes) + groups.codes())) == len(spells.sets.strata.sizes)


def _refuse_what_cannot_vary(
    rows: SpellRows, tested: Sequence[Coefficient], groups: Groups, coefficients: dict[str, float]
) -> None:
    spells = rows.spells
    residuals = (spells.event - spells.hazard)[0]
    for coefficient in tested:
        if not (coefficient.x == 1).all():
            _refuse_slope(coefficient, rows, groups, coefficients)
            by_group.refuse_fitted_groups(coefficient, residuals, groups)
        elif isinstance(spells, CoxSpells) and _has_own_baselines(spells, groups):
            raise DegenerateScoreError(
                "the strata give each group a baseline of its own, which absorbs its frailty; leave them out, or test "
                "slopes alone, as in (0 + x | group)"
            )
        else:
            by_group.refuse_fitted_groups(coefficient._replace(name="a hazard"), residuals, groups)


def _refuse_slope(slope: Coefficient, rows: SpellRows, groups: Groups, coefficients: dict[str, float]) -> None:
    if slope.name not in coefficients:
        raise DegenerateScoreError(
            f"{slope.name} is the same for all who are at risk together under one baseline, so its slope cannot be "
            "told from the baselines; a stratum absorbs what does not vary in it, and robust=True makes each group one"
        )
    if isinstance(rows, StratifiedRows):
        within = np.abs(groups.demean(slope.x))
        refuse_lone_group(slope.name, within > by_group.CONSTANT_WITHIN * within.max(), groups)


def _simulation(detail: SharedDetail, spells: HazardSample | CoxSpells, baseline: str, robust: bool) -> Simulation:
    kind = "CoxSharedSample" if baseline == "cox" else "ParametricSharedSample"
    x = regressors_of(detail.tested).T
    scales = coefficient_scales(x, error_sd=1.0)
    of_frailty = "h is the standard deviation of a group's log frailty"
    return Simulation(
        null=HazardNull(x=x, scales=scales, groups=detail.groups, spells=spells, shared=detail.sample),
        meaning_of_h=of_frailty if detail.is_of_frailty else meaning_of_h(names_of(detail.tested), scales),
        data=detail.data,
        switches={"baseline": baseline},
        kind="CoxProductsSample" if robust else kind,
    )


def _assumes(baseline: str, resampling: Resampling) -> str:
    assumes = "proportional hazards, censoring that is independent of the spells"
    if baseline != "cox" and not resampling.robust:
        assumes = f"the right baseline, {assumes}"
    return f"{assumes}, and {resampling.qualify('many groups and events')}"


def _wording(baseline: str, resampling: Resampling) -> Wording:
    return Wording(
        title=f"C(α) test for shared frailty in a proportional hazards model with {baseline} baseline",
        null="given the regressors, all groups have the same hazard",
        alternative="each group's hazard is also multiplied by something unobserved",
        assumes=_assumes(baseline, resampling),
        claim="the hazard differs between groups by more than the regressors explain",
        remedy="fit a shared frailty model, or keep this fit and cluster its standard errors by group",
    )


def _slopes_wording(detail: SharedDetail, resampling: Resampling, correlated: bool) -> Wording:
    names = names_of(detail.tested)
    baselines = (
        "though their baselines may differ" if isinstance(detail.sample.rows, StratifiedRows) else "as is the baseline"
    )
    return Wording(
        title="C(α) test for random coefficients in a proportional hazards model with cox baseline",
        null=f"the coefficients are the same for all groups, {baselines}",
        alternative=varying(names, "groups", correlated=correlated),
        assumes=_assumes("cox", resampling),
        claim=varying(names, "groups"),
        remedy="fit a mixed Cox model with these coefficients random by group, as R's coxme does",
    )
