"""The test of random parameters in a fitted statsmodels model."""

from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
from scipy.linalg import block_diag

from calpha.core.cone import Cone, ConeName, calpha_method, check_dimension
from calpha.data.fitted import is_fitted
from calpha.data.inputs import Column, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.selection import Guesses
from calpha.errors import CalphaError, DegenerateScoreError, check_choice
from calpha.inference.coefficients import (
    identified_cone,
    is_by_row,
    on_cone,
    rank_notes,
    refuse_lone_group,
    varying,
    whiten,
)
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling, Seed
from calpha.models.fits import accepted
from calpha.models.likelihood.fit_checks import with_alpha_checked, with_fit_checked
from calpha.models.likelihood.fit_detail import Coefficient, FitDetail
from calpha.models.likelihood.inputs import FitRules, read
from calpha.models.likelihood.kernel.laws import Binomial, Law, ZeroInflated
from calpha.models.likelihood.kernel.samples import FittedRows, LikelihoodProductsSample, LikelihoodSample
from calpha.models.likelihood.null import LikelihoodNull
from calpha.models.likelihood.refit import Refit, refit, usable_rows
from calpha.numerics.arrays import Groups, pairs
from calpha.result.parts import ON_SD, Heterogeneity, Wording
from calpha.simulation.null import coefficient_scales, meaning_of_h

LEAST_SHARE = 1e-9  # of a score's variance that must outlast the projection; the derivatives leave about 1e-13
FITTED_EXACTLY = 1e-4  # the groups' scores are what a fit leaves, below this share of the single rows'
ABSORBED = (
    "these data cannot tell this heterogeneity from a change in the model's own parameters, as a random intercept by "
    "row only rescales a probit or a normal law; name the `groups` that it varies by, or a slope in `random`"
)
ONE_TRIAL = (
    "with one trial a row, heterogeneity shows only as a departure from the link's curve; "
    "group the rows with `groups` to test more"
)
BY_PRODUCTS = "a score built from pairs of different rows in a group, and the parametric bootstrap"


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
        refit(usable_rows(model_data(fit, data, FitRules(reading), Guesses()), reading), reading)
    model = usable_rows(given, reading)
    units = None
    if model.units is not None:
        model, units = model.by_entity()
    again = refit(model, reading, has_every_row=has_every_row)
    tested = _tested(again, random)
    names = tuple(coefficient.name for coefficient in tested)

    has_groups = not is_by_row(units)
    by_products = resampling.robust and has_groups
    with np.errstate(all="ignore"):  # a point of the quadrature may underflow
        sample = _sample(again.rows, tested, units, by_products=by_products, correlated=correlated, cone=cone)
    notes = [*resampling.describe(BY_PRODUCTS if by_products else "the parametric bootstrap"), ON_SD]
    if not has_groups and isinstance(reading.law, Binomial) and "row weight" not in model.extra:
        notes.append(ONE_TRIAL)
    formula = getattr(fit.model, "formula", None)
    model = replace(again.model, formula=formula if isinstance(formula, str) else None)
    detail = FitDetail(data=model, groups=units, sample=sample, tested=tested)
    problem = Problem(
        data=model.noting(*notes, *rank_notes(sample.cone, names)),
        sample=sample,
        tests=["calpha", "information_matrix"],
        resampling=resampling,
        wording=_wording(reading.law, names, resampling, has_groups=has_groups, correlated=correlated),
        coefficients=again.coefficients,
        heterogeneity=Heterogeneity(
            limit=on_cone(sample.limit, cone),
            names=names,
            n=len(units.sizes) if units else len(model.y),
            scale=np.array([coefficient.scale for coefficient in tested]),
            local=not by_products,
        ),
        detail=detail,
        simulation=partial(_simulation, model, sample, tested),
    )
    with np.errstate(all="ignore"):
        problem = with_fit_checked(problem, detail)
    is_glm = accepted.model_of(fit).form == "glm"
    return with_alpha_checked(problem, reading.law, by_products) if is_glm else problem


