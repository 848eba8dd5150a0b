"""Who is at risk at each event of a Cox model, as running sums over the rows in the order of time.

Events at the same time are handled as Efron (1977) does: they happen one by one, and at each step every one of them
is still at risk with the chance that it has not yet had its turn.
"""

from dataclasses import dataclass

import numpy as np

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array, sums_by


def for_each_row(numbers: Array, of: Array) -> Array:
    """``numbers`` (B, n), with an axis for the k rows if ``of`` is (B, k, n)."""
    return numbers if of.ndim == 2 else numbers[:, None]


def at(values: Array, places: Array) -> Array:
    """Each member's values (B, n) or (B, k, n), at its own places (B, n)."""
    return np.take_along_axis(values, for_each_row(places, values), axis=-1)


@dataclass(frozen=True)
class RiskSets:
    """The rows sorted by stratum and time, with events before censorings at a tie. Arrays are (B, n), so sorted.

    ``order`` holds each place's row. Running sums are read at marks: a stratum has one before each of its places, and
    one after the last. The events at a place's time lie between the marks ``first`` and ``end``. A row is at risk
    from its mark ``entered`` until its ``end``; if none enters late, that is None.
    """

    order: Array
    event: Array
    strata: Groups
    first: Array
    end: Array
    entered: Array | None = None

    @staticmethod
    def of(time: Array, event: Array, entry: Array | None = None, stratum: Array | None = None) -> "RiskSets":
        """Times and events are (B, n). The batch shares ``entry`` and ``stratum`` (n,), which counts from 0."""
        places = np.arange(time.shape[1])
        of_strata = () if stratum is None else (np.broadcast_to(stratum, time.shape),)
        strata = Groups(np.array([len(places)]) if stratum is None else np.bincount(stratum))
        order = np.lexsort((1 - event, time, *of_strata), axis=1)
        sorted_time, event = at(time, order), at(event, order)

        is_first = (np.diff(sorted_time, axis=1, prepend=-np.inf) > 0) | (strata.position == 0)
        is_last = np.roll(is_first, -1, axis=1)
        first = np.maximum.accumulate(np.where(is_first, places, 0), axis=1)
        last = np.minimum.accumulate(np.where(is_last, places, places[-1])[:, ::-1], axis=1)[:, ::-1]
        events = np.cumsum(event, axis=1)
        tied = (at(events, last) - at(events - event, first)).astype(int)
        extra_marks = strata.codes()  # each earlier stratum has one more mark than places
        entered = None if entry is None else _places_passed(sorted_time, entry[order], strata) + extra_marks
        return RiskSets(order, event, strata, first + extra_marks, first + extra_marks + tied, entered)

    @cached_property
    def _marks(self) -> Groups:
        return Groups(self.strata.sizes + 1)

    def sums_before(self, values: Array) -> Array:
        """At each mark, the sum over its stratum's places before it."""
        return self._marks.sums_to(np.insert(values, self.strata.starts, 0, axis=-1))

    def sums_from(self, values: Array) -> Array:
        """At each mark, the sum over its stratum's places after it."""
        return self._marks.sums_from(np.insert(values, self.strata.starts + self.strata.sizes, 0, axis=-1))

    def sum_to_come(self, values: Array, marks: Array) -> Array:
        """At each place, the sum of those ``values`` whose ``marks`` in its stratum come after its time's first."""
        at_marks = sums_by(for_each_row(marks, values), values, int(self._marks.sizes.sum()))
        return at(self._marks.sums_from(at_marks), self.first + 1)

    @property
    def tied(self) -> Array:
        """d, the number of events at a place's time."""
        return np.asarray(self.end - self.first)

    @cached_property
    def _gone(self) -> Array:
        """At an event's step, the share of the tied events that have had their turn: 0, 1/d, 2/d and so on."""
        turn = np.arange(self.order.shape[1]) + self.strata.codes() - self.first
        return np.asarray(self.event * turn / np.maximum(self.tied, 1))

    def _yet_to_enter(self, values: Array) -> Array | float:
        return 0.0 if self.entered is None else self.sum_to_come(values, self.entered)

    def sum_at_risk(self, values: Array) -> Array:
        """Over those at risk just before each place's time."""
        return np.asarray(at(self.sums_from(values), self.first) - self._yet_to_enter(values))

    def sum_at_step(self, values: Array) -> Array:
        """The same at each event's own step."""
        sums, gone = self.sums_from(values), for_each_row(self._gone, values)
        return np.asarray((1 - gone) * at(sums, self.first) + gone * at(sums, self.end) - self._yet_to_enter(values))

    def sum_over_tie(self, values: Array) -> Array:
        """Over the events at each place's time."""
        sums = self.sums_before(values)
        return np.asarray(at(sums, self.end) - at(sums, self.first))

    def before_entry(self, steps: Array) -> Array:
        """How much of the baseline hazard, which rises by ``steps``, has passed when each row enters."""
        return np.zeros(steps.shape) if self.entered is None else at(self.sums_before(steps), self.entered)

    def spared(self, steps: Array) -> Array:
        """How much of it an event escapes, by having its turn before others in its tie."""
        gone, event = for_each_row(self._gone, steps), for_each_row(self.event, steps)
        return np.asarray(event * self.sum_over_tie(gone * steps))

    def exposure(self, steps: Array) -> Array:
        """How much of it each row lives through."""
        return np.asarray(at(self.sums_before(steps), self.end) - self.spared(steps) - self.before_entry(steps))

    def in_row_order(self, values: Array) -> Array:
        rows = np.empty(values.shape, dtype=values.dtype)
        np.put_along_axis(rows, for_each_row(self.order, values), values, axis=-1)
        return rows


def _places_passed(time: Array, entry: Array, strata: Groups) -> Array:
    """For each entry, the places of earlier strata, and those of its own with no later time. All are (B, n)."""
    n = time.shape[1]
    both = np.hstack([time, entry])
    stratum = np.broadcast_to(np.tile(strata.codes(), 2), both.shape)
    merged = np.lexsort((both, stratum), axis=1)  # a tie keeps its order
    passed = np.empty(both.shape, dtype=int)
    np.put_along_axis(passed, merged, np.cumsum(merged < n, axis=1), axis=1)
    return passed[:, n:]
