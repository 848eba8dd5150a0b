"""Random slopes in a linear regression, on a user's data."""

import numpy as np

from calpha.data.inputs import Data, Model, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError
from calpha.inference.conclusion import Problem, conclude, remembers_its_call
from calpha.inference.details import RegressionDetail
from calpha.inference.diagnostics import ENOUGH_ROWS, PLAINLY, non_normal, row_dependence
from calpha.inference.resampling import ROBUST, Resampling, Seed
from calpha.inference.slopes import (
    ConeName,
    cone_method,
    identified_cone,
    rank_notes,
    refuse_perfect_fit,
    varying,
    whiten,
)
from calpha.kernels.regression import (
    Bootstrap,
    LongProducts,
    RegressionSample,
    centred_products,
    ols_residuals,
    squares_sd,
)
from calpha.result import Result
from calpha.result.call import Placeholder
from calpha.result.parts import Heterogeneity, Wording
from calpha.result.verdict import Objection

MOST_INFLATION = 1.4  # of the score's variance, at which a 5% test rejects about 8% of true nulls
LONG = 2**22  # numbers in the squares and products of the regressors


@remembers_its_call
def regression_test(
    formula: Model,
    data: Data = None,
    *,
    random: Names | None = None,
    correlated: bool = True,
    studentize: bool = True,
    cone: ConeName = "orthant",
    bootstrap: Bootstrap | None = None,
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test whether the slopes of a linear regression vary across observations (§3.2).

    Parameters
    ----------
    formula, data
        A formula and a frame; or y and X as arrays; or a fitted statsmodels OLS result alone.
    random : str or list of str, optional
        The terms or columns whose coefficients may vary. By default every slope.
    correlated : bool
        Whether they may vary together. If not, the cross-products are left out.
    studentize : bool
        Koenker's form, which does not need normal errors. False gives the paper's.
    cone : {"orthant", "psd"}
        The paper's cone, or that of positive semidefinite covariances.
    bootstrap : {"parametric", "permutation"}, optional
        A Monte Carlo test, which is exact under normal errors; or permuted residuals, for errors of any one law.
    robust : bool
        Permuted residuals, on the cone of possible covariance matrices.
    n_resamples, rng : optional
        The bootstrap's size and seed. ``n_resamples`` alone is parametric; ``bootstrap`` alone draws 999.
    step, totals
        As in `panel_slope_test`.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``breusch_pagan``.

    Examples
    --------
    >>> import numpy as np
    >>> x, u, e = np.random.default_rng(0).standard_normal((3, 500))
    >>> result = regression_test("y ~ x", {"y": (1 + 0.8 * u) * x + e, "x": x})
    >>> result.pvalue < 0.001, result.components[0].name
    (True, 'x')
    """
    resampling = Resampling.checked(n_resamples, rng, robust, bootstrap, Bootstrap)
    model = model_data(formula, data, "regression", Guesses(step, totals)).full_rank()
    chosen = model.select(random)
    names = tuple(model.names[j] for j in chosen)
    sample = _sample(model, chosen, correlated, studentize, "permutation" if robust else bootstrap or "parametric")
    headline, limit = cone_method(cone, sample.limit)
    if robust:
        headline = "calpha_robust" if correlated and len(names) > 1 else "calpha"
    method = "permuted residuals, and the cone of covariance matrices that slopes can have"
    model = model.noting(*rank_notes(sample.cone, names), *resampling.describe(method))
    normal = not (resampling.n and sample.bootstrap == "permutation") and (bool(resampling.n) or not studentize)
    warnings, objections = _checks(model, chosen, sample, normal, resampling)
    problem = Problem(
        model,
        sample,
        [headline, "breusch_pagan"],
        _wording(names, correlated, studentize, normal, resampling),
        model.coefficients(model.orthonormal()[1], sample.Q.cross(model.y[None])[0]),
        Heterogeneity(limit, names, len(model.y), np.sqrt(squares_sd(sample.squares, studentize))),
        RegressionDetail(model, None, sample, chosen),
        warnings,
        objections=objections,
    )
    return conclude(problem, resampling)


def _sample(
    model: ModelData, chosen: list[int], correlated: bool, studentize: bool, bootstrap: Bootstrap
) -> RegressionSample:
    (w, C), Q = whiten(model.X.T[chosen].T), model.orthonormal()[0]
    e = ols_residuals(model.y[None], Q)
    refuse_perfect_fit(e, model.y)
    if studentize and np.ptp(e**2) <= 1e-7 * np.mean(e**2):
        raise CalphaError("all residuals have the same size, so there is nothing to studentize by")
    z = LongProducts(w) if w.size * len(w) > 2 * LONG else centred_products(w)
    cone = identified_cone(z.covariance, C, correlated, noise=1e-12 * len(model.y))
    return RegressionSample(e, Q, z, cone, studentize, bootstrap)


def _checks(
    model: ModelData, chosen: list[int], sample: RegressionSample, assumes_normal: bool, resampling: Resampling
) -> tuple[list[str], list[Objection]]:
    """Warnings of what the residuals contradict, and those of them that could alone explain a rejection."""
    warnings, objections, residuals = [], [], sample.y[0]
    if assumes_normal and non_normal(residuals):
        reason = "the residuals' kurtosis is far from normal"
        other = "" if resampling.n else ", or studentize=True"
        warnings.append(
            f"{reason}, which alone can cause a rejection; use {ROBUST}, which is a permutation test{other}"
        )
        objections.append(Objection(reason, resampling.to_robust()))
    inflation = row_dependence(model.y, residuals, model.X[:ENOUGH_ROWS, chosen].T)
    if inflation > MOST_INFLATION:
        reason = "residuals and regressors both follow each other from row to row"
        warnings.append(
            f"{reason}, so the rows are not independent or the mean is wrong; no option here allows for that"
        )
        as_panel = {"studentize": None, **resampling.to_robust()}
        if model.index.nlevels != 2:
            as_panel |= {"entity": Placeholder("UNIT"), "time": Placeholder("PERIOD")}
        advice = "Add what the mean lacks, such as a trend or a curve; or if the rows are periods of several units, run"
        statistic = sample.statistic("calpha")
        if statistic.value[0] / inflation < statistic.critical_value(PLAINLY):
            objections.append(Objection(reason, as_panel, advice, "panel_slope_test"))
    return warnings, objections


def _wording(
    names: tuple[str, ...], correlated: bool, studentize: bool, normal: bool, resampling: Resampling
) -> Wording:
    errors = "normal errors" if normal else "errors of one distribution"
    return Wording(
        title=f"C(α) test for random slopes in a linear regression{', studentized' if studentize else ''}",
        null="the coefficients are the same for every observation",
        alternative=varying(names, "observations", correlated),
        assumes=f"a linear mean, independent {errors}{'' if resampling.n else ', and a large sample'}; "
        "heteroskedasticity from any other source also rejects",
        found=f"the errors spread as they would if {varying(names, 'observations', None)}",
        sought=varying(names, "observations", None),
        remedy="fit a random coefficient model (Hildreth and Houck), or at least use sandwich standard errors",
    )
