"""A batch of data sets from one model. A user's data is a batch of one; a simulation is a batch of many."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from math import floor
from typing import ClassVar

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.correction import Cumulants, corrected
from calpha.core.distributions import Mixture, Statistic
from calpha.core.given import Given
from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array, ceil_divide

# Numbers in each array of a batch: enough to hide Python's overhead, few enough to stay in the cache.
BATCH_NUMBERS = 100_000
TIE = 1e-9  # two statistics that differ by this share are equal but for rounding


class Sample:
    """A batch of B data sets from one model, with a method for each of its tests.

    The builders, such as `sims.plugin.panel_sample`, return one. Subclass it only for a model that has no builder.

    Attributes
    ----------
    tests : tuple of str
        The names of the methods that each return a test's `Statistic`.
    costly_tests : tuple of str
        Further ones that are computed only when a study names them.

    Notes
    -----
    All the tests of a study share one sample, so its arrays are read-only. Stock designs and `sims.FromData` have
    `given` too. Where a stock panel is drawn as sufficient statistics, its rows are made on demand, and are demeaned
    by unit. In a resample, `given` holds the fitted null with new errors or outcomes.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import Normal, Sample, Statistic
    >>> class Signs(Sample):
    ...     tests = ("sign",)
    ...     def __init__(self, y):
    ...         self.y = y
    ...     def sign(self):
    ...         return Statistic(np.sign(self.y).sum(axis=1) / np.sqrt(self.y.shape[1]), Normal())
    >>> Signs(np.array([[1, 2, 3, 4], [1, -2, 3, -4]])).statistic("sign").value
    array([2., 0.])
    """

    tests: ClassVar[tuple[str, ...]]
    # Those that must fit an alternative, and so are computed only when asked for by name.
    costly_tests: ClassVar[tuple[str, ...]] = ()
    # The method behind the test named "calpha". A sample on another cone names another.
    calpha_method: str = "calpha"

    @cached_property
    def given(self) -> Given:
        """The data sets' arrays by name, read-only, with the batch first. By default those that the sample holds."""
        names = [field.name for field in fields(self)] if is_dataclass(self) else list(vars(self))
        return Given({name: getattr(self, name) for name in names if isinstance(getattr(self, name), np.ndarray)})

    def resample(self, rng: np.random.Generator, size: int) -> "Sample":
        """``size`` data sets from the fitted null model: all from a batch of one, or one from each member."""
        raise CalphaError(f"bootstrap critical values need a method {type(self).__name__}.resample")

    def statistic(self, name: str) -> Statistic:
        """The test of this name, on every data set of the batch."""
        method = self.calpha_method if name == "calpha" else name
        with np.errstate(all="ignore"):  # a failed member is NaN, and the caller counts it
            statistic: Statistic = getattr(self, method)()
        return statistic

    def corrected_statistic(self, name: str) -> Statistic | None:
        """The same statistic under its law with the finite-sample correction; None if it has none."""
        return None


class ConeSample(Sample, ABC):
    """A model with several random coefficients. It supplies a residual score and its cone."""

    tests: ClassVar[tuple[str, ...]] = ("calpha", "information_matrix", "calpha_psd")
    unconstrained_test: ClassVar[str] = "information_matrix"
    cone: Cone

    @abstractmethod
    def score(self) -> Score: ...

    def score_cumulants(self, weights: Array) -> Cumulants | None:
        """Those of the score's combination with these weights, (B, d), under the null; None if they are not known."""
        return None

    @np.errstate(all="ignore")
    def corrected_statistic(self, name: str) -> Statistic | None:
        method = self.calpha_method if name == "calpha" else name
        if method not in ("calpha", "calpha_psd", self.unconstrained_test):
            return None
        limit = self.limit.on_psd_cone() if method == "calpha_psd" else self.limit
        cumulants = self.score_cumulants(limit.direction(constrained=method != self.unconstrained_test))
        return None if cumulants is None else corrected(self.statistic(name), cumulants)

    @cached_property
    def limit(self) -> LimitExperiment:
        return LimitExperiment.of(self.score(), self.cone)

    def calpha(self) -> Statistic:
        return self.limit.calpha()

    def calpha_psd(self) -> Statistic:
        return self.limit.on_psd_cone().calpha()

    def information_matrix(self) -> Statistic:
        return self.limit.unconstrained()

    def law_of_likelihood_ratio(self) -> Mixture:
        """A likelihood ratio over covariance matrices has the limit law of C(α) on their cone (Chernoff 1954)."""
        return self.limit.on_psd_cone().mixture()


def less_rounding(observed: Array) -> Array:
    """The one rule for ties: a null draw counts against rejection if it is at least this."""
    return np.asarray(observed * (1 - TIE * np.sign(observed)))


def at_least(resampled: Array, observed: Array) -> Array:
    """Which resampled values count against rejection. A tie does."""
    return np.asarray(resampled >= less_rounding(observed))


def beyond(observed: Array, critical: float) -> Array:
    """Which values reject, by a critical value that is itself a null draw. A tie does not."""
    return np.asarray(less_rounding(observed) > critical)


def critical_rank(draws: int, level: float) -> int:
    """The place from the top of the null draw that a new one exceeds with chance at most ``level``; 0 if none."""
    return floor(level * (draws + 1) + 1e-9)  # 0.29 × 100 falls just short of 29 in floats


def batch_sizes(total: int, numbers: int) -> Iterator[int]:
    """Split ``total`` data sets of ``numbers`` numbers each into batches of bounded memory."""
    count = min(total, ceil_divide(total * numbers, BATCH_NUMBERS))
    for batch in range(count):
        size, left_over = divmod(total, count)
        yield size + 1 if batch < left_over else size


def keep_freed_memory() -> None:
    """Stop glibc from handing every batch's arrays back to the system, which costs a page fault per 4 kB.

    Freeing one large block raises its threshold for doing so. Elsewhere this does nothing.
    """
    np.empty(2**21)
