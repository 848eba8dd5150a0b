"""Steps that the Poisson, binomial and hazard tests share: checks, rows without an MLE, and random effects."""

from dataclasses import replace

import numpy as np

from calpha.core.cone import Cone
from calpha.data.model_data import ModelData, Names
from calpha.errors import CalphaError, DegenerateScoreError
from calpha.inference.conclusion import ConeName, Resampling, conclude, cone_method
from calpha.inference.slopes import identified_cone, rank_notes, varying, whiten
from calpha.kernels.counts import BinomialSample, PoissonSample
from calpha.kernels.effects import EffectsSample
from calpha.numerics.arrays import Groups, pairs
from calpha.numerics.linalg import Array
from calpha.numerics.newton import Fit
from calpha.result import Heterogeneity, Result


def check_counts(name: str, values: Array) -> None:
    for fault, bad in [("negative", values < 0), ("fractional", values != np.round(values))]:
        if bad.any():
            raise CalphaError(
                f"{name} must be whole numbers from 0 up, but {bad.sum():,} of the values are {fault}, "
                f"such as {values[bad][0]:.10g}"
            )


def check_fit(fit: Fit) -> None:
    if not fit.converged[0]:
        raise CalphaError("the fit of the null model did not converge; look for extreme values in the data")


def _with_coefficients(model: ModelData) -> ModelData:
    model = model.full_rank()
    if not model.names:
        raise CalphaError("the model has no coefficient that can be estimated; add an intercept or a regressor")
    return model


def without_separated(model: ModelData, side: Array, reason: str) -> ModelData:
    """Drop the rows that some direction of β fits perfectly, such as a factor level with only zeros.

    The likelihood rises without end in that direction, and in the limit those rows say nothing. ``side`` is −1
    where y is at its least possible value, 1 where at its greatest, and 0 between.
    """
    model = _with_coefficients(model)
    if not side.any():
        return model
    Q = model.orthonormal()[0].x.T
    inner = Q[side == 0]
    strength, axes = np.linalg.eigh(inner.T @ inner)
    loose = axes[:, strength < 1e-14]  # directions that no row between the bounds holds in place
    if not loose.size:
        return model

    from scipy import optimize, sparse  # slow to import, and seldom needed

    edge = np.flatnonzero(side)
    moves = side[edge, None] * (Q[edge] @ loose) * np.sqrt(len(Q))
    moves, which = np.unique(moves.round(9), axis=0, return_inverse=True)
    rows, k = moves.shape
    # Can any direction move some rows towards their bound and none away? Mostly not, and this is quick to ask.
    if (optimize.linprog(-moves.sum(axis=0), -moves, np.zeros(rows), bounds=(-1, 1)).fun or 0) > -1e-6:
        return model
    # Each row earns up to 1 by moving, so at the optimum every row that can move does.
    best = optimize.milp(
        np.r_[np.zeros(k), -np.ones(rows)],
        constraints=optimize.LinearConstraint(
            sparse.csr_array(sparse.hstack([sparse.csr_array(moves), -sparse.eye_array(rows)])), lb=0
        ),
        bounds=optimize.Bounds(np.r_[np.full(k, -1e5), np.zeros(rows)], np.r_[np.full(k, 1e5), np.ones(rows)]),
    )
    if best.x is None:
        raise CalphaError("the model fits some rows perfectly, and which ones is unclear; use fewer regressors")
    separated = np.zeros(len(Q), dtype=bool)
    separated[edge] = best.x[k:][which.ravel()] > 0.5
    return _with_coefficients(model.without(separated, reason))


def grouped(model: ModelData) -> tuple[ModelData, Groups | None]:
    return model.by_entity() if "entity" in model.extra else (model, None)


def effects_result(
    model: ModelData,
    null_model: PoissonSample | BinomialSample,
    groups: Groups | None,
    coefficients: dict[str, float],
    random: Names | None,
    correlated: bool,
    cone: ConeName,
    resampling: Resampling,
) -> Result:
    """The C(α) and IM tests of the coefficients in ``random``, by default the intercept."""
    names: tuple[str, ...] = ("Intercept",)
    x = np.ones((len(model.y), 1))
    if random is not None:
        chosen = model.select(random)
        names, x = tuple(model.names[j] for j in chosen), model.X[:, chosen]
    if groups is not None:
        terms = x.T * (null_model.y - null_model.mean)
        absorbed = np.linalg.norm(groups.sum(terms), axis=1) <= 1e-7 * np.linalg.norm(terms, axis=1)
        if absorbed.any():
            raise DegenerateScoreError(
                f"the formula already fits {names[absorbed.argmax()]} for each group; leave the group dummies out"
            )
    w, C = whiten(x)
    sample = EffectsSample(null_model, w, groups, Cone.of(len(w)))
    joint, d = sample.joint_score(), len(pairs(len(w))[0])
    noise = 1e-10 * np.trace(joint.covariance[0, :d, :d]) + 1e-12 * null_model.cumulants[0].sum()
    sample = replace(sample, cone=identified_cone(joint.residual(d).covariance, C, correlated, noise))
    headline, limit = cone_method(cone, sample.limit)
    family = "Poisson" if isinstance(null_model, PoissonSample) else "binomial"
    across = "groups" if groups else "observations"
    return conclude(
        model.noting(*rank_notes(sample.cone, names)),
        sample,
        [headline, "information_matrix"],
        resampling,
        title=f"C(α) test for random coefficients in a {family} regression",
        null=f"the outcomes are {family}, with the same coefficients for all {across}",
        alternative=varying(names, across, correlated),
        assumes=f"a correct mean, independent observations, and {resampling.qualify(f'many {across}')}",
        ngroups=len(groups.sizes) if groups else None,
        coefficients=coefficients,
        _heterogeneity=Heterogeneity(limit, names, len(groups.sizes) if groups else len(x)),
    )
