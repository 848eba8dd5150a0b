"""The test of random coefficients in a Poisson or binomial regression, by row or by group."""

from dataclasses import replace

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from calpha.data.model_data import ModelData, Names
from calpha.errors import CalphaError, DegenerateScoreError, listing
from calpha.inference import count_checks
from calpha.inference.conclusion import Problem
from calpha.inference.count_checks import Counts
from calpha.inference.counts import check_fit
from calpha.inference.details import EffectsDetail
from calpha.inference.diagnostics import ENOUGH_ROWS, conservative_notes
from calpha.inference.resampling import ROBUST, Resampling
from calpha.inference.slopes import ConeName, cone_method, identified_cone, rank_notes, varying, whiten
from calpha.kernels.counts import BinomialSample, PoissonSample
from calpha.kernels.effects import EffectsSample, fitting_loss
from calpha.kernels.groups import FreeIntercepts, GroupSample
from calpha.numerics.arrays import Groups, pairs
from calpha.numerics.linalg import Array, independent_columns
from calpha.result.parts import Heterogeneity, Wording
from calpha.result.verdict import Objection

NullModel = PoissonSample | BinomialSample
PEARSON_Z = 3.2  # about the 0.3% level of a sum of χ² terms, whose tail is long
INTERCEPTS_Z = 3.7  # the same level with one term a group, and so a longer tail
EVEN_SPREAD = 4.5  # a log likelihood ratio that true random slopes give about as seldom


def effects_problem(
    model: ModelData, random: Names | None, correlated: bool, cone: ConeName, resampling: Resampling
) -> Problem:
    """The coefficients in ``random`` may vary, by default the intercept."""
    model, groups = model.by_entity() if model.units is not None else (model, None)
    names, x = _random_regressors(model, random)
    freed = resampling.robust and groups is not None and bool(np.ptp(x, axis=0).all())
    sample: EffectsSample | GroupSample
    if resampling.robust and groups is not None:
        model, fitted, coefficients = (
            _free_fit(model, groups, names, x) if freed else _pooled_fit(model, groups, names, x)
        )
        sample = _by_products(fitted, groups, x, correlated)
        method = "products of different rows in a group, against overdispersed rows drawn from the fit"
        model = model.noting(*resampling.describe(f"{'a free intercept for each group, and ' * freed}{method}"))
    else:
        model, null_model, coefficients = _pooled_fit(model, groups, names, x)
        sample = _by_likelihood(null_model, groups, x, correlated)
        model = model.noting(*resampling.describe("the parametric bootstrap"))
    headline, limit = cone_method(cone, sample.limit)
    notes, objections = [], []
    if isinstance(sample, EffectsSample):
        notes = _notes(sample, x, resampling)
        with np.errstate(all="ignore"):
            objections = _objections(model, sample, names, x, resampling)
    return Problem(
        model.noting(*rank_notes(sample.cone, names), *notes),
        sample,
        [headline, "information_matrix"],
        _wording(model, names, correlated, resampling, freed),
        coefficients,
        Heterogeneity(limit, names, len(groups.sizes) if groups else len(x), local=isinstance(sample, EffectsSample)),
        EffectsDetail(model, groups, sample, x.T, [coefficients.get(name, 0.0) for name in names]),
        [warning for warning, _ in objections],
        objections=[objection for _, objection in objections],
    )


def _random_regressors(model: ModelData, random: Names | None) -> tuple[tuple[str, ...], Array]:
    if random is None or random == ["Intercept"]:
        return ("Intercept",), np.ones((len(model.y), 1))
    chosen = model.select(random)
    return tuple(model.names[j] for j in chosen), model.X[:, chosen]


def _pooled_fit(
    model: ModelData, groups: Groups | None, names: tuple[str, ...], x: Array
) -> tuple[ModelData, NullModel, dict[str, float]]:
    (Q, R), y, extra = model.orthonormal(), model.y[None], model.extra
    fitted: NullModel = (
        BinomialSample(y, extra["trials"], Q) if "trials" in extra else PoissonSample(y, Q, extra.get("exposure"))
    )
    check_fit(fitted.fit)
    if groups is not None:
        terms = x.T * (y - fitted.mean)
        absorbed = np.linalg.norm(groups.sum(terms), axis=1) <= 1e-7 * np.linalg.norm(terms, axis=1)
        if absorbed.any():
            raise DegenerateScoreError(
                f"the formula already fits {names[absorbed.argmax()]} for each group; leave the group dummies out"
            )
    return model, fitted, model.coefficients(R, fitted.fit.theta[0])


def _free_fit(
    model: ModelData, groups: Groups, names: tuple[str, ...], x: Array
) -> tuple[ModelData, FreeIntercepts, dict[str, float]]:
    def within(columns: Array) -> Array:
        rest = groups.demean(columns.T).T
        return np.asarray(rest * (np.linalg.norm(rest, axis=0) > 1e-10 * np.linalg.norm(columns, axis=0)))

    if (flat := ~within(x).any(axis=0)).any():
        raise CalphaError(
            f"{names[flat.argmax()]} does not vary within groups, so its slope cannot be told from their intercepts; "
            "add Intercept to `random`"
        )
    X = within(model.X)
    kept = independent_columns(X)
    varying_part = replace(model, X=X, factors=None).columns(kept)
    Q, R = varying_part.orthonormal()
    fitted = FreeIntercepts(
        model.y[None], Q, groups, np.log(model.extra.get("exposure", 1.0)), model.extra.get("trials")
    )
    check_fit(fitted.fit)
    lost = [name for j, name in enumerate(model.names) if j not in kept]
    model = model.noting(f"absorbed by the groups' intercepts: {listing(lost)}") if lost else model
    return model, fitted, varying_part.coefficients(R, fitted.fit.theta[0])


