"""The fit and the frailty score (§2.2) of `parametric`, for durations that are known only by their bin.

A spell that ended between the edges a and b has the likelihood exp(−Λ(a)) − exp(−Λ(b)). In each bin that it enters it
ends with the chance 1 − exp(−ΔΛ), so the information is summed over those bins, under any independent censoring.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.distributions import ChiSquare, Statistic
from calpha.core.sample import Sample
from calpha.core.score import Score
from calpha.models.hazard.kernel.parametric import censoring_times
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import TINY, Array
from calpha.numerics.newton import Fit, maximise

EVENTS_A_TIME = 2  # with fewer on average, the times are not taken for bins
FEWEST_IN_LAST = 5  # events; a last bin that ends where the longest spell happens to would look too full
LARGEST_RISE = 500  # of Λ in a bin; beyond it exp overflows, and a spell is sure to end


class Bins(NamedTuple):
    """The times at which events are recorded, (K,), and the ``edges`` (K + 1,) of their bins, from 0.

    If the last bin ``is_open``, it holds all later times too, and says only that a spell outlasted the others.
    """

    labels: Array
    edges: Array
    is_open: bool

    @staticmethod
    def of(time: Array, event: Array) -> "Bins":
        """A time is the upper end of its bin; or its middle, if the times are odd multiples of the first."""
        labels, counts = np.unique(time[event == 1], return_counts=True)
        is_open = not (time[event == 0] >= labels[-1]).any()
        multiples = labels / labels[0]
        is_odd = np.isclose(multiples, 2 * (multiples // 2) + 1)
        are_middles = len(labels) > 1 and np.isclose(multiples[1], 3) and is_odd.all()
        if is_open:
            labels = labels[: max(np.count_nonzero(np.cumsum(counts[::-1]) >= FEWEST_IN_LAST), 1)]
        return Bins(labels, edges=np.append(0, labels + labels[0] if are_middles else labels), is_open=is_open)

    @property
    def closed(self) -> int:
        """How many have an upper edge."""
        return len(self.labels) - self.is_open


def has_many_ties(time: Array, event: Array) -> Array:
    """For each data set, (B,)."""
    ended = np.sort(np.where(event == 1, time, 0), axis=1)
    distinct = np.count_nonzero(np.diff(ended, axis=1, prepend=0), axis=1)
    return np.asarray(EVENTS_A_TIME * distinct <= event.sum(axis=1))


@dataclass(frozen=True)
class BinnedSample(Sample):
    """Times and events (B, n), as in a HazardSample. A censored spell outlasted each bin up to that of its time."""

    time: Array
    event: Array
    X: Regressors
    weibull: bool
    bins: Bins
    start: Array

    tests = ("calpha", "information_matrix")

    @cached_property
    def ended(self) -> Array:
        """Whether a spell ended in a bin that has an upper edge."""
        is_in_open_bin = self.bins.is_open & (self.time >= self.bins.labels[-1])
        return np.asarray((self.event == 1) & ~is_in_open_bin)

    @cached_property
    def outlasted(self) -> Array:
        """The number of bins that each spell lived through."""
        up_to_its_own = np.searchsorted(self.bins.labels, self.time, side="right")
        return np.asarray(np.minimum(up_to_its_own - self.ended, self.bins.closed))

    @cached_property
    def _log_edges(self) -> Array:
        """That of the first, which is 0, is never used."""
        return np.append(0, np.log(self.bins.edges[1:]))

    def _split(self, theta: Array) -> tuple[Array, Array | float]:
        """x'β and α."""
        if self.weibull:
            return self.X.index(theta[:, :-1]), theta[:, -1:]
        return self.X.index(theta), 1.0

    def ends(self, theta: Array) -> tuple[Array, Array]:
        """Each spell's Λ at the last edge that it passed, and at the edge by which it had ended, if it had."""
        index, alpha = self._split(theta)
        lower, upper = (np.exp(index + alpha * self._log_edges[edge]) for edge in self._edges_of_spells)
        return lower * (self.outlasted > 0), upper

    @cached_property
    def _edges_of_spells(self) -> tuple[Array, Array]:
        return self.outlasted, self.outlasted + self.ended

    def _derivatives(self, theta: Array) -> tuple[Array, Array, Array]:
        """The log likelihood, its gradient and its curvature. Each end's log Λ is linear in θ."""
        lower, upper = self.ends(theta)
        rise = np.where(self.ended, np.minimum(upper - lower, LARGEST_RISE), 1)
        odds = self.ended / np.expm1(rise)  # of outlasting the bin
        value = (self.ended * np.log(-np.expm1(-rise)) - lower).sum(axis=1)

        # The first and second derivatives in the two log Λ.
        of_lower, of_upper = -lower * (1 + odds), upper * odds
        bend = odds * (1 + odds)
        at_lower, at_upper = (self._regressors_at(edge) for edge in self._edges_of_spells)
        across = Regressors(upper[:, None] * at_upper.x - lower[:, None] * at_lower.x)
        gradient = at_lower.cross(of_lower) + at_upper.cross(of_upper)
        return value, gradient, across.gram(bend) - at_lower.gram(of_lower) - at_upper.gram(of_upper)

    def _regressors_at(self, edge: Array) -> Regressors:
        """What log Λ is linear in."""
        x = np.broadcast_to(self.X.x, (len(edge), *self.X.x.shape[-2:]))
        return Regressors(np.concatenate([x, self._log_edges[edge][:, None]], axis=1) if self.weibull else x)

    @cached_property
    def fit(self) -> Fit:
        """β, and for the Weibull baseline α."""
        return maximise(self._derivatives, np.broadcast_to(self.start, (len(self.time), self.start.shape[1])))

    def log_likelihood(self) -> Array:
        return self._derivatives(self.fit.theta)[0]

    @cached_property
    def of_spells(self) -> tuple[Array, Array]:
        """Each spell's scores of the frailty's variance, of its index and of α, (3, B, n), and their information.

        In a bin they are those of ΔΛ, times its derivatives: −Δ(Λ²)/2, ΔΛ and Δ(Λ log t).
        """
        index, alpha = self._split(self.fit.theta)
        shape, entered = index.shape, (self.outlasted + self.ended).ravel()
        longest_first = np.argsort(-entered, kind="stable")  # so that those who enter a bin are the first so many
        index, alpha, outlasted = (
            np.broadcast_to(values, shape).ravel()[longest_first] for values in (index, alpha, self.outlasted)
        )
        scores, information, before = np.zeros((3, len(index))), np.zeros((3, 3, len(index))), np.zeros((3, len(index)))
        entering = np.cumsum(np.bincount(entered)[::-1])[::-1]
        for edge in range(1, len(entering)):
            these = slice(entering[edge])
            H = np.exp(index[these] + alpha[these] * self._log_edges[edge])
            after = np.array([-(H**2) / 2, H, H * self._log_edges[edge]])
            slopes, before = after - before[:, these], after
            odds = 1 / (np.expm1(np.minimum(slopes[1], LARGEST_RISE)) + TINY)
            scores[:, these] += slopes * np.where(outlasted[these] >= edge, -1, odds)
            information[..., these] += slopes * odds * slopes[:, None]
        back = np.argsort(longest_first)
        return scores[:, back].reshape(3, *shape), information[..., back].reshape(3, 3, *shape)

    def score(self) -> Score:
        scores, information = self.of_spells
        shared = [0, 2] if self.weibull else [0]  # the frailty's variance and α, which no regressor multiplies
        among_shared = np.moveaxis(information.sum(axis=-1)[np.ix_(shared, shared)], -1, 0)
        with_beta = np.stack([self.X.cross(information[j, 1]) for j in shared], axis=1)
        covariance = np.block([[among_shared, with_beta], [with_beta.mT, self.X.gram(information[1, 1])]])
        return Score(np.hstack([scores[shared].sum(axis=-1).T, self.X.cross(scores[1])]), covariance).residual(tested=1)

    def calpha(self) -> Statistic:
        return self.score().z()

    def information_matrix(self) -> Statistic:
        return Statistic(self.calpha().value ** 2, ChiSquare(1))

    def resample(self, rng: np.random.Generator, size: int) -> Self:
        return self.with_frailty(0.0, rng, size)

    def exact_times(self, log_frailty: Array | float, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """New spells from the fit before they are put in bins, and the times at which they would be censored."""
        index, alpha = self._split(self._usable_theta)
        spell = np.exp((np.log(rng.standard_exponential((size, self.time.shape[1]))) - index - log_frailty) / alpha)
        censoring = censoring_times(self.time, self.event, rng, size)
        if not self.bins.is_open:
            censoring = np.minimum(censoring, self.time.max(axis=1, keepdims=True))
        return spell, censoring

    def in_bins(self, spell: Array, censoring: Array) -> Self:
        labels = self.bins.labels
        beyond = labels[-1] if self.bins.is_open else np.inf
        recorded = np.append(labels, beyond)[np.searchsorted(self.bins.edges[1:], spell)]
        event = (recorded <= censoring).astype(float)
        return replace(self, time=np.minimum(recorded, censoring), event=event, start=self._usable_theta)

    def with_frailty(self, log_frailty: Array | float, rng: np.random.Generator, size: int) -> Self:
        return self.in_bins(*self.exact_times(log_frailty, rng, size))

    @property
    def _usable_theta(self) -> Array:
        """A member whose fit has failed must still draw something."""
        return np.where(self.fit.converged[:, None], self.fit.theta, self.start)
