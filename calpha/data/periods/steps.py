"""The length of one period: the step that units usually take, or the one that the user names."""

import re
from collections.abc import Iterator
from datetime import timedelta
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from calpha.data.periods.clocks import Clock
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

Step: TypeAlias = float | str | timedelta | pd.offsets.BaseOffset | None

# How far, as a share of a period, a step may be from a whole number of periods and still count as one.
EXACTLY = 0.05  # a logger's clock slips, and 2001.083 is rounded
ROUGHLY = 0.19  # February, or a visit some days late; but 4 years in place of 5 is another step
TO_THE_DIGIT = 1e-6  # what floats leave of steps that are the same
LONGEST_GAP = 2**20  # periods
SECONDS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}
DAYS = {"year": 365.2425, "month": 365.2425 / 12}
# Period aliases, and older ones, as the offsets of today's pandas spell them.
_ALIASES = {"A": "YE", "Y": "YE", "Q": "QE", "M": "ME", "BM": "BME", "H": "h", "T": "min", "S": "s", "d": "D"}


class Moves(NamedTuple):
    """Each step from one row of a unit to its next, as two labels."""

    before: Array
    after: Array

    def lengths(self, positions: Array) -> Array:
        return np.asarray(positions[self.after] - positions[self.before])


class Scale(NamedTuple):
    """Each label's position, counted in periods, and the name of one period."""

    positions: Array
    name: str
    slack: float = EXACTLY

    def gaps(self, moves: Moves) -> Array:
        """The length of each move in periods: a whole number wherever it is close to one."""
        lengths = np.minimum(moves.lengths(self.positions), LONGEST_GAP)
        nearest = np.rint(lengths)
        return np.where((nearest >= 1) & (np.abs(lengths - nearest) <= self.slack), nearest, lengths)

    def regularity(self, moves: Moves) -> float:
        """The share of the moves that are one period long."""
        return float(np.mean(self.gaps(moves) == 1)) if len(moves.before) else 1.0


def whole_gaps(gaps: Array) -> Array:
    """For an autoregression, which knows whole periods only. Rows less than a period apart are neighbours."""
    return np.where(gaps < 1 + ROUGHLY, 1, np.clip(np.rint(gaps), 2, LONGEST_GAP)).astype(int)


def usual_scale(clock: Clock, moves: Moves) -> Scale:
    """The scale on which most moves are one period long."""
    if not len(moves.before):
        return Scale(np.argsort(np.argsort(clock.moments)).astype(float), "unknown")
    elapsed = _elapsed(clock.moments)
    lengths = moves.lengths(elapsed)
    if not clock.is_time and np.ptp(lengths) == 0:  # the usual case, which needs no search
        return Scale(elapsed / lengths[0], _length(lengths[0], clock))
    best = max(_scales(clock, moves), key=lambda scale: scale.regularity(moves))
    is_rounded = clock.moments.dtype.kind == "f" and (elapsed % 1).any()
    if best._replace(slack=TO_THE_DIGIT).regularity(moves) > 0.5 and not is_rounded:
        return best  # most steps are just the same, so one that differs is no mere slip
    median = float(np.quantile(lengths, 0.5, method="lower"))
    rough = Scale(elapsed / median, f"about {_length(median, clock, digits=3)}", ROUGHLY)
    return rough if rough.regularity(moves) > best.regularity(moves) else best


def _scales(clock: Clock, moves: Moves) -> Iterator[Scale]:
    """Years and months first, so that they win a tie with 365 or 91 days."""
    elapsed = _elapsed(clock.moments)
    if clock.is_time:
        for unit, days in DAYS.items():
            positions = elapsed / (days * SECONDS["day"])
            lengths = moves.lengths(positions)
            rounded = np.rint(lengths)
            count = _commonest(rounded)
            if count and abs(np.median(lengths[rounded == count]) / count - 1) < EXACTLY:
                yield Scale(positions / count, _counted(count, unit), ROUGHLY)
    usual = _commonest(moves.lengths(elapsed))
    yield Scale(elapsed / usual, _length(usual, clock))
    if clock.dates is None or clock.moments.dtype.kind != "M":
        return
    dates = clock.dates.astype("datetime64[D]")
    calendars = {"day": dates.astype(int)}
    if np.is_busday(dates).all():
        calendars["weekday"] = np.busday_count(dates.min(), dates)
    for unit, positions in calendars.items():
        if moves.lengths(positions).min() > 0:
            count = _commonest(moves.lengths(positions))
            yield Scale(positions / count, _counted(count, unit))


