"""Local power and sample size (Corollary 2, and its χ̄² form)."""

from collections.abc import Callable, Mapping
from math import ceil, exp

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from calpha.errors import CalphaError, check_choice
from calpha.result import Result

Spread = ArrayLike | Mapping[str, float]
LARGEST_N = 1e18  # the search for a sample size ends here


def local_power(
    result: Result, sd: Spread, *, n: int | None = None, correlation: float = 0.0, level: float = 0.05
) -> float:
    """The asymptotic power of a result's headline test, on data with the same design and null fit (Corollary 2).

    Parameters
    ----------
    result : Result
        A test on pilot data, which supplies the information.
    sd : float, array_like or dict
        The standard deviation of the random coefficients: one for all, one for each, or by name.
    n : int, optional
        The number of observations, or of groups if the test has groups. By default the pilot's.
    correlation : float
        The correlation between any two random coefficients.
    level : float
        The level of the test.

    Returns
    -------
    float
        The chance that the test rejects.

    Notes
    -----
    With J for the information on one variance, the power is Φ(sd² √J − z), where z is the critical value. That
    assumes weak heterogeneity, a large sample, and new rows like the pilot's. Where a few rows or groups carry much
    of the information, the true power is well below it. `sims.FromData` simulates the true one.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), Corollary 2 and §2.5.

    Examples
    --------
    The chance that 200 counts near 4, or 500, show a factor on the mean whose standard deviation is 0.2:

    >>> import calpha
    >>> pilot = calpha.poisson_test("y ~ 1", {"y": [2, 5, 3, 6] * 50})
    >>> round(calpha.local_power(pilot, 0.2), 2), round(calpha.local_power(pilot, 0.2, n=500), 2)
    (0.48, 0.81)
    """
    curve, pilot_n = _power_curve(result, sd, correlation, level)
    if n is not None and not n > 0:
        raise CalphaError(f"n must be positive, not {n}")
    return curve(pilot_n if n is None else n)


def sample_size(
    result: Result, sd: Spread, *, power: float = 0.8, correlation: float = 0.0, level: float = 0.05
) -> int:
    """The least sample size at which a result's headline test has a given asymptotic power (Corollary 2).

    Parameters
    ----------
    result : Result
        A test on pilot data, which supplies the information.
    sd : float, array_like or dict
        The standard deviation of the random coefficients: one for all, one for each, or by name.
    power : float
        The target, between the level and 1.
    correlation : float
        The correlation between any two random coefficients.
    level : float
        The level of the test.

    Returns
    -------
    int
        The number of observations, or of groups if the test has groups.

    Notes
    -----
    This inverts `local_power`, and so assumes weak heterogeneity and new rows like the pilot's. The size grows as
    sd⁻⁴: to find half the standard deviation takes 16 times the data. On real regressors the answer is often too
    small, so take it as a lower limit. `sims.solve` finds the size by simulation.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), Corollary 2 and §2.5.

    Examples
    --------
    The counts near 4 that are needed to show a factor on the mean whose standard deviation is 0.2:

    >>> import calpha
    >>> pilot = calpha.poisson_test("y ~ 1", {"y": [2, 5, 3, 6] * 50})
    >>> calpha.sample_size(pilot, 0.2, power=0.8)
    484
    """
    curve, _ = _power_curve(result, sd, correlation, level)
    if not level < power < 1:
        raise CalphaError(f"the power must lie between the level, {level}, and 1, not {power}")
    if curve(LARGEST_N) < power:
        raise CalphaError("no sample size gives that power: the test cannot see this heterogeneity")
    if curve(1) >= power:
        return 1
    log_n = brentq(lambda log_n: curve(np.exp(log_n)) - power, 0, np.log(LARGEST_N), xtol=1e-7)
    return ceil(exp(log_n))


def _power_curve(result: Result, sd: Spread, correlation: float, level: float) -> tuple[Callable[[float], float], int]:
    """Power as a function of n, and the pilot's n."""
    heterogeneity = result._heterogeneity
    if heterogeneity is None:
        raise CalphaError("local power needs the result of a test for heterogeneity on data")
    if not heterogeneity.local:
        raise CalphaError("this robust test has no formula for its power; simulate it with sims.FromData")
    k = len(heterogeneity.names)
    if isinstance(sd, Mapping):
        for name in sd:
            check_choice("random coefficient", name, heterogeneity.names)
        sd = [sd.get(name, 0.0) for name in heterogeneity.names]
    spread = np.asarray(sd, dtype=float)
    if spread.shape not in ((), (k,)) or not (np.isfinite(spread) & (spread >= 0)).all():
        raise CalphaError(f"sd must be one number from 0 up, or one for each of {', '.join(heterogeneity.names)}")
    if not 0 < level < 0.5:
        raise CalphaError(f"the level must lie between 0 and 0.5, not {level}")
    a, b = heterogeneity.pairs
    if not -1 / max(k - 1, 1) <= correlation <= 1:
        raise CalphaError(f"{k} coefficients cannot all have the correlation {correlation}")
    if correlation and k > 1 and not heterogeneity.has_covariances:
        raise CalphaError("a correlation needs the result of a test with correlated=True")
    spread = np.broadcast_to(spread, k) / heterogeneity.scale
    t = spread[a] * spread[b] * np.where(a == b, 1, correlation)

    def power_at(n: float) -> float:
        return heterogeneity.limit.power(t, level, gain=n / heterogeneity.n)

    return power_at, heterogeneity.n
