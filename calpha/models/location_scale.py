"""Random location and scale in a Gaussian panel, on a user's data."""

from typing import Any

import numpy as np

from calpha.core.cone import Cone
from calpha.data.inputs import model_data
from calpha.errors import CalphaError
from calpha.inference.conclusion import ConeName, Resampling, Seed, conclude, cone_method
from calpha.inference.diagnostics import non_normal_within
from calpha.inference.slopes import refuse_perfect_fit
from calpha.kernels.location_scale import LocationScaleSample
from calpha.result import Heterogeneity, Result


def location_scale_test(
    formula: Any,
    data: Any = None,
    *,
    entity: Any = None,
    correlated: bool = False,
    cone: ConeName = "orthant",
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test whether the units of a Gaussian panel differ in mean or in variance (§3.3).

    Parameters
    ----------
    formula, data
        A formula and a frame; or y and X as arrays; or a fitted statsmodels OLS result alone.
    entity : str or array_like
        The units. By default the first level of an (entity, time) index.
    correlated : bool
        Whether a unit's mean and variance may move together, which adds the cross term.
    cone
        As in `regression_test`.
    n_resamples, rng : optional
        The size and seed of a Monte Carlo test, which is exact under normal errors.

    Returns
    -------
    Result
        With the tests ``calpha``, ``location`` (Honda's), ``scale`` and ``breusch_pagan``.
    """
    resampling = Resampling.checked(n_resamples, rng)
    model = model_data(formula, data, "location-scale", entity=entity)
    model, units = model.full_rank().by_entity()
    if units.sizes.max() < 2:
        raise CalphaError("every unit has a single row, so a unit's mean cannot be told from noise")
    Q, R = model.orthonormal()
    sample = LocationScaleSample(model.y[None], Q, units, Cone.of(2, correlated))
    e = sample.residuals[0]
    refuse_perfect_fit(e, model.y)
    if np.linalg.norm(units.sum(e)) < 1e-9 * np.linalg.norm(e):
        raise CalphaError("the regressors absorb every unit's mean; leave the unit dummies out of the formula")
    headline, limit = cone_method(cone, sample.limit)

    warnings: tuple[str, ...] = ()
    if non_normal_within(e, units):
        warnings = (
            "the errors are plainly not normal within units, which alone can move `scale` and `calpha`; "
            "no option corrects that, so read the `location` test",
        )
    return conclude(
        model,
        sample,
        [headline, "location", "scale", "breusch_pagan"],
        resampling,
        title="C(α) test for random location and scale in a Gaussian panel",
        null="every unit has the same mean and variance, given the regressors",
        alternative=f"the mean or the variance differs across units{', perhaps together' if correlated else ''}",
        assumes=f"independent normal errors{'' if resampling.n else ' and many units'}",
        ngroups=len(units.sizes),
        coefficients=model.coefficients(R, Q.cross(model.y[None])[0]),
        warnings=warnings,
        _heterogeneity=Heterogeneity(
            limit, ("mean", "log variance"), len(units.sizes), np.array([np.sqrt(np.mean(e**2)), 1])
        ),
    )
