"""The test of random coefficients, by row or by group, which `poisson_test` and `binomial_test` share."""

from dataclasses import replace
from functools import partial

import numpy as np

from calpha.core.cone import Cone, ConeName, calpha_method
from calpha.data.model_data import ModelData, Names
from calpha.errors import CalphaError, DegenerateScoreError, listing
from calpha.inference.coefficients import (
    are_all_slopes,
    identified_cone,
    is_by_row,
    on_cone,
    rank_notes,
    refuse_lone_group,
    varying,
    whiten,
)
from calpha.inference.fit_checks import check_fit
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import ROBUST, Resampling
from calpha.models.counts.checks import with_effects_checked
from calpha.models.counts.detail import EffectsDetail
from calpha.models.counts.fixed_effects import CONSTANT_WITHIN, fit_with_free_intercepts, regressors, within_groups
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.effects import EffectsSample
from calpha.models.counts.kernel.groups import FreeIntercepts, GroupSample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.models.counts.null import EffectsNull
from calpha.numerics.arrays import Groups, pairs
from calpha.numerics.linalg import RANK_TOLERANCE, Array
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import coefficient_scales, meaning_of_h

PooledFit = PoissonSample | BinomialSample
# Rounding in the residual scores' covariance, as shares of that before the projection and of the outcomes' variance.
ROUNDING_OF_SCORES, ROUNDING_OF_OUTCOMES = 1e-10, 1e-12
BY_PRODUCTS = "a score built from pairs of different rows in a group, and a bootstrap that draws overdispersed rows"
NEEDS_RESAMPLES = f"this score is scaled by its own spread, and its asymptotic test rejects too seldom; use {ROBUST}"


def effects_problem(
    model: ModelData, resampling: Resampling, *, random: Names | None, correlated: bool, cone: ConeName
) -> Problem:
    """The coefficients in ``random`` may vary, by default the intercept."""
    groups = None
    if model.units is not None:
        model, groups = model.by_entity()
    names, x = _random_regressors(model, random)
    has_groups = not is_by_row(groups)
    by_products = bool(model.absorbed) or (resampling.robust and has_groups)
    has_free_intercepts = bool(model.absorbed) or (by_products and are_all_slopes(x))
    if groups is not None:
        seen = within_groups(x, groups) if has_free_intercepts else x
        for name, column in zip(names, seen.T, strict=True):
            refuse_lone_group(name, np.abs(column) > CONSTANT_WITHIN * np.abs(column).max(), groups)

    sample: EffectsSample | GroupSample
    if groups is None or not by_products:
        pooled, coefficients = _pooled_fit(model, groups, names, x)
        sample = _by_likelihood(pooled, groups, x, correlated=correlated, cone=cone)
        method = "the parametric bootstrap"
    elif has_free_intercepts:
        _refuse_constant_within(groups, names, x, has_bar=bool(model.absorbed))
        freed, coefficients = fit_with_free_intercepts(model, groups)
        if absorbed := [name for name in regressors(model) if name not in coefficients]:
            model = model.noting(f"absorbed by the groups' intercepts: {listing(absorbed)}")
        sample = _by_products(freed, groups, x, correlated=correlated, cone=cone)
        method = f"a free intercept for each group, and {BY_PRODUCTS}"
    else:
        pooled, coefficients = _pooled_fit(model, groups, names, x)
        sample = _by_products(pooled, groups, x, correlated=correlated, cone=cone)
        method = BY_PRODUCTS

    centres = [coefficients.get(name, 0.0) for name in names]
    problem = Problem(
        data=model.noting(*resampling.describe(method), *rank_notes(sample.cone, names)),
        sample=sample,
        tests=["calpha", "information_matrix"],
        resampling=resampling,
        wording=_wording(
            model,
            names,
            resampling,
            correlated=correlated,
            has_groups=has_groups,
            has_free_intercepts=has_free_intercepts,
        ),
        coefficients=coefficients,
        heterogeneity=Heterogeneity(
            limit=on_cone(sample.limit, cone),
            names=names,
            n=len(groups.sizes) if groups else len(x),
            local=isinstance(sample, EffectsSample),
        ),
        detail=EffectsDetail(data=model, groups=groups, sample=sample, x=x.T, centres=centres),
        simulation=partial(_simulation, model, sample, names, x.T),
    )
    if isinstance(sample, EffectsSample):
        return with_effects_checked(problem, sample, x)
    return problem if resampling.n else replace(problem, warnings=[NEEDS_RESAMPLES])


def _random_regressors(model: ModelData, random: Names | None) -> tuple[tuple[str, ...], Array]:
    """Their names, and their values, (n, k)."""
    if random is None or random == ["Intercept"]:
        return ("Intercept",), np.ones((len(model.y), 1))
    chosen = model.select(random)
    return tuple(model.names[j] for j in chosen), model.X[:, chosen]


