"""Autoregressive errors within units: their likelihood, its posterior, and the transformation that whitens them.

The first autocorrelation ρ is each unit's own. The second partial autocorrelation ψ is common to all, and with
ψ = 0 the errors are AR(1) and the transformation is Prais and Winsten's.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array, eliminate

GRID = np.linspace(-1.5, 3, 31)  # of atanh ρ
SPREADS = (0.05, 0.15, 0.3, 0.5, 0.8)  # of its prior
PROBE = 0.25  # ψ is the peak of a parabola through the likelihood at 0 and at ± this
NULL_SHARE = 0.5  # more holds the size better where ρ differs between units; less, under heteroskedasticity
PIECE = 2**17  # numbers in the moment matrices that are factored at once
TWO_BEFORE = 0  # in place of a gap, for a row whose two preceding periods are both there


def _prediction(gap: Array | float, rho: Array, psi: Array) -> tuple[Array, Array, Array]:
    """An error's weights on the two before it, and the variance left, as a share of an innovation's."""
    full, steps = np.equal(gap, TWO_BEFORE), np.where(np.isfinite(gap), gap, 0).astype(int)
    across = np.isfinite(gap) * (rho**2 * (1 - psi) + psi) ** (steps // 2) * rho ** (steps % 2)
    left = (1 - across**2) / (1 - rho**2) / (1 - psi**2)
    return np.where(full, rho * (1 - psi), across), np.where(full, psi, 0 * rho), np.where(full, 1, left)


class Persistence(NamedTuple):
    """``law`` (B, N, G) is each unit's posterior of atanh ρ on the grid."""

    law: Array
    psi: Array  # (B, 1)

    @property
    def rho(self) -> Array:
        return np.asarray(np.tanh(self.law @ GRID))

    def draw_rho(self, rng: np.random.Generator, size: int) -> Array:
        below = np.cumsum(self.law, axis=-1)[..., :-1] < rng.random((size, self.law.shape[1], 1))
        return np.asarray(np.tanh(GRID[below.sum(axis=-1)]))


@dataclass(frozen=True)
class Spacing:
    """Each row's distance in periods from the row before it in its unit, (n,). It is infinite for a first row."""

    units: Groups
    gaps: Array

    @staticmethod
    def of(units: Groups, places: Array) -> "Spacing":
        gaps = np.where(units.position > 0, np.diff(places, prepend=0), np.inf)
        # Each distinct gap costs its own moment matrices, and over a long one little correlation is left.
        gaps = np.where(gaps > 4, 2 ** np.rint(np.log2(np.maximum(gaps, 1))), gaps)
        return Spacing(units, np.where((gaps == 1) & (np.roll(gaps, 1) == 1), TWO_BEFORE, gaps))

    @cached_property
    def _edges(self) -> Array:
        return np.flatnonzero(self.gaps != TWO_BEFORE)

    def _filter(self, rho: Array, psi: Array) -> tuple[Array, Array, Array]:
        """``_prediction`` for every row, with the standard deviation in place of the variance."""
        first, edges = self.units.spread(rho * (1 - psi)), self._edges
        second, sd = np.broadcast_to(psi, first.shape).copy(), np.ones_like(first)
        first[:, edges], second[:, edges], left = _prediction(self.gaps[edges], self.units.spread(rho)[:, edges], psi)
        sd[:, edges] = np.sqrt(left)
        return first, second, sd

    def whiten(self, rows: Array, rho: Array, psi: Array) -> Array:
        """Rows (B, p, n) at ρ (B, N) and ψ (B, 1)."""
        first, second, sd = (part[:, None] for part in self._filter(rho, psi))
        white = rows.copy()
        white[..., 1:] -= first[..., 1:] * rows[..., :-1]
        white[..., 2:] -= second[..., 2:] * rows[..., :-2]
        white[..., self._edges] /= sd[..., self._edges]
        return white

    def colour(self, innovations: Array, rho: Array, psi: Array) -> Array:
        """The inverse, for rows (B, n)."""
        first, second, sd = (np.ascontiguousarray(part.T) for part in self._filter(rho, psi))
        rows = innovations.T * sd
        for now in self.units.by_position[1:]:
            rows[now] += first[now] * rows[now - 1] + second[now] * rows[now - 2]
        return np.ascontiguousarray(rows.T)

    def persistence(self, series: Array, common: int, damping: float) -> Persistence:
        """From each unit's regression of the last of ``series`` (B, p, n) on the others.

        The prior comes from regressions with each unit's own slopes, so heterogeneity does not pass for
        persistence. Each unit's ρ is then judged in part under the null, where the last ``common`` coefficients are 0.
        A negative ψ is multiplied by ``damping``.
        """
        likelihood, zero = _Likelihood(self, series, common), np.zeros((len(series), 1))
        low, middle, high = (_prior(likelihood.at(zero + psi)[0])[1] for psi in (-PROBE, 0, PROBE))
        bend = np.maximum(2 * middle - low - high, 4 * PROBE**2)
        psi = np.clip(PROBE * (high - low) / 2 / bend, -0.6, 0.6)
        psi *= psi**2 / (psi**2 + 2 * PROBE**2 / bend) * np.where(psi < 0, damping, 1)  # shrunk by its own error
        free, null = likelihood.at(psi)
        judged = NULL_SHARE * null + (1 - NULL_SHARE) * free
        law = (_prior(free)[0] + 1e-300) * np.exp(judged - judged.max(axis=-1, keepdims=True))
        return Persistence(law / law.sum(axis=-1, keepdims=True), psi)


