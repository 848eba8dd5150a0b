"""From statistics to the rows of a tidy table: rejection rates and their Monte Carlo errors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import floor, nan, sqrt
from typing import Any

import numpy as np
from scipy.special import bdtr

from calpha.core.distributions import Z_95
from calpha.core.sample import beyond, critical_rank
from calpha.numerics.linalg import Array
from sims.engine.blocks import Block
from sims.engine.estimates import RECORDS, performance
from sims.engine.plan import Curve
from sims.engine.recipe import Columns, column_of
from sims.study import Cell, own_column

ROUNDING = 1e-12  # so that a p-value of 50/1000 rejects at the level 0.05
Rejects = Callable[[Array, float], Array]


def share(rejected: Array) -> dict[str, float]:
    """A rate and its binomial standard error."""
    rate = rejected.mean() if len(rejected) else nan
    return {"rate": rate, "mcse": sqrt(rate * (1 - rate) / max(len(rejected), 1))}


def critical_value(null: Array, level: float) -> tuple[float, float, float]:
    """The order statistic that a new null draw exceeds with chance at most ``level``, and a 95% interval.

    ``null`` is sorted. The number of draws above the true quantile is binomial, which gives the interval's ranks.
    """
    n = len(null)
    reach = 4 * sqrt(n * level * (1 - level)) + 5  # ranks beyond it need not be looked at
    first = max(floor(n * level - reach), 0)
    chances = bdtr(np.arange(first, min(floor(n * level + reach), n) + 1), n, level)
    few, many = first + np.searchsorted(chances, [0.025, 0.975])

    def from_top(rank: int) -> float:
        if rank < 1:
            return np.inf
        return float(null[n - rank]) if rank <= n else -np.inf

    return from_top(critical_rank(n, level)), from_top(many + 1), from_top(few)


def corrected_share(evidence: Array, bounds: tuple[float, float, float], rejects: Rejects = beyond) -> dict[str, float]:
    """The rate beyond a simulated critical value. Its error includes what that value's own noise does to it."""
    value, lower, upper = bounds
    rejected = share(rejects(evidence, value)) if np.isfinite(value) else {"rate": nan, "mcse": nan}
    swing = share(rejects(evidence, lower) & ~rejects(evidence, upper))["rate"]
    return {
        "critical_value": value,
        "critical_lower": lower,
        "critical_upper": upper,
        "rate": rejected["rate"],
        "mcse": float(np.hypot(rejected["mcse"], swing / (2 * Z_95))),
    }


@dataclass(frozen=True)
class Judged:
    """One test in one cell, by one kind of critical value. NaN marks a failed replication.

    ``values`` are p-values, or else evidence to be held against a quantile of ``null``.
    """

    values: Array
    null: Array | None = None
    rejects: Rejects = beyond
    failed_resamples: int = 0

    @property
    def failures(self) -> Array:
        """The numbers of the replications that failed."""
        return np.flatnonzero(~np.isfinite(self.values))

    @cached_property
    def _sorted_null(self) -> Array:
        assert self.null is not None
        return np.sort(self.null[np.isfinite(self.null)])

    def bounds(self, level: float) -> tuple[float, float, float]:
        return critical_value(self._sorted_null, level)

    def row(self, level: float) -> dict[str, float]:
        valid = self.values[np.isfinite(self.values)]
        failed = len(self.values) - len(valid)
        if self.null is None:
            return {**share(valid <= level + ROUNDING), "failed": failed, "failed_reference": self.failed_resamples}
        failed_reference = int((~np.isfinite(self.null)).sum())
        rate = corrected_share(valid, self.bounds(level), self.rejects)
        return {**rate, "failed": failed, "failed_reference": failed_reference}

    def rejections(self, level: float) -> tuple[Array, Array]:
        """1 where a replication rejects; and what each null draw adds to the rate, through the critical value."""
        if self.null is None:
            rejected = np.where(np.isfinite(self.values), self.values <= level + ROUNDING, nan)
            return rejected, np.zeros(len(self.values))
        value, lower, upper = self.bounds(level)
        rejected = np.where(np.isfinite(self.values) & np.isfinite(value), self.rejects(self.values, value), nan)
        # A null draw above the critical value raises it, which moves the rate by the ratio of the two densities.
        near = np.mean(self.rejects(self.values, lower) & ~self.rejects(self.values, upper))
        near_under_null = float(np.mean(self.rejects(self.null, lower) & ~self.rejects(self.null, upper)))
        return rejected, np.where(self.rejects(self.null, value), near / max(near_under_null, ROUNDING), 0.0)


def _padded(values: Array, length: int) -> Array:
    """With zeros, for a cell that has stopped before another."""
    return np.pad(values, (0, length - len(values)))


def paired_difference(first: Judged, second: Judged, level: float) -> dict[str, float]:
    """The first rate less the second. Its error allows for whatever their replications of one number share."""
    first_rejected, first_null = first.rejections(level)
    second_rejected, second_null = second.rejections(level)
    if not (np.isfinite(first_rejected).any() and np.isfinite(second_rejected).any()):
        return {"difference": nan, "mcse": nan}

    def errors(rejected: Array) -> Array:
        """Each replication's part in the error of a rate, which is over those in which its own test did not fail."""
        return _padded(np.nan_to_num(rejected - np.nanmean(rejected)) / np.isfinite(rejected).sum(), longest)

    longest = max(len(first.values), len(second.values))
    of_replications = ((errors(first_rejected) - errors(second_rejected)) ** 2).sum()
    of_critical_values = ((errors(first_null) - errors(second_null)) ** 2).sum()
    return {
        "difference": float(np.nanmean(first_rejected) - np.nanmean(second_rejected)),
        "mcse": sqrt(of_replications + of_critical_values),
    }


