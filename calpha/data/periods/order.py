"""Which reading of the labels the data bear out. The evidence is their spacing and the order of the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calpha.data.periods import steps
from calpha.data.periods.clocks import Clock
from calpha.data.periods.steps import Moves, Scale, Step
from calpha.numerics.linalg import Array

FEWEST_EVEN = 4  # labels, before even spacing is evidence
BREAK = 1.5  # times the next widest step, for a step to be the break between two seasons


@dataclass(frozen=True)
class Track:
    """Rows of the table, unit by unit, with each one's unit and label."""

    rows: Array
    units: Array
    labels: Array

    @staticmethod
    def as_given(units: Array, labels: Array) -> "Track":
        """Each unit's rows in their own order. A row whose unit or label is −1 is left out."""
        rows = np.flatnonzero((units >= 0) & (labels >= 0))
        if len(rows) < len(units):
            units, labels = units[rows], labels[rows]
        runs = np.count_nonzero(np.diff(units, prepend=-1))
        if runs > np.count_nonzero(np.bincount(units)):
            order = np.argsort(units, kind="stable")
            return Track(rows[order], units[order], labels[order])
        return Track(rows, units, labels)

    def sorted_by(self, ranks: Array) -> "Track":
        """Each unit's rows in the order of their labels' ranks."""
        if (self.moves.lengths(ranks) >= 0).all():
            return self
        order = np.argsort(self.units.astype(np.int64) * len(ranks) + ranks[self.labels])
        return Track(self.rows[order], self.units[order], self.labels[order])

    @cached_property
    def _is_move(self) -> Array:
        return np.asarray((np.diff(self.units) == 0) & (np.diff(self.labels) != 0))

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.labels[:-1][self._is_move], self.labels[1:][self._is_move])

    def runs_with(self, clock: Clock) -> bool:
        """Whether every unit's rows stand in this clock's order."""
        before, after = self.moves
        return len(before) > 0 and bool((clock.moments[after] > clock.moments[before]).all())

    def places(self, gaps: Array | float, table_rows: int) -> Array:
        """Each row's position in periods, or NaN, given the length of each move.

        Positions go on rising from one unit to the next, so that a single search finds every row's lag.
        """
        advance = np.ones(len(self.rows))
        advance[1:][self._is_move] = gaps
        places = np.full(table_rows, np.nan)
        places[self.rows] = np.cumsum(advance)
        return places


@dataclass(frozen=True)
class Reading:
    """A clock, with the labels' ranks on it, the rows in its order, and the length of a period."""

    clock: Clock
    ranks: Array
    track: Track
    scale: Scale | None  # None if the user's frequency means nothing on this clock

    @staticmethod
    def of(clock: Clock, given: Track, step: Step) -> "Reading":
        ranks = np.unique(clock.moments, return_inverse=True)[1]
        track = given.sorted_by(ranks)
        if step is None or step == "next":
            return Reading(clock, ranks, track, steps.usual_scale(clock, track.moves))
        return Reading(clock, ranks, track, steps.named_scale(clock, step))

    @cached_property
    def regularity(self) -> float:
        return -1.0 if self.scale is None else self.scale.regularity(self.track.moves)

    def with_caution(self, caution: str) -> "Reading":
        return replace(self, clock=replace(self.clock, caution=caution))


def starts(clock: Clock, given: Track) -> Iterator[Clock]:
    """Labels without a year may start anywhere in it: where the rows do, after a break, or with the calendar."""
    if clock.cycle is None:
        yield clock
        return
    order = np.argsort(clock.moments)
    ordered = clock.moments[order]
    breaks = np.diff(ordered, prepend=ordered[-1] - clock.cycle)  # before each label
    has_break = breaks.max() > BREAK * np.sort(breaks)[-2]
    after_break = clock.starting_at(order[breaks.argmax()])
    never_follow = np.setdiff1d(order, given.moves.after)
    by_rows = clock.starting_at(never_follow[0]) if len(never_follow) == 1 else None
    if by_rows and given.runs_with(by_rows):
        yield by_rows
        if has_break and 4 * breaks.max() >= clock.cycle:  # a missing month is no rival, but a summer is
            yield after_break
    elif has_break:
        yield after_break
        yield clock.starting_at(order[0])


def has_another_order(given: Track, ranks: Array, labels: pd.Index) -> bool:
    """Whether all units have their rows in one order that is not the clock's, nor its reverse, nor the alphabet's.

    Labels are numbered as they first occur, so in such rows their numbers only rise.
    """
    before, after = given.moves
    if len(before) <= len(labels) or (after < before).any():
        return False
    as_text = np.argsort(np.argsort(labels.astype(str)))

    def goes_both_ways(order: Array) -> bool:
        return bool(np.ptp(np.sign(given.moves.lengths(order))) > 0)

    return goes_both_ways(ranks) and goes_both_ways(as_text)


def agree(readings: Sequence[Reading]) -> bool:
    """Whether all put the labels in one order."""
    return all(np.array_equal(reading.ranks, readings[0].ranks) for reading in readings)


def borne_out(readings: Sequence[Reading], given: Track) -> Reading | None:
    """The most regular reading, unless another order has evidence too."""
    if len(readings) == 1:
        return readings[0]
    best = max(reading.regularity for reading in readings)
    most_regular = [reading for reading in readings if reading.regularity == best]
    if agree(readings):
        return most_regular[0]
    confirmed = [reading for reading in readings if given.runs_with(reading.clock)]
    if agree(most_regular) and best > 0.5 and len(readings[0].ranks) >= FEWEST_EVEN:
        if given.runs_with(most_regular[0].clock) or (best == 1 and not confirmed):
            return most_regular[0]
    elif confirmed and confirmed[0].regularity == best and confirmed[0].clock.dates is None:
        return confirmed[0].with_caution("only the order of the rows says so")
    if not readings[-1].clock.meaning:  # plain numbers, which are never refused
        return (confirmed or readings)[0].with_caution("as two-digit years they have two orders")
    return None
