"""Periods on a clock: what numbers and dates stand for, and the calendar arithmetic that labels need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from calpha.numerics.linalg import Array

FIRST_YEAR, LAST_YEAR = 1800, 2199  # of a number that may be a year
PARTS = {"month": 12, "quarter": 4, "half-year": 2}  # in a year
MOST_WEEKS = 53
PIVOT = 68  # as in strftime's %y, later two-digit years are in the 1900s
WIDE_GAP = 20  # years, between two-digit numbers that may lie on both sides of a new century
# How a number may spell a year and its part: what makes it whole, what then divides off the year, and the parts.
SPELLINGS = (
    (1, 10, ["quarter"]),  # 20014
    (10, 10, ["quarter"]),  # 2001.4
    (1, 100, ["quarter", "month", "week"]),  # 200112
    (100, 100, ["month"]),  # 2001.12
)


@dataclass(frozen=True)
class Clock:
    """One reading of the labels.

    ``moments`` has a value for each label: a number of ``unit``, a duration, or an instant in universal time.
    ``dates`` are the same by the local calendar, where that is known. Labels without a year come round again
    after a ``cycle``. ``meaning`` and ``caution`` are for the user.
    """

    moments: Array
    unit: str = ""
    dates: Array | None = None
    cycle: int | np.timedelta64 | None = None
    meaning: str = ""
    caution: str = ""

    @property
    def is_time(self) -> bool:
        """Whether the moments are instants or durations, and not numbers."""
        return self.moments.dtype.kind in "mM"

    def starting_at(self, label: int) -> "Clock":
        """A cycle's clock when this label is the earliest."""
        assert self.cycle is not None
        later = self.moments < self.moments[label]
        return replace(self, moments=np.where(later, self.moments + self.cycle, self.moments), cycle=None)


def of_instants(labels: Sequence[date] | pd.Index, meaning: str = "") -> Clock:
    """Dates and times, which may each have their own time zone."""
    if isinstance(labels, pd.DatetimeIndex):
        local = labels.tz_localize(None).to_numpy()
        return Clock(local if labels.tz is None else labels.tz_convert(None).to_numpy(), dates=local)
    times = [label if isinstance(label, datetime) else datetime(label.year, label.month, label.day) for label in labels]
    local = np.array([time.replace(tzinfo=None) for time in times], dtype="datetime64[us]")
    ahead = np.array([time.utcoffset() or 0 for time in times], dtype="timedelta64[us]")
    return Clock(local - ahead, dates=local, meaning=meaning)


def full_years(years: Array) -> Array:
    """Two-digit years, in the centuries that bring them closest together: 98, 99, 00 and 01 cross one."""
    if years.max() > 99:
        return years
    known = np.unique(years)
    steps = np.diff(known)
    if steps.max(initial=0) > known[0] + 100 - known[-1]:
        return np.where(years <= known[steps.argmax()], 2000, 1900) + years
    return years + (1900 if known[-1] > PIVOT else 2000)


def of_years(years: Array, meaning: str = "") -> Clock:
    return Clock(years, dates=(years.astype(int) - 1970).astype("datetime64[Y]"), meaning=meaning)


def of_days(years: Array, months: Array, days: Array, meaning: str) -> list[Clock]:
    """The clock of these dates, if all exist."""
    try:
        dates = [date(*parts) for parts in zip(full_years(years), months, days, strict=True)]
    except (ValueError, OverflowError):
        return []
    return [of_instants(dates, meaning)]


def of_days_without_year(months: Array, days: Array, meaning: str) -> list[Clock]:
    """In a common year and in a leap year."""
    clocks = []
    for year, length in ((2001, 365), (2000, 366)):
        for dated in of_days(np.full(len(days), year), months, days, meaning):
            since_new_year = dated.moments - np.datetime64(f"{year}-01-01")
            clocks.append(Clock(since_new_year, cycle=np.timedelta64(length, "D"), meaning=meaning))
    return clocks


def of_parts(years: Array, parts: Array, unit: str) -> list[Clock]:
    """The clock of these weeks, months, quarters or half-years, if all exist."""
    years, meaning = full_years(years), f"a year and its {unit}"
    if parts.min() < 1 or parts.max() > PARTS.get(unit, MOST_WEEKS) or years.min() < 1:
        return []
    if unit == "week":
        first_mondays = np.array([date.fromisocalendar(year, 1, 1) for year in years.tolist()], dtype="datetime64[D]")
        mondays = first_mondays + 7 * (parts - 1)
        return [Clock(mondays.astype(int) // 7, unit, mondays, meaning=meaning)]
    months = 12 * (years - 1970) + (parts - 1) * (12 // PARTS[unit])
    return [Clock(years * PARTS[unit] + parts, unit, months.astype("datetime64[M]"), meaning=meaning)]


def of_unnamed_parts(years: Array, parts: Array, units: Sequence[str]) -> list[Clock]:
    """Each of ``units`` that the parts could be. Months 01 to 04 of several years look just like quarters."""
    clocks = [clock for unit in units for clock in of_parts(years, parts, unit)]
    if "month" in units and np.ptp(years) > 0 and np.ptp(parts) > 0:
        caution = "may be months with a break between the years"
        return [
            replace(clock, caution=caution) if clock.unit in ("quarter", "half-year") else clock for clock in clocks
        ]
    return clocks


def of_numbers(values: Array) -> list[Clock]:
    """Numbers stand for themselves, and may also spell a year and its part: 20014, 2001.4, 200112 or 20011231."""
    if _are_years(values):
        return [of_years(values)]
    if _may_cross_a_century(values):
        return [of_years(full_years(values), "two-digit years that cross a century"), Clock(values)]
    clocks = []
    for factor, base, units in SPELLINGS:
        years, parts = np.divmod(np.round(values * float(factor), 6), base)
        if _are_years(years) and (parts % 1 == 0).all():
            clocks += of_unnamed_parts(years.astype(int), parts.astype(int), units)
    if _are_years(values // 10000) and (values % 1 == 0).all():
        spelt = values.astype(int)
        clocks += of_days(spelt // 10000, spelt // 100 % 100, spelt % 100, "year, month and day")
    return [*clocks, Clock(values)]


def _are_years(values: Array) -> bool:
    return bool(((values >= FIRST_YEAR) & (values <= LAST_YEAR) & (values % 1 == 0)).all())


def _may_cross_a_century(values: Array) -> bool:
    """Whether numbers such as 0, 1, 98 and 99 have one wide gap, and none once 0 follows 99."""
    known = np.unique(values)
    if len(known) < 3 or known[0] < 0 or known[-1] > 99 or (known % 1).any():
        return False
    *_, second_widest, widest = np.sort(np.diff(known))
    return bool(widest > WIDE_GAP and known[0] + 100 - known[-1] <= second_widest < widest)
