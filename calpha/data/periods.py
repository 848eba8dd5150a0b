"""The order and spacing of periods, however they are spelt."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

# How each month's name begins in English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_A_YEAR = {"q": 4, "t": 4, "k": 4, "h": 2, "s": 2, "m": 12}  # parts, by their first letter


@dataclass(frozen=True)
class Timeline:
    """The periods in order. Neighbours' ``places`` differ by 1, and by more across a missing period.

    ``doubt`` says why the order is not known, and is None if it is.
    """

    labels: pd.Index
    places: Array
    doubt: str | None = None

    def require_order(self, purpose: str) -> None:
        if self.doubt:
            raise CalphaError(f"{purpose} needs the order of the periods, but {self.doubt}")


def timeline(time: pd.Series) -> tuple[Array, Timeline]:
    """Each row's period, numbered in order from 0 or −1 if it is missing, and the periods."""
    if isinstance(time.dtype, pd.CategoricalDtype):
        if time.cat.ordered and time.cat.categories.dtype.kind == "O":
            return time.cat.codes.to_numpy(int), Timeline(time.cat.categories, np.arange(len(time.cat.categories)))
        time = time.astype(object)
    codes, found = pd.factorize(time)
    labels = pd.Index(found).infer_objects()
    readings = _readings(labels) if len(labels) > 1 else [np.zeros(len(labels))]
    doubt = None
    if len({np.unique(clock, return_inverse=True)[1].tobytes() for clock in readings}) != 1:
        fault = "can be read in more than one way" if readings else "have no order that is known"
        doubt = f"labels such as {str(labels[-1])!r} {fault}; give `time` as numbers, or as dates with the year first"
        readings = [np.argsort(np.argsort(labels.astype(str)))]
    # Where 01/02/2020 may be either, the reading that leaves fewest gaps is the writer's.
    clock = min(readings, key=lambda clock: _places(np.unique(clock)).max(initial=0))
    moments, first, rank = np.unique(clock, return_index=True, return_inverse=True)
    return np.r_[rank, -1][codes], Timeline(labels[first], _places(moments), doubt)


def _places(moments: Array) -> Array:
    steps = np.diff(moments).astype(float)
    steps /= steps.min(initial=np.inf)
    gaps = np.where(steps < 1.2, 1, np.clip(np.rint(steps), 2, 2**20))
    return np.asarray(np.r_[0, np.cumsum(gaps)][: len(moments)], dtype=int)


def _readings(labels: pd.Index) -> list[Array]:
    """Each way to put all the labels on a clock."""
    if isinstance(labels, pd.PeriodIndex):
        return [np.array([period.ordinal for period in labels])]
    if labels.dtype.kind == "m":
        return [labels.to_numpy().astype(np.int64)]
    if labels.dtype.kind == "M" or labels.inferred_type in ("date", "datetime"):
        return [_dates(pd.DatetimeIndex(labels).tz_localize(None).to_numpy("datetime64[us]"))]
    if labels.dtype.kind in "biuf":
        return [_numbers(labels.to_numpy(float))]
    plain = (unicodedata.normalize("NFD", str(label).strip().lower()) for label in labels)
    texts = [re.sub(r"[\u0300-\u036f]|[ t]00:00(:00(\.0+)?)?z?$|(?<=\d)(st|nd|rd|th)\b", "", text) for text in plain]
    for reader in (_decimals, _fiscal_years, _named_months, _parts_of_years, _numeric_dates, _counted):
        if readings := [clock for clock in reader(texts) if len(set(clock)) == len(texts)]:
            return readings
    return []


def _dates(moments: Array) -> Array:
    """The coarsest calendar that keeps the dates apart, so that months of any length are neighbours."""
    days = moments.astype("datetime64[D]")
    if len(set(days)) < len(days):
        return moments.astype(np.int64)
    shortest = np.diff(np.sort(days)).min().astype(int)
    for unit, least in (("Y", 330), ("M", 25)):
        coarse = days.astype(f"datetime64[{unit}]")
        if shortest >= least and len(set(coarse)) == len(days):
            return coarse.astype(int)
    if shortest == 1 and np.is_busday(days).all():
        return np.asarray(np.busday_count(days.min(), days))
    return days.astype(int)


