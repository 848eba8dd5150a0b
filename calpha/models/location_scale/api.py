"""Random location and scale in a Gaussian panel, on a user's data."""

from functools import partial

import numpy as np

from calpha.core.cone import Cone, ConeName, calpha_method
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData
from calpha.data.periods.steps import Step
from calpha.data.roles import Layout
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError
from calpha.inference.coefficients import on_cone
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.fit_checks import refuse_perfect_fit
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling, Seed
from calpha.models.linear import LeastSquaresRules, slopes_among
from calpha.models.location_scale.checks import normality_checks
from calpha.models.location_scale.detail import LocationScaleDetail
from calpha.models.location_scale.kernel import LocationScaleSample
from calpha.models.location_scale.null import LocationScaleNull
from calpha.result import Result
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import meaning_of_h

NAMES = ("mean", "log variance")
ABSORBED = 1e-9  # the units' sums of residuals are rounding below this share of the residuals' length


class LocationScaleRules(LeastSquaresRules):
    layout = Layout(needs_units=True)

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        return super().random_coefficients(group, names) if slopes_among(names) else names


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
    corrected: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test whether the units of a Gaussian panel differ in mean or in variance (§3.3).

    Parameters
    ----------
    formula : str, array_like or fitted model
        An R formula; or y as an array; or a fitted statsmodels OLS result alone.
    data : table or array_like, optional
        A pandas or polars frame, an Arrow table or a dict of columns; or X, to which no constant is added.
    entity : str or array_like
        The units. By default the first level of an (entity, time) index.
    time : str or array_like, optional
        The periods, which only ``lag()``, ``lead()`` and ``diff()`` need.
    correlated : bool
        Whether a unit's mean and variance may move together, which adds the cross term.
    cone : {"orthant", "psd"}
        With ``correlated``, the alternatives: the paper's, in which neither variance is negative; or only those that
        are covariance matrices.
    step : number, str or pandas offset, optional
        One period, for ``lag()`` in a formula: a number, a pandas frequency, or "next" for each unit's next row.
        By default the step that units usually take.
    totals : {"auto", "keep"}
        Whether rows that plainly sum other rows are left out, or every row is kept.
    robust : bool
        A permutation test, for errors of any one law.
    corrected : bool
        Correct the p-values for the size of the sample, without resampling (§6). The statistics stay. It assumes the
        null model's law, so it is no substitute for ``robust``.
    n_resamples : int, optional
        The size of a Monte Carlo test, which is exact under normal errors. With ``robust`` it is 999.
    rng : int or Generator, optional
        The seed of the resamples. ``Result.seed`` has the one that was used.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.

    Returns
    -------
    Result
        With the tests ``calpha``, ``location`` (Honda's), ``scale`` and ``breusch_pagan``.

    Notes
    -----
    The model is y = x'β + μᵢ + σᵢε, and the null is that all units have the same μ and σ. The standardised scores t₁
    for the location and t₂ for the scale are uncorrelated, so Corollary 3 gives

        T = max(t₁, 0)² + max(t₂, 0)²,

    whose null law is ¼χ²(0) + ½χ²(1) + ¼χ²(2). The panel may be unbalanced.

    It assumes independent normal errors. Heavy tails pass for variances that differ, unless ``robust`` is set.
    Autocorrelation passes for means that differ, and no option allows for it.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §3.3 and Appendix B.
    - Honda, Y. (1985). Testing the error components model with non-normal disturbances.
      Review of Economic Studies 52, 681-690.
    - Breusch, T. S. and Pagan, A. R. (1980). The Lagrange multiplier test and its applications to model
      specification in econometrics. Review of Economic Studies 47, 239-253.

    Examples
    --------
    Fifty units have one mean, and variances that differ:

    >>> import numpy as np
    >>> import calpha
    >>> rng = np.random.default_rng(0)
    >>> unit = np.repeat(np.arange(50), 8)
    >>> y = rng.normal(0, rng.uniform(0.5, 2, 50)[unit])
    >>> result = calpha.location_scale_test("y ~ 1", {"y": y, "unit": unit}, entity="unit", robust=True, rng=1)
    >>> result.tests["location"].pvalue < 0.05, result.tests["scale"].pvalue < 0.05
    (False, True)
    """
    problem = location_scale_problem(
        formula,
        data,
        entity=entity,
        time=time,
        correlated=correlated,
        cone=cone,
        step=step,
        totals=totals,
        robust=robust,
        corrected=corrected,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
    )
    return conclude(problem)


def location_scale_problem(
    formula: Model,
    data: Data,
    *,
    entity: Column,
    time: Column,
    correlated: bool,
    cone: ConeName,
    step: Step,
    totals: Totals,
    robust: bool,
    corrected: bool,
    n_resamples: int | None,
    rng: Seed,
    workers: int,
) -> Problem:
    resampling = Resampling.checked(n_resamples, rng, workers, robust=robust, corrected=corrected)
    given = model_data(formula, data, LocationScaleRules(), Guesses(step, totals), entity=entity, time=time)
    model, units = given.full_rank().by_entity()
    Q, R = model.orthonormal()
    two_variances = Cone.of(2, correlated)
    sample = LocationScaleSample(
        y=model.y[None],
        Q=Q,
        units=units,
        cone=two_variances,
        robust=robust,
        calpha_method=calpha_method(cone, two_variances),
    )
    _check_residuals(sample)
    sigma = np.sqrt(np.mean(sample.residuals[0] ** 2))
    return Problem(
        data=model.noting(*resampling.describe("products of different rows in a unit, against permuted residuals")),
        sample=sample,
        tests=["calpha", "location", "scale", "breusch_pagan"],
        resampling=resampling,
        wording=_wording(correlated, resampling),
        coefficients=model.coefficients(R, Q.cross(model.y[None])[0]),
        heterogeneity=Heterogeneity(
            limit=on_cone(sample.limit, cone),
            names=NAMES,
            n=len(units.sizes),
            scale=np.array([sigma, 1]),
            local=not robust,
        ),
        detail=LocationScaleDetail(data=model, groups=units, sample=sample),
        simulation=partial(_simulation, model, sample),
        findings=normality_checks(sample, resampling),
    )


def _check_residuals(sample: LocationScaleSample) -> None:
    if sample.units.sizes.max() < 2:
        raise CalphaError("every unit has a single row, so a unit's mean cannot be told from noise")
    e = sample.residuals[0]
    refuse_perfect_fit(e, sample.y[0])
    if np.linalg.norm(sample.units.sum(e)) < ABSORBED * np.linalg.norm(e):
        raise CalphaError("the regressors absorb every unit's mean; leave the unit dummies out of the formula")


def _simulation(model: ModelData, sample: LocationScaleSample) -> Simulation:
    first_regressor = model.X[:, (~model.constant).argmax()]
    scales = np.array([sample.residuals.std(), 1])
    return Simulation(
        null=LocationScaleNull(x=np.tile(first_regressor, (2, 1)), scales=scales, groups=sample.units, sample=sample),
        meaning_of_h=meaning_of_h(NAMES, scales),
        data=model,
        switches={"robust": sample.robust},
    )


def _wording(correlated: bool, resampling: Resampling) -> Wording:
    if resampling.robust:
        assumes = "independent errors of one distribution"
    elif not resampling.is_asymptotic:
        assumes = "independent normal errors"
    else:
        assumes = "independent normal errors and many units"
    claim = "the mean or the variance differs across units"
    return Wording(
        title="C(α) test for random location and scale in a Gaussian panel",
        null="every unit has the same mean and variance, given the regressors",
        alternative=f"{claim}, perhaps together" if correlated else claim,
        assumes=assumes,
        claim=claim,
        remedy="fit random or fixed effects if the means differ, and weight the units if their variances do",
    )
