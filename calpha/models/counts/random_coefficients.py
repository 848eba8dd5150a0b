"""The test of random coefficients in counts or proportions, by row or by group, from a formula or from a fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from calpha.core.by_group import GroupedSample, WholeSample
from calpha.core.cone import ConeName
from calpha.core.within import WithinSample
from calpha.data.model_data import ModelData, Names
from calpha.errors import listing
from calpha.inference import by_group
from calpha.inference.by_group import Coefficient, names_of, regressors_of
from calpha.inference.coefficients import are_all_slopes, is_by_row, rank_notes, varying, whiten
from calpha.inference.findings import NOTHING
from calpha.inference.fit_checks import check_fit
from calpha.inference.group_checks import intercepts_checks, own_spread_checks
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling
from calpha.models.counts.checks import effects_checks
from calpha.models.counts.detail import EffectsDetail
from calpha.models.counts.fixed_effects import fit_with_free_intercepts, with_dummies
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.effects import CountRows, EffectsSample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.models.counts.null import EffectsNull
from calpha.numerics.arrays import Groups, pairs
from calpha.result.parts import Wording
from calpha.simulation.null import coefficient_scales, meaning_of_h

# Rounding in the residual scores' covariance, as shares of that before the projection and of the outcomes' variance.
ROUNDING_OF_SCORES, ROUNDING_OF_OUTCOMES = 1e-10, 1e-12
BOOTSTRAP = "a bootstrap that draws overdispersed rows"


def effects_problem(
    model: ModelData,
    resampling: Resampling,
    *,
    random: Names | None,
    correlated: bool,
    cone: ConeName,
    may_pool: bool = False,
) -> Problem:
    """The coefficients in ``random`` may vary, by default the intercept.

    A robust test of slopes gives each group an intercept. Where that cannot be done it refuses, unless it ``may_pool``.
    """
    groups = None
    if model.units is not None:
        model, groups = model.by_entity()
    tested = _tested(model, random)
    names = names_of(tested)
    is_robust_for_slopes = resampling.robust and not is_by_row(groups) and are_all_slopes(regressors_of(tested))
    pools_instead = may_pool and is_robust_for_slopes and not by_group.can_free_intercepts(tested, groups, correlated)
    has_free_intercepts = bool(model.absorbed) or (is_robust_for_slopes and not pools_instead)

    sample: GroupedSample
    findings = NOTHING
    if groups is not None and has_free_intercepts:
        by_group.refuse_constant_within(tested, groups, has_bar=bool(model.absorbed))
        freed, coefficients = fit_with_free_intercepts(model, groups)
        if absorbed := [name for name in model.names if name not in coefficients]:
            model = model.noting(f"absorbed by the groups' intercepts: {listing(absorbed)}")
        sample, findings = by_group.within_sample(freed, tested, model, groups, correlated=correlated, cone=cone)
        findings += own_spread_checks(sample, resampling)
    else:
        pooled, coefficients = _pooled_fit(model)
        sample = _pooled_sample(pooled, tested, groups, resampling.robust, correlated=correlated, cone=cone)

    tested = [coefficient._replace(centre=coefficients.get(coefficient.name, 0.0)) for coefficient in tested]
    heterogeneity = by_group.heterogeneity_of(sample, tested, cone)
    detail = EffectsDetail(data=model, groups=groups, sample=sample, tested=tested)
    if isinstance(sample, EffectsSample):
        findings = effects_checks(detail, sample.rows, heterogeneity, resampling)
    if pools_instead:
        findings = intercepts_checks(detail)
    method = by_group.method_of(sample, BOOTSTRAP)
    return Problem(
        data=model.noting(*resampling.describe(method), *rank_notes(sample.cone, names)),
        sample=sample,
        tests=["calpha", "information_matrix"],
        resampling=resampling,
        wording=_wording(detail, resampling, correlated),
        coefficients=coefficients,
        heterogeneity=heterogeneity,
        detail=detail,
        simulation=partial(_simulation, model, sample, tested),
        findings=findings,
    )


def _tested(model: ModelData, random: Names | None) -> list[Coefficient]:
    if random is None or random == ["Intercept"]:
        return [Coefficient("Intercept", np.ones(len(model.y)))]
    return [Coefficient(model.names[j], model.X[:, j]) for j in model.select(random)]


def _pooled_fit(model: ModelData) -> tuple[PoissonSample | BinomialSample, dict[str, float]]:
    Q, R = model.orthonormal()
    fitted: PoissonSample | BinomialSample
    if "trials" in model.extra:
        fitted = BinomialSample(model.y[None], model.extra["trials"], Q)
    else:
        fitted = PoissonSample(model.y[None], Q, exposure=model.extra.get("exposure"))
    check_fit(fitted.fit)
    return fitted, model.coefficients(R, fitted.fit.theta[0])


def _pooled_sample(
    fitted: PoissonSample | BinomialSample,
    tested: Sequence[Coefficient],
    groups: Groups | None,
    robust: bool,
    *,
    correlated: bool,
    cone: ConeName,
) -> GroupedSample:
    if groups is not None:
        for coefficient in tested:
            by_group.refuse_fitted_groups(coefficient, fitted.y[0] - fitted.mean[0], groups)
    w, C = whiten(regressors_of(tested))
    rows = CountRows(fitted, w)
    sample = by_group.sample_of(rows, groups, robust)
    if not isinstance(sample, WholeSample):
        return by_group.identified(sample, C, correlated=correlated, cone=cone)
    sample = EffectsSample(rows=rows, groups=groups, cone=sample.cone)
    d = len(pairs(len(w))[0])
    noise = ROUNDING_OF_SCORES * np.trace(rows.joint_score.covariance[0, :d, :d])
    noise += ROUNDING_OF_OUTCOMES * fitted.cumulants[0].sum()
    return by_group.identified(sample, C, correlated=correlated, cone=cone, noise=noise)


def _simulation(model: ModelData, sample: GroupedSample, tested: Sequence[Coefficient]) -> Simulation:
    x = regressors_of(tested).T
    scales = coefficient_scales(x, error_sd=1.0)
    return Simulation(
        null=EffectsNull(x=x, scales=scales, groups=sample.groups, sample=sample),
        meaning_of_h=meaning_of_h(names_of(tested), scales),
        data=with_dummies(model),
        kind="EffectsSample" if isinstance(sample, WholeSample) else "GroupSample",
    )


def _wording(detail: EffectsDetail, resampling: Resampling, correlated: bool) -> Wording:
    sample, names, has_groups = detail.sample, names_of(detail.tested), not is_by_row(detail.groups)
    is_binomial = "trials" in detail.data.extra
    family, mixture = ("binomial", "beta-binomial") if is_binomial else ("Poisson", "negative binomial")
    across = "groups" if has_groups else "observations"
    if isinstance(sample, WholeSample):
        null = f"the outcomes are {family}, with the same coefficients for all {across}"
        assumes = f"a correct mean, independent observations, and {resampling.qualify(f'many {across}')}"
    else:
        tested = "slopes" if isinstance(sample, WithinSample) else "coefficients"
        null = f"the {tested} are the same for all groups, though rows may be overdispersed"
        assumes = f"a correct mean, and {by_group.rows_assumed(sample)}"
    if len(names) == 1 and not has_groups and (detail.tested[0].x == 1).all():
        claim = f"the outcomes vary more than the {family} law allows"
        remedy = f"fit a {mixture} model"
    else:
        claim = varying(names, across)
        remedy = f"fit a mixed model with these coefficients random by {'group' if has_groups else 'row'}"
    return Wording(
        title=f"C(α) test for random coefficients in a {family} regression",
        null=null,
        alternative=varying(names, across, correlated=correlated),
        assumes=assumes,
        claim=claim,
        remedy=remedy,
    )
