"""The layouts that the kernels share: a matrix of regressors, rows in groups, and rows in periods.

Throughout, B counts the data sets of a batch, n the rows, N the groups and k the regressors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from calpha.concurrency import cached_property
from calpha.numerics.linalg import RANK_TOLERANCE, Array, ceil_divide, times

MOST_STORED_PRODUCTS = 2**22  # numbers; beyond 32 MB the products x x' are made afresh
ROWS_AT_ONCE = 2**12  # so that a block of rows stays in the processor's cache
GROUPS_AT_ONCE = 2**9  # the same for a small matrix of each group
FEW_COLUMNS = 3  # up to here, sums along rows are faster than a matrix product
SAME_PLACE = 1e-6  # of a period; sums of fractional steps are rounded


@dataclass(frozen=True)
class Regressors:
    """The regressors of a batch of B data sets, as `sims.plugin.PoissonSample` takes them.

    Parameters
    ----------
    x : (k, n) or (B, k, n)
        Each regressor is a row, which is the transpose of a model matrix. With two axes, the batch shares them. No
        constant is added.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import Regressors
    >>> X = Regressors(np.array([[1.0, 1, 1], [0, 1, 2]]))
    >>> X.index(np.array([[1, 0.5]]))
    array([[1. , 1.5, 2. ]])
    """

    x: Array

    def of(self, members: Array) -> "Regressors":
        """Those of the data sets at these positions in the batch."""
        return self if self.x.ndim == 2 else Regressors(self.x[members])

    def index(self, beta: Array) -> Array:
        """x'β, (B, n), for β (B, k)."""
        return beta @ self.x if self.x.ndim == 2 else times(self.x.mT, beta)

    def cross(self, v: Array) -> Array:
        """Σ x v, (B, k), for v (B, n)."""
        if self.x.ndim == 3:
            return times(self.x, v)
        if len(v) > 1 and 0 < len(self.x) <= FEW_COLUMNS:
            return np.stack([v @ row for row in self.x], axis=-1)
        return np.asarray(v @ self.x.T)

    def gram(self, w: Array) -> Array:
        """Σ w x x', (B, k, k), for w (B, n)."""
        k, n = self.x.shape[-2:]
        if self._stores_products(w):
            return np.asarray(w @ self._products[1 + k :].T).reshape(len(w), k, k)
        blocks = [slice(start, start + ROWS_AT_ONCE) for start in range(0, n, ROWS_AT_ONCE)]
        return np.asarray(sum((self.x[..., b] * w[:, None, b]) @ self.x[..., b].mT for b in blocks))

    def sums(self, w: Array) -> tuple[Array, Array, Array]:
        """Σ w, Σ w x and Σ w x x', in one pass over w where that can be done."""
        k, n = self.x.shape[-2:]
        if not self._stores_products(w):
            return w @ np.ones(n), self.cross(w), self.gram(w)
        sums = w @ self._products.T
        return sums[:, 0], sums[:, 1 : 1 + k], sums[:, 1 + k :].reshape(len(w), k, k)

    @cached_property
    def covariance(self) -> Array:
        """Σ x x', (B or 1, k, k)."""
        return np.asarray(self.x @ self.x.mT).reshape(-1, self.x.shape[-2], self.x.shape[-2])

    def _stores_products(self, w: Array) -> bool:
        return self.x.ndim == 2 and len(w) > 1 and len(self.x) * self.x.size < MOST_STORED_PRODUCTS

    @cached_property
    def _products(self) -> Array:
        """1, x and x x', as rows."""
        n = self.x.shape[1]
        return np.vstack([np.ones(n), self.x, (self.x[:, None] * self.x).reshape(-1, n)])


