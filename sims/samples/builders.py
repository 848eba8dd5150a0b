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
    correlated : bool
        Whether several coefficients may vary together.
    cone : {"orthant", "psd"}
        The paper's alternatives, or only covariance matrices.
    controls : (N, T, c) or (B, N, T, c), optional
        Regressors with a coefficient for each unit, which are not tested.
    time_effects, cce : bool
        Remove an effect for each period; or partial out the cross-sectional averages.
    bootstrap : {"parametric", "wild", "block"}, optional
        How a study's bootstrap rows are resampled.
    robust : bool
        The robust statistic. Its p-value comes from resamples, so its rates are those of ``critical="bootstrap"``.

    Returns
    -------
    Sample
        For a design to return. ``given`` has ``y`` and ``x``, with the batch first.
        It also has ``y`` (B, n) and ``x`` (B or 1, k, n), both after the within transformation, and ``units``.

    Notes
    -----
    Data sets with the same shape and gaps share a batch, and the others are fitted one by one. With ``controls``,
    collinear regressors, or one that never varies in a unit, each goes through the public test, which is far slower.
    A data set that the test would refuse counts as a failed replication. A wrong shape or value ends the run.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import panel_sample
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
    correlated : bool
        Whether several coefficients may vary together.
    cone : {"orthant", "psd"}
        The paper's alternatives, or only covariance matrices.
    studentize : bool
        Koenker's form, which does not need normal errors. False gives the paper's.
    bootstrap : {"parametric", "permutation"}, optional
        How a study's bootstrap rows are resampled.
    robust : bool
        The robust statistic. Its p-value comes from resamples, so its rates are those of ``critical="bootstrap"``.

    Returns
    -------
    Sample
        For a design to return. ``given`` has ``y`` and ``x``, with the batch first.

    Notes
    -----
    A data set with collinear regressors goes through the public test, which is far slower than a batch.
    A data set that the test would refuse counts as a failed replication. A wrong shape or value ends the run.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import regression_sample
    >>> rng = np.random.default_rng(0)
    >>> x, error = rng.standard_normal((2, 1000, 200))  # a batch of 1,000 data sets
    >>> sample = regression_sample(x + error, x[:, :, None])
    >>> print(round((sample.statistic("calpha").pvalue <= 0.05).mean(), 2))
    0.06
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
    correlated : bool
        Whether a unit's mean and variance may move together.
    cone : {"orthant", "psd"}
        The paper's alternatives, or only covariance matrices.
    robust : bool
        The robust statistic. Its p-value comes from resamples, so its rates are those of ``critical="bootstrap"``.

    Returns
    -------
    Sample
        For a design to return. ``given`` has ``y`` and ``x``, with the batch first.

    Notes
    -----
    Data sets with the same shape and gaps share a batch, and the others are fitted one by one. One with collinear
    regressors goes through the public test, which is far slower.
    A data set that the test would refuse counts as a failed replication. A wrong shape or value ends the run.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import location_scale_sample
    >>> rng = np.random.default_rng(0)
    >>> sample = location_scale_sample(rng.standard_normal((50, 1)) + rng.standard_normal((50, 5)))
    >>> sample.statistic("location").pvalue < 0.001
    array([ True])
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
    k : callable or float, optional
        The k of the alternative λ = λ₀ + ξ k(λ₀) U, or a power p for k(λ) = λᵖ.
    random : str or list of str, optional
        The coefficients that may vary, as "Intercept", "x1", "x2" and so on.
    correlated : bool
        Whether several coefficients may vary together.
    cone : {"orthant", "psd"}
        The paper's alternatives, or only covariance matrices.
    robust : bool
        The robust statistic. Its p-value comes from resamples, so its rates are those of ``critical="bootstrap"``.

    Returns
    -------
    Sample
        For a design to return. ``given`` has the arrays by these names, with the batch first.

    Notes
    -----
    With ``weights``, collinear regressors or separation, a data set goes through the public test, which is far slower.
    A data set that the test would refuse counts as a failed replication. A wrong shape or value ends the run.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import poisson_sample
    >>> rng = np.random.default_rng(0)
    >>> sample = poisson_sample(rng.poisson(rng.gamma(4, 1, 200)))
    >>> sample.statistic("second_moment").pvalue < 0.001
    array([ True])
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
    x : (n, k) or (B, n, k), optional
        The regressors. A constant is added.
    trials : int, (n,) or (B, n)
        The trials of each row.
    random : str or list of str, optional
        The coefficients that may vary, as "Intercept", "x1", "x2" and so on.
    entity : (n,) or (B, n), optional
        The groups that they vary by.
    correlated : bool
        Whether several coefficients may vary together.
    cone : {"orthant", "psd"}
        The paper's alternatives, or only covariance matrices.
    robust : bool
        The robust statistic. Its p-value comes from resamples, so its rates are those of ``critical="bootstrap"``.

    Returns
    -------
    Sample
        For a design to return. ``given`` has the arrays by these names, with the batch first.

    Notes
    -----
    With collinear regressors or separation, a data set goes through the public test, which is far slower.
    A data set that the test would refuse counts as a failed replication. A wrong shape or value ends the run.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import binomial_sample
    >>> rng = np.random.default_rng(0)
    >>> sample = binomial_sample(rng.binomial(10, rng.beta(3, 3, 100)), trials=10)
    >>> sample.statistic("calpha").pvalue < 0.001
    array([ True])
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
    baseline : {"weibull", "exponential", "cox"}
        The baseline hazard. Cox's needs ``entity``.
    robust : bool
        The robust statistic. Its p-value comes from resamples, so its rates are those of ``critical="bootstrap"``.

    Returns
    -------
    Sample
        For a design to return. ``given`` has the arrays by these names, with the batch first.

    Notes
    -----
    With ``entity`` or collinear regressors, a data set goes through the public test, which is far slower.
    A data set that the test would refuse counts as a failed replication. A wrong shape or value ends the run.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import hazard_sample
    >>> rng = np.random.default_rng(0)
    >>> spell = rng.exponential(1 / rng.gamma(2, 0.5, 500))
    >>> sample = hazard_sample(np.minimum(spell, 5), event=spell < 5, baseline="exponential")
    >>> sample.statistic("calpha").pvalue < 0.001
    array([ True])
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