def _pooled_fit(
    model: ModelData, groups: Groups | None, names: tuple[str, ...], x: Array
) -> tuple[PooledFit, dict[str, float]]:
    Q, R = model.orthonormal()
    y = model.y[None]
    fitted: PooledFit
    if "trials" in model.extra:
        fitted = BinomialSample(y, model.extra["trials"], Q)
    else:
        fitted = PoissonSample(y, Q, exposure=model.extra.get("exposure"))
    check_fit(fitted.fit)
    if groups is not None:
        scores = x.T * (y - fitted.mean)
        is_absorbed = np.linalg.norm(groups.sum(scores), axis=1) <= RANK_TOLERANCE * np.linalg.norm(scores, axis=1)
        if is_absorbed.any():
            raise DegenerateScoreError(
                f"the formula already fits {names[is_absorbed.argmax()]} for each group; leave the group dummies out"
            )
    return fitted, model.coefficients(R, fitted.fit.theta[0])


def _refuse_constant_within(groups: Groups, names: tuple[str, ...], x: Array, has_bar: bool) -> None:
    is_constant = ~within_groups(x, groups).any(axis=0)
    if not is_constant.any():
        return
    name = names[is_constant.argmax()]
    if has_bar:
        raise DegenerateScoreError(
            f"the fixed effects already fit {name} for each group; name slopes that vary within groups in `random`, "
            "or leave out the bar to test whether the groups differ"
        )
    raise CalphaError(
        f"{name} does not vary within groups, so its slope cannot be told from their intercepts; "
        "add Intercept to `random`"
    )


def _by_likelihood(
    fitted: PooledFit, groups: Groups | None, x: Array, *, correlated: bool, cone: ConeName
) -> EffectsSample:
    w, C = whiten(x)
    sample = EffectsSample(model=fitted, z=w, groups=groups, cone=Cone.of(len(w)))
    joint, d = sample.joint_score(), sample.second_order
    noise = (
        ROUNDING_OF_SCORES * np.trace(joint.covariance[0, :d, :d]) + ROUNDING_OF_OUTCOMES * fitted.cumulants[0].sum()
    )
    identified = identified_cone(joint.residual(d).covariance, C, correlated, noise)
    return replace(sample, cone=identified, calpha_method=calpha_method(cone, identified))


def _by_products(
    fitted: PooledFit | FreeIntercepts, groups: Groups, x: Array, *, correlated: bool, cone: ConeName
) -> GroupSample:
    w, C = whiten(x)
    # A product needs two rows, and a free intercept takes one more.
    fewest_rows = 3 if isinstance(fitted, FreeIntercepts) else 2
    # The score is scaled by its own spread, so the groups must outnumber its coordinates.
    fewest_groups = len(pairs(x.shape[1], correlated)[0]) + 2
    usable = int((groups.sizes >= fewest_rows).sum())
    if usable < fewest_groups:
        raise CalphaError(
            f"this test needs at least {fewest_groups} groups of {fewest_rows} rows or more, and there are {usable}"
        )
    sample = GroupSample(model=fitted, z=w, groups=groups, cone=Cone.of(len(w)))
    identified = identified_cone(sample.score().covariance, C, correlated)
    return replace(sample, cone=identified, calpha_method=calpha_method(cone, identified))


def _simulation(model: ModelData, sample: EffectsSample | GroupSample, names: tuple[str, ...], x: Array) -> Simulation:
    scales = coefficient_scales(x, error_sd=1.0)
    null = EffectsNull(x=x, scales=scales, groups=sample.groups, sample=sample, trials=model.extra.get("trials"))
    return Simulation(null=null, meaning_of_h=meaning_of_h(names, scales), data=model)


def _wording(
    model: ModelData,
    names: tuple[str, ...],
    resampling: Resampling,
    *,
    correlated: bool,
    has_groups: bool,
    has_free_intercepts: bool,
) -> Wording:
    family, mixture = ("binomial", "beta-binomial") if "trials" in model.extra else ("Poisson", "negative binomial")
    across = "groups" if has_groups else "observations"
    if has_free_intercepts or (resampling.robust and has_groups):
        tested = "slopes" if has_free_intercepts else "coefficients"
        null = f"the {tested} are the same for all groups, though rows may be overdispersed"
        assumes = "a correct mean, and rows that are independent, within groups too"
    else:
        null = f"the outcomes are {family}, with the same coefficients for all {across}"
        assumes = f"a correct mean, independent observations, and {resampling.qualify(f'many {across}')}"
    if names == ("Intercept",) and not has_groups:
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
