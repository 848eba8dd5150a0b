"""Overdispersion and random coefficients in a Poisson regression, on a user's data."""

from collections.abc import Callable
from dataclasses import replace
from typing import get_args

import numpy as np

from calpha import limits
from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError, check_choice
from calpha.inference.conclusion import Problem, conclude, remembers_its_call
from calpha.inference.counts import check_counts, check_fit, without_separated
from calpha.inference.details import DispersionDetail
from calpha.inference.diagnostics import conservative_notes
from calpha.inference.effects import effects_problem
from calpha.inference.resampling import Resampling, Seed
from calpha.inference.slopes import (
    ConeName,
)
from calpha.kernels.counts import PoissonSample
from calpha.numerics.linalg import Array
from calpha.result import Result
from calpha.result.parts import LEVEL, Heterogeneity, Wording
from calpha.result.verdict import Objection

GREAT_LOSS = 0.75  # standard deviations of the statistic, which leave a 5% test a size under 1%


@remembers_its_call
def poisson_test(
    formula: Model,
    data: Data = None,
    *,
    exposure: Column = None,
    weights: Column = None,
    k: float | Callable[[Array], Array] | None = None,
    random: Names | None = None,
    entity: Column = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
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
    robust : bool
        The parametric bootstrap. With ``entity``, a score that overdispersed rows do not move; and if only slopes
        are ``random``, a free intercept for each group.
    n_resamples, rng : optional
        The size and seed of a parametric bootstrap.
    step, totals
        As in `panel_slope_test`.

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
    resampling = Resampling.checked(n_resamples, rng, robust)
    check_choice("cone", cone, get_args(ConeName))
    guesses = Guesses(step, totals)
    model = _checked(model_data(formula, data, "poisson", guesses, exposure=exposure, weights=weights, entity=entity))
    random, correlated = model.asked(random, correlated)
    if random is None and model.units is None:
        return conclude(_dispersion(_written_out(model) if resampling.n else model, k, resampling), resampling)
    if k is not None:
        raise CalphaError("`k` describes one alternative, and `random` and `entity` another; give one of them")
    return conclude(effects_problem(_written_out(model), random, correlated, cone, resampling), resampling)


def _dispersion(model: ModelData, k: float | Callable[[Array], Array] | None, resampling: Resampling) -> Problem:
    Q, R = model.orthonormal()
    sample = PoissonSample(model.y[None], Q, model.extra.get("exposure"), model.extra.get("weights"))
    check_fit(sample.fit)
    methods, mean, scale = [name for name in PoissonSample.tests if name != "calpha"], sample.mean[0], np.ones(())
    if k is not None:
        spread = _spread_function(k, sample.mean)
        sample, scale = replace(sample, k=spread, start=sample.fit.theta), (spread(sample.mean)[0] / mean) ** 2
        methods.insert(0, "calpha")
    claim = "the counts vary more than a Poisson model allows"
    wording = Wording(
        title="C(α) test for overdispersion in a Poisson regression",
        null="the counts are Poisson, given the regressors",
        alternative="the mean also varies with something unobserved, so the variance exceeds the mean",
        assumes=f"a correct log-linear mean, independent observations, and {resampling.qualify('a large sample')}",
        found=claim,
        sought=claim,
        remedy="fit a negative binomial model, or keep this fit with sandwich standard errors",
    )
    limit = LimitExperiment.of(sample.score(), Cone.of(1))
    problem = Problem(
        model.noting(*resampling.describe("the parametric bootstrap")),
        sample,
        methods,
        wording,
        model.coefficients(R, sample.fit.theta[0]),
        Heterogeneity(limit, ("λ / λ₀" if k is None else "λ / k(λ₀)",), model.nobs),
        DispersionDetail(model, None, mean, scale),
    )
    return problem if resampling.n else _with_size_checked(problem, sample, resampling)


def _with_size_checked(problem: Problem, sample: PoissonSample, resampling: Resampling) -> Problem:
    """Dean and Lawless's correction measures what the fit takes from the statistic."""
    corrected = sample.dean_lawless()
    loss = float(corrected.value[0] - sample.second_moment().value[0])
    if loss <= GREAT_LOSS:
        return replace(problem, data=problem.data.noting(*conservative_notes(loss)))
    reason = f"fitting the coefficients lowers the statistic by about {loss:.1f} standard deviations"
    excuses = [Objection(reason, resampling.to_robust())] if corrected.pvalue[0] <= LEVEL else []
    return replace(problem, warnings=conservative_notes(loss), excuses=excuses)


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
    advice = "beyond that, weights serve only the asymptotic test of overdispersion"
    limits.within_limit("the sum of the weights", weights.sum(), limits.WRITTEN_OUT, advice)
    unweighted = replace(model, extra={role: values for role, values in model.extra.items() if role != "weights"})
    return unweighted.rows(np.repeat(np.arange(len(weights)), weights.astype(int)))


def _spread_function(k: float | Callable[[Array], Array], mean: Array) -> Callable[[Array], Array]:
    function = k if callable(k) else lambda values: values**k
    with np.errstate(all="ignore"):
        if not (np.isfinite(function(mean)).all() and np.any(function(mean))):
            raise CalphaError("k(λ) must be finite at every fitted mean, and not zero at all of them")
    return function
