"""Reference distributions, and a statistic paired with one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from calpha.concurrency import cached_property
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

Z_95 = 1.96  # standard errors in half of a 95% interval
WEIGHT_ROUNDING = 1e-6  # how far typed χ̄² weights may be from summing to 1
BISECTIONS = 64  # enough to fix every bit of a double


class Reference(Protocol):
    def sf(self, x: ArrayLike) -> Any: ...
    def isf(self, p: ArrayLike) -> Any: ...


@dataclass(frozen=True)
class Normal:
    """N(0, 1), as the null law of a `Statistic`.

    Parameters
    ----------
    two_sided : bool
        Whether values far from zero on either side reject. By default only large positive ones do.

    Examples
    --------
    >>> from sims.plugin import Normal
    >>> print(f"{Normal().isf(0.05):.3f} {Normal(two_sided=True).sf(-1.96):.3f}")
    1.645 0.050
    """

    two_sided: bool = False

    def sf(self, x: ArrayLike) -> Any:
        """The p-value of x."""
        x = np.asarray(x, dtype=float)
        return 2 * special.ndtr(-np.abs(x)) if self.two_sided else special.ndtr(-x)

    def isf(self, p: ArrayLike) -> Any:
        """The critical value at the level p."""
        return -special.ndtri(np.asarray(p, dtype=float) / (2 if self.two_sided else 1))

    def __str__(self) -> str:
        return f"N(0,1), {'two' if self.two_sided else 'one'}-sided"


def _chi_square_sf(df: int, x: Array) -> Any:
    """The closed forms that the paper's studies need are up to fifty times faster than the general routine."""
    if df > 3:
        return special.chdtrc(df, x)
    half = np.minimum(x, 1e4) / 2  # the tail is zero long before, and an infinite x would give ∞ · 0
    if df == 2:
        return np.exp(-half)
    one_degree = special.erfc(np.sqrt(half))
    if df == 3:
        return one_degree + np.sqrt(4 / np.pi * half) * np.exp(-half)
    return one_degree


@dataclass(frozen=True)
class ChiSquare:
    """χ², as the null law of a `Statistic`. Large values reject.

    Parameters
    ----------
    df : int
        The degrees of freedom.

    Examples
    --------
    >>> from sims.plugin import ChiSquare
    >>> print(f"{ChiSquare(2).isf(0.05):.3f} {ChiSquare(1).sf(3.841):.3f}")
    5.991 0.050
    """

    df: int

    def sf(self, x: ArrayLike) -> Any:
        """The p-value of x."""
        return _chi_square_sf(self.df, np.asarray(x, dtype=float))

    def isf(self, p: ArrayLike) -> Any:
        """The critical value at the level p."""
        return special.chdtri(self.df, np.asarray(p, dtype=float))

    def __str__(self) -> str:
        return f"χ²({self.df})"


class Mixture:
    """χ² laws mixed with ``weights`` (..., d + 1). `ChiBarSquare` is its public face."""

    def __init__(self, weights: ArrayLike, *, error: float = 0.0) -> None:
        self.weights = np.asarray(weights, dtype=float)
        self.error = error
        is_malformed = self.weights.ndim == 0 or (self.weights < 0).any()
        if is_malformed or (abs(self.weights.sum(-1) - 1) > WEIGHT_ROUNDING).any():
            raise CalphaError(
                "χ̄² weights must be non-negative and sum to 1; to start from a covariance matrix, "
                "call ChiBarSquare.from_covariance"
            )

    def __getitem__(self, member: int) -> Self:
        return type(self)(self.weights[member], error=self.error)

    def _degrees(self) -> list[int]:
        """The degrees of freedom that have some weight."""
        has_weight = self.weights.reshape(-1, self.weights.shape[-1]).any(axis=0)
        return [int(df) for df in np.flatnonzero(has_weight)]

    def _mix(self, component: Callable[[int, Array], Array], x: Array) -> Array:
        x = np.maximum(x, 0)
        return np.asarray(sum(self.weights[..., df] * component(df, x) for df in self._degrees() if df > 0))

    def sf(self, x: ArrayLike) -> Any:
        """P(T ≥ x), the p-value: 1 at zero, and summed from the tails, so precise far out."""
        x = np.asarray(x, dtype=float)
        return np.where(x <= 0, 1.0, self._mix(_chi_square_sf, x))[()]

    def cdf(self, x: ArrayLike) -> Any:
        """P(T ≤ x), which includes the mass at zero."""
        x = np.asarray(x, dtype=float)
        return np.where(x < 0, 0.0, self.weights[..., 0] + self._mix(special.chdtr, x))[()]

    def isf(self, p: ArrayLike) -> Any:
        """The critical value at level p: the least x with P(T > x) ≤ p."""
        p = np.asarray(p, dtype=float)
        if not ((p >= 0) & (p <= 1)).all():
            raise CalphaError("a probability must lie between 0 and 1")
        high = special.chdtri(max(self.weights.shape[-1] - 1, 1), p)
        low = np.zeros_like(high)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            beyond = self._mix(_chi_square_sf, middle) > p
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        return np.where(p >= 1 - self.weights[..., 0], 0.0, high)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function."""
        return self.isf(1 - np.asarray(q, dtype=float))

    def __repr__(self) -> str:
        return f"ChiBarSquare({self.weights.tolist()})"

    def __str__(self) -> str:
        used = self._degrees()
        return f"χ̄²({used[0]} to {used[-1]})" if len(used) > 1 else f"χ²({used[0]})"


@dataclass(frozen=True)
class Statistic:
    """A test statistic for each data set of a batch, with its asymptotic null law.

    Parameters
    ----------
    value : (B,)
        Large values reject. NaN marks a failed replication.
    reference : law, callable or None
        `Normal`, `ChiSquare` or a frozen SciPy law; or a function that returns one, if that is costly. None is for a
        test without a limit law, which only simulation or resampling can judge.

    Notes
    -----
    A study's test is a function from a `Sample` to one of these. If the data sets' shapes differ, it is called once for
    each shape. One that needs random numbers takes a parameter ``rng``, and so moves no other test's numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import ChiSquare, Statistic, poisson_sample
    >>> def dispersion(sample):
    ...     y = sample.given.y
    ...     return Statistic(y.shape[1] * y.var(axis=1) / y.mean(axis=1), ChiSquare(y.shape[1] - 1))
    >>> dispersion(poisson_sample(np.array([[2, 3, 3, 4], [0, 1, 2, 9]]))).pvalue.round(3)
    array([0.881, 0.001])
    """

    value: Array
    reference: Reference | Callable[[], Reference] | None

    @cached_property
    def distribution(self) -> Reference:
        if self.reference is None:
            raise CalphaError("this test has no limit law, so only simulation or resampling can judge it")
        return self.reference() if callable(self.reference) else self.reference

    @property
    def two_sided(self) -> bool:
        return self.reference == Normal(two_sided=True)

    @property
    def evidence(self) -> Array:
        """The quantity whose large values reject."""
        return np.abs(self.value) if self.two_sided else self.value

    @property
    def pvalue(self) -> Array:
        """Under the null law, (B,)."""
        return np.asarray(self.distribution.sf(self.value))

    @property
    def typical_law(self) -> Reference:
        """The distribution; the mean mixture, where each data set has its own weights."""
        law = self.distribution
        return Mixture(np.nanmean(np.atleast_2d(law.weights), axis=0)) if isinstance(law, Mixture) else law

    def critical_value(self, level: float) -> float:
        return float(self.typical_law.isf(level))
