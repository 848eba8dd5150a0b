"""What a design is: frozen parameters, and a way to draw a batch of data sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from calpha.core.sample import Sample
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from calpha.simulation.laws import USUAL_SHARE, Direction, Law, Mixing, mixing_law

Draw = Callable[[np.random.Generator, int], Sample]
# Draws all that does not depend on h, and gives the function from a design, at any h, to its sample.
SharedDraw = Callable[[np.random.Generator, int], Callable[[Any], Sample]]
MOST_NUMBERS = 10**7  # in one data set, which then takes about 1 GB a process
MOST_REGRESSORS = 50  # of a stock design, where their coefficients are not random
EQUAL_VARIANCES = 45.0  # the angle of two slopes' variances, in degrees


class NoDensityError(CalphaError):
    """The message says why a design has no power bound."""


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """A way to simulate data, as a frozen dataclass. An instance is one cell of a study, and each field can be an axis.

    A plain function ``generate(rng, N=100, h=0.0)`` is a design too. A subclass draws a whole batch at once, which is
    faster for small data sets. It can also hold covariates fixed, and have a power bound.

    Parameters
    ----------
    N : int
        The sample size.
    h : float
        The strength of the heterogeneity.
    design_seed : int
        Picks the draw of whatever the design holds fixed across replications.

    Notes
    -----
    A subclass must have `sampler`, and draw only from the generators that it is given. At h = 0 its null must be
    true, since size-corrected critical values are drawn there. Its docstring describes it in the report.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import sims
    >>> from sims.plugin import Design, poisson_sample
    >>> @dataclass(frozen=True, kw_only=True)
    ... class ZeroInflated(Design):
    ...     mean: float = 2.0
    ...     def sampler(self, fixed):
    ...         def draw(rng, size):
    ...             is_kept = rng.random((size, self.N)) >= self.h
    ...             return poisson_sample(is_kept * rng.poisson(self.mean, (size, self.N)))
    ...         return draw
    >>> results = sims.run(design=ZeroInflated(), grid={"h": [0, 0.2]}, replications=1000, n_jobs=1, cache=None)
    >>> results.table.query("test == 'second_moment' and critical == 'size_corrected'").rate.round(2).tolist()
    [0.05, 0.79]
    """

    N: int = 100
    h: float = 0.0
    design_seed: int = 0

    # The tests reported unless the study names others. Empty means all that the sample has.
    tests: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        require(self.N >= 2, f"N must be at least 2, not {self.N}")
        require(self.h >= 0, f"h must not be negative, but is {self.h}")
        require(self.design_seed >= 0, "design_seed must not be negative")

    @property
    def numbers(self) -> int:
        """About how many numbers one data set holds, which sets the size of a batch."""
        return self.N

    @property
    def footprint(self) -> int:
        """The same with the fixed covariates, which is what the memory limit judges."""
        return self.numbers

    @abstractmethod
    def sampler(self, fixed: np.random.Generator) -> Draw:
        """A function ``draw(rng, size)`` that returns a Sample of ``size`` data sets.

        ``fixed`` is for covariates held fixed. Its stream depends on the run's seed and ``design_seed`` alone.
        """

    def check(self, fixed: np.random.Generator) -> None:  # noqa: B027
        """Refuse parameters that cannot work with the fixed covariates. Runs before any simulation."""

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        """A test's asymptotic power at this h, given data sets drawn at h = 0; None where it is not known."""
        return None

    def log_likelihood_ratio(self, sample: Sample) -> Array:
        """For ``power_bound``: each data set's log density at this h less that at h = 0, (B,).

        Every other parameter has its true value. The data sets may have been drawn at either h.
        """
        raise NoDensityError(f"{type(self).__name__} has no method log_likelihood_ratio")

    def fitted_log_likelihood_ratio(self, sample: Sample) -> Array:
        """For ``point_optimal``: the same, with the nuisance parameters at their estimates under the null."""
        raise NoDensityError(f"{type(self).__name__} has no method fitted_log_likelihood_ratio")


@dataclass(frozen=True, kw_only=True)
class MixedDesign(Design):
    """A design whose heterogeneity U has one of the stock laws. ``share`` and ``direction`` are for a rare group."""

    mixing: Mixing = "normal"
    share: float = USUAL_SHARE
    direction: Direction = "low"

    def __post_init__(self) -> None:
        super().__post_init__()
        mixing_law(self.mixing, self.share, self.direction)  # which checks them

    @property
    def law(self) -> Law:
        return mixing_law(self.mixing, self.share, self.direction)

    @property
    def true_sd(self) -> float:
        """That of the first random coefficient, but for its tilt. The estimator ``sd`` is held against both."""
        return self.h

    @property
    def tilts(self) -> Array:
        """Each random coefficient's factor on that."""
        return np.ones(1)

    def keeps_in_step(self, fixed: np.random.Generator) -> bool:
        """Whether each data set of a batch is known to take the same random numbers at any h."""
        return False

    def paired_over(self, axes: Collection[str]) -> Design:
        """The design as it must be if cells that differ in these axes are to draw the same data."""
        return self


@dataclass(frozen=True, kw_only=True)
class SharingDesign(MixedDesign):
    """A design in which h only scales what has been drawn, so that one draw can serve every h."""

    @abstractmethod
    def shared_sampler(self, fixed: np.random.Generator, is_null: bool = False) -> SharedDraw:
        """With ``is_null`` the draws serve h = 0 alone, and may leave out the heterogeneity."""

    def sampler(self, fixed: np.random.Generator) -> Draw:
        shared = self.shared_sampler(fixed, is_null=not self.h)
        return lambda rng, size: shared(rng, size)(self)


def tilts_at(angle: float, k: int) -> Array:
    """The factors, (k,), on the slopes' standard deviations. Two variances lie at this angle, at a constant length."""
    if angle == EQUAL_VARIANCES:
        return np.ones(k)
    require(k == 2, f"angle shares the variance between two slopes, but k is {k}")
    require(0 <= angle <= 90, f"angle must be from 0 to 90 degrees, not {angle}")
    return np.asarray(np.sqrt(np.sqrt(2) * np.sin(np.radians([90 - angle, angle]))))


def named_bootstrap(bootstrap: Any) -> Any:
    """As a builder takes it. A design's default is no choice, so it does not stand against ``robust``."""
    return None if bootstrap == "parametric" else bootstrap


def require(condition: bool, message: str) -> None:
    if not condition:
        raise CalphaError(message)


def require_regressors(k: int, *, least: int, most: int) -> None:
    require(least <= k <= most, f"k, the number of regressors, must be from {least} to {most}, not {k}")
