"""Every way to read the labels of periods. Choosing among the readings is left to the caller."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from calpha.data.periods import clocks
from calpha.data.periods.clocks import Clock
from calpha.errors import CalphaError, one_line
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
_UNITS = {**dict.fromkeys("qtk", "quarter"), **dict.fromkeys("hs", "half-year"), "m": "month", "w": "week"}
_TIME_OF_DAY = re.compile(
    r"(?:(?P<day>.*?)[ t,]+|t)?(?P<hours>[01]?\d|2[0-4]):(?P<minutes>[0-5]\d)(?::(?P<seconds>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|[a-z]{3,4})?(?:(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_COUNTING_BACK = r"(?<![a-z])(pre|before|prior|ago|lag|minus)(?![a-z])"
_NEVER_NEGATIVE = r"-0\d|(wave|round|visit|session|sweep|phase|stage|trial|cycle)-"
_DAY = np.timedelta64(1, "D")


def readings(labels: pd.Index) -> list[Clock]:
    """Each way to put all the distinct ``labels`` on a clock, the more usual first."""
    if isinstance(labels, pd.PeriodIndex):
        ordinals = np.array([period.ordinal for period in labels])
        return [Clock(ordinals, f"period of {labels.freqstr}", labels.to_timestamp().to_numpy())]
    if labels.dtype.kind == "m":
        return [Clock(labels.to_numpy())]
    if labels.dtype.kind == "M":
        return [clocks.of_instants(pd.DatetimeIndex(labels))]
    if labels.inferred_type in ("date", "datetime"):
        return [clocks.of_instants(labels)]
    if labels.dtype.kind in "biuf":
        if np.isinf(labels.to_numpy(float)).any():
            raise CalphaError("a period is infinite; drop or recode its rows")
        return clocks.of_numbers(labels.to_numpy(np.int64 if labels.dtype.kind == "i" else float))
    texts = [_plain(label) for label in labels]
    return _with_times_of_day(texts) or _of_texts(texts)


def in_format(labels: pd.Index, time_format: str) -> list[Clock]:
    """The readings of labels that are spelt in these strftime codes."""
    codes = set(re.findall("%(.)", time_format))
    # strptime ignores a week without a weekday, and has no 29 February without a year.
    has_year = bool(codes & set("YyGcx"))
    added = [] if has_year else [("%Y", "2000")]
    if codes & set("UWV") and not codes & set("aAuw"):
        added.append(("%u", "1"))
    full_format = " ".join([time_format, *(code for code, _ in added)])
    times = []
    for label in labels:
        text = f"{label:.0f}" if isinstance(label, float) and label.is_integer() else str(label)
        try:
            times.append(datetime.strptime(" ".join([text, *(value for _, value in added)]), full_format))
        except (ValueError, re.error) as error:
            reason = "" if "does not match" in str(error) else f": {one_line(error)}"
            raise CalphaError(f"the period {text!r} does not fit --time-format {time_format}{reason}") from None
    if "y" in codes:
        years = clocks.full_years(np.array([time.year % 100 for time in times]))
        times = [time.replace(year=year) for time, year in zip(times, years.tolist(), strict=True)]
    clock = clocks.of_instants(times, time_format)
    if has_year:
        return [clock]
    since_midnight = clock.moments - np.array([time.date() for time in times], dtype="datetime64[D]")
    if not codes & set("bBmdjUW"):
        return [Clock(since_midnight, cycle=_DAY, meaning=time_format)]
    months, days = np.array([(time.month, time.day) for time in times]).T
    yearless = clocks.of_days_without_year(months, days, time_format)
    return [replace(day, moments=day.moments + since_midnight) for day in yearless]


def _plain(label: object) -> str:
    """In lower case, without accents or the endings of 1st and 2nd."""
    text = unicodedata.normalize("NFD", str(label).strip().lower())
    return re.sub(r"[\u0300-\u036f]|(?<=\d)(st|nd|rd|th)\b", "", text).replace("−", "-")


def _of_texts(texts: Sequence[str]) -> list[Clock]:
    """The readings of the first kind of label that all the texts are."""
    for reader in (_fiscal_years, _two_numbers, _decimals, _named_months, _parts_of_years, _numeric_dates, _counted):
        if possible := _keeping_apart(reader(texts)):
            return possible
    return []


def _keeping_apart(candidates: Sequence[Clock]) -> list[Clock]:
    """Those on which no two labels are the same moment."""
    return [clock for clock in candidates if len(np.unique(clock.moments)) == len(clock.moments)]


def _with_times_of_day(texts: Sequence[str]) -> list[Clock]:
    """A time after a date of any spelling, or by itself. A date without one is at midnight."""
    matches = [_TIME_OF_DAY.fullmatch(text) for text in texts]
    if not any(matches):
        return []
    days = [(match["day"] or "") if match else text for match, text in zip(matches, texts, strict=True)]
    seconds = np.array([_seconds(match) if match else (0.0, 0.0) for match in matches])
    local, ahead = np.rint(1e6 * seconds.T).astype("timedelta64[us]")
    if not any(days):
        return [Clock(local - ahead, cycle=_DAY, meaning="times of one day")]
    distinct, which = np.unique(days, return_inverse=True)
    timed = []
    for clock in _of_texts(distinct.tolist()):
        if clock.dates is not None:
            dates = clock.dates[which] + local
            timed.append(Clock(dates - ahead, dates=dates, meaning=clock.meaning))
        elif clock.moments.dtype.kind == "m":
            timed.append(replace(clock, moments=clock.moments[which] + local - ahead))
    return timed


def _seconds(time: re.Match[str]) -> tuple[float, float]:
    """Since midnight, and ahead of universal time."""
    hours = int(time["hours"])
    if time["half"]:
        hours = hours % 12 + (12 if time["half"] == "pm" else 0)
    since_midnight = 3600 * hours + 60 * int(time["minutes"]) + float(time["seconds"] or 0)
    offset = 3600 * int(time["zone_hours"] or 0) + 60 * int(time["zone_minutes"] or 0)
    return since_midnight, -offset if time["sign"] == "-" else offset


def _each(pattern: str, texts: Sequence[str], convert: Callable[[str], object] = int) -> Array | None:
    """The groups of a pattern that every label matches, (groups, labels)."""
    rows = []
    for text in texts:
        if not (match := re.fullmatch(pattern, text)):
            return None
        rows.append([convert(group) for group in match.groups()])
    return np.array(rows).T


def _fiscal_years(texts: Sequence[str]) -> list[Clock]:
    """FY99 and 1999/00."""
    if (years := _each(r"(?:[acf]y ?'?|')(\d\d)", texts)) is not None:
        return [clocks.of_years(clocks.full_years(years[0]))]
    years = _each(r"\D*(\d\d|\d{4}) ?[-/–_] ?(\d\d|\d{4})", texts)
    if years is None or ((years[1] - years[0]) % 100 != 1).any():
        return []
    return [clocks.of_years(clocks.full_years(years[0]))]


def _two_numbers(texts: Sequence[str]) -> list[Clock]:
    """03/01, in which either number may be the month, and the other a day or a year."""
    numbers = _each(r"(\d\d?)[-/](\d\d?)", texts)
    if numbers is None and any(re.match(r"0\d|.*\.$", text) for text in texts):  # else 10.03 is a decimal
        numbers = _each(r"(\d\d?)\.(\d\d?)\.?", texts)
    if numbers is None:
        return []
    first, second = numbers
    return [
        *clocks.of_parts(second, first, "month"),
        *clocks.of_parts(first, second, "month"),
        *clocks.of_days_without_year(second, first, "day and month"),
        *clocks.of_days_without_year(first, second, "month and day"),
    ]


def _decimals(texts: Sequence[str]) -> list[Clock]:
    if _each(r"(\d\d?)\.((?:19|20)\d\d)", texts) is not None:  # 03.2001 is a month
        return []
    values = _each(r"([-+]?\d+(?:[.,]\d+)?)", texts, lambda text: float(text.replace(",", ".")))
    return [] if values is None else clocks.of_numbers(values[0])


def _named_months(texts: Sequence[str]) -> list[Clock]:
    """A month's name, by itself or with one or two numbers."""
    each_month = []
    for text in texts:
        named = [month for month, start in enumerate(_MONTHS, 1) if re.search(f"(?<![a-z])({start})", text)]
        if len(named) != 1:
            return []
        each_month += named
    months = np.array(each_month)
    if _each(r"\D+", texts) is not None:
        return [Clock(months, "month", cycle=12, meaning="months of one year")]
    if (number := _each(r"\D*(\d{1,4})\D*", texts)) is not None:
        could_be_years = _each(r"\D*\d\d+\D*", texts) is not None  # a year has at least two digits
        as_years = clocks.of_parts(number[0], months, "month") if could_be_years else []
        return [*as_years, *clocks.of_days_without_year(months, number[0], "a day and its month")]
    if (numbers := _each(r"\D*(\d{1,4})\D+(\d{1,4})\D*", texts)) is None:
        return []
    first, second = numbers
    return [
        *clocks.of_days(second, months, first, "a date with the year last"),
        *clocks.of_days(first, months, second, "a date with the year first"),
    ]