def _tested(again: Refit, random: Names | None) -> list[Coefficient]:
    """By default the mean's intercept, which may vary even if the fit has none."""
    model, parts = again.model, again.parts
    if random is None:
        constants = [j for j in np.flatnonzero(model.constant) if model.names[j] in parts[0].names]
        if not constants:
            return [Coefficient(name="Intercept", x=np.ones(len(model.y)), owner=0, centre=0.0, scale=1.0)]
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


def _sample(
    rows: FittedRows,
    tested: list[Coefficient],
    groups: Groups | None,
    *,
    by_products: bool,
    correlated: bool,
    cone: ConeName,
) -> LikelihoodSample:
    # Each index's tested regressors are whitened, and scaled so that a row's score has a variance near one.
    bases, to_coefficients, owners = [], [], []
    for owner in sorted({coefficient.owner for coefficient in tested}):
        w, C = whiten(np.column_stack([coefficient.x for coefficient in tested if coefficient.owner == owner]))
        sd = np.sqrt(np.mean(rows.features[rows.likelihood.first_order(np.array(owner))] ** 2))
        bases.append(w / sd)
        to_coefficients.append(C * sd)
        owners += [owner] * len(w)
    z = np.vstack(bases)
    sample = LikelihoodSample(rows=rows, z=z, owners=np.array(owners), groups=groups, cone=Cone.of(len(z)))
    if groups is not None:
        _refuse_degenerate_groups(rows, tested, groups)

    if groups is not None and by_products:
        sample = LikelihoodProductsSample(rows=rows, z=z, owners=sample.owners, groups=groups, cone=sample.cone)
        noise = 0.0
    else:
        d = len(pairs(len(z))[0])
        noise = LEAST_SHARE * (np.trace(sample.joint_score.covariance[0, :d, :d]) + z.shape[1])
    covariance = sample.score().covariance
    if not np.isfinite(covariance).all():
        raise CalphaError("the likelihood's information is not finite; some fitted mean is at the edge of its range")
    try:
        identified = identified_cone(covariance, block_diag(*to_coefficients), correlated, noise)
    except DegenerateScoreError:
        raise DegenerateScoreError(ABSORBED) from None
    return replace(sample, cone=identified, calpha_method=calpha_method(cone, identified))


def _refuse_degenerate_groups(rows: FittedRows, tested: list[Coefficient], groups: Groups) -> None:
    for coefficient in tested:
        refuse_lone_group(coefficient.name, coefficient.x != 0, groups)
        scores = coefficient.x * rows.features[rows.likelihood.first_order(np.array(coefficient.owner)), 0]
        if np.linalg.norm(groups.sum(scores)) <= FITTED_EXACTLY * np.linalg.norm(scores):
            raise DegenerateScoreError(
                f"the model already fits {coefficient.name} for each group; leave the group dummies out"
            )


def _simulation(model: ModelData, sample: LikelihoodSample, tested: list[Coefficient]) -> Simulation:
    likelihood = sample.rows.likelihood
    x = np.array([coefficient.x for coefficient in tested])
    owners = np.array([coefficient.owner for coefficient in tested])
    units = likelihood.typical_units[owners]
    scales = np.ones(1) if len(tested) == 1 else coefficient_scales(x, error_sd=1.0) * units
    names = tuple(f"log {own.name}" if own.scale != 1 else own.name for own in tested)
    return Simulation(
        null=LikelihoodNull(x=x, scales=scales, groups=sample.groups, sample=sample, owners=owners, unit=units[0]),
        meaning_of_h=meaning_of_h(names, scales),
        data=model,
        switches={"law": repr(likelihood.law), "links": [repr(predictor.link) for predictor in likelihood.predictors]},
    )


def _wording(
    law: Law, names: tuple[str, ...], resampling: Resampling, *, has_groups: bool, correlated: bool
) -> Wording:
    family = f"{law.name} {law.counts.name}" if isinstance(law, ZeroInflated) else law.name
    across = "groups" if has_groups else "observations"
    if has_groups and resampling.robust:
        null = "the coefficients are the same for all groups, whatever the law of the single rows"
        assumes = "that each row's score has mean zero, and rows that are independent, within groups too"
    else:
        null = f"the outcomes are {family}, with the same coefficients for all {across}"
        assumes = f"a correct likelihood, independent observations, and {resampling.qualify(f'many {across}')}"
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
