"""The test of random parameters in a fitted statsmodels model."""

from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
from scipy.linalg import block_diag

from calpha.core.by_group import GroupedSample, WholeSample
from calpha.core.cone import ConeName, check_dimension
from calpha.core.sample import Sample
from calpha.core.within import WithinSample
from calpha.data.fitted import is_fitted
from calpha.data.inputs import Column, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.selection import Guesses
from calpha.errors import CalphaError, DegenerateScoreError, check_choice
from calpha.inference import by_group
from calpha.inference.by_group import Coefficient, names_of, regressors_of
from calpha.inference.coefficients import are_all_slopes, is_by_row, rank_notes, varying, whiten
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling, Seed
from calpha.models.fits import accepted
from calpha.models.likelihood.as_counts import as_counts_problem, has_formula
from calpha.models.likelihood.fit_checks import alpha_checks, pooled_checks
from calpha.models.likelihood.fit_detail import FitDetail
from calpha.models.likelihood.inputs import FitRules, read
from calpha.models.likelihood.kernel.intercepts import FreedLikelihood
from calpha.models.likelihood.kernel.laws import Binomial, Normal, ZeroInflated
from calpha.models.likelihood.kernel.links import IDENTITY
from calpha.models.likelihood.kernel.scores import FittedRows, LikelihoodRows
from calpha.models.likelihood.null import LikelihoodNull
from calpha.models.likelihood.refit import Refit, refit, usable_rows
from calpha.numerics.arrays import Groups, pairs
from calpha.result.parts import ON_SD, Wording
from calpha.simulation.null import coefficient_scales, meaning_of_h

LEAST_SHARE = 1e-9  # of a score's variance that must outlast the projection; the derivatives leave about 1e-13
ABSORBED = (
    "these data cannot tell this heterogeneity from a change in the model's own parameters, as a random intercept by "
    "row only rescales a probit or a normal law; name the `groups` that it varies by, or a slope in `random`"
)
ONE_TRIAL = (
    "with one trial a row, heterogeneity shows only as a departure from the link's curve; "
    "group the rows with `groups` to test more"
)


