"""Overdispersion in a Poisson regression with a fixed effect for each group.

Fitting a group's effect makes its fitted means add up to its total n, so the residuals are too small. Given that
total, though, the counts are multinomial with chances p = λ / Σ λ, whatever the effect is. The score's mean and
variance are taken from that law, so they hold for any number of groups of any size.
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
from calpha.numerics.arrays import Groups, Regressors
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

    def _centred(self, rows: Array) -> Array:
        """Rows (B or 1, j, n) less their means in each group, under the chances p."""
        groups = self.model.groups
        return np.asarray(rows - groups.spread(groups.sum(rows * self.shares[:, None])))

    @cached_property
    def _x(self) -> Regressors:
        """What the effects leave of the regressors, scaled so that the information on β is the identity matrix."""
        centred = Regressors(self._centred(self.model.X.x[None]))
        return Regressors(inverse(cholesky(centred.gram(self.model.mean))) @ centred.x)

    @cached_property
    def leverage(self) -> Array:
        """The share of each row's variance that fitting β takes, (B, n)."""
        return np.asarray(self.model.mean * (self._x.x**2).sum(axis=1))

    def _score_with(self, a: Array | float) -> Score:
        """The sum of the groups' terms, allowing for the fit of β too."""
        y, mean, groups = self.model.y, self.model.mean, self.model.groups
        terms = multinomial_terms(y, mean, a, groups)

        # The single events' part is linear in y, and the scores of β are projected out of it (Theorem 2).
        ap = a * self.shares
        linear = self._centred(ap[:, None])[:, 0]
        linear -= self._x.index(self._x.cross(mean * linear))
        of_events = 4 * dot(mean, linear**2)

        # The fit lowers the sum's mean. Where totals are large that is by Σ aλh, as in Dean and Lawless's test.
        lost = dot(self.leverage, a * mean - ap - linear)
        value = terms.scores.sum(axis=1) + lost
        variance = terms.of_pairs.sum(axis=1) * self._share_left(a) + of_events
        return Score(value[:, None] / 2, variance[:, None, None] / 4)

    def _share_left(self, a: Array | float) -> Array:
        """How much of the pairs' variance outlasts the fit of β: tr (aV − aUU')² over tr (aV)².

        V is the counts' covariance given the totals, and V − UU' that of the residuals, with U = λx.
        """
        mean, p, groups = self.model.mean, self.shares, self.model.groups
        a_mean = a * mean
        VV = dot(a_mean**2, 1 - 2 * p) + (groups.dot(a_mean, p) ** 2).sum(axis=1)
        aU = self._centred(self._x.x * a_mean[:, None])
        VUU = dot(mean, (aU**2).sum(axis=1))
        UUUU = (self._x.gram(a_mean * mean) ** 2).sum(axis=(1, 2))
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

    def second_factorial_moment(self) -> Statistic:
        mean = self.model.mean
        return self._score_with(np.where(mean > 0, 1 / (mean + TINY), 0)).z()

    def information_matrix(self) -> Statistic:
        return Statistic(self.second_moment().value ** 2, ChiSquare(1))

    def dean_lawless(self) -> Statistic:
        """As with a dummy for each group: its variance is the larger one that known means would give."""
        y, mean = self.model.y, self.model.mean
        value = ((y - mean) ** 2 - y + mean * (self.shares + self.leverage)).sum(axis=1)
        return Statistic(value / np.sqrt(2 * dot(mean, mean)), Normal())

    def resample(self, rng: np.random.Generator, size: int) -> "AbsorbedSample":
        y = draw_given_totals(np.nan_to_num(self.model.mean), self.model.groups, rng, size)
        return replace(self, model=replace(self.model, y=y, start=self.model.fit.theta))
