"""Extra-binomial variation and random coefficients in a logistic regression, on a user's data."""

import numpy as np

from calpha.core.cone import ConeName
from calpha.data.fitted import is_fitted
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.problem import Problem
from calpha.inference.resampling import Resampling, Seed
from calpha.models.counts.inputs import BinomialRules, usable_proportions
from calpha.models.counts.mixture import checked_switch, with_mixture
from calpha.models.counts.random_coefficients import effects_problem
from calpha.result import Result


@remembers_its_call
def binomial_test(
    formula: Model,
    data: Data = None,
    *,
    trials: Column = 1,
    random: Names | None = None,
    entity: Column = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    mixture: bool = False,
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test a binomial regression with a logit link for extra-binomial variation.

    Parameters
    ----------
    formula, data
        A formula for the number of successes, or for cbind(successes, failures), and a frame; or y and X as arrays;
        or a fitted statsmodels logit alone. Of an outcome with two words, the second in order is the success.
    trials : str, int or array_like
        The number of trials in each row.
    random, entity, correlated, cone, mixture, robust, n_resamples, rng, workers
        As in `poisson_test`. By default the intercept may vary from row to row. The mixture's factor is on the odds.
    step, totals
        As in `panel_slope_test`.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``.
    """
    problem = binomial_problem(
        formula,
        data,
        trials=trials,
        random=random,
        entity=entity,
        correlated=correlated,
        cone=cone,
        mixture=mixture,
        step=step,
        totals=totals,
        robust=robust,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
    )
    return conclude(problem)


def binomial_problem(
    formula: Model,
    data: Data,
    *,
    trials: Column,
    random: Names | None,
    entity: Column,
    correlated: bool,
    cone: ConeName,
    mixture: bool,
    step: Step,
    totals: Totals,
    robust: bool,
    n_resamples: int | None,
    rng: Seed,
    workers: int,
) -> Problem:
    resampling = Resampling.checked(n_resamples, rng, workers, robust=robust)
    mixture = checked_switch(mixture, n_resamples)
    is_default = trials is None or (np.isscalar(trials) and trials == 1)
    if is_default:
        trials = None if is_fitted(formula) else 1  # a fit brings its own
    given = model_data(formula, data, BinomialRules(), Guesses(step, totals), trials=trials, entity=entity)
    model = usable_proportions(given)
    random, correlated = model.asked(random, correlated)
    problem = effects_problem(model, resampling, random=random, correlated=correlated, cone=cone)
    return with_mixture(problem) if mixture else problem
