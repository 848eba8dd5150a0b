"""From a sample to p-values, asymptotic or resampled, and on to a Result."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from calpha.core.distributions import ChiSquare, Mixture, Statistic
from calpha.core.limit import LimitExperiment
from calpha.core.sample import Sample, at_least, batch_sizes, critical_rank, keep_freed_memory
from calpha.data.model_data import ModelData
from calpha.errors import CalphaError, check_choice
from calpha.numerics.linalg import Array
from calpha.result import LEVEL, Outcome, Result

Seed = int | np.random.Generator | np.random.SeedSequence | None
ConeName = Literal["orthant", "psd"]


@dataclass(frozen=True)
class Resampling:
    """How many resamples to draw, which may be none, and from what."""

    n: int
    rng: np.random.Generator

    @staticmethod
    def checked(n_resamples: int | None, rng: Seed, bootstrap: str | None = None, kinds: Any = None) -> "Resampling":
        """A ``bootstrap``, which is one of the Literal ``kinds``, draws 999 unless told otherwise."""
        if bootstrap is not None:
            check_choice("bootstrap", bootstrap, get_args(kinds))
            n_resamples = 999 if n_resamples is None else n_resamples
        if n_resamples is not None and (not isinstance(n_resamples, int | np.integer) or n_resamples < 0):
            raise CalphaError(f"n_resamples must be a whole number, such as 999, not {n_resamples!r}")
        try:
            return Resampling(int(n_resamples or 0), np.random.default_rng(rng))
        except (TypeError, ValueError):
            raise CalphaError(f"the seed must be a non-negative integer or a Generator, not {rng!r}") from None

    def draw(self, sample: Sample, methods: Collection[str], numbers: int) -> dict[str, Array]:
        """Each test's evidence in ``n`` resamples of ``numbers`` numbers each, a batch at a time."""
        if not self.n:
            return {}
        keep_freed_memory()
        draws: dict[str, list[Array]] = {method: [] for method in methods}
        for size in batch_sizes(self.n, numbers):
            with np.errstate(all="ignore"):  # a resample that overflows fails, and is counted
                batch = sample.resample(self.rng, size)
            for method, parts in draws.items():
                parts.append(batch.statistic(method).evidence)
        return {method: np.concatenate(parts) for method, parts in draws.items()}

    def qualify(self, asymptotic: str) -> str:
        """What a p-value assumes beyond the model itself."""
        return "the fitted null model as the source of the resamples" if self.n else asymptotic


def cone_method(cone: ConeName, limit: LimitExperiment) -> tuple[str, LimitExperiment]:
    """The sample's method that gives C(α) on this cone, and the experiment on it."""
    check_choice("cone", cone, get_args(ConeName))
    chosen = limit.on_psd_cone() if cone == "psd" else limit
    return "calpha_psd" if chosen.semidefinite else "calpha", chosen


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


def conclude(
    data: ModelData,
    sample: Sample,
    methods: Sequence[str],
    resampling: Resampling,
    asymptotic_only: Mapping[str, Statistic] | None = None,
    **words: Any,
) -> Result:
    """Run the sample's ``methods``, headline first. ``words`` are the further fields of the Result."""
    keys = {method: "calpha" if method == "calpha_psd" else method for method in methods}
    statistics = {key: sample.statistic(method) for method, key in keys.items()}
    defined = [method for method, key in keys.items() if np.isfinite(statistics[key].value[0])]
    draws = resampling.draw(sample, defined, len(data.y)) if methods[0] in defined else {}
    tests, notes = outcomes(
        {**statistics, **(asymptotic_only or {})}, {keys[method]: null for method, null in draws.items()}
    )
    if "calpha_psd" in methods:
        notes.append("calpha uses the cone of positive semidefinite covariances")
    words["warnings"] = (*data.warnings, *words.get("warnings", ()))
    return Result(tests=tests, nobs=data.nobs, dropped_by_reason=data.dropped, notes=(*data.notes, *notes), **words)
