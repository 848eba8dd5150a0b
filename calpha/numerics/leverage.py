"""Three sums over the n × n matrix P of a weighted fit beside the groups' effects, which is never written out.

For regressors x that are centred in the groups and have the information J, P = x'J⁻¹x. A row's leverage is its weight
times Pᵢᵢ. All arguments are (B, n), and all sums (B,).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Groups, Regressors, signs
from calpha.numerics.effects import Iterated, Weighted, Written
from calpha.numerics.linalg import TINY, Array, dot, inverse

PROBES_A_SHARE = 400  # times the levels' share of the rows that are left. That keeps a z within about 0.03
FEWEST_PROBES, MOST_PROBES = 8, 128
PROBE_TOLERANCE = 1e-3  # of the iterations, as a share of a probe's length


class Leverage(Protocol):
    def of_rows(self, w: Array) -> Array:
        """Σ wᵢPᵢᵢ."""

    def of_groups(self, v: Array) -> Array:
        """Σ vᵢvⱼPᵢⱼ over the i and j of one group."""

    def of_pairs(self, w: Array) -> Array:
        """Σ wᵢwⱼPᵢⱼ² over all i and j."""


@dataclass(frozen=True)
class OfColumns(Leverage):
    """From x (B, k, n) with J = I."""

    x: Array
    groups: Groups

    @cached_property
    def _diagonal(self) -> Array:
        return np.asarray(np.einsum("bkn,bkn->bn", self.x, self.x))

    def of_rows(self, w: Array) -> Array:
        return dot(w, self._diagonal)

    def of_groups(self, v: Array) -> Array:
        return np.asarray((self.groups.dot(self.x, v[:, None]) ** 2).sum(axis=(1, 2)))

    def of_pairs(self, w: Array) -> Array:
        return np.asarray((Regressors(self.x).gram(w) ** 2).sum(axis=(1, 2)))


@dataclass(frozen=True)
class OfLevels(Leverage):
    """Of fixed effects, exactly: each sum is a trace with J⁻¹."""

    fit: Written

    @cached_property
    def _inverse(self) -> Array:
        return inverse(self.fit.J)

    def _trace(self, M: Array) -> Array:
        return np.asarray(np.einsum("bij,bij->b", self._inverse, M))  # M is symmetric

    @cached_property
    def _diagonal(self) -> Array:
        """Pᵢᵢ = (z − z̄)'J⁻¹(z − z̄), where z̄ is the row's line of a table that is held in full."""
        effects, kept = self.fit.effects, self.fit.effects.independent
        of_all = np.zeros((len(self._inverse), effects.count, effects.count))
        of_all[:, kept[:, None], kept] = self._inverse
        means = effects.full_table(self.fit.shares)
        with_means, group = means @ of_all, effects.groups.codes()
        diagonal = effects.groups.spread(dot(with_means, means))
        for first in effects.codes:
            diagonal += sum(of_all[:, first, second] for second in effects.codes) - 2 * with_means[:, group, first]
        return diagonal

    def of_rows(self, w: Array) -> Array:
        return dot(w, self._diagonal) if self.fit.effects.is_dense else self._trace(self.fit.gram(w))

    def of_groups(self, v: Array) -> Array:
        effects = self.fit.effects
        centred = v - self.fit.shares * effects.groups.spread(effects.groups.sum(v))
        return self._trace(self.fit.of_independent(effects.between(centred, centred)))

    def of_pairs(self, w: Array) -> Array:
        product = self._inverse @ self.fit.gram(w)
        return np.asarray(np.einsum("bij,bji->b", product, product))


@dataclass(frozen=True)
class OfProbes(OfColumns):
    """Of fixed effects with too many levels for that, by Hutchinson's (1990) estimator.

    The fit to random signs has the covariance P, so m such fits, over √m, stand in for x. ``excess`` (B, m, L) is
    how far each level's own square of those signs came above its mean of 1, which explains most of the error and
    is taken out.
    """

    fit: Iterated
    excess: Array

    @staticmethod
    def of(fit: Iterated) -> "OfProbes":
        effects, weights = fit.effects, fit.weights
        groups, n = effects.groups, weights.shape[1]
        rows_left = max(n - len(groups.sizes) - effects.count, 1)
        m = int(np.clip(PROBES_A_SHARE * effects.count / rows_left, FEWEST_PROBES, MOST_PROBES))
        drawn = signs(np.random.default_rng(0), m, n)
        # A row's signs go by the rank of its weight, so that neither the rows' order nor the labels matter.
        ranks = np.empty(weights.shape, dtype=int)
        np.put_along_axis(ranks, np.argsort(weights, axis=1), np.arange(n), axis=1)
        roots = np.sqrt(weights)

        def of_levels(probe: Array) -> Array:
            scores = probe[ranks] * roots
            return effects.cross(scores - fit.shares * groups.spread(groups.sum(scores)))

        b = np.stack([of_levels(probe) for probe in drawn], axis=1)
        standardised = b * fit.scales[:, None]
        gamma = fit.solve(b, PROBE_TOLERANCE * np.linalg.norm(standardised, axis=-1))
        excess = standardised**2 - (fit.scales[:, None] > 0)
        x = np.empty((len(weights), m, n))
        for j in range(m):  # one at a time, since arrays of all the probes would be slow to allocate
            x[:, j] = fit.index(gamma[:, j, None] / np.sqrt(m))[:, 0]
        return OfProbes(x, groups, fit, excess)

    def by_probe(self, w: Array) -> Array:
        """Each one's estimate of `of_rows`, (B, m)."""
        effects = self.fit.effects
        by_level = effects.cross(w) / (effects.cross(self.fit.weights) + TINY)
        return np.asarray(
            self.x.shape[1] * np.einsum("bmn,bmn,bn->bm", self.x, self.x, w) - dot(self.excess, by_level[:, None])
        )

    def of_rows(self, w: Array) -> Array:
        return np.asarray(self.by_probe(w).mean(axis=1))

    def of_pairs(self, w: Array) -> Array:
        """From pairs of different probes, since only those are independent."""
        m, squares = self.x.shape[1], Regressors(self.x).gram(w) ** 2
        return np.asarray((squares.sum(axis=(1, 2)) - np.trace(squares, axis1=1, axis2=2)) * m / (m - 1))


def of_effects(fit: Weighted) -> Leverage:
    if fit.effects.is_small:
        return OfLevels(fit if isinstance(fit, Written) else Written(fit.effects, fit.weights))
    assert isinstance(fit, Iterated)
    return OfProbes.of(fit)
