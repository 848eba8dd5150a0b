"""An orthonormal basis of many long rows, at the cost of two matrix products where that loses no accuracy."""

from typing import NamedTuple

import numpy as np

from calpha.numerics.linalg import Array

LONG = 5000  # below this Householder's method costs nothing
ROWS_AT_ONCE = 2**13
# Ratios of the least to the greatest eigenvalue of the rows' correlation matrix.
NEARLY_COLLINEAR = 1e-9  # Cholesky's method squares the condition number, so it gives up here
WELL_CONDITIONED = 1e-2  # one pass is then accurate to rounding
NEARLY_CONSTANT = 1e-9  # the share of a row's size below which what centring leaves is rounding


class _Root(NamedTuple):
    """``L`` is Cholesky's factor of the correlations of some rows, whose eigenvalues have this ``ratio``."""

    L: Array
    lengths: Array
    ratio: float


def _root(rows: Array, least_lengths: Array | float) -> _Root | None:
    """None if a row is too short, or the rows are nearly collinear."""
    gram = rows @ rows.T
    lengths = np.sqrt(gram.diagonal())
    if (lengths <= least_lengths).any():
        return None
    correlation = gram / lengths / lengths[:, None]
    eigenvalues = np.linalg.eigvalsh(correlation)
    ratio = eigenvalues[0] / eigenvalues[-1]
    if ratio < NEARLY_COLLINEAR:
        return None
    return _Root(np.linalg.cholesky(correlation), lengths, ratio)


def plainly_independent(x: Array) -> bool:
    """Whether one matrix product shows that the long rows x (k, n) have full rank."""
    k, n = x.shape
    return n >= LONG and k > 0 and _root(x, least_lengths=0) is not None


def quick_qr(x: Array, *, may_overwrite: bool = False) -> tuple[Array, Array] | None:
    """Q (k, n) and upper triangular R with x = R'Q, by Cholesky's method; None if x is short or near collinear.

    Rows are centred first if the first is constant, so a large mean is no collinearity. One pass leaves an error
    of the condition number squared times the rounding, and a second pass removes it. With ``may_overwrite``, Q may
    take the place of x.
    """
    k, n = x.shape
    if n < LONG or k == 0:
        return None
    least_lengths = NEARLY_CONSTANT * np.sqrt(n) * np.abs(x[:, 0])
    R, rows = np.eye(k), x
    if x[0, 0] != 0 and (x[0] == x[0, 0]).all():
        R[0, 1:] = x[1:].mean(axis=1) / x[0, 0]
        rows = np.subtract(x, np.r_[0, R[0, 1:] * x[0, 0]][:, None], order="C")
    while root := _root(rows, least_lengths):
        is_last_pass = root.ratio > WELL_CONDITIONED
        if rows is not x:  # they are a copy already
            Q = rows
        elif may_overwrite and is_last_pass:  # after an earlier pass, a later one could give up and leave x spoilt
            Q = x
        else:
            Q = np.empty((k, n))
        R = (root.L.T * root.lengths) @ R
        to_orthonormal = np.linalg.inv(root.L) / root.lengths
        for start in range(0, n, ROWS_AT_ONCE):
            block = slice(start, start + ROWS_AT_ONCE)
            Q[:, block] = to_orthonormal @ rows[:, block]
        if is_last_pass:
            return Q, R
        rows = Q
    return None


def qr(x: Array, *, may_overwrite: bool = False) -> tuple[Array, Array]:
    """Q (k, n) and upper triangular R with x = R'Q, for any x of full rank."""
    if factors := quick_qr(x, may_overwrite=may_overwrite):
        return factors
    Q, R = np.linalg.qr(x.T)
    return np.ascontiguousarray(Q.T), R