def ols_residuals(y: Array, Q: Regressors) -> Array:
    """y (B, n) less its fit on orthonormal regressors."""
    fitted = Q.index(Q.cross(y))
    return np.subtract(y, fitted, out=fitted)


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

    @cached_property
    def _size(self) -> int:
        """The common size, or 0. Equal groups are a reshape away from matrix products, which are much faster."""
        return int(self.sizes[0]) if len(self.sizes) and (self.sizes == self.sizes[0]).all() else 0

    def _blocks(self, rows: Array) -> Array:
        return rows.reshape(*rows.shape[:-1], len(self.sizes), self._size)

    def sum(self, rows: Array) -> Array:
        """(..., n) to (..., N)."""
        if self._size and rows.dtype.kind == "f":
            sums = np.asarray(rows.reshape(-1, self._size) @ np.ones(self._size))
            return sums.reshape(*rows.shape[:-1], len(self.sizes))
        return np.add.reduceat(rows, self.starts, axis=-1)

    def dot(self, u: Array, v: Array) -> Array:
        """Each group's Σ u v."""
        if self._size:
            return np.asarray(np.einsum("...t,...t->...", self._blocks(u), self._blocks(v)))
        return self.sum(u * v)

    def spread(self, values: Array) -> Array:
        """(..., N) to (..., n)."""
        return np.repeat(values, self._size or self.sizes, axis=-1)

    @cached_property
    def by_size(self) -> list[Array]:
        """For each size in rising order, the rows of the groups that have it, (groups, size)."""
        return [self.starts[self.sizes == size, None] + np.arange(size) for size in np.unique(self.sizes)]

    def sums_to(self, rows: Array) -> Array:
        """For each row, the sum over the earlier rows of its group and itself."""
        return self._running(rows, slice(None))

    def sums_from(self, rows: Array) -> Array:
        """For each row, the sum over itself and the later rows of its group."""
        return self._running(rows, slice(None, None, -1))

    def _running(self, rows: Array, direction: slice) -> Array:
        """Each group starts afresh. One running sum over them all would drown the small ones in rounding."""
        sums = np.empty(rows.shape)
        if self._size:
            np.cumsum(self._blocks(rows)[..., direction], axis=-1, out=self._blocks(sums)[..., direction])
            return sums
        for places in self.by_size:
            sums[..., places[:, direction]] = np.cumsum(rows[..., places[:, direction]], axis=-1)
        return sums

    def pieces(self, rows_at_once: int) -> Iterator[tuple[slice, slice, "Groups"]]:
        """Runs of whole groups with about so many rows: the groups' places, those of their rows, and the groups."""
        count = max(rows_at_once * len(self.sizes) // int(self.sizes.sum()), 1)
        for first in range(0, len(self.sizes), count):
            sizes, start = self.sizes[first : first + count], self.starts[first]
            yield slice(first, first + count), slice(start, start + sizes.sum()), Groups(sizes)

    def codes(self) -> Array:
        """The number of each row's group, (n,)."""
        return self.spread(np.arange(len(self.sizes)))

    def demean(self, rows: Array) -> Array:
        means = self.sum(rows) / self.sizes
        if self._size:
            return np.asarray(self._blocks(rows) - means[..., None]).reshape(rows.shape)
        by_row = self.spread(means)
        return np.asarray(np.subtract(rows, by_row, out=by_row))

    def orthonormal(self, rows: Array) -> Array:
        """Gram and Schmidt's basis of rows (k, n), in each group. What the earlier rows explain becomes zero."""
        done: list[Array] = []
        for row in rows:
            length = np.sqrt(self.sum(row**2))
            for earlier in done:
                row = self.without(row, earlier)
            left = np.sqrt(self.sum(row**2))
            done.append(row / self.spread(np.where(left > RANK_TOLERANCE * length, left, np.inf)))
        return np.array(done)

    def without(self, rows: Array, q: Array) -> Array:
        """``rows`` less their projection, within each group, on q of length 1."""
        part = self.spread(self.dot(q, rows))
        part *= q
        return np.asarray(np.subtract(rows, part, out=part))

    def outer(self, u: Array, v: Array) -> Array:
        """Each group's Σ u v', (..., k, k, N), for u and v (..., k, n)."""
        if self._size and u.shape[-2] > FEW_COLUMNS:
            left, right = self._blocks(u).swapaxes(-2, -3), np.moveaxis(self._blocks(v), -3, -1)
            batch = np.broadcast_shapes(u.shape[:-2], v.shape[:-2])
            outer = np.empty((*batch, u.shape[-2], v.shape[-2], len(self.sizes)))
            for first in range(0, len(self.sizes), GROUPS_AT_ONCE):
                these = slice(first, first + GROUPS_AT_ONCE)
                outer[..., these] = np.moveaxis(left[..., these, :, :] @ right[..., these, :, :], -3, -1)
            return outer
        return np.stack([self.dot(u[..., a, None, :], v) for a in range(u.shape[-2])], axis=-3)

    def gram(self, z: Array) -> Array:
        """Each group's Σ z z', (p, p, B, N), for z (B, p, n)."""
        B, p, _ = z.shape
        if self._size and p > FEW_COLUMNS:
            return np.ascontiguousarray(np.moveaxis(self.outer(z, z), 0, 2))
        out = np.empty((p, p, B, len(self.sizes)))
        for a in range(p):
            out[a, a:] = out[a:, a] = self.dot(z[:, a, None], z[:, a:]).swapaxes(0, 1)
        return out

    @cached_property
    def by_position(self) -> list[Array]:
        """The first rows of the groups, then the second rows, and so on: the order of a recursion in time."""
        if self._size:
            return list(self.starts + np.arange(self._size)[:, None])
        return np.split(np.argsort(self.position, kind="stable"), np.cumsum(np.bincount(self.position))[:-1])

    def lag(self, rows: Array, by: int = 1) -> Array:
        """The row ``by`` places earlier in the same group, or 0."""
        lagged = np.empty(rows.shape)
        lagged[..., by:] = rows[..., : max(rows.shape[-1] - by, 0)]
        for first in self.by_position[:by]:
            lagged[..., first] = 0
        return lagged


@dataclass(frozen=True)
class Periods:
    """The period of each row, numbered from 0."""

    codes: Array

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes)

    @cached_property
    def _sorted(self) -> tuple[Array, Groups]:
        return np.argsort(self.codes, kind="stable"), Groups(self.sizes)

    @cached_property
    def _is_balanced(self) -> bool:
        """Whether every unit has every period, in order."""
        if (self.sizes != self.sizes[0]).any():
            return False
        return bool((self.codes == np.arange(len(self.codes)) % len(self.sizes)).all())

    def sum(self, rows: Array) -> Array:
        """(..., n) to (..., T)."""
        if self._is_balanced:
            N, T = self.sizes[0], len(self.sizes)
            return np.asarray(np.ones(N) @ rows.reshape(*rows.shape[:-1], N, T))
        order, groups = self._sorted
        return groups.sum(rows.take(order, axis=-1))

    def averages(self, rows: Array) -> Array:
        """For each row, the average over its period."""
        return np.asarray(self.sum(rows) / self.sizes).take(self.codes, axis=-1)


