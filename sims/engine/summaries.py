"""From statistics to the rows of a tidy table: rejection rates and their Monte Carlo errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import floor, nan, sqrt
from typing import Any

import numpy as np
from scipy.special import bdtr

from calpha.core.sample import critical_rank
from calpha.numerics.linalg import Array
from sims.engine.blocks import Block
from sims.engine.plan import Curve
from sims.study import Cell


def share(rejected: Array) -> dict[str, float]:
    """A rate and its binomial standard error."""
    rate = rejected.mean() if len(rejected) else nan
    return {"rate": rate, "mcse": sqrt(rate * (1 - rate) / max(len(rejected), 1))}


def critical_value(null: Array, level: float) -> tuple[float, float, float]:
    """The order statistic that a new null draw exceeds with chance at most ``level``, and a 95% interval.

    ``null`` is sorted. The number of draws above the true quantile is binomial, which gives the interval's ranks.
    """
    n = len(null)
    reach = 4 * sqrt(n * level * (1 - level)) + 5
    first = max(floor(n * level - reach), 0)
    chances = bdtr(np.arange(first, min(floor(n * level + reach), n) + 1), n, level)
    few, many = first + np.searchsorted(chances, [0.025, 0.975])

    def from_top(rank: int) -> float:
        return float(null[n - rank]) if 1 <= rank <= n else np.inf if rank < 1 else -np.inf

    return from_top(critical_rank(n, level)), from_top(many + 1), from_top(few)


def corrected_share(evidence: Array, bounds: tuple[float, float, float]) -> dict[str, float]:
    """The rate beyond a simulated critical value. Its error includes what that value's own noise does to it."""
    value, lower, upper = bounds
    found = share(evidence > value) if np.isfinite(value) else share(evidence[:0])
    swing = share((evidence > lower) & (evidence <= upper))["rate"]
    return {
        "critical_value": value,
        "critical_lower": lower,
        "critical_upper": upper,
        "rate": found["rate"],
        "mcse": float(np.hypot(found["mcse"], swing / (2 * 1.96))),
    }


@dataclass(frozen=True)
class Judged:
    """One test in one cell, by one kind of critical value. NaN marks a failed replication.

    ``values`` are p-values, or else evidence to be held against a quantile of ``null``.
    """

    values: Array
    null: Array | None = None

    def bounds(self, level: float) -> tuple[float, float, float]:
        assert self.null is not None
        return critical_value(np.sort(self.null[np.isfinite(self.null)]), level)

    def row(self, level: float) -> dict[str, float]:
        valid = self.values[np.isfinite(self.values)]
        found = share(valid <= level + 1e-12) if self.null is None else corrected_share(valid, self.bounds(level))
        lost = 0 if self.null is None else int((~np.isfinite(self.null)).sum())
        return {**found, "failed": len(self.values) - len(valid), "failed_reference": lost}

    def rejections(self, level: float) -> tuple[Array, Array]:
        """1 where a replication rejects; and what each null draw adds to the rate, through the critical value."""
        if self.null is None:
            return np.where(np.isfinite(self.values), self.values <= level + 1e-12, nan), np.zeros(len(self.values))
        value, lower, upper = self.bounds(level)
        swings = [np.mean((one > lower) & (one <= upper)) for one in (self.values, self.null)]
        known = np.isfinite(self.values) & np.isfinite(value)
        return np.where(known, self.values > value, nan), (self.null > value) * swings[0] / max(swings[1], 1e-12)


@dataclass(frozen=True)
class Drawn:
    """A cell's ``records`` and its curve's ``null`` statistics, each (tests, replications)."""

    curve: Curve
    cell: Cell
    records: dict[str, Array]
    null: Array | None

    @property
    def labels(self) -> dict[str, Any]:
        return {"dgp": self.cell.dgp, **self.cell.axes}

    def judged(self, test: str, kind: str) -> Judged:
        j, size = self.curve.recipe.tests.index(test), np.abs if test in self.curve.two_sided else np.asarray
        evidence = size(self.records["value"][j])
        if kind == "size_corrected":
            assert self.null is not None
            return Judged(evidence, size(self.null[j]))
        if kind == "bootstrap" and self.curve.study.resamples == 1:
            return Judged(evidence, self.records[kind][j])
        return Judged(np.where(np.isfinite(evidence), self.records["pvalue" if kind == "asymptotic" else kind][j], nan))

    def rates(self) -> Iterator[dict[str, Any]]:
        curve, study = self.curve, self.curve.study
        for test, kind in product(curve.recipe.tests, study.critical):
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
                    "replications": study.replications,
                }

    def differences(self, a: str, b: str) -> Iterator[dict[str, Any]]:
        """The rate of test a less that of b. Both saw the same data sets, so its error is the paired one."""
        study = self.curve.study
        for kind, level in product(study.critical, study.levels) if {a, b} <= set(self.curve.recipe.tests) else ():
            (one, one_null), (other, other_null) = (self.judged(test, kind).rejections(level) for test in (a, b))
            difference, variance = nan, nan
            if np.isfinite(one).any() and np.isfinite(other).any():
                # Each rate is over the replications in which its own test did not fail.
                errors = [np.nan_to_num(r - np.nanmean(r)) / np.isfinite(r).sum() for r in (one, other)]
                difference = float(np.nanmean(one) - np.nanmean(other))
                variance = ((errors[0] - errors[1]) ** 2).sum() + (one_null - other_null).var() / len(one)
            yield {
                **self.labels,
                "level": level,
                "critical": kind,
                "difference": difference,
                "mcse": sqrt(variance),
            }


def drawn(curve: Curve, numbers: Iterator[Array]) -> Iterator[Drawn]:
    """Each cell of a curve. ``numbers`` yields its blocks in the order of ``curve.blocks()``."""

    def gather(blocks: Sequence[Block]) -> Array:
        return np.concatenate([next(numbers) for _ in blocks], axis=2)[..., : curve.study.replications]

    null = gather(blocks)[0] if (blocks := curve.null_blocks()) else None
    for cell in curve.cells:
        yield Drawn(curve, cell, dict(zip(curve.recipe.records, gather(curve.cell_blocks(cell)), strict=True)), null)
