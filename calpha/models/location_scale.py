"""Random location and scale in a Gaussian panel, on a user's data."""

from dataclasses import replace

import numpy as np

from calpha.core.cone import Cone
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError
from calpha.inference.conclusion import Problem, conclude, remembers_its_call
from calpha.inference.details import LocationScaleDetail
from calpha.inference.diagnostics import PLAIN_Z, non_normal, non_normal_within, shape_within
from calpha.inference.resampling import ROBUST, Resampling, Seed
from calpha.inference.slopes import (
    ConeName,
    cone_method,
    refuse_perfect_fit,
)
from calpha.kernels.location_scale import LocationScaleSample
from calpha.numerics.linalg import Array
from calpha.result import Result
from calpha.result.parts import Heterogeneity, Wording
from calpha.result.verdict import Objection

SOME_SIGN = 1.645  # a z at the 5% level
CONFIRMED = 0.025  # under heavy tails the robust score's asymptotic p-value is too small by about half
NOT_NORMAL = (
    "the errors are plainly not normal within units, which alone can move `scale` and `calpha`; "
    f"use {ROBUST}, or read the `location` test"
)


@remembers_its_call
def location_scale_test(
    formula: Model,
    data: Data = None,
    *,
    entity: Column = None,
    time: Column = None,
    correlated: bool = False,
    cone: ConeName = "orthant",
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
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
    time : str or array_like, optional
        The periods, which only lag(), lead() and diff() need.
    correlated : bool
        Whether a unit's mean and variance may move together, which adds the cross term.
    cone
        As in `regression_test`.
    robust : bool
        A permutation test, for errors of any one law.
    n_resamples, rng : optional
        The size and seed of a Monte Carlo test, which is exact under normal errors.
    step, totals
        As in `panel_slope_test`.

    Returns
    -------
    Result
        With the tests ``calpha``, ``location`` (Honda's), ``scale`` and ``breusch_pagan``.
    """
    resampling = Resampling.checked(n_resamples, rng, robust)
    given = model_data(formula, data, "location-scale", Guesses(step, totals), entity=entity, time=time)
    model, units = given.full_rank().by_entity()
    Q, R = model.orthonormal()
    sample = LocationScaleSample(model.y[None], Q, units, Cone.of(2, correlated), robust)
    e = _checked_residuals(sample)
    headline, limit = cone_method(cone, sample.limit)
    is_not_normal = not robust and non_normal_within(e, units)

    problem = Problem(
        model.noting(*resampling.describe("products of different rows in a unit, against permuted residuals")),
        sample,
        [headline, "location", "scale", "breusch_pagan"],
        _wording(correlated, resampling),
        model.coefficients(R, Q.cross(model.y[None])[0]),
        Heterogeneity(
            limit, ("mean", "log variance"), len(units.sizes), np.array([np.sqrt(np.mean(e**2)), 1]), local=not robust
        ),
        LocationScaleDetail(model, units, sample),
        [NOT_NORMAL] if is_not_normal else [],
        objections=[] if robust else _objections(sample, is_not_normal, resampling),
    )
    return conclude(problem, resampling)


def _checked_residuals(sample: LocationScaleSample) -> Array:
    if sample.units.sizes.max() < 2:
        raise CalphaError("every unit has a single row, so a unit's mean cannot be told from noise")
    e: Array = sample.residuals[0]
    refuse_perfect_fit(e, sample.y[0])
    if np.linalg.norm(sample.units.sum(e)) < 1e-9 * np.linalg.norm(e):
        raise CalphaError("the regressors absorb every unit's mean; leave the unit dummies out of the formula")
    return e


def _objections(sample: LocationScaleSample, is_not_normal: bool, resampling: Resampling) -> list[Objection]:
    """Heavy tails pass for variances that differ. The robust score tells the two apart, so it is asked."""
    e = sample.residuals[0]
    skewness, kurtosis = shape_within(e, sample.units)
    # Variances that differ raise the pooled kurtosis too, so it counts only with some sign of it within units.
    has_heavy_tails = non_normal(e) and (kurtosis > SOME_SIGN or np.isnan(kurtosis))
    if not (is_not_normal or abs(skewness) > PLAIN_Z or has_heavy_tails):
        return []
    with np.errstate(all="ignore"):
        if replace(sample, robust=True).statistic("calpha").pvalue[0] <= CONFIRMED:
            return []
    reason = "the errors are not normal, and the units differ little more than shuffled rows would"
    return [Objection(reason, resampling.to_robust())]


def _wording(correlated: bool, resampling: Resampling) -> Wording:
    claim = "the mean or the variance differs across units"
    normal = f"independent normal errors{'' if resampling.n else ' and many units'}"
    return Wording(
        title="C(α) test for random location and scale in a Gaussian panel",
        null="every unit has the same mean and variance, given the regressors",
        alternative=claim + ", perhaps together" * correlated,
        assumes="independent errors of one distribution" if resampling.robust else normal,
        found=claim,
        sought=claim,
        remedy="fit random or fixed effects if the means differ, and weight the units if their variances do",
    )