def _parts_of_years(texts: Sequence[str]) -> list[Clock]:
    """Quarters, halves, months and weeks: 2001Q3, Q3 2001, 3Q01, 2001-W07, 03/2001."""
    year, letter = r"(?:fy ?)?(\d{4}|\d\d)", "([qtkhsmw])[a-z]*"
    for pattern, order in (
        (rf"{year}\W*{letter}\W*(\d\d?)", [0, 1, 2]),
        (rf"{letter}\W*(\d\d?)[\W_]+{year}", [2, 0, 1]),
        (rf"(\d)\W*{letter}\W*{year}", [2, 1, 0]),
        (r"(\d{4})([\W_]+)(\d\d?)", [0, 1, 2]),
        (r"(\d\d?)([\W_]+)(\d{4})", [2, 1, 0]),
    ):
        if (groups := _each(pattern, texts, str)) is None:
            continue
        year_texts, letters, part_texts = groups[order]
        years, parts = year_texts.astype(int), part_texts.astype(int)
        if letters[0] in _UNITS:
            units = [_UNITS[letters[0]]]
        elif max(map(len, part_texts)) == 2:
            units = ["half-year", "quarter", "month"]
        else:
            units = ["half-year", "quarter"]
        if possible := _keeping_apart(clocks.of_unnamed_parts(years, parts, units)):
            return possible
        # Any other part, such as a third or a fortnight, fills the year with as many as there are.
        return [Clock(clocks.full_years(years) * parts.max() + parts, "part of a year")]
    return []


