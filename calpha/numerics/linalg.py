"""Batched linear algebra in which one singular member gives NaN and leaves the rest of the batch alone."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A column is dependent when this share of its length is left after the earlier ones. R's lm uses the same.
RANK_TOLERANCE = 1e-7
# Added to a divisor, or under a logarithm, that may underflow to zero. It changes no ordinary number.
TINY = 1e-300
# A pivot below this share of its diagonal entry is rounding. Pivots are squared lengths, hence the smaller share.
PIVOT_TOLERANCE = 1e-12
FACTORS_A_LOG, SAFE_PRODUCT = 8, 1e-250  # a product beyond that, or its reciprocal, may have lost digits
LONG_SERIES = 2000  # numbers, beside whose sum the cost of a call is small
CACHED_NUMBERS = 2**17  # about what a processor's fast cache holds


def ceil_divide(a: int, b: int) -> int:
    """⌈a / b⌉, without passing through floats."""
    return (a + b - 1) // b


def _memberwise(operation: Callable[..., Array], *operands: Array) -> Array:
    """NumPy refuses a whole batch for one singular matrix. Then each member is tried by itself."""
    try:
        return operation(*operands)
    except np.linalg.LinAlgError:
        batch = np.broadcast_shapes(*(a.shape[:-2] for a in operands))
        operands = tuple(np.broadcast_to(a, batch + a.shape[-2:]) for a in operands)
        out = np.full(operands[-1].shape, np.nan)
        for member in np.ndindex(batch):
            with suppress(np.linalg.LinAlgError):
                out[member] = operation(*(a[member] for a in operands))
        return out


def solve_matrix(A: Array, B: Array) -> Array:
    """A⁻¹B for A (..., k, k) and B (..., k, j)."""
    return _memberwise(np.linalg.solve, A, B)


def solve(A: Array, b: Array) -> Array:
    """A⁻¹b for A (..., k, k) and b (..., k)."""
    if A.shape[:-2] == (1,) and b.ndim == 2:  # one factorisation serves the batch
        return solve_matrix(A[0], b.T).T
    return solve_matrix(A, b[..., None])[..., 0]


def inverse(A: Array) -> Array:
    return _memberwise(np.linalg.inv, A)


def cholesky(A: Array) -> Array:
    """The lower triangular L with LL' = A."""
    return _memberwise(np.linalg.cholesky, A)


def times(A: Array, b: Array) -> Array:
    """Ab for A (..., j, k) and b (..., k)."""
    if A.shape[:-2] == (1,) and b.ndim == 2:
        return np.asarray(b @ A[0].T)
    return np.asarray(A @ b[..., None])[..., 0]


def dot(a: Array, b: Array) -> Array:
    """The inner product along the last axis."""
    return np.asarray(np.vecdot(a, b))


def sum_of_logs(values: Array) -> Array:
    """Σ log along the first axis, with TINY for zero. Logarithms are slow, so one serves for a product of several."""
    whole = len(values) - len(values) % FACTORS_A_LOG
    with np.errstate(over="ignore", under="ignore"):
        products = values[:whole].reshape(FACTORS_A_LOG, whole // FACTORS_A_LOG, *values.shape[1:]).prod(axis=0)
        products = np.concatenate([products, values[whole:].prod(axis=0, keepdims=True)])
    is_in_range = products.min() > SAFE_PRODUCT and products.max() < 1 / SAFE_PRODUCT
    return np.asarray(np.log(products if is_in_range else values + TINY).sum(axis=0))


def independent_columns(A: Array) -> list[int]:
    """The columns of one matrix that are not combinations of those before them."""
    R = np.asarray(np.linalg.qr(A, mode="r"))
    basis = np.empty((len(R), 0))
    kept = []
    for j, column in enumerate(R.T):
        remainder = column - basis @ (basis.T @ column)
        remainder -= basis @ (basis.T @ remainder)  # twice, or rounding passes for a new direction
        if np.linalg.norm(remainder) > RANK_TOLERANCE * np.linalg.norm(column):
            basis = np.column_stack([basis, remainder / np.linalg.norm(remainder)])
            kept.append(j)
    return kept


def informative_columns(information: Array, least: Array) -> list[int]:
    """Those of one matrix whose information, beyond that of the columns before them, exceeds their ``least``."""
    left, kept = np.array(information), []
    for j in range(len(left)):
        if left[j, j] > least[j]:
            kept.append(j)
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :]) / left[j, j]
    return kept


def sums_by(codes: Array, values: Array, count: int) -> Array:
    """The sums of ``values`` (..., n) that share a code from 0 to ``count``, (..., count). The codes broadcast."""
    shape = np.broadcast_shapes(codes.shape, values.shape)
    series = int(np.prod(shape[:-1]))
    if codes.ndim == 1 and len(codes) >= LONG_SERIES:
        sums = np.array([np.bincount(codes, row, minlength=count) for row in values.reshape(series, shape[-1])])
    else:  # all the series in one pass, each with codes of its own
        places = codes + count * np.arange(series).reshape(*shape[:-1], 1)
        sums = np.bincount(places.ravel(), np.broadcast_to(values, shape).ravel(), minlength=series * count)
    return np.asarray(sums, dtype=float).reshape(*shape[:-1], count)


def eliminate(M: Array, count: int) -> Array:
    """Partial the first ``count`` columns out of symmetric matrices (p, p, ...), in place. Returns the pivots.

    The batch runs along the last axes, so each step is one long vector operation. A column that the earlier ones
    explain is skipped, and its pivot is infinite.
    """
    p = len(M)
    least_pivots = PIVOT_TOLERANCE * M[range(count), range(count)]
    pivots = np.empty_like(least_pivots)
    for j in range(count):
        pivots[j] = np.where(M[j, j] > least_pivots[j], M[j, j], np.inf)
        for i in range(j + 1, p):
            M[i, i:] -= M[j, i] / pivots[j] * M[j, i:]
    for i in range(count, p):  # only the upper triangle was kept up to date
        M[i + 1 :, i] = M[i, i + 1 :]
    return np.asarray(pivots)