def _numbers(values: Array) -> Array:
    """Numbers stand for themselves, unless they spell a year and its part: 20014, 2001.4, 200112 or 20011231."""
    for factor, base, parts in ((1, 10, 4), (10, 10, 4), (1, 100, 4), (1, 100, 12), (100, 100, 12)):
        year, part = np.divmod(np.round(values * factor, 6), base)
        if ((year >= 1800) & (year < 2200) & np.isin(part, range(1, parts + 1))).all():
            return np.asarray(year * parts + part)
    if ((values >= 18000101) & (values < 22000000)).all():
        spelt = _calendar([(value // 10000, value // 100 % 100, value % 100) for value in values.astype(int)])
        return spelt[0] if spelt else values
    return _years(values)


def _years(years: Sequence[float] | Array) -> Array:
    """Two-digit years that run 98, 99, 00, 01 cross a century."""
    values = np.asarray(years)
    known = np.unique(values)
    if len(known) > 1 and known[0] >= 0 and known[-1] <= 99:
        steps = np.diff(known)
        if steps.max() > 20 and known[0] + 100 - known[-1] <= np.sort(np.r_[1, steps])[-2] < steps.max():
            return np.asarray(values + 100 * (values <= known[steps.argmax()]))
    return values


def _calendar(days: Sequence[Sequence[int]]) -> list[Array]:
    """The clock of these (year, month, day), if all exist."""
    years = _years([day[0] for day in days])
    century = 0 if years.max() > 200 else 1900 if years.max() > 68 else 2000
    try:
        found = [date(year + century, month, day) for year, (_, month, day) in zip(years, days, strict=True)]
    except (ValueError, OverflowError):
        return []
    return [_dates(np.array(found, dtype="datetime64[D]"))]


def _each(pattern: str, texts: Sequence[str], convert: Callable[[str], object] = int) -> Array | None:
    """The groups of a pattern that every label matches, a row for each label."""
    found = [re.fullmatch(pattern, text) for text in texts]
    return np.array([[convert(group) for group in one.groups()] for one in found if one]) if all(found) else None


def _decimals(texts: Sequence[str]) -> list[Array]:
    found = _each(r"(-?\d+(?:[.,]\d+)?)", texts, lambda text: float(text.replace(",", ".")))
    if found is None or _each(r"(\d\d?)\.((?:19|20)\d\d)", texts) is not None:  # 03.2001 is a month
        return []
    return [_numbers(found[:, 0])]


def _fiscal_years(texts: Sequence[str]) -> list[Array]:
    found = _each(r"\D*(\d\d|\d{4}) ?[-/–_] ?(\d\d|\d{4})", texts)
    return [_years(found[:, 0])] if found is not None and ((found[:, 1] - found[:, 0]) % 100 == 1).all() else []


def _named_months(texts: Sequence[str]) -> list[Array]:
    named = [[i for i, start in enumerate(_MONTHS, 1) if re.search(f"(?<![a-z])({start})", text)] for text in texts]
    if any(len(found) != 1 for found in named):
        return []
    months = np.ravel(named)
    if _each(r"\D+", texts) is not None:  # with no year, July to June is a fiscal year if the rows run that way
        return [np.arange(len(months)) if (np.diff(months) % 12 == 1).all() else months]
    if (years := _each(r"\D*(\d\d|\d{4})\D*", texts)) is not None:
        return [12 * _years(years[:, 0]) + months]
    if (both := _each(r"\D*(\d{1,4})\D+(\d{1,4})\D*", texts)) is None:
        return []
    day, year = both.T if both[:, 0].max() <= 31 else both.T[::-1]
    return _calendar(np.column_stack([year, months, day]).tolist())


def _parts_of_years(texts: Sequence[str]) -> list[Array]:
    """Quarters, halves, months and weeks: 2001Q3, Q3 2001, 3Q01, 2001-W07, 03/2001."""
    year, letters = r"(?:fy ?)?(\d{4}|\d\d)", "([qtkhsmw])[a-z]*"
    for pattern, order in (
        (rf"{year}\W*{letters}\W*(\d\d?)", [0, 1, 2]),
        (rf"{letters}\W*(\d\d?)[\W_]+{year}", [2, 0, 1]),
        (rf"(\d)\W*{letters}\W*{year}", [2, 1, 0]),
        (r"(\d{4})([\W_]+)(\d\d?)", [0, 1, 2]),
        (r"(\d\d?)([\W_]+)(\d{4})", [2, 1, 0]),
    ):
        if (found := _each(pattern, texts, str)) is not None:
            years, kinds, parts = found[:, order].T
            most = parts.astype(int).max()
            if kinds[0] == "w" and len(years[0]) == 4:
                mondays = [date.fromisocalendar(int(one), 1, 1).toordinal() for one in years]
                return [np.array(mondays) + 7 * parts.astype(int)]
            return [_years(years.astype(int)) * max(_A_YEAR.get(kinds[0], 0), most) + parts.astype(int)]
    if (found := _each(r"(\d\d?)[-/](\d\d)", texts)) is None:
        return []
    return [
        12 * _years(years) + parts for parts, years in (found.T, found.T[::-1]) if 1 <= min(parts) <= max(parts) <= 12
    ]


def _numeric_dates(texts: Sequence[str]) -> list[Array]:
    if (found := _each(r"(\d{1,4})[-/. ]+(\d\d?)[-/. ]+(\d{1,4})\.?", texts)) is None:
        return []
    orders = [[0, 1, 2]] if found[:, 0].max() > 99 else [[2, 1, 0], [2, 0, 1]]
    readings = [clock for order in orders for clock in _calendar(found[:, order].tolist())]
    return readings or _calendar(found.tolist())


def _counted(texts: Sequence[str]) -> list[Array]:
    """One pattern with a single number, such as w1 to w10 or FY99, or with the year first."""
    if len({re.sub(r"\d+", "0", text) for text in texts}) > 1:
        return []
    if (found := _each(r"(?:\D*?)((?:(?<![a-z])-)?\d+)\D*", texts)) is not None:
        return [_numbers(found[:, 0].astype(float))]
    if _each(r"\D*\d{4}\D.*", texts) is None:
        return []
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in texts]
    return [np.argsort(np.argsort(padded))]


def earlier_rows(units: Array, places: Array, by: int) -> Array:
    """For each row, the row of the same unit ``by`` periods earlier, or −1. A negative code is missing."""
    known = np.flatnonzero((units >= 0) & (places >= 0))
    keys = units[known].astype(np.int64) * (places.max() + 1) + places[known]
    found = pd.Index(keys).get_indexer(pd.Index(keys - by))
    inside = (found >= 0) & (places[known] >= by) & (places[known] - by <= places.max())
    rows = np.full(len(units), -1)
    rows[known[inside]] = known[found[inside]]
    return rows
