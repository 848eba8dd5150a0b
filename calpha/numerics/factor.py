"""An orthonormal basis of many long rows, at the cost of two matrix products where that loses no accuracy."""

import numpy as np

from calpha.numerics.linalg import Array

LONG = 5000  # below this Householder's method costs nothing
ROWS_AT_ONCE = 2**13
# Ratios of the least to the greatest eigenvalue of the rows' correlation matrix.
NEARLY_COLLINEAR = 1e-9  # Cholesky's method squares the condition number, so it gives up here
WELL_CONDITIONED = 1e-2  # one pass is then accurate to rounding
NEARLY_CONSTANT = 1e-9  # the share of a row's size below which what centring leaves is rounding


def quick_qr(x: Array) -> tuple[Array, Array] | None:
    """Q (k, n) and upper triangular R with x = R'Q, by Cholesky's method; None if x is short or near collinear.

    Rows are centred first if the first is constant, so a large mean is no collinearity. One pass leaves an error
    of the condition number squared times the rounding, and a second pass removes it.
    """
    k, n = x.shape
    if n < LONG or k == 0:
        return None
    R = np.eye(k)
    Q, rows = np.empty((k, n)), x
    if x[0, 0] != 0 and (x[0] == x[0, 0]).all():
        R[0, 1:] = x[1:].mean(axis=1) / x[0, 0]
        rows = np.subtract(x, np.r_[0, R[0, 1:] * x[0, 0]][:, None], out=Q)
    while True:
        gram = rows @ rows.T
        length = np.sqrt(gram.diagonal())
        if (length <= NEARLY_CONSTANT * np.sqrt(n) * np.abs(x[:, 0])).any():
            return None
        correlation = gram / length / length[:, None]
        eigenvalues = np.linalg.eigvalsh(correlation)
        if eigenvalues[0] < NEARLY_COLLINEAR * eigenvalues[-1]:
            return None
        L = np.linalg.cholesky(correlation)
        R = (L.T * length) @ R
        to_orthonormal = np.linalg.inv(L) / length
        for start in range(0, n, ROWS_AT_ONCE):
            block = slice(start, start + ROWS_AT_ONCE)
            Q[:, block] = to_orthonormal @ rows[:, block]
        rows = Q
        if eigenvalues[0] > WELL_CONDITIONED * eigenvalues[-1]:
            return Q, R


def qr(x: Array) -> tuple[Array, Array]:
    """Q (k, n) and upper triangular R with x = R'Q, for any x of full rank."""
    if factors := quick_qr(x):
        return factors
    Q, R = np.linalg.qr(x.T)
    return np.ascontiguousarray(Q.T), R
