"""The fit of Cox's model, in which a row has the hazard r λ₀(t), with r = exp(x'β) and any λ₀ for each stratum."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.concurrency import cached_property
from calpha.models.hazard.kernel.parametric import censoring_times
from calpha.models.hazard.kernel.risk_sets import RiskSets, at, for_each_row
from calpha.numerics.arrays import Groups, Regressors
from calpha.numerics.linalg import TINY, Array, dot
from calpha.numerics.newton import Fit, maximise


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
        """At each event's step. It is 1 at other places, where no one need be at risk."""
        return np.where(self.sets.event, self.sets.sum_at_step(self.risk) + TINY, 1)

    @cached_property
    def steps(self) -> Array:
        """The rise of the cumulative baseline hazard at each place."""
        return np.asarray(self.sets.event / self._total_risk)

    @cached_property
    def hazard(self) -> Array:
        """H, each row's cumulative hazard from its entry to its exit."""
        return np.asarray(self.risk * self.sets.exposure(self.steps))

    def mean_at_step(self, values: Array) -> Array:
        """Of (B, k, n) among those at risk at each event's step, weighted by r."""
        sums = self.sets.sum_at_step(values * for_each_row(self.risk, values))
        return np.asarray(sums / for_each_row(self._total_risk, values))

    @cached_property
    def information(self) -> Array:
        """The sum, over the events, of the covariance of x among those at risk."""
        return np.asarray(self.x.gram(self.hazard) - Regressors(self.mean_at_step(self.x.x)).gram(self.sets.event))

    def derivatives(self) -> tuple[Array, Array, Array]:
        """The log likelihood, its gradient and the information."""
        event = self.sets.event
        return dot(event, self.index - np.log(self._total_risk)), self.x.cross(event - self.hazard), self.information


@dataclass(frozen=True)
class CoxSpells:
    """Times and events (B, n), as in a HazardSample. X has no constant, and may have no regressor at all.

    A row is at risk after its ``entry`` (n,), among those of its ``stratum`` (n,). One spell may then take several
    rows, which are ``chains``. In a drawn data set, those after the spell's end have their entry for their time.
    """

    time: Array
    event: Array
    X: Regressors
    entry: Array | None = None
    stratum: Array | None = None
    chains: Groups | None = None
    start: Array | None = None

    @cached_property
    def sets(self) -> RiskSets:
        return RiskSets.of(self.time, self.event, self.entry, self.stratum)

    @cached_property
    def spells(self) -> Groups:
        """The rows of each."""
        return self.chains or Groups(np.ones(self.time.shape[1], dtype=int))

    @cached_property
    def _sorted_x(self) -> Regressors:
        return Regressors(at(self.X.x[None], self.sets.order))

    def likelihood_at(self, beta: Array) -> PartialLikelihood:
        return PartialLikelihood(self.sets, self._sorted_x, beta)

    @cached_property
    def fit(self) -> Fit:
        start = np.zeros((1, len(self.X.x))) if self.start is None else self.start
        return maximise(lambda beta: self.likelihood_at(beta).derivatives(), start)

    @cached_property
    def fitted(self) -> PartialLikelihood:
        return self.likelihood_at(self.fit.theta)

    @cached_property
    def hazard(self) -> Array:
        """H, in the order of the rows."""
        return self.sets.in_row_order(self.fitted.hazard)

    def by_spell(self, values: Array) -> Array:
        """(..., n) with each spell's sum in its first row, and zero in its others."""
        if self.chains is None:
            return values
        sums = np.zeros(values.shape)
        sums[..., self.chains.starts] = self.chains.sum(values)
        return sums

    def with_times(self, time: Array, event: Array) -> "CoxSpells":
        return replace(self, time=time, event=event, start=self.fit.theta)

    def with_frailty(self, log_frailty: Array | float, rng: np.random.Generator, size: int) -> "CoxSpells":
        """New spells from the fit, with the same entries and censoring (Davison and Hinkley 1997, Algorithm 7.2).

        A spell ends at the first observed time at which its cumulative hazard has reached a unit exponential. If that
        is later than it did end, its last row's regressors still hold.
        """
        spells, entry = self.spells, self._entry
        needed = spells.spread(rng.standard_exponential((size, len(spells.sizes))))
        ending = self._time_of_reaching(needed, self.sets.in_row_order(self.fitted.risk) * np.exp(log_frailty))
        censoring = self._censoring(rng, size)
        time, event = np.minimum(ending, censoring), ending <= censoring
        if self.chains is not None:
            is_over = (spells.sums_to(event) > event) | (self.time <= entry)
            time, event = np.where(is_over, entry, time), event & ~is_over
        return self.with_times(time, event.astype(float))

    @property
    def _entry(self) -> Array:
        return np.zeros(self.time.shape[1]) if self.entry is None else self.entry

    def _time_of_reaching(self, needed: Array, risk: Array) -> Array:
        """When each row's spell would have the ``needed`` cumulative hazard, if the row went on for ever; or ∞."""
        sets, spells, steps = self.sets, self.spells, self.fitted.steps
        if self.chains is not None:
            needed = needed - spells.lag(spells.sums_to(risk * sets.in_row_order(sets.exposure(steps))))
        strata = sets.strata
        baselines = np.cumsum(steps, axis=1)  # the strata's are laid end to end, so that one search serves them all
        of_earlier_strata = strata.spread(np.pad(baselines, [(0, 0), (1, 0)])[:, strata.starts])
        targets = sets.in_row_order(of_earlier_strata + sets.before_entry(steps)) + needed / (risk + TINY)
        reached = _search(baselines, targets)
        places = np.minimum(reached, self.time.shape[1] - 1)
        times = at(at(self.time, sets.order), places)
        if self.stratum is None:
            return np.where(reached == places, times, np.inf)
        # A step of a small stratum's baseline is so large that it would make ties where the data have none.
        unused = (at(baselines, places) - targets) / (at(steps, places) + TINY)
        times = np.where(at(sets.tied, places) == 1, times - np.clip(unused, 0, 1) * self._gaps_before(times), times)
        return np.where(reached < np.cumsum(strata.sizes)[self.stratum], times, np.inf)

    def _gaps_before(self, times: Array) -> Array:
        """Half the way back to the last time at which any row entered or left."""
        known = np.sort(np.hstack([self.time, np.broadcast_to(self._entry, self.time.shape)]), axis=1)
        return np.asarray((times - at(known, np.maximum(_search(known, times) - 1, 0))) / 2)

    def _censoring(self, rng: np.random.Generator, size: int) -> Array:
        """Each row's. Only a row that ended in an event draws one, from the law of the spells' time under watch."""
        spells, entry = self.spells, self._entry
        began = entry[spells.starts]
        ended = np.maximum.reduceat(np.where(self.time > entry, self.time, spells.spread(began)), spells.starts, axis=1)
        drawn = spells.spread(began + censoring_times(ended - began, spells.sum(self.event), rng, size))
        end_of_study = self.time.max(axis=1, keepdims=True)
        return np.where(self.event, np.clip(drawn, self.time, end_of_study), self.time)


def _search(rising: Array, targets: Array) -> Array:
    """For each member's targets (B, n), how many of its ``rising`` values (B or 1, m) are below them."""
    each = zip(np.broadcast_to(rising, (len(targets), rising.shape[1])), targets, strict=True)
    return np.array([np.searchsorted(values, own) for values, own in each])