def _by_likelihood(fitted: NullModel, groups: Groups | None, x: Array, correlated: bool) -> EffectsSample:
    w, C = whiten(x)
    sample = EffectsSample(fitted, w, groups, Cone.of(len(w)))
    joint, d = sample.joint_score(), len(pairs(len(w))[0])
    noise = 1e-10 * np.trace(joint.covariance[0, :d, :d]) + 1e-12 * fitted.cumulants[0].sum()
    return replace(sample, cone=identified_cone(joint.residual(d).covariance, C, correlated, noise))


def _by_products(fitted: NullModel | FreeIntercepts, groups: Groups, x: Array, correlated: bool) -> GroupSample:
    (w, C), least = whiten(x), 3 if isinstance(fitted, FreeIntercepts) else 2
    tested, usable = len(pairs(x.shape[1], correlated)[0]), int((groups.sizes >= least).sum())
    if usable <= tested + 1:
        raise CalphaError(
            f"robust=True needs at least {tested + 2} groups of {least} rows or more, and there are {usable}"
        )
    sample = GroupSample(fitted, w, groups, Cone.of(len(w)))
    return replace(sample, cone=identified_cone(sample.score().covariance, C, correlated))


def _notes(sample: EffectsSample, x: Array, resampling: Resampling) -> list[str]:
    """On what the model's own score takes for granted."""
    notes, groups, fitted = [], sample.groups, sample.model
    if not resampling.n:
        loss = fitting_loss(fitted.cumulants[0][0], fitted.X, sample.z, groups)
        lowered = LimitExperiment.of(Score(loss[None], sample.score().covariance), sample.cone)
        notes += conservative_notes(float(np.linalg.norm(lowered.w)))
    if groups is not None and np.ptp(x, axis=0).all():
        notes.append(f"a random intercept alone makes every slope look random; {ROBUST} gives each group its own")
    return notes


def _objections(
    model: ModelData, sample: EffectsSample, names: tuple[str, ...], x: Array, resampling: Resampling
) -> list[tuple[str, Objection]]:
    """Other variation that passes for the one under test, as a warning and as an objection to a rejection."""
    groups, only_slopes = sample.groups, bool(np.ptp(x, axis=0).all())
    rows = slice(ENOUGH_ROWS)
    if groups is not None:
        groups = Groups(groups.sizes[groups.starts < ENOUGH_ROWS])
        rows = slice(int(groups.sizes.sum()))
    trials, own = model.extra["trials"][rows] if "trials" in model.extra else None, x[rows].T
    counts = Counts(model.y[rows], sample.model.mean[0, rows], trials)
    if groups is None:
        if not only_slopes or count_checks.evidence_for_even_spread(counts, own) < EVEN_SPREAD:
            return []
        reason = f"the rows are overdispersed whatever the size of {listing(names)}"
        warning = f"{reason}, which alone passes for a random slope; leave `random` out to test the intercept"
        return [(warning, Objection(reason, {"random": None}, "To test the intercept instead, run"))]
    fitted = count_checks.with_own_coefficients(counts, sample.model.X.x[:, rows], own, groups)
    if count_checks.rows_z(fitted, own, groups) > PEARSON_Z:
        reason = "single rows are overdispersed within groups"
    elif only_slopes and count_checks.intercepts_z(fitted, own, groups) > INTERCEPTS_Z:
        reason = "the groups differ in their intercepts"
    else:
        return []
    return [
        (f"{reason}, which alone passes for a group effect; use {ROBUST}", Objection(reason, resampling.to_robust()))
    ]


def _wording(
    model: ModelData, names: tuple[str, ...], correlated: bool, resampling: Resampling, freed: bool
) -> Wording:
    family, mixture = ("binomial", "beta-binomial") if "trials" in model.extra else ("Poisson", "negative binomial")
    across = "observations" if model.units is None else "groups"
    null = f"the outcomes are {family}, with the same coefficients for all {across}"
    assumes = f"a correct mean, independent observations, and {resampling.qualify(f'many {across}')}"
    if resampling.robust and model.units is not None:
        null = (
            f"the {'slopes' if freed else 'coefficients'} are the same for all groups, though rows may be overdispersed"
        )
        assumes = "a correct mean, and rows that are independent, within groups too"
    claim = varying(names, across, None)
    remedy = f"fit a mixed model with these coefficients random by {'row' if model.units is None else 'group'}"
    if names == ("Intercept",) and model.units is None:
        claim, remedy = f"the outcomes vary more than the {family} law allows", f"fit a {mixture} model"
    return Wording(
        f"C(α) test for random coefficients in a {family} regression",
        null,
        varying(names, across, correlated),
        assumes,
        claim,
        claim,
        remedy,
    )
