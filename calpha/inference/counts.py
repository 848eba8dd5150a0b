"""Steps that the Poisson, binomial and hazard tests share: checks, and rows without an MLE."""

import numpy as np

from calpha.data.model_data import ModelData
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from calpha.numerics.newton import Fit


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
    basis = model.orthonormal()[0]
    Q = basis.x.T
    strength, axes = np.linalg.eigh(basis.gram(1.0 * (side == 0)[None])[0])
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
