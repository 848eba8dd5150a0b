"""An orthonormal basis of many long rows, at the cost of two matrix products where that loses no accuracy."""

import numpy as np

from calpha.numerics.linalg import Array

LONG = 5000  # below this Householder's method costs nothing
BLOCK = 2**13


def quick_qr(x: Array) -> tuple[Array, Array] | None:
    """Q (k, n) and upper triangular R with x = R'Q, by Cholesky's method; None if x is short or near collinear.

    Rows are centred first if the first is constant, so a large mean is no collinearity. One pass leaves an error
    of the condition number squared times the rounding, and a second pass removes it.
    """
    k, n = x.shape
    if n < LONG or k == 0:
        return None
    R = np.eye(k)
    if x[0, 0] != 0 and (x[0] == x[0, 0]).all():
        R[0, 1:] = x[1:].mean(axis=1) / x[0, 0]
    Q = x - np.r_[0, R[0, 1:] * x[0, 0]][:, None]
    while True:
        gram = Q @ Q.T
        length = np.sqrt(gram.diagonal())
        if (length <= 1e-9 * np.sqrt(n) * np.abs(x[:, 0])).any():
            return None
        strength = np.linalg.eigvalsh(gram / length / length[:, None])
        if strength[0] < 1e-9 * strength[-1]:
            return None
        L = np.linalg.cholesky(gram / length / length[:, None])
        turn, R = np.linalg.inv(L) / length, (L.T * length) @ R
        for start in range(0, n, BLOCK):
            Q[:, start : start + BLOCK] = turn @ Q[:, start : start + BLOCK]
        if strength[0] > 1e-2 * strength[-1]:
            return Q, R


def qr(x: Array) -> tuple[Array, Array]:
    """The same for any x of full rank."""
    if found := quick_qr(x):
        return found
    Q, R = np.linalg.qr(x.T)
    return np.ascontiguousarray(Q.T), R
