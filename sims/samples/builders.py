"""A sample from arrays, for each model. Each takes one data set, or a batch of them on a further first axis."""

from collections.abc import Callable
from typing import Literal, get_args

from numpy.typing import ArrayLike

from calpha.core.cone import ConeName, check_dimension
from calpha.errors import CalphaError, check_choice
from calpha.models.panel.kernel.rows import Bootstrap as PanelBootstrap
from calpha.models.regression.kernel import Bootstrap as RegressionBootstrap
from calpha.numerics.linalg import Array
from sims.samples.built import Built
from sims.samples.checks import (
    COUNTS,
    FINITE,
    FINITE_OR_MISSING,
    NOT_NEGATIVE,
    POSITIVE,
    ZERO_OR_ONE,
    Arrays,
    Names,
    checked_options,
    random_names,
)
from sims.samples.counts import BINOMIAL, POISSON
from sims.samples.hazard import HAZARD
from sims.samples.linear import LOCATION_SCALE, REGRESSION
from sims.samples.panel import PANEL

Baseline = Literal["weibull", "exponential", "cox"]


def panel_sample(
    y: ArrayLike,
    x: ArrayLike,
    *,
    random: Names | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    controls: ArrayLike | None = None,
    time_effects: bool = False,
    cce: bool = False,
    bootstrap: PanelBootstrap | None = None,
    robust: bool = False,
) -> Built:
    """A sample with the tests of `calpha.panel_slope_test`.

    Parameters
    ----------
    y : (N, T) or (B, N, T)
        The outcome of N units in T consecutive periods. NaN, here or in x, marks a missing period.
    x : (N, T, k) or (B, N, T, k)
        The regressors, without a constant.
    random : str or list of str, optional
        The slopes that may differ, as "x1", "x2" and so on. By default all may.
    controls : (N, T, c) or (B, N, T, c), optional
        Regressors with a coefficient for each unit, which are not tested.
    correlated, cone, time_effects, cce, bootstrap, robust
        As in the test. The p-value of a test that resamples is that of a study's bootstrap rows.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sample = panel_sample(rng.standard_normal((30, 10)), rng.standard_normal((30, 10, 2)))
    >>> sample.given.x.shape, sample.statistic("calpha").pvalue.shape
    ((1, 30, 10, 2), (1,))
    """
    arrays = Arrays("y", y, ("N", "T"), FINITE_OR_MISSING)
    k = arrays.regressors("x", x, FINITE_OR_MISSING, least=1)
    if controls is not None:
        arrays.regressors("controls", controls, FINITE_OR_MISSING)
    if time_effects and cce:
        raise CalphaError("common correlated effects include time effects; give one of the two")
    options = {
        "random": _slopes(random, k),
        "correlated": correlated,
        "cone": cone,
        "time_effects": time_effects,
        "cce": cce,
        "bootstrap": bootstrap,
        "robust": robust,
    }
    return Built(PANEL, arrays.by_name, checked_options(options, PanelBootstrap))


def regression_sample(
    y: ArrayLike,
    x: ArrayLike,
    *,
    random: Names | None = None,
    correlated: bool = True,
    studentize: bool = True,
    cone: ConeName = "orthant",
    bootstrap: RegressionBootstrap | None = None,
    robust: bool = False,
) -> Built:
    """A sample with the tests of `calpha.regression_test`.

    Parameters
    ----------
    y : (n,) or (B, n)
        The outcome.
    x : (n, k) or (B, n, k)
        The regressors. A constant is added.
    random : str or list of str, optional
        The coefficients that may vary, as "x1", "x2" and so on. By default every slope.
    correlated, studentize, cone, bootstrap, robust
        As in the test.
    """
    arrays = Arrays("y", y, ("n",), FINITE)
    k = arrays.regressors("x", x, FINITE, least=1)
    options = {
        "random": _slopes(random, k, with_intercept=True),
        "correlated": correlated,
        "studentize": studentize,
        "cone": cone,
        "bootstrap": bootstrap,
        "robust": robust,
    }
    return Built(REGRESSION, arrays.by_name, checked_options(options, RegressionBootstrap))


def location_scale_sample(
    y: ArrayLike,
    x: ArrayLike | None = None,
    *,
    correlated: bool = False,
    cone: ConeName = "orthant",
    robust: bool = False,
) -> Built:
    """A sample with the tests of `calpha.location_scale_test`.

    Parameters
    ----------
    y : (N, T) or (B, N, T)
        The outcome of N units. NaN, here or in x, marks a missing period.
    x : (N, T, k) or (B, N, T, k), optional
        The regressors. A constant is added.
    correlated, cone, robust
        As in the test.
    """
    arrays = Arrays("y", y, ("N", "T"), FINITE_OR_MISSING)
    arrays.regressors("x", x, FINITE_OR_MISSING)
    options = {"correlated": correlated, "cone": cone, "robust": robust}
    return Built(LOCATION_SCALE, arrays.by_name, checked_options(options))


