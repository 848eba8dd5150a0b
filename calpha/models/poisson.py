"""Overdispersion and random coefficients in a Poisson regression, on a user's data."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.inputs import model_data
from calpha.data.model_data import ModelData, Names
from calpha.errors import CalphaError, check_choice
from calpha.inference.conclusion import ConeName, Resampling, Seed, conclude
from calpha.inference.counts import check_counts, check_fit, effects_result, grouped, without_separated
from calpha.kernels.counts import PoissonSample
from calpha.numerics.linalg import Array
from calpha.result import Heterogeneity, Result

MOST_WRITTEN_OUT = 5_000_000


def poisson_test(
    formula: Any,
    data: Any = None,
    *,
    exposure: Any = None,
    weights: Any = None,
    k: float | Callable[[Array], Array] | None = None,
    random: Names | None = None,
    entity: Any = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test a Poisson regression for unobserved heterogeneity (§3.1, §4.2).

    Parameters
    ----------
    formula, data
        A formula and a frame; or y and X as arrays; or a fitted statsmodels Poisson result alone.
    exposure : str or array_like, optional
        Multiplies the mean: the offset is its log.
    weights : str or array_like, optional
        Frequency weights: how many observations each row stands for.
    k : callable or float, optional
        The k of the alternative λ = λ₀ + ξ k(λ₀) U, or a power p for k(λ) = λᵖ.
    random, entity : optional
        Coefficients that may vary (by default the intercept), and the groups that they vary by.
    correlated, cone
        As in `regression_test`.
    n_resamples, rng : optional
        The size and seed of a parametric bootstrap.

    Returns
    -------
    Result
        With the tests ``second_moment``, ``second_factorial_moment``, ``information_matrix``, ``dean_lawless``,
        ``cameron_trivedi_nb1`` and ``cameron_trivedi_nb2``. With ``k``, ``calpha`` comes first. With
        ``random`` or ``entity`` the tests are ``calpha`` and ``information_matrix``.

    Examples
    --------
    Deaths by horse kick in 200 corps-years of the Prussian army (Bortkiewicz 1898) show no heterogeneity:

    >>> kicks = {"deaths": [0, 1, 2, 3, 4], "years": [109, 65, 22, 3, 1]}
    >>> result = poisson_test("deaths ~ 1", kicks, weights="years")
    >>> result.nobs, round(result.statistic, 3), round(result.pvalue, 3)
    (200, -0.034, 0.514)
    """
    resampling = Resampling.checked(n_resamples, rng)
    check_choice("cone", cone, get_args(ConeName))
    model = _checked(model_data(formula, data, "poisson", exposure=exposure, weights=weights, entity=entity))
    random, correlated = model.asked(random, correlated)
    effects = random is not None or model.units is not None
    if effects and k is not None:
        raise CalphaError("`k` describes one alternative, and `random` and `entity` another; give one of them")
    if effects or resampling.n:
        model = _written_out(model)
    model, groups = grouped(model)
    Q, R = model.orthonormal()
    sample = PoissonSample(model.y[None], Q, model.extra.get("exposure"), model.extra.get("weights"))
    check_fit(sample.fit)
    coefficients = model.coefficients(R, sample.fit.theta[0])
    if effects:
        return effects_result(model, sample, groups, coefficients, random, correlated, cone, resampling)

    methods = [name for name in PoissonSample.tests if name != "calpha"]
    if k is not None:
        sample = replace(sample, k=_spread_function(k, sample.mean), start=sample.fit.theta)
        methods.insert(0, "calpha")
    warnings: tuple[str, ...] = ()
    bias = sample.dean_lawless().value[0] - sample.second_moment().value[0]
    if bias > 0.75 and not resampling.n:
        warnings = (
            f"fitting the coefficients lowers the second moment statistic by about {bias:.1f}, so its p-value is "
            "too large; read dean_lawless, or set n_resamples (--resamples)",
        )
    limit = LimitExperiment.of(sample.score(), Cone.of(1))
    return conclude(
        model,
        sample,
        methods,
        resampling,
        title="C(α) test for overdispersion in a Poisson regression",
        null="the counts are Poisson, given the regressors",
        alternative="the mean also varies with something unobserved, so the variance exceeds the mean",
        assumes=f"a correct log-linear mean, independent observations, and {resampling.qualify('a large sample')}",
        coefficients=coefficients,
        warnings=warnings,
        _heterogeneity=Heterogeneity(limit, ("λ / λ₀" if k is None else "λ / k(λ₀)",), model.nobs),
    )


def _checked(model: ModelData) -> ModelData:
    check_counts(f"the counts {model.response!r}", model.y)
    if "weights" in model.extra:
        check_counts("frequency weights", model.extra["weights"])
        model = model.without(model.extra["weights"] == 0, "with zero weight")
    if "exposure" in model.extra:
        exposure = model.extra["exposure"]
        if (exposure < 0).any():
            raise CalphaError(f"the exposure is negative in {(exposure < 0).sum():,} of the rows; is it a log?")
        if model.y[exposure == 0].any():
            raise CalphaError("some rows have zero exposure and a positive count, which no Poisson model allows")
        model = model.without(exposure == 0, "with zero exposure")
    if not model.y.any():
        raise CalphaError(f"the counts {model.response!r} are all zero, so there is no mean to estimate")
    return without_separated(model, -1 * (model.y == 0), "whose fitted mean is zero (such as a level of all zeros)")


def _written_out(model: ModelData) -> ModelData:
    """One row an observation, since each observation draws its own count and its own coefficients."""
    if "weights" not in model.extra:
        return model
    weights = model.extra["weights"]
    if weights.sum() > MOST_WRITTEN_OUT:
        raise CalphaError(
            f"the weights sum to {weights.sum():,.0f}; resampling and random effects take at most "
            f"{MOST_WRITTEN_OUT:,} observations"
        )
    unweighted = replace(model, extra={role: values for role, values in model.extra.items() if role != "weights"})
    return unweighted.rows(np.repeat(np.arange(len(weights)), weights.astype(int)))


def _spread_function(k: float | Callable[[Array], Array], mean: Array) -> Callable[[Array], Array]:
    function = k if callable(k) else lambda values: values**k
    with np.errstate(all="ignore"):
        if not (np.isfinite(function(mean)).all() and np.any(function(mean))):
            raise CalphaError("k(λ) must be finite at every fitted mean, and not zero at all of them")
    return function