def _numeric_dates(texts: Sequence[str]) -> list[Clock]:
    if (numbers := _each(r"(\d{1,4})[-/. ]+(\d\d?)[-/. ]+(\d{1,4})\.?", texts)) is None:
        return []
    first, second, third = numbers
    return [
        *clocks.of_days(third, second, first, "day, month and year"),
        *clocks.of_days(third, first, second, "month, day and year"),
        *clocks.of_days(first, second, third, "year, month and day"),
    ]


def _counted(texts: Sequence[str]) -> list[Clock]:
    """One pattern with a single number, such as w1 to w10 or t-2 to t+2, or with the year first."""
    patterns = {re.sub(r"[-+]?\d+", "0", text) for text in texts}
    if len(patterns) > 1:
        return []
    if (numbers := _each(r"\D*?([-+]?\d{1,18})\D*", texts)) is not None:
        signed = numbers[0]
        if re.search(_COUNTING_BACK, texts[0]) and signed.min() >= 0:
            return [Clock(signed, meaning="rising numbers"), Clock(-signed, meaning="a countdown")]
        if not all(re.search(r"-\d", text) for text in texts):
            return clocks.of_numbers(signed)
        after_hyphen = clocks.of_numbers(-signed)
        has_years = signed.min() <= -1000
        if has_years or any(re.search(_NEVER_NEGATIVE, text) for text in texts):
            return after_hyphen
        return [Clock(-signed, meaning="numbers after a hyphen"), Clock(signed, meaning="negative numbers")]
    if _each(r"\D*\d{4}\D.*", texts) is None:
        return []
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in texts]
    return [Clock(np.argsort(np.argsort(padded)), "label")]
