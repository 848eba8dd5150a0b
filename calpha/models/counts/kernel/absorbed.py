"""The tests of overdispersion of §3.1, carried over to a Poisson regression with a fixed effect for each group.

Fitting a group's effect makes its fitted means add up to its total n, so the residuals are too small. Given that
total, though, the counts are multinomial with chances p = λ / Σ λ, whatever the effect is. The score's mean and
variance are taken from that law, so they hold for any number of groups of any size. The slopes, and any further
fixed effects, are allowed for through their leverage.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.distributions import ChiSquare, Normal, Statistic
from calpha.core.sample import Sample
from calpha.core.score import Score
from calpha.core.within import leverage_of_intercepts
from calpha.models.counts.kernel.intercepts import FreeIntercepts
from calpha.models.counts.kernel.several_effects import SeveralEffects
from calpha.numerics.arrays import Groups, Regressors
from calpha.numerics.effects import Weighted
from calpha.numerics.leverage import Leverage, OfColumns, OfProbes, of_effects
from calpha.numerics.linalg import TINY, Array, cholesky, dot, inverse


class MultinomialTerms(NamedTuple):
    """Each group's score, and the two parts of its variance. All are (B, N)."""

    scores: Array
    of_pairs: Array
    of_events: Array


def multinomial_terms(y: Array, mean: Array, a: Array | float, groups: Groups) -> MultinomialTerms:
    """Each group's Σ a [(y − np)² − y + np²], whose mean is zero.

    ``y`` and its ``mean`` np are (B, n), and ``a`` is k(λ)²/λ². The sum counts the pairs of events that fall in the
    same row. Beside that it has a smaller part, −2ap for each single event.
    """
    n = groups.sum(y)
    p = mean / groups.spread(np.maximum(n, 1))
    ap = a * p
    squares, cubes, coincidence = groups.dot(ap, ap), groups.dot(ap * ap, p), groups.dot(ap, p)
    return MultinomialTerms(
        scores=groups.sum(a * ((y - mean) ** 2 - y + mean * p)),
        of_pairs=2 * n * (n - 1) * np.maximum(squares - 2 * cubes + coincidence**2, 0),
        of_events=4 * n * np.maximum(cubes - coincidence**2, 0),
    )


def draw_given_totals(mean: Array, groups: Groups, rng: np.random.Generator, size: int) -> Array:
    """Multinomial counts (size, n), from means (1 or size, n) that add up to each group's total."""
    y = np.empty((size, mean.shape[1]))
    for rows in groups.by_size:  # groups of one size are drawn together
        means = mean[:, rows]
        totals = means.sum(axis=-1)
        chances = means / (totals[..., None] + TINY)
        y[:, rows] = rng.multinomial(totals.round().astype(int), chances, size=(size, len(rows)))
    return y


