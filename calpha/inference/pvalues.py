"""From statistics, and their values in resamples, to p-values and critical values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calpha.core.combination import Combination
from calpha.core.distributions import ChiSquare, Mixture, Statistic
from calpha.core.sample import at_least, critical_rank
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from calpha.result.parts import LEVEL, Outcome


def outcomes(statistics: Mapping[str, Statistic], draws: Mapping[str, Array]) -> tuple[dict[str, Outcome], list[str]]:
    """Each statistic with its p-value, resampled where it has draws, and notes on whatever fell short."""
    tests, notes = {}, []
    for position, (name, statistic) in enumerate(statistics.items()):
        every_resample_failed = name in draws and not np.isfinite(draws[name]).any()
        if every_resample_failed or not np.isfinite(statistic.value[0]):
            if position == 0:
                raise CalphaError("the statistic is not defined for these data: the null model fits them degenerately")
            notes.append(f"{name} is not defined for these data")
            continue
        tests[name] = _without_law(statistic.value[0]) if statistic.reference is None else _asymptotic(statistic)
        if name in draws:
            is_valid = np.isfinite(draws[name])
            tests[name] = _resampled(tests[name], statistic.evidence[0], draws[name][is_valid])
            if not is_valid.all():
                notes.append(f"{name} leaves out {np.sum(~is_valid):,} resamples that failed")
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


def _without_law(value: float) -> Outcome:
    """Its resamples are still to give it a p-value."""
    return Outcome(statistic=float(value), pvalue=1.0, distribution="", critical_value=None, asymptotic_pvalue=None)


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


def combined(combination: Combination, statistics: Mapping[str, Statistic], draws: Mapping[str, Array]) -> Outcome:
    """The observed data are ranked among the resamples, as one of them."""
    evidence = np.array([np.append(statistics[name].evidence, draws[name]) for name in combination.tests])
    observed, *null = combination.among(evidence)
    return _resampled(_without_law(observed), observed, np.compress(np.isfinite(null), null))