def named_scale(clock: Clock, step: Step) -> Scale | None:
    """The scale of a number or a pandas frequency; None if the clock has no calendar for the frequency."""
    elapsed = _elapsed(clock.moments)
    if isinstance(step, Real):
        length = float(step) * SECONDS["day"] if clock.is_time else float(step)
        return Scale(elapsed / length, _length(length, clock))
    assert isinstance(step, pd.offsets.BaseOffset)
    is_days = isinstance(step, pd.offsets.Day)  # by the calendar, a day may have 23 or 25 hours
    is_under_a_day = isinstance(step, pd.offsets.Tick) and not is_days
    if clock.is_time and (is_under_a_day or (is_days and clock.dates is None)):
        length = step.nanos / 1e9
        return Scale(elapsed / length, _length(length, clock))
    if clock.dates is None or is_under_a_day:
        return None
    order = np.argsort(clock.dates)
    dates = pd.DatetimeIndex(clock.dates[order].astype("datetime64[s]"))
    labels_in_bin = pd.Series(0, dates).resample(step.base).size().to_numpy()
    bins = np.empty(len(order))
    bins[order] = np.repeat(np.arange(len(labels_in_bin)), labels_in_bin)
    return Scale(bins / step.n, step.freqstr, slack=TO_THE_DIGIT)


def checked(step: Step) -> Step:
    """None, "next", a positive number, or a pandas offset."""
    if step is None or (isinstance(step, str) and step == "next"):
        return step
    try:
        if isinstance(step, float | Real) or (isinstance(step, str) and re.fullmatch(r"[-+\d.]+", step)):
            if 0 < float(step) < np.inf and not isinstance(step, bool):
                return float(step)
        else:
            offset = to_offset(_as_offset(step) if isinstance(step, str) else step)
            if offset.n > 0:
                return offset
    except (TypeError, ValueError):
        pass
    raise CalphaError(f"`step` must be a positive number, a pandas frequency such as '7D', or 'next', not {step!r}")


def _as_offset(frequency: str) -> str:
    return re.sub(r"(?<![A-Za-z-])[A-Za-z]+", lambda word: _ALIASES.get(word[0], word[0]), frequency)


def _elapsed(moments: Array) -> Array:
    """Since the earliest, in the numbers' own unit or in seconds."""
    since = moments - moments.min()
    return np.asarray(since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since, dtype=float)


def _commonest(lengths: Array) -> float:
    """The positive length that occurs most often, the shorter of two that tie; 0 if there is none."""
    counts = pd.Series(lengths[lengths > 0]).value_counts(sort=False)
    # Seven digits, so that the rounding in 2001.3 − 2001.2 does not split a length.
    counts = counts.groupby(counts.index.to_numpy(np.float32)).sum()
    return float(counts.index.to_numpy()[counts.argmax()]) if len(counts) else 0.0


def _length(length: float, clock: Clock, digits: int = 6) -> str:
    if not clock.is_time:
        return _counted(length, clock.unit, digits)
    unit = next((unit for unit, seconds in SECONDS.items() if length >= seconds), "second")
    return _counted(length / SECONDS[unit], unit, digits)


def _counted(count: float, unit: str, digits: int = 6) -> str:
    number = np.format_float_positional(count, digits, unique=False, fractional=False, trim="-")
    if not unit:
        return number
    noun, of, rest = unit.partition(" of ")
    plural = "" if number == "1" else "s"
    return f"{number} {noun}{plural}{of}{rest}"