@dataclass(frozen=True)
class AbsorbedSample(Sample):
    """The tests of `poisson.PoissonSample` that can allow for the groups' effects."""

    model: FreeIntercepts
    k: Callable[[Array], Array] | None = None

    tests = ("second_moment", "second_factorial_moment", "information_matrix", "dean_lawless", "calpha")

    @property
    def scale(self) -> Array | float:
        """The a = k(λ)²/λ² of this sample's own alternative."""
        if self.k is None:
            return 1.0
        mean = self.model.mean
        return np.where(mean > 0, (self.k(mean) / mean) ** 2, 0)

    @cached_property
    def shares(self) -> Array:
        """p, (B, n)."""
        return leverage_of_intercepts(self.model.mean, self.model.groups)

    @cached_property
    def _further(self) -> Weighted | None:
        """The fixed effects other than the groups'."""
        return self.model.effects.weighted(self.model.mean) if isinstance(self.model, SeveralEffects) else None

    def _without_effects(self, rows: Array) -> Array:
        """Rows (B or 1, j, n) less their fit on all the effects, weighted by the means."""
        if self._further:
            return self._further.residuals(rows)
        groups = self.model.groups
        return np.asarray(rows - groups.spread(groups.sum(rows * self.shares[:, None])))

    @cached_property
    def _x(self) -> Regressors:
        """What the effects leave of the regressors, scaled so that the information on β is the identity matrix."""
        left = Regressors(self._without_effects(self.model.X.x[None]))
        return Regressors(inverse(cholesky(left.gram(self.model.mean))) @ left.x)

    @cached_property
    def _leverages(self) -> list[Leverage]:
        """Of β, and of any further effects. A row's leverage h is the sum of the two."""
        of_slopes = OfColumns(self._x.x, self.model.groups)
        return [of_slopes, of_effects(self._further)] if self._further else [of_slopes]

    def _sum_of_leverage(self, values: Array) -> Array:
        """Σ h times the values."""
        return np.asarray(sum(part.of_rows(self.model.mean * values) for part in self._leverages))

    def simulation_error(self) -> float | None:
        """What estimated leverage adds to the z of a batch of one, through its score. Its variance moves far less."""
        probes, mean = self._leverages[-1], self.model.mean
        if not isinstance(probes, OfProbes):
            return None
        estimates = probes.by_probe(self.scale * mean * (mean - self.shares))[0] / 2
        return float(np.sqrt(estimates.var(ddof=1) / len(estimates) / self.score().covariance[0, 0, 0]))

    def _score_with(self, a: Array | float) -> Score:
        """The sum of the groups' terms, allowing for the rest of the fit too."""
        y, mean, groups = self.model.y, self.model.mean, self.model.groups
        terms = multinomial_terms(y, mean, a, groups)

        # The single events' part is linear in y, and the other scores are projected out of it (Theorem 2).
        ap = a * self.shares
        linear = self._without_effects(ap[:, None])[:, 0]
        linear -= self._x.index(self._x.cross(mean * linear))
        of_events = 4 * dot(mean, linear**2)

        # The fit lowers the sum's mean. Where totals are large that is by Σ aλh, as in Dean and Lawless's test.
        value = terms.scores.sum(axis=1) + self._sum_of_leverage(a * mean - ap - linear)
        variance = terms.of_pairs.sum(axis=1) * self._share_left(a) + of_events
        return Score(value[:, None] / 2, variance[:, None, None] / 4)

    def _share_left(self, a: Array | float) -> Array:
        """How much of the pairs' variance outlasts the rest of the fit: tr (aV − aUU')² over tr (aV)².

        V is the counts' covariance given the totals, and V − UU' that of the residuals, where UU' = λPλ.
        """
        mean, p, groups, parts = self.model.mean, self.shares, self.model.groups, self._leverages
        a_mean = a * mean
        VV = dot(a_mean**2, 1 - 2 * p) + (groups.dot(a_mean, p) ** 2).sum(axis=1)
        of_totals = a_mean * np.sqrt(mean * p)
        VUU = self._sum_of_leverage(a_mean**2) - sum(part.of_groups(of_totals) for part in parts)
        UUUU = sum(part.of_pairs(a_mean * mean) for part in parts)
        if further := self._further:  # the square of the sum of the two parts has their product too
            fitted = further.index(further.coefficients(self._x.x * a_mean[:, None]))
            UUUU += 2 * dot(mean, (fitted**2).sum(axis=1))
        return np.asarray((VV - 2 * VUU + UUUU) / VV)

    @cached_property
    def multiplicative_score(self) -> Score:
        return self._score_with(1.0)

    def score(self) -> Score:
        return self.multiplicative_score if self.k is None else self._score_with(self.scale)

    def calpha(self) -> Statistic:
        return self.score().z()

    def second_moment(self) -> Statistic:
        return self.multiplicative_score.z()

    @cached_property
    def _factorial_score(self) -> Score:
        mean = self.model.mean
        return self._score_with(np.where(mean > 0, 1 / (mean + TINY), 0))

    def second_factorial_moment(self) -> Statistic:
        return self._factorial_score.z()

    def information_matrix(self) -> Statistic:
        return Statistic(self.second_moment().value ** 2, ChiSquare(1))

    def dean_lawless(self) -> Statistic:
        """As with a dummy for each group: its variance is the larger one that known means would give."""
        y, mean = self.model.y, self.model.mean
        value = ((y - mean) ** 2 - y + mean * self.shares).sum(axis=1) + self._sum_of_leverage(mean)
        return Statistic(value / np.sqrt(2 * dot(mean, mean)), Normal())

    def resample(self, rng: np.random.Generator, size: int) -> "AbsorbedSample":
        y = draw_given_totals(np.nan_to_num(self.model.mean), self.model.groups, rng, size)
        return replace(self, model=replace(self.model, y=y, start=self.model.fit.theta))
