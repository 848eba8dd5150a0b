"""Slope heterogeneity in a panel, on a user's data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.data.inputs import model_data
from calpha.data.model_data import Names
from calpha.data.panel import Panel, prepare_panel
from calpha.errors import CalphaError
from calpha.inference.conclusion import ConeName, Resampling, Seed, conclude, cone_method
from calpha.inference.diagnostics import panel_departures
from calpha.inference.slopes import identified_cone, refuse_perfect_fit, varying
from calpha.kernels.panel import PanelMoments, attenuation, swamy
from calpha.kernels.panel_rows import Bootstrap, PanelSample
from calpha.kernels.regression import ols_residuals
from calpha.kernels.within import unit_basis, unit_rank
from calpha.numerics.linalg import Array
from calpha.result import Heterogeneity, Result

ERRORS = {
    None: "independent, near-normal errors of one variance within each unit, and many units",
    "parametric": "independent normal errors of one variance within each unit",
    "wild": "independent errors, whose variance may change within a unit",
    "block": "errors that are independent across units and close to AR(1) within them",
}


def panel_slope_test(
    formula: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    random: Names | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    controls: str | Sequence[str] | None = None,
    time_effects: bool = False,
    cce: bool = False,
    bootstrap: Bootstrap | None = None,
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
    n_resamples, rng : optional
        The bootstrap's size and seed. ``n_resamples`` alone is parametric; ``bootstrap`` alone draws 999.

    Returns
    -------
    Result
        With the tests ``calpha``, ``information_matrix``, ``pesaran_yamagata`` (the adjusted Δ),
        ``pesaran_yamagata_one_sided``, ``delta``, ``delta_xthst``, ``swamy``, ``swamy_joint`` and ``delta_hac``.
    """
    resampling = Resampling.checked(n_resamples, rng, bootstrap, Bootstrap)
    bootstrap = (bootstrap or "parametric") if resampling.n else None
    given = model_data(formula, data, "panel", controls=controls, entity=entity, time=time)
    random, correlated = given.asked(random, correlated)
    panel = prepare_panel(given, random, time_effects, cce)
    if bootstrap == "block" and panel.doubt:
        raise CalphaError("the block bootstrap needs the order of the periods: give `time` as numbers or dates")
    model, units, r = panel.transformed, panel.within.units, panel.random
    names = tuple(model.names[:r])

    # The random regressors come first, so the first r rows of Q span them.
    Q, R = model.orthonormal()
    e = ols_residuals(model.y[None], Q)  # sums of squares of y itself would cancel when the fit is close
    refuse_perfect_fit(e, panel.raw.y)
    x = Q.x[None]
    xx = units.outer(x, x)
    with np.errstate(all="ignore"):
        score = PanelSample(e, x, xx, panel.within, r, Cone.of(r)).moments.score()
    if not np.isfinite(score.covariance).all():
        raise CalphaError("the common slopes fit some unit perfectly, so its error variance is zero; drop that unit")
    shape = identified_cone(score.covariance, R[:r, :r], correlated)
    sample = PanelSample(e, x, xx, panel.within, r, shape, bootstrap or "parametric")
    headline, limit = cone_method(cone, sample.moments.limit)

    methods = [headline, *(name for name in PanelMoments.tests if not name.startswith("calpha"))]
    further = {}
    if (unit_rank(unit_basis(Q.x, units), units) < len(model.names)).any():
        methods.remove("swamy")
        model = model.noting("Swamy's test is left out, as some unit cannot estimate all its slopes")
    elif r == len(model.names) and not (controls or time_effects or cce):
        further["swamy_joint"] = _swamy_joint(panel, Q.cross(model.y[None])[0], R)
    if not panel.doubt:
        further["delta_hac"] = sample.statistic("delta_hac")
    else:
        model = model.noting(
            "the order of the periods is unknown, so there is no HAC Δ and no check for autocorrelation"
        )

    departures = panel_departures(e[0], Q.x, panel.within, panel.periods, not panel.doubt)
    removed = " net of common correlated effects" if cce else " net of time effects" if time_effects else ""
    return conclude(
        model,
        sample,
        methods,
        resampling,
        further,
        title=f"C(α) test for slope heterogeneity in a panel{removed}"
        + (f", by {bootstrap} bootstrap" if bootstrap else ""),
        null="the slopes are the same in every unit",
        alternative=varying(names, "units", correlated),
        assumes=f"strictly exogenous regressors, {ERRORS[bootstrap]}",
        ngroups=len(units.sizes),
        coefficients=model.coefficients(R, Q.cross(model.y[None])[0] + sample.moments.fit.weighted[0]),
        warnings=_advice(departures, bootstrap, cce),
        _heterogeneity=Heterogeneity(limit, names, len(units.sizes), attenuation(panel.within.m) ** -0.5),
    )


def _swamy_joint(panel: Panel, on_q: Array, R: Array) -> Statistic:
    """Swamy's test of intercepts and slopes together, which is the one that plm's pvcm prints."""
    raw, units = panel.raw, panel.within.units
    slopes = np.linalg.solve(R.T, (raw.X - raw.X.mean(axis=0)).T)
    x = np.vstack([np.ones(len(raw.y)), slopes])[None]
    y = (raw.y - raw.y.mean() - on_q @ slopes)[None]
    with np.errstate(all="ignore"):
        return swamy(units.outer(x, x), units.sum(x * y[:, None]), units.sum(y * y), units.sizes, x.shape[1])


def _advice(departures: set[str], bootstrap: Bootstrap | None, cce: bool) -> tuple[str, ...]:
    advice = []
    if "common factor" in departures and not cce:
        advice.append("the residuals move together across units; use cce=True (--cce)")
    if "autocorrelated" in departures and bootstrap != "block":
        advice.append("the residuals are autocorrelated; use bootstrap='block' (--bootstrap block)")
    if "heteroskedastic" in departures and bootstrap not in ("wild", "block"):
        option = "block" if "autocorrelated" in departures else "wild"
        advice.append(
            f"the residuals are heteroskedastic within units; use bootstrap='{option}' (--bootstrap {option})"
        )
    return tuple(advice)
