"""From statistics, and their values in resamples, to p-values and critical values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calpha.core.distributions import ChiSquare, Mixture, Statistic
from calpha.core.sample import at_least, critical_rank
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from calpha.result.parts import LEVEL, Outcome


def outcomes(statistics: Mapping[str, Statistic], draws: Mapping[str, Array]) -> tuple[dict[str, Outcome], list[str]]:
    """Each statistic with its p-value, resampled where it has draws, and notes on whatever fell short."""
    tests, notes = {}, []
    for position, (name, statistic) in enumerate(statistics.items()):
        null = draws.get(name, np.zeros(1))
        if not (np.isfinite(statistic.value[0]) and np.isfinite(null).any()):
            if position == 0:
                raise CalphaError("the statistic is not defined for these data: the null model fits them degenerately")
            notes.append(f"{name} is not defined for these data")
            continue
        tests[name] = _asymptotic(statistic)
        if name in draws:
            tests[name] = _resampled(tests[name], statistic.evidence[0], null[np.isfinite(null)])
            if tests[name].n_resamples < len(null):
                notes.append(f"{name} leaves out {len(null) - tests[name].n_resamples:,} resamples that failed")
        elif isinstance(statistic.distribution, Mixture) and statistic.distribution.error:
            error = statistic.distribution.error
            notes.append(f"the χ̄² weights are simulated; the p-value's standard error is at most {error:.2g}")
    return tests, notes


def _asymptotic(statistic: Statistic) -> Outcome:
    law, pvalue = statistic.distribution, float(statistic.pvalue[0])
    return Outcome(
        statistic=float(statistic.value[0]),
        pvalue=pvalue,
        distribution=str(law),
        critical_value=statistic.critical_value(LEVEL),
        asymptotic_pvalue=pvalue,
        df=int(law.df) if isinstance(law, ChiSquare) else None,
        weights=tuple(law.weights.ravel().tolist()) if isinstance(law, Mixture) else None,
    )


def _resampled(outcome: Outcome, observed: Array, null: Array) -> Outcome:
    """The observed value counts as one of the draws."""
    beyond = at_least(null, observed).sum()
    rank = critical_rank(len(null), LEVEL)
    sides = ", two-sided" if "two-sided" in outcome.distribution else ""
    return replace(
        outcome,
        pvalue=float((beyond + 1) / (len(null) + 1)),
        distribution=f"{len(null):,} resamples{sides}",
        critical_value=float(np.sort(null)[-rank]) if rank else None,
        n_resamples=len(null),
    )


def combined(observed: Sequence[float], nulls: Sequence[Array]) -> Outcome:
    """Fisher's −2 Σ log p, with each p a rank among the same resamples, and judged against them too."""
    values = np.column_stack([observed, np.array(nulls)])
    values = values[:, np.isfinite(values).all(axis=0)]
    ranks = [len(row) - np.searchsorted(np.sort(row), row - 1e-9 * np.abs(row)) for row in values]
    sums = -2 * np.log(np.array(ranks) / values.shape[1]).sum(axis=0) + 0.0
    return _resampled(Outcome(float(sums[0]), 1.0, "", None, None), sums[0], sums[1:])
