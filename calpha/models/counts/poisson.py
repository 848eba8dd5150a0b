"""Overdispersion and random coefficients in a Poisson regression, on a user's data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError, check_choice
from calpha.inference.coefficients import ConeName
from calpha.inference.conclusion import public_test
from calpha.inference.fit_checks import check_fit
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling, Seed
from calpha.models.counts.checks import with_dispersion_checked
from calpha.models.counts.detail import DispersionDetail
from calpha.models.counts.inputs import PoissonRules, usable_counts, written_out
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.models.counts.null import DispersionNull
from calpha.models.counts.random_coefficients import effects_problem
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Wording


@public_test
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
) -> Problem:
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
    resampling = Resampling.checked(n_resamples, rng, robust=robust)
    check_choice("cone", cone, get_args(ConeName))
    guesses = Guesses(step, totals)
    given = model_data(formula, data, PoissonRules(), guesses, exposure=exposure, weights=weights, entity=entity)
    model = usable_counts(given)
    random, correlated = model.asked(random, correlated)
    if random is None and model.units is None:
        return _dispersion_problem(written_out(model) if resampling.n else model, k, resampling)
    if k is not None:
        raise CalphaError("`k` describes one alternative, and `random` and `entity` another; give one of them")
    return effects_problem(written_out(model), resampling, random=random, correlated=correlated, cone=cone)


def _dispersion_problem(
    model: ModelData, k: float | Callable[[Array], Array] | None, resampling: Resampling
) -> Problem:
    Q, R = model.orthonormal()
    sample = PoissonSample(model.y[None], Q, exposure=model.extra.get("exposure"), weights=model.extra.get("weights"))
    check_fit(sample.fit)
    mean = sample.mean[0]
    tests = [name for name in PoissonSample.tests if name != "calpha"]
    varying_part, scale = "λ / λ₀", np.ones(())
    if k is not None:
        function = _checked_function(k, sample.mean)
        varying_part, scale = "λ / k(λ₀)", (function(sample.mean)[0] / mean) ** 2
        sample = replace(sample, k=function, start=sample.fit.theta)
        tests.insert(0, "calpha")
    limit = LimitExperiment.of(sample.score(), Cone.of(1))
    problem = Problem(
        data=model.noting(*resampling.describe("the parametric bootstrap")),
        sample=sample,
        tests=tests,
        resampling=resampling,
        wording=_wording(resampling),
        coefficients=model.coefficients(R, sample.fit.theta[0]),
        heterogeneity=Heterogeneity(limit=limit, names=(varying_part,), n=model.nobs),
        detail=DispersionDetail(data=model, mean=mean, scale=scale),
        simulation=partial(_simulation, model, sample, scale, varying_part),
    )
    return problem if resampling.n else with_dispersion_checked(problem, sample)


def _checked_function(k: float | Callable[[Array], Array], mean: Array) -> Callable[[Array], Array]:
    """k(λ), from the user's function or power."""
    function = k if callable(k) else lambda values: values**k
    with np.errstate(all="ignore"):
        if not (np.isfinite(function(mean)).all() and np.any(function(mean))):
            raise CalphaError("k(λ) must be finite at every fitted mean, and not zero at all of them")
    return function


def _simulation(model: ModelData, sample: PoissonSample, scale: Array, varying_part: str) -> Simulation:
    x = np.sqrt(scale) * np.ones((1, len(model.y)))
    return Simulation(
        null=DispersionNull(x=x, scales=np.ones(1), sample=sample),
        meaning_of_h=f"h is the standard deviation of {varying_part}",
        data=model,
        arrays=[x],
        more_tests=["calpha"],
    )


def _wording(resampling: Resampling) -> Wording:
    return Wording(
        title="C(α) test for overdispersion in a Poisson regression",
        null="the counts are Poisson, given the regressors",
        alternative="the mean also varies with something unobserved, so the variance exceeds the mean",
        assumes=f"a correct log-linear mean, independent observations, and {resampling.qualify('a large sample')}",
        claim="the counts vary more than a Poisson model allows",
        remedy="fit a negative binomial model, or keep this fit with sandwich standard errors",
    )