@dataclass(frozen=True)
class Drawn:
    """A cell's ``records`` and its curve's ``null`` statistics, each (tests, replications); and its ``estimates``."""

    curve: Curve
    cell: Cell
    records: dict[str, Array]
    null: Array
    estimates: Columns

    @property
    def labels(self) -> dict[str, Any]:
        return {"dgp": self.cell.dgp, **self.cell.axes}

    def judged(self, test: str, kind: str) -> Judged:
        if test in self.curve.recipe.combinations:
            return self._combined(test, kind)
        j = self.curve.recipe.tests.index(test)
        as_evidence = np.abs if test in self.curve.two_sided else np.asarray
        evidence = as_evidence(self.records["value"][j])
        if kind == "size_corrected":
            ties_are_broken = test in self.curve.recipe.ratios  # at random, by less than the rule for ties allows
            return Judged(evidence, null=as_evidence(self.null[j]), rejects=np.greater if ties_are_broken else beyond)
        if kind == "bootstrap" and self.curve.study.resamples == 1:
            return Judged(evidence, null=self.records["bootstrap"][j])
        if kind == "bootstrap":
            return self._by_own_resamples(j, np.isfinite(evidence))
        pvalues = self.records["corrected" if kind == "corrected" else "pvalue"][j]
        return Judged(np.where(np.isfinite(evidence), pvalues, nan))

    def _by_own_resamples(self, row: int, is_valid: Array) -> Judged:
        failed = int(self.records["failed_resamples"][row, is_valid].sum())
        return Judged(np.where(is_valid, self.records["bootstrap"][row], nan), failed_resamples=failed)

    def _combined(self, test: str, kind: str) -> Judged:
        """The two tests' p-values come from the draws that then judge their combination."""
        recipe = self.curve.recipe
        combination = recipe.combinations[test]
        rows = recipe.rows(combination.tests)
        evidence = self.records["value"][rows]
        if kind == "bootstrap" and recipe.resamples > 1:
            is_valid = np.asarray(np.isfinite(evidence).all(axis=0))
            return self._by_own_resamples(recipe.tests.index(test), is_valid)
        null = self.records["bootstrap"] if kind == "bootstrap" else self.null
        return Judged(combination.against(evidence, null[rows]), null=combination.among(null[rows]))

    def rates(self) -> Iterator[dict[str, Any]]:
        curve, study = self.curve, self.curve.study
        judgements = [(test, kind) for test in curve.recipe.tests for kind in curve.kinds(test)]
        for test, kind in judgements:
            judged = self.judged(test, kind)
            for level in study.levels:
                row = judged.row(level)
                if kind == "asymptotic":
                    row["critical_value"] = curve.critical_value(test, level)
                    row["predicted"] = curve.predicted.get((self.cell.design.h, test, level)) or nan
                yield {
                    **self.labels,
                    "test": test,
                    "level": level,
                    "critical": kind,
                    **row,
                    "replications": curve.replications(self.cell),
                }

    def performances(self) -> Iterator[dict[str, Any]]:
        for name, records in self.estimates.items():
            yield {**self.labels, "estimator": name, **performance(records)}

    def differences(self, a: str, b: str) -> Iterator[dict[str, Any]]:
        """The rate of test a less that of b, if the cell has both."""
        for row in self._less(a, self, b):
            yield {**self.labels, **row}

    def contrasts(self, other: "Drawn") -> Iterator[dict[str, Any]]:
        """Each test's rate less that in the other cell."""
        for test in self.curve.recipe.tests:
            for row in self._less(test, other, test):
                yield {**self.labels, "test": test, **row}

    def _less(self, test: str, other: "Drawn", its_test: str) -> Iterator[dict[str, Any]]:
        """``failed`` counts the replications in which either test did."""
        if test not in self.curve.recipe.tests or its_test not in other.curve.recipe.tests:
            return
        kinds = [kind for kind in self.curve.kinds(test) if kind in other.curve.kinds(its_test)]
        for kind, level in product(kinds, self.curve.study.levels):
            first, second = self.judged(test, kind), other.judged(its_test, kind)
            paired = paired_difference(first, second, level)
            measures = {own_column(name, self.curve.study.axes): value for name, value in paired.items()}
            failed = len(np.union1d(first.failures, second.failures))
            yield {"level": level, "critical": kind, **measures, "failed": failed}


def drawn(curve: Curve, numbers: Iterator[Columns]) -> Iterator[Drawn]:
    """Each cell of a curve. ``numbers`` yields its blocks in the order of ``curve.blocks()``."""
    recipe = curve.recipe

    def gather(blocks: Sequence[Block], into: Columns) -> None:
        for block in blocks:
            first = block.number * block.size
            for column, records in next(numbers).items():
                room = into[column][:, first : first + block.size]
                room[:] = records[:, : room.shape[1]]

    def by_test(records: Array) -> Columns:
        return {test: records[:, row] for row, test in enumerate(recipe.tests)}

    every_null = np.full((1, len(recipe.tests), curve.null_replications), nan)
    gather(curve.null_blocks(), by_test(every_null))
    for cell in curve.cells:
        replications = curve.replications(cell)
        null = every_null[..., :replications]
        if recipe.ratios:
            null = null.copy()
            gather(curve.aimed_blocks(cell), by_test(null))
        records = np.empty((len(recipe.records), len(recipe.tests), replications))
        estimates = {name: np.empty((len(RECORDS), replications)) for name in recipe.estimators}
        gather(curve.cell_blocks(cell), by_test(records) | {column_of(name): estimates[name] for name in estimates})
        yield Drawn(curve, cell, dict(zip(recipe.records, records, strict=True)), null[0], estimates)