def fit_problem(
    fit: Any,
    data: None = None,
    *,
    random: Names | None = None,
    groups: Column = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Problem:
    """The arguments are those of `likelihood_test`."""
    resampling = Resampling.checked(n_resamples, rng, workers, robust=robust)
    check_choice("cone", cone, get_args(ConeName))
    if not is_fitted(fit):
        raise CalphaError(f"give a fitted statsmodels model, not a {type(fit).__name__}")
    reading = read(fit)
    given = model_data(fit, data, FitRules(reading), Guesses(), entity=groups)
    has_every_row = given.nobs == round(reading.frequencies.sum())
    if not has_every_row:  # some lack a group, and the fit can be checked only on its own rows
        refit(usable_rows(model_data(fit, None, FitRules(reading), Guesses()), reading), reading)
    model = usable_rows(given, reading)
    units = None
    if model.units is not None:
        model, units = model.by_entity()
    again = refit(model, reading, has_every_row=has_every_row)
    formula = getattr(fit.model, "formula", None)
    model = replace(again.model, formula=formula if isinstance(formula, str) else None)
    tested = _tested(again, random)
    if is_by_row(units) and isinstance(reading.law, Binomial) and "row weight" not in model.extra:
        model = model.noting(ONE_TRIAL)
    if has_formula(reading):
        problem = as_counts_problem(model, reading, tested, resampling, correlated=correlated, cone=cone)
        return replace(problem, simulation=partial(_simulation_of_counts, problem, model, again.rows))

    sample: GroupedSample
    freed = _freed(again.rows, tested, units, correlated) if resampling.robust else None
    with np.errstate(all="ignore"):  # a point of the quadrature may underflow
        if freed is None:
            sample = _pooled_sample(again.rows, tested, units, resampling.robust, correlated=correlated, cone=cone)
        else:
            sample, findings = by_group.within_sample(
                freed, tested, model, freed.groups, correlated=correlated, cone=cone
            )
            tested = _centred_within(tested, again, freed)
    notes = [*resampling.describe(by_group.method_of(sample, "the parametric bootstrap")), ON_SD]

    heterogeneity = by_group.heterogeneity_of(sample, tested, cone)
    detail = FitDetail(data=model, groups=units, sample=sample, tested=tested, pooled=again.rows)
    if freed is None:
        findings = pooled_checks(detail, heterogeneity, resampling)
    if accepted.model_of(fit).form == "glm":
        findings += alpha_checks(reading.law, rests_on_the_law=isinstance(sample, WholeSample))
    return Problem(
        data=model.noting(*notes, *rank_notes(sample.cone, heterogeneity.names)),
        sample=sample,
        tests=["calpha", "information_matrix"],
        resampling=resampling,
        wording=_wording(detail, resampling, correlated),
        coefficients=again.coefficients,
        heterogeneity=heterogeneity,
        detail=detail,
        simulation=partial(_simulation, detail),
        findings=findings,
        unknown_power="takes long to find in this model",
    )


def _tested(again: Refit, random: Names | None) -> list[Coefficient]:
    """By default the mean's intercept, which may vary even if the fit has none."""
    model, parts = again.model, again.parts
    if random is None:
        constants = [j for j in np.flatnonzero(model.constant) if model.names[j] in parts[0].names]
        if not constants:
            return [Coefficient("Intercept", np.ones(len(model.y)))]
        random = model.names[constants[0]]
    tested = []
    for j in model.select(random):
        name = model.names[j]
        owner = next(place for place, part in enumerate(parts) if name in part.names)
        estimate = again.coefficients[name]
        scale = estimate if parts[owner].is_logged else 1.0
        tested.append(Coefficient(name=name, x=model.X[:, j], owner=owner, centre=estimate, scale=scale))
    check_dimension(len(tested))
    return sorted(tested, key=lambda coefficient: coefficient.owner)


def _pooled_sample(
    rows: FittedRows,
    tested: list[Coefficient],
    groups: Groups | None,
    robust: bool,
    *,
    correlated: bool,
    cone: ConeName,
) -> GroupedSample:
    # Each index's tested regressors are whitened, and scaled so that a row's score has a variance near one.
    bases, to_coefficients, owners = [], [], []
    for owner in sorted({coefficient.owner for coefficient in tested}):
        w, C = whiten(np.column_stack([coefficient.x for coefficient in tested if coefficient.owner == owner]))
        sd = np.sqrt(np.mean(rows.derivatives.first[owner] ** 2))
        bases.append(w / sd)
        to_coefficients.append(C * sd)
        owners += [owner] * len(w)
    z = np.vstack(bases)
    if groups is not None:
        for coefficient in tested:
            by_group.refuse_fitted_groups(coefficient, rows.derivatives.first[coefficient.owner, 0], groups)

    scores = LikelihoodRows(rows, z, np.array(owners))
    sample, noise = by_group.sample_of(scores, groups, robust), 0.0
    if isinstance(sample, WholeSample):
        d = len(pairs(len(z))[0])
        noise = LEAST_SHARE * (np.trace(scores.joint_score.covariance[0, :d, :d]) + z.shape[1])
    try:
        return by_group.identified(sample, block_diag(*to_coefficients), correlated=correlated, cone=cone, noise=noise)
    except DegenerateScoreError:
        raise DegenerateScoreError(ABSORBED) from None


def _freed(
    rows: FittedRows, tested: list[Coefficient], groups: Groups | None, correlated: bool
) -> FreedLikelihood | None:
    """The fit with an intercept for each group, if only slopes of the mean are tested and there is such a fit."""
    if groups is None or not by_group.can_free_intercepts(tested, groups, correlated):
        return None
    if any(coefficient.owner for coefficient in tested) or not are_all_slopes(regressors_of(tested)):
        return None
    law, link = rows.likelihood.law, rows.likelihood.predictors[0].link
    if link.has_units and not (isinstance(law, Normal) and link == IDENTITY):  # an intercept could leave its range
        return None
    by_group.refuse_constant_within(tested, groups)
    freed = FreedLikelihood(rows.likelihood, rows.y, start=rows.indices, groups=groups)
    with np.errstate(all="ignore"):
        return freed if np.isfinite(freed.scores).all() else None


def _centred_within(tested: list[Coefficient], again: Refit, freed: FreedLikelihood) -> list[Coefficient]:
    """With their estimates beside the groups' intercepts."""
    names = [name for name in again.model.names if name in again.parts[0].names]
    X = again.model.X.T[[again.model.names.index(name) for name in names]]
    change = freed.groups.demean(freed.index[0] - again.rows.indices[0, 0])
    moves = dict(zip(names, np.linalg.lstsq(freed.groups.demean(X).T, change)[0], strict=True))
    return [coefficient._replace(centre=coefficient.centre + moves[coefficient.name]) for coefficient in tested]


def _simulation(detail: FitDetail) -> Simulation:
    sample, tested, units = detail.sample, detail.tested, detail.pooled.likelihood.typical_units
    x = regressors_of(tested).T
    owners = np.array([coefficient.owner for coefficient in tested])
    scales = np.ones(1) if len(tested) == 1 else coefficient_scales(x, error_sd=1.0) * units[owners]
    names = tuple(f"log {own.name}" if own.scale != 1 else own.name for own in tested)
    null = LikelihoodNull(x=x, scales=scales, groups=sample.groups, sample=sample, owners=owners, units=units)
    simulation = Simulation(null=null, meaning_of_h=meaning_of_h(names, scales), data=detail.data)
    return _with_streams_named(simulation, sample, detail.pooled)


def _simulation_of_counts(problem: Problem, model: ModelData, pooled: FittedRows) -> Simulation:
    return _with_streams_named(replace(problem.simulation(), data=model), problem.sample, pooled)


def _with_streams_named(simulation: Simulation, sample: Sample, pooled: FittedRows) -> Simulation:
    likelihood = pooled.likelihood
    return replace(
        simulation,
        switches={"law": repr(likelihood.law), "links": [repr(predictor.link) for predictor in likelihood.predictors]},
        kind="LikelihoodSample" if isinstance(sample, WholeSample) else "LikelihoodProductsSample",
    )


def _wording(detail: FitDetail, resampling: Resampling, correlated: bool) -> Wording:
    law, names, has_groups = detail.pooled.likelihood.law, names_of(detail.tested), not is_by_row(detail.groups)
    family = f"{law.name} {law.counts.name}" if isinstance(law, ZeroInflated) else law.name
    across = "groups" if has_groups else "observations"
    if isinstance(detail.sample, WholeSample):
        null = f"the outcomes are {family}, with the same coefficients for all {across}"
        assumes = f"a correct likelihood, independent observations, and {resampling.qualify(f'many {across}')}"
    else:
        tested = "slopes" if isinstance(detail.sample, WithinSample) else "coefficients"
        null = f"the {tested} are the same for all groups, whatever the law of the single rows"
        assumes = f"that each row's score has mean zero, and {by_group.rows_assumed(detail.sample)}"
    if not has_groups:
        remedy = "look first at the form of the mean, which can pass for this; then fit a mixture of such models"
    else:
        remedy = "fit a mixed model with these coefficients random by group, or cluster the standard errors"
    return Wording(
        title=f"C(α) test for random coefficients in a fitted {family} model",
        null=null,
        alternative=varying(names, across, correlated=correlated),
        assumes=assumes,
        claim=varying(names, across),
        remedy=remedy,
    )