def earlier_rows(units: Array, places: Array, by: int) -> Array:
    """For each row, the row of the same unit ``by`` periods earlier, or −1. ``places`` are in periods, or NaN."""
    rows = np.flatnonzero(~np.isnan(places))
    rows = rows[np.argsort(places[rows], kind="stable")]
    ordered = places[rows]
    nearest = np.minimum(np.searchsorted(ordered, ordered - by - SAME_PLACE), len(rows) - 1)
    is_on_time = np.abs(ordered - by - ordered[nearest]) < SAME_PLACE
    exists = is_on_time & (units[rows[nearest]] == units[rows])
    earlier = np.full(len(units), -1)
    earlier[rows[exists]] = rows[nearest[exists]]
    return earlier


def signs(rng: np.random.Generator, size: int, n: int) -> Array:
    """Independent ±1, (size, n), from one random bit each."""
    random_bytes = rng.integers(0, 256, (size, ceil_divide(n, 8)), dtype=np.uint8)
    bits = np.unpackbits(random_bytes, axis=1, count=n)
    return np.asarray(2 * bits.view(np.int8) - 1)


def permuted(rng: np.random.Generator, size: int, rows: Array) -> Array:
    """``rows`` (1 or size, n) in ``size`` random orders."""
    return rng.permuted(np.broadcast_to(rows, (size, rows.shape[1])), axis=1)
