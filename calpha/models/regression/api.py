"""Random slopes in a linear regression, on a user's data."""

from dataclasses import replace
from functools import partial

import numpy as np

from calpha.core.cone import ConeName, calpha_method
from calpha.data.inputs import Data, Model, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError, check_choice
from calpha.inference.coefficients import identified_cone, on_cone, rank_notes, varying, whiten
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.fit_checks import refuse_perfect_fit
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling, Seed
from calpha.models.linear import LeastSquaresRules
from calpha.models.regression.checks import regression_checks
from calpha.models.regression.detail import RegressionDetail
from calpha.models.regression.kernel import Bootstrap, LongProducts, RegressionSample, centred_products, squares_sd
from calpha.models.regression.mixed.problem import MixedRules, mixed_problem
from calpha.models.regression.null import RegressionNull
from calpha.numerics.arrays import ols_residuals
from calpha.result import Result
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import coefficient_scales, meaning_of_h

MOST_STORED_PRODUCTS = 2**22  # numbers in the squares and products of the regressors: 32 MB
EQUAL_SQUARES = 1e-7  # a range of the squared residuals, relative to their mean, that is rounding
ROUNDING_A_ROW = 1e-12  # in the covariance of products of size 1
ROBUST_METHOD = "a permutation test that looks only for covariance matrices that slopes can have"


