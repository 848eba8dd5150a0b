"""Two tests joined into one through their p-values, which are ranks among the same null draws.

The joint statistic is then judged against those draws too, so the dependence between the tests is allowed for.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calpha.core.sample import less_rounding
from calpha.numerics.linalg import Array


def fisher(pvalues: Array) -> Array:
    """−2 Σ log p, for p-values (tests, data sets). It suits tests that look for the same thing."""
    return np.asarray(-2 * np.log(pvalues).sum(axis=0))


def tippett(pvalues: Array) -> Array:
    """−2 log of the smallest p. It suits tests of which one can see what the other misses."""
    return np.asarray(-2 * np.log(pvalues.min(axis=0)))


class Combination(NamedTuple):
    """The test called ``combined``: these ``tests``, joined by this ``rule``."""

    tests: tuple[str, str]
    rule: Callable[[Array], Array]

    def among(self, evidence: Array) -> Array:
        """The statistic of each data set, (R,), when the tests' ``evidence`` (2, R) is ranked among itself.

        A data set in which either test failed is NaN, and is left out of the ranks.
        """
        return self._joined(evidence, evidence, itself=0)

    def against(self, evidence: Array, null: Array) -> Array:
        """The same for data sets that are each ranked, by themselves, among the ``null`` draws."""
        return self._joined(evidence, null, itself=1)

    def _joined(self, evidence: Array, null: Array, itself: int) -> Array:
        ordered = np.sort(null[:, np.isfinite(null).all(axis=0)])
        draws = ordered.shape[1]
        is_valid = np.isfinite(evidence).all(axis=0)
        lowered = less_rounding(evidence[:, is_valid])
        at_least = np.array([draws - np.searchsorted(*pair) for pair in zip(ordered, lowered, strict=True)])
        statistic = np.full(evidence.shape[1], np.nan)
        statistic[is_valid] = self.rule((at_least + itself) / (draws + itself)) + 0.0  # adding zero turns -0.0 into 0.0
        return statistic


WITH_MIXTURE = Combination(("calpha", "mixture_lr"), tippett)
