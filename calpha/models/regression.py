"""Random slopes in a linear regression, on a user's data."""

from typing import Any

import numpy as np

from calpha.data.inputs import model_data
from calpha.data.model_data import Names
from calpha.errors import CalphaError
from calpha.inference.conclusion import ConeName, Resampling, Seed, conclude, cone_method
from calpha.inference.diagnostics import non_normal
from calpha.inference.slopes import identified_cone, rank_notes, refuse_perfect_fit, varying, whiten
from calpha.kernels.regression import Bootstrap, RegressionSample, centred_products, ols_residuals, squares_sd
from calpha.result import Heterogeneity, Result


def regression_test(
    formula: Any,
    data: Any = None,
    *,
    random: Names | None = None,
    correlated: bool = True,
    studentize: bool = True,
    cone: ConeName = "orthant",
    bootstrap: Bootstrap | None = None,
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
    n_resamples, rng : optional
        The bootstrap's size and seed. ``n_resamples`` alone is parametric; ``bootstrap`` alone draws 999.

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
    resampling = Resampling.checked(n_resamples, rng, bootstrap, Bootstrap)
    model = model_data(formula, data, "regression").full_rank()
    chosen = model.select(random)
    names, n = tuple(model.names[j] for j in chosen), len(model.y)
    w, C = whiten(model.X[:, chosen])
    Q, R = model.orthonormal()
    e = ols_residuals(model.y[None], Q)
    refuse_perfect_fit(e, model.y)
    if studentize and np.ptp(e**2) <= 1e-7 * np.mean(e**2):
        raise CalphaError("all residuals have the same size, so there is nothing to studentize by")

    z = centred_products(w)
    shape = identified_cone((z.x @ z.x.T)[None], C, correlated, noise=1e-12 * n)
    sample = RegressionSample(e, Q, z, shape, studentize, bootstrap or "parametric")
    headline, limit = cone_method(cone, sample.limit)

    permuted = bool(resampling.n) and bootstrap == "permutation"
    normal = not permuted and (bool(resampling.n) or not studentize)
    warnings: tuple[str, ...] = ()
    if normal and non_normal(e[0]):
        remedy = "bootstrap='permutation' (--bootstrap permutation)"
        if not resampling.n:
            remedy = f"studentize=True (leave out --no-studentize) or {remedy}"
        warnings = (f"the residuals' kurtosis is far from normal, which alone can cause a rejection; use {remedy}",)
    errors = "normal errors" if normal else "errors of one distribution"
    return conclude(
        model.noting(*rank_notes(shape, names)),
        sample,
        [headline, "breusch_pagan"],
        resampling,
        title=f"C(α) test for random slopes in a linear regression{', studentized' if studentize else ''}",
        null="the coefficients are the same for every observation",
        alternative=varying(names, "observations", correlated),
        assumes=f"a linear mean, independent {errors}{'' if resampling.n else ', and a large sample'}; "
        "heteroskedasticity from any other source also rejects",
        coefficients=model.coefficients(R, Q.cross(model.y[None])[0]),
        warnings=warnings,
        _heterogeneity=Heterogeneity(limit, names, n, np.sqrt(squares_sd(sample.squares, studentize))),
    )
