"""Checks on the fit of a null model: that it converged, leaves something to test, and has a maximum."""

import numpy as np
from scipy import sparse

from calpha.data.model_data import ModelData
from calpha.errors import CalphaError
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array
from calpha.numerics.newton import Fit

# Residuals are rounding if they are this small beside the outcome's variation, or beside its level.
PERFECT_FIT, PERFECT_FIT_OF_LEVEL = 1e-9, 1e-13
LOOSE = 1e-14  # an eigenvalue of Q'Q, which lies between 0 and 1, that is zero but for rounding
NO_MOVEMENT = 1e-6  # the tolerance of the linear program
LARGEST_COEFFICIENT = 1e5  # bounds the search, and still lets a row that barely moves move by 1


def check_fit(fit: Fit) -> None:
    if not fit.converged[0]:
        raise CalphaError("the fit of the null model did not converge; look for extreme values in the data")


def refuse_perfect_fit(residuals: Array, y: Array) -> None:
    rounding = PERFECT_FIT * np.linalg.norm(y - y.mean()) + PERFECT_FIT_OF_LEVEL * np.linalg.norm(y)
    if np.linalg.norm(residuals) <= rounding:
        raise CalphaError("the model is a perfect fit, so there is no residual variation to test")


def without_separated(model: ModelData, side: Array, reason: str) -> ModelData:
    """Drop the rows that some direction of β fits perfectly, such as a factor level with only zeros.

    The likelihood rises without end in that direction, and in the limit those rows say nothing. ``side`` is −1
    where y is at its least possible value, 1 where at its greatest, and 0 between.
    """
    model = _with_coefficients(model)
    separated = separated_rows(model.orthonormal()[0], side)
    if not separated.any():
        return model
    return _with_coefficients(model.without(separated, reason))


def separated_rows(Q: Regressors, side: Array, more: sparse.csr_array | None = None) -> Array:
    """The mask of those rows, for orthonormal regressors.

    ``more`` holds, for further directions that move no row between the bounds, how far they move each of the others.
    """
    separated = np.zeros(len(side), dtype=bool)
    if not side.any():
        return separated
    is_between = (side == 0).astype(float)
    eigenvalues, axes = np.linalg.eigh(Q.gram(is_between[None])[0])
    loose = axes[:, eigenvalues < LOOSE]  # directions that no row between the bounds holds in place
    at_bound = np.flatnonzero(side)
    moves = side[at_bound, None] * (Q.x.T[at_bound] @ loose) * np.sqrt(len(side))
    if more is not None and more.nnz:
        moves[np.abs(moves) < NO_MOVEMENT] = 0
        every_move = sparse.csr_array(sparse.hstack([sparse.csr_array(moves), more]))
        moving = np.flatnonzero(np.diff(every_move.indptr))
        separated[at_bound[moving]] = _can_move(every_move[moving])
    elif loose.size:
        distinct, which = np.unique(moves.round(9), axis=0, return_inverse=True)
        separated[at_bound] = _can_move(sparse.csr_array(distinct))[which.ravel()]
    return separated


def _can_move(moves: sparse.csr_array) -> Array:
    """The rows that some direction moves towards their bound, while it moves no row away from its own.

    ``moves`` (rows, k) holds how far each of k directions moves each row towards its bound.
    """
    from scipy import optimize  # slow to import, and seldom needed

    rows, k = moves.shape
    # Is there such a direction at all? Mostly not, and this is quick to ask.
    quick = optimize.milp(
        -moves.sum(axis=0), constraints=optimize.LinearConstraint(moves, lb=0), bounds=optimize.Bounds(-1, 1)
    )
    if (quick.fun or 0) > -NO_MOVEMENT:
        return np.zeros(rows, dtype=bool)
    # Each row earns its movement, up to 1, so at the optimum every row that can move does.
    movement_less_earnings = sparse.hstack([moves, -sparse.eye_array(rows)])
    largest = np.full(k, LARGEST_COEFFICIENT)
    best = optimize.milp(
        np.r_[np.zeros(k), -np.ones(rows)],
        constraints=optimize.LinearConstraint(sparse.csr_array(movement_less_earnings), lb=0),
        bounds=optimize.Bounds(np.r_[-largest, np.zeros(rows)], np.r_[largest, np.ones(rows)]),
    )
    if best.x is None:
        raise CalphaError("the model fits some rows perfectly, and which ones is unclear; use fewer regressors")
    earnings = best.x[k:]
    return np.asarray(earnings > 0.5)


def _with_coefficients(model: ModelData) -> ModelData:
    model = model.full_rank()
    if not model.names:
        raise CalphaError("the model has no coefficient that can be estimated; add an intercept or a regressor")
    return model
