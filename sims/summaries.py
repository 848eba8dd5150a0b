"""From statistics to the rows of a tidy table: rejection rates and their Monte Carlo errors."""

from collections.abc import Iterator, Sequence
from math import floor, nan, sqrt
from typing import Any

import numpy as np
from scipy.special import bdtr

from calpha.core.sample import critical_rank
from calpha.numerics.linalg import Array
from sims.engine.blocks import Block
from sims.engine.plan import Curve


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


def summarise(curve: Curve, numbers: Iterator[Array]) -> Iterator[dict[str, Any]]:
    """The curve's rows. ``numbers`` yields its blocks in the order of ``curve.blocks()``."""
    study, tests = curve.study, curve.recipe.tests

    def gather(blocks: Sequence[Block]) -> Array:
        return np.concatenate([next(numbers) for _ in blocks], axis=2)[..., : study.replications]

    def calibrate(draws: Array) -> tuple[dict[float, tuple[float, float, float]], int]:
        null = np.sort(draws[np.isfinite(draws)])
        return {level: critical_value(null, level) for level in study.levels}, len(draws) - len(null)

    null_blocks = curve.null_blocks()
    nulls = [calibrate(draws) for draws in gather(null_blocks)[0]] if null_blocks else []
    for cell in curve.cells:
        records = gather(curve.cell_blocks(cell))
        for j, test in enumerate(tests):
            own = dict(zip(curve.recipe.records, records[:, j], strict=True))
            for kind in study.critical:
                simulated = kind == "size_corrected" or (kind == "bootstrap" and study.resamples == 1)
                judged = own["evidence" if simulated else "pvalue" if kind == "asymptotic" else "bootstrap"]
                judged = judged[np.isfinite(judged) & np.isfinite(own["evidence"])]
                bounds, lost = ({}, 0) if not simulated else calibrate(own[kind]) if kind in own else nulls[j]
                for level in study.levels:
                    row = corrected_share(judged, bounds[level]) if simulated else share(judged <= level + 1e-12)
                    if kind == "asymptotic":
                        row["critical_value"] = curve.asymptotic[test, level]
                        row["predicted"] = curve.predicted.get((cell.design.h, test, level)) or nan
                    yield {
                        "dgp": cell.dgp,
                        **cell.axes,
                        "test": test,
                        "level": level,
                        "critical": kind,
                        **row,
                        "replications": study.replications,
                        "failed": study.replications - len(judged),
                        "failed_reference": lost,
                    }
