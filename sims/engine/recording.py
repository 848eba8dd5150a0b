"""One block's records, filled a batch at a time."""

import numpy as np

from calpha.core.sample import Sample, at_least
from calpha.numerics.linalg import Array
from sims.designs.base import Design
from sims.engine.envelope import log_ratio, untied
from sims.engine.estimates import RECORDS
from sims.engine.recipe import Columns, Recipe, column_of
from sims.engine.streams import Streams


class Recording:
    """``alternative`` is the design that the recipe's ratios are aimed at. NaN marks a failure."""

    def __init__(self, recipe: Recipe, alternative: Design, streams: Streams, count: int) -> None:
        self._recipe, self._alternative, self._streams = recipe, alternative, streams
        self._of_tests = np.full((len(recipe.records), len(recipe.tests), count), np.nan)
        self._of_estimators = {name: np.full((len(RECORDS), count), np.nan) for name in recipe.estimators}

    def add(self, sample: Sample, first: int, size: int) -> None:
        """The replications from ``first`` on."""
        recipe, streams, these = self._recipe, self._streams, slice(first, first + size)
        streams.start_batch(first)
        batch = dict(zip(recipe.records, self._of_tests[..., these], strict=True))
        observed = np.full((len(recipe.tests), size), np.nan)
        for test in recipe.plain:
            row, statistic = recipe.tests.index(test), recipe.statistic(sample, size, test, streams)
            batch["value"][row], observed[row] = statistic.value, statistic.evidence
            if "pvalue" in batch and statistic.reference is not None:
                batch["pvalue"][row] = statistic.pvalue
            if "corrected" in batch and (pvalues := recipe.corrected_pvalues(sample, size, test)) is not None:
                batch["corrected"][row] = pvalues
        for test, method in recipe.ratios.items():
            batch["value"][recipe.tests.index(test)] = log_ratio(self._alternative, sample, method, size)
        if "bootstrap" in batch and recipe.plain:
            batch["bootstrap"][:], valid = self._bootstrap(sample, observed)
            if "failed_resamples" in batch:
                batch["failed_resamples"][:] = recipe.resamples - valid
        for name, records in self._of_estimators.items():
            records[:, these] = recipe.estimates(sample, size, name, streams, self._alternative)

    def _bootstrap(self, sample: Sample, observed: Array) -> tuple[Array, Array]:
        """The record of that name and the count of valid resamples, from the ``observed`` evidence, (tests, size)."""
        recipe, streams, size = self._recipe, self._streams, observed.shape[1]
        beyond, valid = np.zeros((2, *observed.shape))
        kept = [observed]  # a combination needs every resample at once
        for _ in range(recipe.resamples):
            # It has its own streams, so that asking for it leaves the other rows as they were.
            resample = sample.resample(streams.of("bootstrap"), size)
            evidence = np.full(observed.shape, np.nan)
            for row, test in zip(recipe.rows(recipe.plain), recipe.plain, strict=True):
                evidence[row] = recipe.statistic(resample, size, test, streams, "bootstrap").evidence
            beyond += at_least(evidence, observed)
            valid += np.isfinite(evidence)
            if recipe.combinations:
                kept.append(evidence)
        if recipe.resamples == 1:  # the warp-speed method pools these over the replications
            return evidence, valid
        for test, combination in recipe.combinations.items():
            by_replication = np.array(kept).T[:, recipe.rows(combination.tests)]
            joined = np.array([combination.among(pair) for pair in by_replication])
            row = recipe.tests.index(test)
            beyond[row] = at_least(joined[:, 1:], joined[:, :1]).sum(axis=1)
            valid[row] = np.isfinite(joined[:, 1:]).sum(axis=1)
        return np.where(valid > 0, (beyond + 1) / (valid + 1), np.nan), valid

    def finished(self) -> Columns:
        columns = {test: self._of_tests[:, row] for row, test in enumerate(self._recipe.tests)}
        for test in self._recipe.ratios:
            columns[test][0] = untied(columns[test][0], self._streams.of(test))
        return columns | {column_of(name): records for name, records in self._of_estimators.items()}