class _Likelihood:
    """Each unit's restricted log likelihood. Whitened cross-products are quadratic in the weights, so a few
    moment matrices serve every ρ and ψ: (Σ wᵢzᵢ)² = Σw · Σ wᵢzᵢ² − Σ wᵢwⱼ(zᵢ − zⱼ)², over i < j."""

    def __init__(self, spacing: Spacing, series: Array, common: int) -> None:
        (B, p, _), units = series.shape, spacing.units
        self.sizes, self.common, self.gaps = units.sizes, common, np.unique(spacing.gaps)
        self.counts = np.array([units.sum(1 * (spacing.gaps == gap)) for gap in self.gaps])
        moments = []
        for gap, counts in zip(self.gaps, self.counts, strict=True):
            rows, some = np.flatnonzero(spacing.gaps == gap), Groups(counts[counts > 0])
            z = [series.take(rows - back, axis=-1) for back in range(_depth(gap))]
            for one in [*z, *(a - b for a, b in combinations(z, 2))]:
                moments.append(np.zeros((p, p, B, len(counts))))
                moments[-1][..., counts > 0] = some.gram(one)
        self.moments = np.stack(moments, axis=-1)

    def at(self, psi: Array) -> Array:
        """With free coefficients and under the null, (2, B, N, G)."""
        weights, jacobian = [], np.zeros(1)
        for gap, counts in zip(self.gaps, self.counts, strict=True):
            first, second, left = _prediction(gap, np.tanh(GRID), psi)
            w = [np.ones_like(first), -first, -second][: _depth(gap)]
            weights += [one * sum(w) / left for one in w] + [-a * b / left for a, b in combinations(w, 2)]
            jacobian = jacobian + counts[:, None] * np.log(left)[:, None]
        stacked, (p, _, B, N, _) = np.stack(weights, axis=1), self.moments.shape
        found, most = np.empty((2, B, N, len(GRID))), max(PIECE // (p * p * len(GRID)), 32)
        for b in (slice(i, i + max(most // N, 1)) for i in range(0, B, max(most // N, 1))):
            for n in (slice(i, i + most) for i in range(0, N, most)):
                M, volume, df = self.moments[:, :, b, n] @ stacked[b], np.zeros(1), self.sizes[n, None]
                for which, count in ((1, p - 1 - self.common), (0, self.common)):
                    pivots = eliminate(M, count)
                    M, used = M[count:, count:], np.isfinite(pivots[..., :1])
                    volume = volume + np.log(np.where(used, pivots, 1)).sum(axis=0)
                    df = df - used.sum(axis=0)
                    found[which, b, n] = np.where(df > 1, volume + df * np.log(M[-1, -1]), np.nan)
        found = -(jacobian + found) / 2
        return np.where(np.isfinite(found).all(axis=-1, keepdims=True), found, 0)  # a perfect fit says nothing


def _depth(gap: float) -> int:
    """How many rows enter a whitened one."""
    return 3 if gap == TWO_BEFORE else 2 if np.isfinite(gap) else 1


@cache
def _priors() -> Array:
    """Normal laws on the grid, a row for each mean and spread."""
    laws = []
    for spread in SPREADS:
        means = np.arange(GRID[0], GRID[-1] + 1e-9, max(spread / 4, 0.075))
        laws.append(np.exp(-0.5 * ((GRID - means[:, None]) / spread) ** 2))
    return np.asarray(np.vstack(laws) / np.vstack(laws).sum(axis=1, keepdims=True))


def _prior(log_likelihood: Array) -> tuple[Array, Array]:
    """The normal priors averaged by their marginal likelihood, (B, 1, G), and the log of its sum, (B, 1)."""
    top = log_likelihood.max(axis=-1, keepdims=True)
    evidence = np.log(np.exp(log_likelihood - top) @ _priors().T + 1e-300).sum(axis=1) + top.sum(axis=1)
    weight = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    return (weight @ _priors())[:, None], evidence.max(axis=1, keepdims=True) + np.log(
        weight.sum(axis=1, keepdims=True)
    )
