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
    """Test a binomial regression with a logit link for extra-binomial variation, or for random coefficients (§2.5).

    Parameters
    ----------
    formula : str, array_like or fitted model
        An R formula for the number of successes, or for ``cbind(successes, failures)``; or y as an array; or a fitted
        statsmodels logit alone. Of an outcome with two words, the second in order is the success.
    data : table or array_like, optional
        A pandas or polars frame, an Arrow table or a dict of columns; or X, to which no constant is added.
    trials : str, int or array_like
        The number of trials in each row.
    random : str or list of str, optional
        The coefficients that may vary; by default the intercept.
    entity : str or array_like, optional
        The groups that they vary by; by default each row. ``(1 | g)`` or ``(0 + x | g)`` in the formula gives both.
    correlated : bool
        Whether several coefficients may vary together. If not, only their variances are tested.
    cone : {"orthant", "psd"}
        With several coefficients, the alternatives: the paper's, in which no variance is negative; or only those
        that are covariance matrices.
    mixture : bool
        Also run ``mixture_lr``, the likelihood ratio test against any law of a factor on the odds, which finds a rare
        group that C(α) can miss; and ``combined``, which joins the two. Both are always resampled.
    step : number, str or pandas offset, optional
        One period, for ``lag()`` in a formula: a number, a pandas frequency, or "next" for each unit's next row.
        By default the step that units usually take.
    totals : {"auto", "keep"}
        Whether rows that plainly sum other rows are left out, or every row is kept.
    robust : bool
        The parametric bootstrap. With ``entity``, a score that overdispersed rows do not move; and if only slopes
        are ``random``, a free intercept for each group, and allowance for errors that persist in time.
    n_resamples : int, optional
        The size of a parametric bootstrap. By default none is drawn, or 999 with ``robust`` or ``mixture``.
    rng : int or Generator, optional
        The seed of the resamples. ``Result.seed`` has the one that was used.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``.

    Raises
    ------
    DegenerateScoreError
        For yes/no rows with neither groups nor a continuous regressor, since a single trial cannot be overdispersed.

    Notes
    -----
    With m trials and the fitted chance p in each row, the score of a random intercept is

        S = ½ Σ_groups [(Σ (y − mp))² − Σ mp(1 − p)].

    The coefficients' scores are projected out of it (Theorem 2), and it is divided by its standard deviation.

    The null is that the rows are independent and binomial, with log odds that are linear in the regressors. By
    default, rows that are overdispersed can therefore pass for a group effect. ``robust`` tells the two apart.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §2.2 to §2.5.
    - Dean, C. B. (1992). Testing for overdispersion in Poisson and binomial regression models.
      Journal of the American Statistical Association 87, 451-457.
    - Lin, X. (1997). Variance component testing in generalised linear models with random effects.
      Biometrika 84, 309-326.

    Examples
    --------
    Twenty seeds are sown on each of eight plates, and the plates differ by more than chance allows:

    >>> import calpha
    >>> plates = {"sprouted": [4, 15, 9, 12, 3, 16, 11, 10]}
    >>> result = calpha.binomial_test("sprouted ~ 1", plates, trials=20, robust=True, rng=1)
    >>> round(result.statistic, 2), result.pvalue < 0.01
    (5.75, True)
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