@remembers_its_call
def regression_test(
    formula: Model,
    data: Data = None,
    *,
    random: Names | None = None,
    random_intercept: bool = False,
    correlated: bool = True,
    studentize: bool = True,
    cone: ConeName = "orthant",
    bootstrap: Bootstrap | None = None,
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    corrected: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test whether the slopes of a linear regression vary across observations (§3.2), or across groups.

    Parameters
    ----------
    formula : str, array_like or fitted model
        An R formula; or y as an array; or a fitted statsmodels OLS result alone.
    data : table or array_like, optional
        A pandas or polars frame, an Arrow table or a dict of columns; or X, to which no constant is added.
    random : str or list of str, optional
        The terms or columns whose coefficients may vary. By default every slope.
    random_intercept : bool
        Test slopes that vary by group, in a null model with a random intercept for those groups, fitted by maximum
        likelihood. ``y ~ x + (0 + x | g)`` takes the slope as unrelated to the intercept, and ``(1 + x | g)`` allows
        any correlation. The tests are then ``calpha`` and ``information_matrix``.
    correlated : bool
        Whether several coefficients may vary together. If not, only their variances are tested.
    studentize : bool
        Koenker's form, which does not need normal errors. False gives the paper's.
    cone : {"orthant", "psd"}
        With several coefficients, the alternatives: the paper's, in which no variance is negative; or only those
        that are covariance matrices.
    bootstrap : {"parametric", "permutation"}, optional
        A Monte Carlo test, which is exact under normal errors; or permuted residuals, for errors of any one law.
    step : number, str or pandas offset, optional
        One period, for ``lag()`` in a formula: a number, a pandas frequency, or "next" for each unit's next row.
        By default the step that units usually take.
    totals : {"auto", "keep"}
        Whether rows that plainly sum other rows are left out, or every row is kept.
    robust : bool
        Permuted residuals, on the cone of possible covariance matrices.
    corrected : bool
        Correct the p-values for the size of the sample, without resampling (§6). The statistics stay. It assumes the
        null model's law, so it is no substitute for ``robust``.
    n_resamples : int, optional
        The size of the bootstrap, which is parametric by default. With ``robust`` or ``bootstrap`` it is 999.
    rng : int or Generator, optional
        The seed of the resamples. ``Result.seed`` has the one that was used.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``breusch_pagan``.

    Notes
    -----
    A random slope on x makes the error's variance grow with x². With û for the OLS residuals, and z for the squares
    and cross-products of the tested regressors, the residual score is

        S = Σ (z − z̄) û².

    Breusch and Pagan's test reads it in every direction. C(α) is the T of equation (1), also with one slope, and
    counts only the directions in which no variance is negative. Its null law is a `ChiBarSquare`.

    It assumes a linear mean, and independent errors of one law. No test can tell random slopes from other
    heteroskedasticity that grows with x².

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §3.2 and Theorem 4.
    - Breusch, T. S. and Pagan, A. R. (1979). A simple test for heteroscedasticity and random coefficient variation.
      Econometrica 47, 1287-1294.
    - Koenker, R. (1981). A note on studentizing a test for heteroscedasticity. Journal of Econometrics 17, 107-112.

    Examples
    --------
    Each of 500 rows has its own slope, with a standard deviation of 0.8:

    >>> import numpy as np
    >>> import calpha
    >>> x, u, e = np.random.default_rng(0).standard_normal((3, 500))
    >>> result = calpha.regression_test("y ~ x", {"y": (1 + 0.8 * u) * x + e, "x": x})
    >>> result.pvalue < 0.001, round(result.components[0].sd, 1)
    (True, 0.7)
    """
    problem = regression_problem(
        formula,
        data,
        random=random,
        random_intercept=random_intercept,
        correlated=correlated,
        studentize=studentize,
        cone=cone,
        bootstrap=bootstrap,
        step=step,
        totals=totals,
        robust=robust,
        corrected=corrected,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
    )
    return conclude(problem)


def regression_problem(
    formula: Model,
    data: Data,
    *,
    random: Names | None,
    random_intercept: bool,
    correlated: bool,
    studentize: bool,
    cone: ConeName,
    bootstrap: Bootstrap | None,
    step: Step,
    totals: Totals,
    robust: bool,
    corrected: bool,
    n_resamples: int | None,
    rng: Seed,
    workers: int,
) -> Problem:
    resampling = Resampling.checked(
        n_resamples, rng, workers, robust=robust, corrected=corrected, bootstrap=bootstrap, kinds=Bootstrap
    )
    check_choice("value of random_intercept", random_intercept, (True, False))
    if random_intercept:
        given = model_data(formula, data, MixedRules(), Guesses(step, totals))
        return mixed_problem(given, resampling, random=random, correlated=correlated, studentize=studentize, cone=cone)
    model = model_data(formula, data, LeastSquaresRules(), Guesses(step, totals)).full_rank()
    chosen = model.select(random)
    names = tuple(model.names[j] for j in chosen)
    sample = _sample(model, chosen, resampling, correlated=correlated, studentize=studentize, cone=cone)
    model = model.noting(*rank_notes(sample.cone, names), *resampling.describe(ROBUST_METHOD))

    assumes_normal = sample.bootstrap == "parametric" if resampling.n else not studentize
    findings = regression_checks(model, chosen, sample, resampling, assumes_normal=assumes_normal)
    Q, R = model.orthonormal()
    return Problem(
        data=model,
        sample=sample,
        tests=["calpha", "breusch_pagan"],
        resampling=resampling,
        wording=_wording(
            names, resampling, correlated=correlated, studentize=studentize, assumes_normal=assumes_normal
        ),
        coefficients=model.coefficients(R, Q.cross(model.y[None])[0]),
        heterogeneity=Heterogeneity(
            limit=on_cone(sample.limit, cone),
            names=names,
            n=len(model.y),
            scale=np.sqrt(squares_sd(sample.squares, studentize)),
        ),
        detail=RegressionDetail(data=model, sample=sample, chosen=chosen),
        simulation=partial(_simulation, model, chosen, sample),
        findings=findings,
    )


def _sample(
    model: ModelData, chosen: list[int], resampling: Resampling, *, correlated: bool, studentize: bool, cone: ConeName
) -> RegressionSample:
    """Its outcome is the residuals, on which alone the statistics depend."""
    w, C = whiten(model.X.T[chosen].T)
    Q = model.orthonormal()[0]
    e = ols_residuals(model.y[None], Q)
    refuse_perfect_fit(e, model.y)
    if studentize and np.ptp(e**2) <= EQUAL_SQUARES * np.mean(e**2):
        raise CalphaError("all residuals have the same size, so there is nothing to studentize by")

    k, n = w.shape
    z = LongProducts(w) if n * k * k / 2 > MOST_STORED_PRODUCTS else centred_products(w)
    identified = identified_cone(z.covariance, C, correlated, noise=ROUNDING_A_ROW * n)
    method = calpha_method(cone, identified)
    if resampling.robust:
        method = "calpha_robust" if correlated and len(chosen) > 1 else "calpha"
    is_permuted = resampling.robust or resampling.bootstrap == "permutation"
    return RegressionSample(
        y=e,
        Q=Q,
        z=z,
        cone=identified,
        studentize=studentize,
        bootstrap="permutation" if is_permuted else "parametric",
        calpha_method=method,
    )


def _simulation(model: ModelData, chosen: list[int], sample: RegressionSample) -> Simulation:
    x = model.X.T[chosen]
    scales = coefficient_scales(x, error_sd=float(np.sqrt(sample.squares.mean())))
    return Simulation(
        null=RegressionNull(x=x, scales=scales, sample=replace(sample, x=x)),
        meaning_of_h=meaning_of_h(tuple(model.names[j] for j in chosen), scales),
        data=model,
        switches={"studentize": sample.studentize, "bootstrap": sample.bootstrap},
    )


def _wording(
    names: tuple[str, ...], resampling: Resampling, *, correlated: bool, studentize: bool, assumes_normal: bool
) -> Wording:
    title = "C(α) test for random slopes in a linear regression"
    errors = "normal errors" if assumes_normal else "errors of one distribution"
    assumes = f"a linear mean, independent {errors}"
    if not resampling.n:
        assumes += f", and {resampling.qualify('a large sample')}"
    claim = varying(names, "observations")
    return Wording(
        title=f"{title}, studentized" if studentize else title,
        null="the coefficients are the same for every observation",
        alternative=varying(names, "observations", correlated=correlated),
        assumes=f"{assumes}; heteroskedasticity from any other source also rejects",
        claim=claim,
        evidence=f"the errors spread as they would if {claim}",
        remedy="fit a random coefficient model (Hildreth and Houck), or at least use sandwich standard errors",
    )
