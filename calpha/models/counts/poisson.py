"""Overdispersion and random coefficients in a Poisson regression, on a user's data."""

from collections.abc import Callable
from typing import get_args

import numpy as np

from calpha.core.cone import ConeName
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError, check_choice, has_no_correction
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.problem import Problem
from calpha.inference.resampling import Resampling, Seed
from calpha.models.counts.checks import pointing_to_the_bar
from calpha.models.counts.dispersion import Alternative, absorbed_problem, dispersion_problem
from calpha.models.counts.fixed_effects import with_effects_absorbed
from calpha.models.counts.inputs import PoissonRules, checked_counts, usable_counts
from calpha.models.counts.mixture import checked_switch, with_mixture
from calpha.models.counts.random_coefficients import effects_problem
from calpha.numerics.linalg import Array
from calpha.result import Result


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
    mixture: bool = False,
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    corrected: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test a Poisson regression for unobserved heterogeneity (§3.1, §4.2).

    Parameters
    ----------
    formula : str, array_like or fitted model
        An R formula; or y as an array; or a fitted statsmodels Poisson result alone. Fixed effects stand after a bar,
        as in ``y ~ x | firm + year``.
    data : table or array_like, optional
        A pandas or polars frame, an Arrow table or a dict of columns; or X, to which no constant is added.
    exposure : str or array_like, optional
        Multiplies the mean: the offset is its log.
    weights : str or array_like, optional
        Frequency weights: how many equal observations each row stands for. They are not a survey's sampling weights.
    k : callable or float, optional
        The k of the alternative λ = λ₀ + ξ k(λ₀) U, or a power p for k(λ) = λᵖ.
    random : str or list of str, optional
        The coefficients that may vary; by default the intercept.
    entity : str or array_like, optional
        The groups that they vary by. ``(1 | g)`` or ``(0 + x | g)`` in the formula gives both.
    correlated : bool
        Whether several coefficients may vary together. If not, only their variances are tested.
    cone : {"orthant", "psd"}
        With several coefficients, the alternatives: the paper's, in which no variance is negative; or only those
        that are covariance matrices.
    mixture : bool
        Also run ``mixture_lr``, the likelihood ratio test against any law of a factor on the mean, which finds a rare
        group that C(α) can miss; and ``combined``, which joins the two. Both are always resampled. The other tests
        stay as they are.
    step : number, str or pandas offset, optional
        One period, for ``lag()`` in a formula: a number, a pandas frequency, or "next" for each unit's next row.
        By default the step that units usually take.
    totals : {"auto", "keep"}
        Whether rows that plainly sum other rows are left out, or every row is kept.
    robust : bool
        The parametric bootstrap. With ``entity``, a score that overdispersed rows do not move; and if only slopes
        are ``random``, a free intercept for each group, and allowance for errors that persist in time.
    corrected : bool
        Correct the p-values for the size of the sample, without resampling (§6). The statistics stay. It assumes the
        null model's law, so it is no substitute for ``robust``. It takes neither random slopes nor fixed effects.
    n_resamples : int, optional
        The size of a parametric bootstrap. By default none is drawn, or 999 with ``robust`` or ``mixture``.
    rng : int or Generator, optional
        The seed of the resamples. ``Result.seed`` has the one that was used.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.

    Returns
    -------
    Result
        With the tests ``second_moment``, ``second_factorial_moment``, ``information_matrix``, ``dean_lawless``,
        ``cameron_trivedi_nb1`` and ``cameron_trivedi_nb2``. With ``k``, ``calpha`` comes first. With
        ``random`` or ``entity`` the tests are ``calpha`` and ``information_matrix``. With fixed effects each test
        allows for them, and those of Cameron and Trivedi, which cannot, are left out.

    Notes
    -----
    With λ for the fitted means, the second moment test of §3.1.1 is

        Z = Σ [(y − λ)² − y] / √(2 Σ λ²).

    It is standard normal under the null, and large values reject. It is the best test if something unobserved
    multiplies the mean. The second factorial moment test of §3.1.2 is the best if the variance is a multiple of it.

    The null is that the counts are independent and Poisson, with a log mean that is linear in the regressors. So a
    wrong mean can reject too. Where a few large means carry the test, the asymptotic p-value is too cautious.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §3.1 and §4.2.
    - Dean, C. and Lawless, J. F. (1989). Tests for detecting overdispersion in Poisson regression models.
      Journal of the American Statistical Association 84, 467-472.
    - Cameron, A. C. and Trivedi, P. K. (1990). Regression-based tests for overdispersion in the Poisson model.
      Journal of Econometrics 46, 347-364.
    - Gu, J., Koenker, R. and Volgushev, S. (2018). Testing for homogeneity in mixture models. Econometric Theory 34.

    Examples
    --------
    Deaths by horse kick in 200 corps-years of the Prussian army (Bortkiewicz 1898) show no heterogeneity:

    >>> import calpha
    >>> kicks = {"deaths": [0, 1, 2, 3, 4], "years": [109, 65, 22, 3, 1]}
    >>> result = calpha.poisson_test("deaths ~ 1", kicks, weights="years")
    >>> result.nobs, round(result.statistic, 3), round(result.pvalue, 3)
    (200, -0.034, 0.514)
    """
    problem = poisson_problem(
        formula,
        data,
        exposure=exposure,
        weights=weights,
        k=k,
        random=random,
        entity=entity,
        correlated=correlated,
        cone=cone,
        mixture=mixture,
        step=step,
        totals=totals,
        robust=robust,
        corrected=corrected,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
    )
    return conclude(problem)


def poisson_problem(
    formula: Model,
    data: Data,
    *,
    exposure: Column,
    weights: Column,
    k: float | Callable[[Array], Array] | None,
    random: Names | None,
    entity: Column,
    correlated: bool,
    cone: ConeName,
    mixture: bool,
    step: Step,
    totals: Totals,
    robust: bool,
    corrected: bool,
    n_resamples: int | None,
    rng: Seed,
    workers: int,
) -> Problem:
    resampling = Resampling.checked(n_resamples, rng, workers, robust=robust, corrected=corrected)
    check_choice("cone", cone, get_args(ConeName))
    mixture = checked_switch(mixture, n_resamples)
    guesses = Guesses(step, totals)
    given = model_data(formula, data, PoissonRules(), guesses, exposure=exposure, weights=weights, entity=entity)
    random, correlated = given.asked(random, correlated)
    if given.absorbed and given.units is not None and random in (None, ["Intercept"]):
        given = given.by_row_if_ungrouped()
        if given.units is None:  # (1 | obs) beside fixed effects is the test of overdispersion
            random = None
    if corrected and given.absorbed:
        raise has_no_correction("counts with fixed effects after a bar")
    if random is None and given.units is None:
        problem = _of_dispersion(given, k, resampling, needs_every_row=mixture or resampling.n > 0)
    elif k is not None:
        raise CalphaError("`k` describes one alternative, and `random` and `entity` another; give one of them")
    else:
        problem = effects_problem(_for_effects(given), resampling, random=random, correlated=correlated, cone=cone)
        if corrected and problem.sample.corrected_statistic("calpha") is None:
            raise has_no_correction("random slopes in counts, or a random intercept in a model that has none")
    return with_mixture(problem) if mixture else problem


def _of_dispersion(given: ModelData, k: Alternative, resampling: Resampling, needs_every_row: bool) -> Problem:
    if given.absorbed:
        return absorbed_problem(with_effects_absorbed(checked_counts(given).written_out()), k, resampling)
    model = usable_counts(pointing_to_the_bar(given, resampling))
    return dispersion_problem(model.written_out() if needs_every_row else model, k, resampling)


def _for_effects(given: ModelData) -> ModelData:
    if given.absorbed:
        return with_effects_absorbed(checked_counts(given).written_out(), by=_effects_of_the_units(given))
    return usable_counts(given).written_out()


def _effects_of_the_units(model: ModelData) -> str:
    """The role of the fixed effects whose groups are those of the random coefficients."""
    for role in model.levels:
        if "entity" in model.extra and np.array_equal(model.extra[role], model.extra["entity"]):
            return role
    group = model.absorbed[0]
    raise CalphaError(
        f"beside fixed effects, coefficients can vary only by the same groups, as in (0 + x | {group}); for other "
        "groups, or for rows, fitting the effects would bias the score (the incidental parameters problem)"
    )
