"""Linear algebra on a small positive definite matrix for each of many units, (B, k, k, N).

The units run along the last axis, so each step is one long vector operation. A singular matrix gives infinities or NaN.
"""

from collections.abc import Iterator

import numpy as np

from calpha.numerics.linalg import CACHED_NUMBERS, Array

FEWEST_AT_ONCE = 256  # units


def pieces(A: Array, numbers: int = CACHED_NUMBERS) -> Iterator[slice]:
    """Runs of units whose matrices hold about so many numbers. By default they stay in the processor's cache."""
    count = max(numbers // A[..., 0].size, FEWEST_AT_ONCE)
    return (slice(start, start + count) for start in range(0, A.shape[-1], count))


def inverse_of_each(A: Array) -> Array:
    """By Gauss-Jordan steps."""
    inverses = np.array(A)
    for units in pieces(A):
        V = inverses[..., units]
        for j in range(A.shape[1]):
            reciprocal = 1 / V[:, j, j]
            column = V[:, :, j].copy()
            V[:, :, j] = 0
            V[:, j, j] = 1
            row = V[:, j] * reciprocal[:, None]
            V -= column[:, :, None] * row[:, None]
            V[:, j] = row
    return inverses


def _root_of_each(A: Array) -> Array:
    """Cholesky's L, in the lower triangle of the result."""
    L = np.array(A)
    for j in range(A.shape[1]):
        L[:, j:, j] -= np.einsum("biln,bln->bin", L[:, j:, :j], L[:, j, :j])
        L[:, j:, j] /= np.sqrt(L[:, j, j, None])
    return L


def _forward(L: Array, vectors: Array) -> None:
    for j in range(L.shape[1]):
        vectors[:, :, j] -= np.einsum("bln,bvln->bvn", L[:, j, :j], vectors[:, :, :j])
        vectors[:, :, j] /= L[:, j, j, None]


def whiten_each(A: Array, vectors: Array) -> None:
    """Multiply several ``vectors`` (B, v, k, N), in place, by L⁻¹, where LL' = A."""
    _forward(_root_of_each(A), vectors)


def solve_each(A: Array, b: Array) -> Array:
    """A⁻¹b for b (B, k, N). One A may serve the whole batch."""
    solution = np.array(b)
    for units in pieces(A):
        L, x = _root_of_each(A[..., units]), solution[..., units]
        _forward(L, x[:, None])
        for j in reversed(range(A.shape[1])):
            x[:, j] -= np.einsum("bln,bln->bn", L[:, j + 1 :, j], x[:, j + 1 :])
            x[:, j] /= L[:, j, j]
    return solution


def quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """Each unit's v'A⁻¹v, (B, N), by Gaussian elimination: one coordinate's square is taken out at a time."""
    totals = []
    for units in pieces(matrices):
        A, v = matrices[..., units], vectors[..., units]
        total = v[:, 0] ** 2 / A[:, 0, 0]
        while v.shape[1] > 1:
            on_first = A[:, 1:, 0] / A[:, :1, 0]
            A = A[:, 1:, 1:] - on_first[:, :, None] * A[:, None, 0, 1:]
            v = v[:, 1:] - on_first * v[:, :1]
            total += v[:, 0] ** 2 / A[:, 0, 0]
        totals.append(total)
    return np.concatenate(totals, axis=1)
