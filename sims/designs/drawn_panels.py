"""A panel that was simulated as its sufficient statistics. It keeps the units' true σᵢ², (B or 1, N)."""

import zlib
from dataclasses import dataclass

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.given import Given, for_each
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.numerics.arrays import Groups, Regressors
from calpha.numerics.linalg import Array, cholesky, solve


@dataclass(frozen=True, kw_only=True)
class DrawnMoments(PanelMoments):
    """A test that asks for ``given``, ``y`` (B, N·T) or ``x`` (B or 1, k, N·T) gets demeaned rows with these moments.

    Given its moments, a Gaussian unit points in a uniformly random direction. So the rows have the law of a full
    draw, the other tests' numbers do not change, and nothing is paid unless someone asks.
    """

    true_variances: Array

    @cached_property
    def given(self) -> Given:
        size, k, N = self.xy.shape
        x = np.moveaxis(self.x.reshape(len(self.x), k, N, -1), 1, -1)
        return Given({"y": self.y.reshape(size, N, -1), "x": for_each(x, size, 3)})

    @property
    def units(self) -> Groups:
        return Groups(self.m.astype(int) + 1)

    @property
    def X(self) -> Regressors:
        return Regressors(self.x)

    def _directions(self, source: Array, count: int) -> Array:
        """Demeaned normal vectors, (B, N, count, T), seeded by the data so that no stream is disturbed."""
        rng = np.random.default_rng(zlib.crc32(source.tobytes()))
        z = rng.standard_normal((len(source), len(self.m), count, int(self.m[0]) + 1))
        return np.asarray(z - z.mean(axis=-1, keepdims=True))

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        """L with LL' = X'X, and orthonormal rows Q with X' = LQ."""
        z = self._directions(self.xx, self.xx.shape[1])
        return cholesky(np.moveaxis(self.xx, -1, 1)), np.linalg.solve(cholesky(z @ z.mT), z)

    @cached_property
    def x(self) -> Array:
        L, Q = self._frame
        return np.asarray(L @ Q).swapaxes(1, 2).reshape(*self.xx.shape[:2], -1)

    @cached_property
    def y(self) -> Array:
        """X'y fixes the part in the span of X. The rest has a random direction, and the length that y'y leaves."""
        L, Q = self._frame
        inside = solve(L, self.xy.mT)[..., None, :]
        rest = self._directions(self.yy, 1)
        rest -= rest @ Q.mT @ Q
        length = np.sqrt(np.maximum(self.yy[..., None, None] - inside @ inside.mT, 0) / (rest @ rest.mT))
        return np.asarray(inside @ Q + length * rest).reshape(len(self.yy), -1)
