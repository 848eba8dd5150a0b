"""Slope heterogeneity in a panel, on a user's data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calpha.core.cone import Cone
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import Names
from calpha.data.panel import Panel, prepare_panel, robust_sample
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError
from calpha.inference.conclusion import Problem, conclude, remembers_its_call
from calpha.inference.details import PanelDetail
from calpha.inference.panel_checks import comparison_tests, panel_checks
from calpha.inference.resampling import Resampling, Seed
from calpha.inference.slopes import (
    ConeName,
    cone_method,
    identified_cone,
    refuse_perfect_fit,
    varying,
)
from calpha.kernels.panel import attenuation
from calpha.kernels.panel_robust import RobustPanelSample
from calpha.kernels.panel_rows import Bootstrap, PanelSample
from calpha.kernels.regression import ols_residuals
from calpha.numerics.linalg import Array
from calpha.result import Result
from calpha.result.parts import Heterogeneity, Wording

ERRORS = {
    None: "independent, near-normal errors of one variance within each unit, and many units",
    "parametric": "independent normal errors of one variance within each unit",
    "wild": "independent errors, whose variance may change within a unit",
    "block": "errors that are independent across units and close to AR(1) within them",
}


@remembers_its_call
def panel_slope_test(
    formula: Model,
    data: Data = None,
    *,
    entity: Column = None,
    time: Column = None,
    random: Names | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    controls: str | Sequence[str] | None = None,
    time_effects: bool = False,
    cce: bool = False,
    bootstrap: Bootstrap | None = None,
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test whether slopes differ across the units of a panel with fixed effects (§3.4).

    Parameters
    ----------
    formula, data
        A formula and a frame; or y and X as arrays. Each unit has its own intercept and error variance.
    entity, time : str or array_like
        By default the two levels of the frame's index.
    random : str or list of str, optional
        The slopes that may differ; the others are common to all units. By default all may differ.
    correlated, cone
        As in `regression_test`.
    controls : str or list of str, optional
        Columns or terms with a coefficient for each unit, which are partialled out and not tested.
    time_effects : bool
        Remove an effect for each period.
    cce : bool
        Partial out the cross-sectional averages of y and X (Pesaran's common correlated effects).
    bootstrap : {"parametric", "wild", "block"}, optional
        "wild" allows heteroskedasticity, and "block" autocorrelation as well.
    robust : bool
        Allows autocorrelation, heteroskedasticity and lags of the outcome. Prefer it to ``bootstrap``.
    n_resamples, rng : optional
        The bootstrap's size and seed. ``n_resamples`` alone is parametric; ``bootstrap`` alone draws 999.
    step : number, str or pandas offset, optional
        One period, for lags and ``robust``: a number (of days, for dates), a pandas frequency, or "next" for each
        unit's next row. By default the step that units usually take.
    totals : {"auto", "keep"}
        Whether rows that plainly sum other rows are left out, or every row is kept.

    Returns
    -------
    Result
        With the tests ``calpha``, ``information_matrix``, ``pesaran_yamagata`` (the adjusted Δ),
        ``pesaran_yamagata_one_sided``, ``delta``, ``delta_xthst``, ``swamy``, ``swamy_joint`` and ``delta_hac``.
        Resampling adds ``combined``, which joins ``calpha`` and the one-sided test.
    """
    resampling = Resampling.checked(n_resamples, rng, robust, bootstrap, Bootstrap)
    guesses = Guesses(step, totals, needs_order=robust or bootstrap == "block")
    given = model_data(formula, data, "panel", guesses, controls=controls, entity=entity, time=time)
    random, correlated = given.asked(random, correlated)
    panel = prepare_panel(given, random, time_effects, cce, bool(resampling.n))
    if resampling.n and bootstrap == "block" and panel.doubt:
        raise CalphaError(f"the block bootstrap needs the order of the periods, but {panel.doubt}")
    plain, R, base = _sample(panel, correlated, bootstrap or "parametric")
    sample = robust_sample(panel, plain.cone, R) if robust else plain
    headline, limit = cone_method(cone, sample.moments.limit)
    methods, further, notes = comparison_tests(panel, plain, R, base, resampling)
    model, units, names = panel.transformed, panel.within.units, tuple(panel.raw.names[: panel.random])
    wording, method = _wording(panel, sample, correlated, resampling)
    warnings, objections = panel_checks(panel, plain, resampling)
    problem = Problem(
        model.noting(*resampling.describe(method), *notes),
        sample,
        [headline, *methods],
        wording,
        model.coefficients(R, base + sample.moments.fit.weighted[0]),
        Heterogeneity(limit, names, len(units.sizes), attenuation(panel.within.m) ** -0.5),
        PanelDetail(model, units, plain.moments, sample.moments, R, base),
        warnings,
        further,
        combine=("calpha", "pesaran_yamagata_one_sided"),
        panel=panel,
        objections=objections,
    )
    return conclude(problem, resampling)


def _sample(panel: Panel, correlated: bool, bootstrap: Bootstrap) -> tuple[PanelSample, Array, Array]:
    """The sample in the basis X R⁻¹, R, and the pooled fit that is taken off y."""
    model, r = panel.transformed, panel.random
    Q, R = model.orthonormal()  # the random regressors come first, so the first r rows of Q span them
    e = ols_residuals(model.y[None], Q)  # sums of squares of y itself would cancel when the fit is close
    refuse_perfect_fit(e, panel.raw.y)
    xx = np.moveaxis(panel.within.units.gram(Q.x[None]), 2, 0)
    sample = PanelSample(e, Q.x[None], xx, panel.within, r, Cone.of(r), bootstrap)
    with np.errstate(all="ignore"):
        covariance = sample.moments.score().covariance
    if not np.isfinite(covariance).all():
        raise CalphaError("the common slopes fit some unit perfectly, so its error variance is zero; drop that unit")
    return replace(sample, cone=identified_cone(covariance, R[:r, :r], correlated)), R, Q.cross(model.y[None])[0]


def _wording(
    panel: Panel, sample: PanelSample | RobustPanelSample, correlated: bool, resampling: Resampling
) -> tuple[Wording, str]:
    """The wording, and the method of a robust test."""
    kind = (resampling.bootstrap or "parametric") if resampling.n else None
    regressors, errors, method = "strictly exogenous regressors", ERRORS[kind], "the wild bootstrap"
    if isinstance(sample, RobustPanelSample):
        kind, errors = (
            "robust",
            "errors that are independent across units and periods, though their variance may change",
        )
        if sample.feedback:
            regressors, method = (
                f"{regressors} besides the outcome's lags",
                "a recursive wild bootstrap, as the panel is dynamic",
            )
        elif sample.spacing:
            errors = "errors that are independent across units and close to AR(1) or AR(2) within them"
            method = "whitening by each unit's autocorrelation, and a wild bootstrap that estimates it again"
    removed = (
        " net of common correlated effects" if panel.cce else " net of time effects" * bool(panel.within.time_effects)
    )
    names = panel.raw.names[: panel.random]
    claim = "the slopes differ across units" if len(names) > 1 else varying(names, "units", None, "slope")
    wording = Wording(
        title=f"C(α) test for slope heterogeneity in a panel{removed}" + f", by {kind} bootstrap" * bool(kind),
        null="the slopes are the same in every unit",
        alternative=varying(names, "units", correlated),
        assumes=f"{regressors}, {errors}",
        found=claim,
        sought=claim,
        remedy="use a mean-group or random coefficient estimator in place of the pooled one",
    )
    return wording, method
