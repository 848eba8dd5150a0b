"""The order and spacing of periods."""

import numpy as np
import pandas as pd
import pytest

from calpha.data.periods import timeline

MONTHS = pd.date_range("1998-10-01", periods=20, freq="MS")
DAYS = pd.date_range("1999-12-10", periods=40)
QUARTERS = pd.period_range("1998Q3", periods=12, freq="Q")
YEARS = range(1995, 2008)
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
SPELLINGS = [
    *(MONTHS.strftime(form) for form in ("%b %Y", "%B-%y", "%Y-%m", "%m/%Y", "%m.%Y", "%Ym%m", "%Y%m", "%Y %b")),
    *(
        DAYS.strftime(form)
        for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y-%m-%d", "%d%b%Y", "%B %d, %Y", "%Y%m%d")
    ),
    *(QUARTERS.strftime(form) for form in ("%YQ%q", "Q%q %Y", "%qQ%y", "%Y.%q", "Q%q-%y", "%Y-T%q")),
    (MONTHS + pd.offsets.MonthEnd()).strftime("%d/%m/%Y"),
    pd.bdate_range("2020-01-01", periods=20).strftime("%Y-%m-%d"),
    pd.date_range("2020-11-02", periods=20, freq="7D").strftime("%G-W%V"),
    [f"{GERMAN.split()[month.month - 1]} {month.year}" for month in MONTHS],
    [f"FY{year % 100:02d}" for year in YEARS],
    [f"{year}/{(year + 1) % 100:02d}" for year in YEARS],
    [f"{year}-{(year + 1) % 100:02d}" for year in range(2001, 2011)],
    [f"wave {number}" for number in range(1, 100)],
    [f"01/07/{year}" for year in YEARS],
    [year % 100 for year in YEARS],
    list(range(1960, 2020, 5)),
    list(range(-5, 6)),
]


def one_unit(labels, **options):
    return timeline(pd.Series(labels), np.zeros(len(labels), dtype=int), **options)


@pytest.mark.parametrize("labels", SPELLINGS, ids=lambda labels: str(labels[0]))
def test_order_and_gaps(labels):
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(len(labels)), 7))
    line = one_unit(pd.Series(labels)[kept])
    assert (line.doubt, (line.places - line.places.min()).tolist()) == (None, kept.tolist())


@pytest.mark.parametrize("labels", [["01/02/2020", "02/01/2020", "03/04/2020"], ["before", "during", "after"]])
def test_an_order_that_cannot_be_known_is_not_guessed(labels):
    assert "`time` as numbers" in one_unit(labels).doubt
