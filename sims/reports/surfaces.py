"""Response surfaces of a study's simulated critical values: what `Results.surface` returns, and their tables."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from calpha.core.distributions import Z_95
from calpha.errors import CalphaError, check_choice, listing
from calpha.numerics.linalg import Array
from sims.config.cells import as_list
from sims.designs.base import require
from sims.reports.captions import caption
from sims.reports.labels import by_design, design_label, matching, value_label, varying
from sims.reports.markup import Table, number
from sims.reports.surface_fit import POOR_FIT, Fit, fitted, term_name
from sims.reports.tables import OWN_DESIGN, stub_headings
from sims.storage.store import Stored
from sims.study import ENVELOPES, own_column

SIZES: tuple[str, ...] = ("N", "T")
FEWEST_VALUES = 4  # of one of them, for a report to fit a surface over it unasked


class Sheet(NamedTuple):
    """The surface for one value of each of the other ``settings``, from the cells at these ``sizes`` (cells, axes)."""

    settings: dict[str, Any]
    sizes: Array
    fit: Fit


class Surface:
    """A test's critical value as a formula in the sizes. There is one for each design and value of the other axes.

    Attributes
    ----------
    table : DataFrame
        A row for each ``term``, such as "N^-0.5", with its ``coefficient`` and ``se``; and the ``pvalue`` of its
        formula's fit. A constant whose ``se`` is 0 is the test's asymptotic critical value.
    pvalue : float
        Of the χ² test that all the formulas miss the simulated values by no more than their Monte Carlo errors.
    """

    def __init__(self, sheets: Sequence[Sheet], over: Sequence[str]) -> None:
        self._sheets, self._over = sheets, list(over)
        rows = []
        for sheet in sheets:
            fit = sheet.fit
            for powers, coefficient, variance in zip(fit.terms, fit.coefficients, np.diag(fit.covariance), strict=True):
                term = {"term": term_name(powers, over), "coefficient": coefficient, "se": np.sqrt(variance)}
                rows.append(self._row(sheet.settings, {**term, "pvalue": fit.pvalue}))
        self.table = pd.DataFrame(rows)
        df, chi_square = sum(sheet.fit.df for sheet in sheets), sum(sheet.fit.chi_square for sheet in sheets)
        self.pvalue = float(special.chdtrc(df, chi_square))

    def predict(self, **sizes: Any) -> pd.DataFrame:
        """A frame with the ``critical_value`` and its ``se``, at each combination of these sizes, as in ``N=70``.

        It warns of a size outside those that were simulated, and of a formula that fits them poorly.
        """
        points = self._checked(sizes)
        rows = []
        for sheet in self._sheets:
            self._warn(sheet, np.array(points))
            for point, value, error in zip(points, *sheet.fit.predict(np.array(points, dtype=float)), strict=True):
                labels = {**sheet.settings, **dict(zip(self._over, point, strict=True))}
                rows.append(self._row(labels, {"critical_value": value, "se": error}))
        return pd.DataFrame(rows)

    def _checked(self, sizes: Mapping[str, Any]) -> list[tuple[float, ...]]:
        for axis in sizes:
            check_choice("axis of this surface", axis, self._over)
        require(len(sizes) == len(self._over), f"this surface needs a value for each of {listing(self._over)}")
        listed = [as_list(sizes[axis]) for axis in self._over]
        for axis, values in zip(self._over, listed, strict=True):
            are_sizes = all(type(value) in (int, float) and value > 0 for value in values)
            require(are_sizes and bool(values), f"{axis} must be one or more positive numbers, not {sizes[axis]!r}")
        return list(product(*listed))

    def _warn(self, sheet: Sheet, points: Array) -> None:
        for axis, seen, asked in zip(self._over, sheet.sizes.T, points.T, strict=True):
            outside = asked[(asked < seen.min()) | (asked > seen.max())]
            if len(outside):
                warnings.warn(
                    f"{axis} = {outside[0]:g} is outside the range that was simulated, {seen.min():g} to "
                    f"{seen.max():g}, so the formula and its standard error may not hold there",
                    stacklevel=3,
                )
        if sheet.fit.pvalue < POOR_FIT:
            warnings.warn(
                f"the surface of {sheet.settings['dgp']} fits poorly (p = {sheet.fit.pvalue:.2g}), so its standard "
                "errors may be too small. Regressors that are drawn once for each N can cause that",
                stacklevel=3,
            )

    @staticmethod
    def _row(labels: Mapping[str, Any], numbers: Mapping[str, Any]) -> dict[str, Any]:
        return {**labels, **{own_column(name, labels): value for name, value in numbers.items()}}

    def __repr__(self) -> str:
        return f"Response surface over {listing(self._over)}; the p-value of its fit is {self.pvalue:.2g}\n{self.table}"


def surface(
    table: pd.DataFrame, test: str, level: float, over: Sequence[str], settings: Sequence[str], paired: Collection[str]
) -> Surface:
    """``settings`` are the columns of the table, besides h and the axes ``over``, that tell its cells apart."""
    require(bool(over), "`over` must name an axis, such as N")
    for axis in over:
        require(axis not in paired, f"a surface needs independent cells, and these are paired over {axis}")
    require(test not in ENVELOPES, f"{test} has another critical value at each h, and so no surface")
    rows = matching(table, {"test": test, "level": level})
    require(rows["test"].nunique() == rows["level"].nunique() == 1, "a surface is for one test and one level")
    require("size_corrected" in set(rows["critical"]), "a surface needs simulated values: critical='size_corrected'")
    rows = rows.dropna(subset=list(over))
    for axis in over:
        are_sizes = len(rows) and rows[axis].dtype.kind in "if" and (rows[axis] > 0).all()
        require(bool(are_sizes), f"a surface runs over positive numbers, and {axis} is none in the designs with {test}")
    sheets = []
    for values, of_sheet in rows.groupby(list(settings), dropna=False, sort=False):
        labels = {name: value for name, value in zip(settings, values, strict=True) if pd.notna(value)}
        try:
            sheets.append(_sheet(labels, of_sheet, list(over)))
        except CalphaError as error:
            raise CalphaError(f"{labels['dgp']}: {error}") from None
    return Surface(sheets, over)


def _sheet(settings: dict[str, Any], rows: pd.DataFrame, over: list[str]) -> Sheet:
    """Along h the cells share their null draws, so each size counts once, by the cell that has most."""
    simulated = rows[rows["critical"] == "size_corrected"].sort_values("replications", kind="stable")
    simulated = simulated.drop_duplicates(over, keep="last").sort_values(over)
    for axis in over:
        require(simulated[axis].nunique() > 1, f"it has a single {axis}, so leave that out of `over`, or give it more")
    errors = (simulated["critical_upper"] - simulated["critical_lower"]).to_numpy() / (2 * Z_95)
    require(bool(np.isfinite(errors).all()), "too many of its draws have failed for a critical value")
    require(bool((errors > 0).all()), "its critical value lies on a value that the statistic often takes, such as 0")
    limits = rows[rows["critical"] == "asymptotic"].sort_values(over)["critical_value"]
    sizes, values, counts = (simulated[columns].to_numpy(float) for columns in (over, "critical_value", "replications"))
    limit = limits.iloc[-1] if len(limits) else np.nan
    return Sheet(settings, sizes, fitted(sizes, values, errors, counts, limit, over))


def _of_each_test(stored: Stored) -> list[tuple[Sheet, list[str]]]:
    """Those of every design, test and level whose cells allow one, each with its axes."""
    found = []
    for _, rows, axes in by_design(stored.table, stored.axes):
        over = [axis for axis in SIZES if axis in axes and rows[axis].nunique() >= FEWEST_VALUES]
        settings = ["dgp", *(axis for axis in axes if axis not in (*over, "h")), "test", "level"]
        for test, level in rows[["test", "level"]].drop_duplicates().to_numpy().tolist():
            with suppress(CalphaError):
                sheets = surface(rows, test, level, over, settings, stored.config.get("paired") or ())._sheets
                found += [(sheet, over) for sheet in sheets]
    return found


def coefficients(stored: Stored) -> pd.DataFrame:
    """A row for each surface, with a column for each term."""
    rows = []
    for sheet, over in _of_each_test(stored):
        fit = sheet.fit
        terms = {term_name(powers, over): value for powers, value in zip(fit.terms, fit.coefficients, strict=True)}
        precision = {"largest se": fit.predict(sheet.sizes)[1].max(), "p of the fit": fit.pvalue}
        rows.append({**sheet.settings, **{name: round(value, 4) for name, value in (terms | precision).items()}})
    table = pd.DataFrame(rows)
    last = [name for name in table.columns if "^" in name or name == "constant"] + ["largest se", "p of the fit"]
    return table[[name for name in table.columns if name not in last] + last] if rows else table


def surface_tables(stored: Stored, table: pd.DataFrame) -> list[Table]:
    """Of `coefficients`, one for each design."""
    tables = []
    for dgp, rows in table.groupby("dgp", sort=False) if len(table) else ():
        rows = rows.dropna(axis="columns", how="all")
        numbers = list(rows.columns[list(rows.columns).index("constant") :])
        stub = [*varying(rows, [axis for axis in stored.axes if axis in rows]), "test", "level"]
        body = [
            [*map(value_label, stub, row), *(number(value, ".3f") for value in row[len(stub) :])]
            for row in rows[[*stub, *numbers]].to_numpy().tolist()
        ]
        cells = stored.rows(dgp=dgp)
        sizes = varying(cells, [axis for axis in SIZES if axis in cells and axis not in stub])
        ranges = [f"{axis} from {cells[axis].min():g} to {cells[axis].max():g}" for axis in sizes]
        text = caption(
            stored,
            f"Response surfaces. {design_label(stored, str(dgp))}",
            f"A critical value is the sum of each coefficient times its term, for {' and '.join(ranges)}",
            "The se is the largest of a fitted value, and a small p means that the formula misses the simulated values",
            "" if stored.about else OWN_DESIGN,
        )
        columns = stub_headings(stub) + [("", _as_a_fraction(name)) for name in numbers]
        tables.append(Table(text, columns=columns, rows=body, stub=len(stub)))
    return tables


def _as_a_fraction(term: str) -> str:
    """N^-0.5 T^-1 is 1/(√N T)."""
    if "^" not in term:
        return term
    forms = {"0.5": "√{0}", "1": "{0}", "1.5": "{0}√{0}"}
    factors = [forms[power].format(axis) for axis, power in (factor.split("^-") for factor in term.split())]
    is_plain = len(factors) == 1 and len(factors[0]) < len("N√N")
    return f"1/{factors[0]}" if is_plain else f"1/({' '.join(factors)})"
