"""The fit of Cox's model, in which a spell has the hazard r λ₀(t), with r = exp(x'β) and any baseline λ₀.

Events at the same time are handled as Efron (1977) does: they happen one by one, and at each step every one of them
is still at risk with the chance that it has not yet had its turn. After one sort, all sums are running sums.
"""

from dataclasses import dataclass, replace

import numpy as np

from calpha.concurrency import cached_property
from calpha.models.hazard.kernel.parametric import censoring_times
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import TINY, Array, dot
from calpha.numerics.newton import Fit, maximise


def at(values: Array, places: Array) -> Array:
    """Each member's values (B, n) or (B, k, n), at its own places (B, n)."""
    return np.take_along_axis(values, places if values.ndim == 2 else places[:, None], axis=-1)


def sums_before(values: Array) -> Array:
    """For each place from 0 to n, the sum of the values before it."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def sums_from(values: Array) -> Array:
    """For each place from 0 to n, the sum of the values from it on."""
    return sums_before(values[..., ::-1])[..., ::-1]


@dataclass(frozen=True)
class RiskSets:
    """The spells sorted by time, with events before censorings at a tie. All arrays are (B, n), in that order.

    ``order`` holds each place's row. The events at a place's time are at the places from ``first`` up to ``end``, so
    those at risk then are the places from ``first`` on.
    """

    order: Array
    event: Array
    first: Array
    end: Array

    @staticmethod
    def of(time: Array, event: Array) -> "RiskSets":
        order = np.lexsort((1 - event, time), axis=1)
        time, event = at(time, order), at(event, order)
        places = np.arange(time.shape[1])
        is_first = np.diff(time, axis=1, prepend=-np.inf) > 0
        is_last = np.roll(is_first, -1, axis=1)
        first = np.maximum.accumulate(np.where(is_first, places, 0), axis=1)
        last = np.minimum.accumulate(np.where(is_last, places, places[-1])[:, ::-1], axis=1)[:, ::-1]
        events = sums_before(event)
        tied = at(events, last + 1) - at(events, first)
        return RiskSets(order=order, event=event, first=first, end=first + tied.astype(int))

    @property
    def tied(self) -> Array:
        """d, the number of events at a place's time."""
        return np.asarray(self.end - self.first)

    @cached_property
    def _gone(self) -> Array:
        """At an event's step, the share of the tied events that have had their turn: 0, 1/d, 2/d and so on."""
        turn = np.arange(self.order.shape[1]) - self.first
        return np.asarray(self.event * turn / np.maximum(self.tied, 1))

    def sum_at_risk(self, values: Array) -> Array:
        """Over those at risk just before each place's time."""
        return at(sums_from(values), self.first)

    def sum_at_step(self, values: Array) -> Array:
        """The same at each event's own step."""
        sums = sums_from(values)
        gone = self._gone if values.ndim == 2 else self._gone[:, None]
        return np.asarray((1 - gone) * at(sums, self.first) + gone * at(sums, self.end))

    def sum_over_tie(self, values: Array) -> Array:
        """Over the events at each place's time."""
        sums = sums_before(values)
        return np.asarray(at(sums, self.end) - at(sums, self.first))

    def exposure(self, steps: Array) -> Array:
        """How much of the baseline hazard, which rises by ``steps``, each spell lives through."""
        return np.asarray(at(sums_before(steps), self.end) - self.event * self.sum_over_tie(self._gone * steps))

    def in_row_order(self, values: Array) -> Array:
        rows = np.empty(values.shape)
        np.put_along_axis(rows, self.order, values, axis=1)
        return rows


@dataclass(frozen=True)
class PartialLikelihood:
    """Cox's likelihood at one β, (B, k). The regressors ``x`` (B, k, n) and all else are in the order of ``sets``."""

    sets: RiskSets
    x: Regressors
    beta: Array

    @cached_property
    def index(self) -> Array:
        """x'β, less its largest value. The baseline takes that up, and r cannot overflow."""
        index = self.x.index(self.beta)
        return np.asarray(index - index.max(axis=1, keepdims=True))

    @cached_property
    def risk(self) -> Array:
        """r."""
        return np.asarray(np.exp(self.index))

    @cached_property
    def _total_risk(self) -> Array:
        return self.sets.sum_at_step(self.risk) + TINY

    @cached_property
    def steps(self) -> Array:
        """The rise of the cumulative baseline hazard at each place."""
        return np.asarray(self.sets.event / self._total_risk)

    @cached_property
    def hazard(self) -> Array:
        """H, each spell's cumulative hazard at its exit."""
        return np.asarray(self.risk * self.sets.exposure(self.steps))

    @cached_property
    def information(self) -> Array:
        """The sum, over the events, of the covariance of x among those at risk."""
        mean_at_risk = self.sets.sum_at_step(self.x.x * self.risk[:, None]) / self._total_risk[:, None]
        return np.asarray(self.x.gram(self.hazard) - Regressors(mean_at_risk).gram(self.sets.event))

    def derivatives(self) -> tuple[Array, Array, Array]:
        """The log likelihood, its gradient and the information."""
        event = self.sets.event
        return dot(event, self.index - np.log(self._total_risk)), self.x.cross(event - self.hazard), self.information


@dataclass(frozen=True)
class CoxSpells:
    """Times and events (B, n), as in a HazardSample. X has no constant, and may have no regressor at all."""

    time: Array
    event: Array
    X: Regressors
    start: Array | None = None

    @cached_property
    def sets(self) -> RiskSets:
        return RiskSets.of(self.time, self.event)

    @cached_property
    def _sorted_x(self) -> Regressors:
        return Regressors(at(self.X.x[None], self.sets.order))

    @cached_property
    def fit(self) -> Fit:
        start = np.zeros((1, len(self.X.x))) if self.start is None else self.start
        return maximise(lambda beta: PartialLikelihood(self.sets, self._sorted_x, beta).derivatives(), start)

    @cached_property
    def fitted(self) -> PartialLikelihood:
        return PartialLikelihood(self.sets, self._sorted_x, self.fit.theta)

    @cached_property
    def hazard(self) -> Array:
        """H, in the order of the rows."""
        return self.sets.in_row_order(self.fitted.hazard)

    def with_times(self, time: Array, event: Array) -> "CoxSpells":
        return replace(self, time=time, event=event, start=self.fit.theta)

    def with_frailty(self, log_frailty: Array | float, rng: np.random.Generator, size: int) -> "CoxSpells":
        """New spells from the fit, under the same censoring (Davison and Hinkley 1997, Algorithm 7.2).

        A spell ends at the first observed time at which its cumulative hazard has reached a unit exponential.
        """
        shape = (size, self.time.shape[1])
        risk = self.sets.in_row_order(self.fitted.risk) * np.exp(log_frailty)
        needed = rng.standard_exponential(shape) / (risk + TINY)
        baselines = np.broadcast_to(np.cumsum(self.fitted.steps, axis=1), shape)
        places = np.array([np.searchsorted(baseline, own) for baseline, own in zip(baselines, needed, strict=True)])
        times_or_never = np.pad(at(self.time, self.sets.order), [(0, 0), (0, 1)], constant_values=np.inf)
        spell = at(times_or_never, places)
        end_of_study = self.time.max(axis=1, keepdims=True)
        censoring = np.minimum(censoring_times(self.time, self.event, rng, size), end_of_study)
        return self.with_times(np.minimum(spell, censoring), (spell <= censoring).astype(float))
