"""The two layouts that the kernels share: a matrix of regressors, and rows that fall into groups."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from calpha.numerics.linalg import Array, times


@dataclass(frozen=True)
class Regressors:
    """k regressors as rows: (k, n) if the batch shares them, or else (B, k, n)."""

    x: Array

    def index(self, beta: Array) -> Array:
        """x'β, (B, n), for β (B, k)."""
        return beta @ self.x if self.x.ndim == 2 else times(self.x.mT, beta)

    def cross(self, v: Array) -> Array:
        """Σ x v, (B, k), for v (B, n)."""
        return v @ self.x.T if self.x.ndim == 2 else times(self.x, v)

    def gram(self, w: Array) -> Array:
        """Σ w x x', (B, k, k), for w (B, n)."""
        k, n = self.x.shape[-2:]
        if self.x.ndim == 2 and len(w) > 1 and k * k * n < 2**22:
            return np.asarray(w @ self._outer.T).reshape(-1, k, k)
        blocks = [slice(start, start + 2**14) for start in range(0, n, 2**14)]  # no second copy of a long x
        return np.asarray(sum((self.x[..., b] * w[:, None, b]) @ self.x[..., b].mT for b in blocks))

    @cached_property
    def covariance(self) -> Array:
        """Σ x x', (B or 1, k, k)."""
        return np.asarray(self.x @ self.x.mT).reshape(-1, self.x.shape[-2], self.x.shape[-2])

    @cached_property
    def _outer(self) -> Array:
        return np.asarray(self.x[:, None] * self.x).reshape(-1, self.x.shape[-1])


@cache
def pairs(k: int, correlated: bool = True) -> tuple[Array, Array]:
    """Rows and columns of the distinct entries of a symmetric k × k matrix, the diagonal first."""
    a, b = np.triu_indices(k if correlated else 0, 1)
    return np.r_[np.arange(k), a], np.r_[np.arange(k), b]


def products(z: Array) -> Array:
    """The squares and cross-products of the rows of z (..., k, n), in the order of ``pairs(k)``."""
    a, b = pairs(z.shape[-2])
    out = np.empty((*z.shape[:-2], len(a), z.shape[-1]))
    for j in range(len(a)):
        np.multiply(z[..., a[j], :], z[..., b[j], :], out=out[..., j, :])
    return out


@dataclass(frozen=True)
class Groups:
    """Consecutive runs of rows along the last axis, with these sizes, (N,)."""

    sizes: Array

    @cached_property
    def starts(self) -> Array:
        return np.asarray(np.cumsum(self.sizes) - self.sizes)

    @cached_property
    def position(self) -> Array:
        """Each row's place in its group, from 0."""
        return np.asarray(np.arange(self.sizes.sum()) - self.spread(self.starts))

    def sum(self, rows: Array) -> Array:
        """(..., n) to (..., N)."""
        return np.add.reduceat(rows, self.starts, axis=-1)

    def spread(self, values: Array) -> Array:
        """(..., N) to (..., n)."""
        return np.repeat(values, self.sizes, axis=-1)

    def demean(self, rows: Array) -> Array:
        return np.asarray(rows - self.spread(self.sum(rows) / self.sizes))

    def outer(self, u: Array, v: Array) -> Array:
        """Each group's Σ u v', (..., k, k, N), for u and v (..., k, n)."""
        return np.stack([self.sum(u[..., a, None, :] * v) for a in range(u.shape[-2])], axis=-3)

    def gram(self, z: Array) -> Array:
        """Each group's Σ z z', (p, p, B, N), for z (B, p, n)."""
        (B, p, _), N = z.shape, len(self.sizes)
        if (self.sizes == self.sizes[0]).all():
            blocks = z.reshape(B, p, N, -1).swapaxes(1, 2)
            return np.ascontiguousarray((blocks @ blocks.mT).transpose(2, 3, 0, 1))
        out = np.empty((p, p, B, N))
        for a in range(p):
            out[a, a:] = out[a:, a] = self.sum(z[:, a, None] * z[:, a:]).swapaxes(0, 1)
        return out

    @cached_property
    def by_position(self) -> list[Array]:
        """The first rows of the groups, then the second rows, and so on: the order of a recursion in time."""
        return np.split(np.argsort(self.position, kind="stable"), np.cumsum(np.bincount(self.position))[:-1])

    def lag(self, rows: Array, by: int = 1) -> Array:
        """The row ``by`` places earlier in the same group, or 0."""
        return np.asarray(np.roll(rows, by, axis=-1) * (self.position >= by))


def signs(rng: np.random.Generator, size: int, n: int) -> Array:
    """Independent ±1, (size, n)."""
    bits = np.unpackbits(rng.integers(0, 256, (size, -(-n // 8)), dtype=np.uint8), axis=1, count=n)
    return np.asarray(2 * bits.view(np.int8) - 1)