def poisson_sample(
    y: ArrayLike,
    x: ArrayLike | None = None,
    *,
    exposure: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    k: float | Callable[[Array], Array] | None = None,
    random: Names | None = None,
    entity: ArrayLike | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    robust: bool = False,
) -> Built:
    """A sample with the tests of `calpha.poisson_test`. For its ``mixture=True``, name ``combined`` among the tests.

    Parameters
    ----------
    y : (n,) or (B, n)
        The counts.
    x : (n, k) or (B, n, k), optional
        The regressors. A constant is added.
    exposure, weights, entity : (n,) or (B, n), optional
        Each row's exposure, frequency and group.
    random : str or list of str, optional
        The coefficients that may vary, as "Intercept", "x1", "x2" and so on.
    k, correlated, cone, robust
        As in the test.
    """
    arrays = Arrays("y", y, ("n",), COUNTS)
    regressors = arrays.regressors("x", x, FINITE)
    arrays.by_row("exposure", exposure, NOT_NEGATIVE)
    arrays.by_row("weights", weights, COUNTS)
    arrays.by_row("entity", entity, None)
    if k is not None and (random is not None or entity is not None):
        raise CalphaError("`k` describes one alternative, and `random` and `entity` another; give one of them")
    if not (k is None or callable(k) or isinstance(k, int | float)):
        raise CalphaError(f"k must be a power or a function of the mean, not {k!r}")
    options = {"k": k, "random": random_names(random, regressors, with_intercept=True), "correlated": correlated}
    return Built(POISSON, arrays.by_name, checked_options({**options, "cone": cone, "robust": robust}))


def binomial_sample(
    y: ArrayLike,
    x: ArrayLike | None = None,
    *,
    trials: ArrayLike = 1,
    random: Names | None = None,
    entity: ArrayLike | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    robust: bool = False,
) -> Built:
    """A sample with the tests of `calpha.binomial_test`.

    Parameters
    ----------
    y : (n,) or (B, n)
        The successes.
    trials : int, (n,) or (B, n)
        The trials of each row.
    x, random, entity, correlated, cone, robust
        As in `poisson_sample`.
    """
    arrays = Arrays("y", y, ("n",), COUNTS)
    k = arrays.regressors("x", x, FINITE)
    arrays.by_row("trials", 1 if trials is None else trials, COUNTS)
    arrays.by_row("entity", entity, None)
    successes = arrays.by_name["y"]
    arrays.refuse("y", successes, successes > arrays.by_name["trials"], "no more than the trials")
    options = {"random": random_names(random, k, with_intercept=True), "correlated": correlated, "cone": cone}
    return Built(BINOMIAL, arrays.by_name, checked_options({**options, "robust": robust}))


def hazard_sample(
    time: ArrayLike,
    x: ArrayLike | None = None,
    *,
    event: ArrayLike = 1,
    entity: ArrayLike | None = None,
    baseline: Baseline = "weibull",
    robust: bool = False,
) -> Built:
    """A sample with the tests of `calpha.hazard_test`.

    Parameters
    ----------
    time : (n,) or (B, n)
        The durations.
    x : (n, k) or (B, n, k), optional
        The regressors. A constant is added.
    event : (n,) or (B, n)
        1 where the spell ended and 0 where it was censored. By default none is censored.
    entity : (n,) or (B, n), optional
        The groups that share a frailty.
    baseline, robust
        As in the test.
    """
    arrays = Arrays("time", time, ("n",), POSITIVE)
    arrays.regressors("x", x, FINITE)
    arrays.by_row("event", 1 if event is None else event, ZERO_OR_ONE)
    arrays.by_row("entity", entity, None)
    check_choice("baseline", baseline, get_args(Baseline))
    if baseline == "cox" and entity is None:
        raise CalphaError("a Cox baseline needs `entity`, the groups that share a frailty")
    return Built(HAZARD, arrays.by_name, checked_options({"baseline": baseline, "robust": robust}))


def _slopes(random: Names | None, k: int, with_intercept: bool = False) -> tuple[str, ...] | None:
    """None stands for all k."""
    if random is None:
        check_dimension(k)
    return random_names(random, k, with_intercept)
