"""What goes beside a panel's C(α) test: the other tests that the data allow, and warnings about its size."""

import numpy as np

from calpha.core.distributions import Statistic
from calpha.data.panel import Panel
from calpha.errors import listing
from calpha.inference.diagnostics import move_together, panel_departures
from calpha.inference.resampling import ROBUST, Resampling
from calpha.kernels.panel import PanelMoments, swamy
from calpha.kernels.panel_rows import PanelSample
from calpha.kernels.within import unit_basis, unit_rank
from calpha.numerics.linalg import Array
from calpha.result.verdict import Objection


def comparison_tests(
    panel: Panel, sample: PanelSample, R: Array, base: Array, resampling: Resampling
) -> tuple[list[str], dict[str, Statistic], list[str]]:
    """The sample's further methods, the statistics that are never resampled, and notes on both."""
    methods = [name for name in PanelMoments.tests if not name.startswith("calpha")]
    further, notes, k = {}, [], len(R)
    if k > panel.random and (unit_rank(unit_basis(sample.x[0], sample.units), sample.units) < k).any():
        methods.remove("swamy")
        notes.append("Swamy's test is left out, as some unit cannot estimate all its slopes")
    elif k == panel.random and not (len(panel.within.controls) or panel.within.time_effects):
        further["swamy_joint"] = _swamy_joint(panel, sample, R, base)
    if panel.doubt:
        notes.append(f"with no order of the periods there is no HAC Δ and no check for autocorrelation: {panel.doubt}")
    else:
        further["delta_hac"] = sample.statistic("delta_hac")
    if unsafe := ["swamy"] * ("swamy" in methods and not resampling.n) + list(further):
        notes.append(
            f"the asymptotic p-values of {listing(unsafe)} are unreliable unless the periods far outnumber the units; "
            "they are here to compare with other programs"
        )
    return methods, further, notes


def _swamy_joint(panel: Panel, sample: PanelSample, R: Array, base: Array) -> Statistic:
    """Swamy's test of intercepts and slopes together, which is the one that plm's pvcm prints.

    A unit's raw moments are those within it plus those of its means.
    """
    raw, units, moments = panel.raw, panel.within.units, sample.moments
    T, k = units.sizes, len(R)
    means = np.linalg.solve(R.T, units.sum(raw.X.T) / T - raw.X.mean(axis=0)[:, None])
    x, y = np.vstack([np.ones(len(T)), means]), units.sum(raw.y) / T - raw.y.mean() - base @ means
    xx, xy = T * x[:, None] * x, T * x * y
    xx[1:, 1:] += moments.xx[0]
    xy[1:] += moments.xy[0]
    with np.errstate(all="ignore"):
        return swamy(xx[None], xy[None], moments.yy + T * y**2, T, k + 1)


def panel_checks(panel: Panel, sample: PanelSample, resampling: Resampling) -> tuple[list[str], list[Objection]]:
    """Warnings of what the data contradict, and those of them that could alone explain a rejection."""
    departures = panel_departures(sample.y[0], sample.x[0], panel.within, panel.periods, _order_in_time(panel))
    kind, to_robust = resampling.bootstrap if resampling.n else None, resampling.to_robust()
    warnings, objections = [], []

    def object_to(reason: str, more_advice: str = "") -> None:
        warnings.append(f"{reason}; use {ROBUST}{more_advice}")
        objections.append(Objection(reason, to_robust))

    if "common factor" in departures and not panel.cce:
        warnings.append(f"the residuals move together across units; use cce=True (--cce) with {ROBUST}")
        objections += _to_common_factor(panel, sample, resampling)
    if resampling.robust:
        if panel.doubt and not panel.lags:
            warnings.append(f"robust=True cannot allow for autocorrelation here, as {panel.doubt}")
    else:
        if panel.lags:
            warnings.append(
                "a lagged outcome is among the regressors, and this p-value does not hold in a dynamic panel; "
                f"use {ROBUST}"
            )
            objections.append(Objection("a lagged outcome is among the regressors", to_robust))
        if kind == "block" and (panel.cce or ("autocorrelated" in departures and _persistent(sample))):
            cause = "with cce" if panel.cce else "with autocorrelated errors and regressors that trend"
            object_to(f"{cause}, the block bootstrap rejects a true null far too often")
        elif "autocorrelated" in departures and kind != "block" and not panel.doubt:
            object_to("the residuals are autocorrelated")
        if "heteroskedastic" in departures and kind not in ("wild", "block"):
            object_to("the residuals are heteroskedastic within units", "" if warnings else ", or --bootstrap wild")
    if "autocorrelated" in departures and panel.doubt:
        reason = "in the order of the rows, the residuals are autocorrelated"
        warnings.append(f"{reason}; give `time` in a known order, or step='next' (--step next), and use {ROBUST}")
        advice = "Give `time` in a known order, or if each unit's rows are in order, run"
        objections.append(Objection(reason, {"step": "next", **to_robust}, advice))
    return warnings, objections


def _order_in_time(panel: Panel) -> Array | None:
    """Where the periods have no known order, the rows as given may still have it."""
    if panel.lags:  # a lagged outcome biases the residuals' autocorrelation, so that check would only mislead
        return None
    rows, units = panel.raw.extra["row"], panel.within.units
    if panel.doubt:
        return np.lexsort((rows, units.spread(np.arange(len(units.sizes)))))
    return np.arange(len(rows))


def _to_common_factor(panel: Panel, sample: PanelSample, resampling: Resampling) -> list[Objection]:
    """A factor in the errors passes for heterogeneity only where a tested regressor has one too."""
    assert panel.periods is not None
    units = panel.within.units
    tested = unit_basis(sample.x[0, : sample.random, None], units)[:, 0] * units.spread(np.sqrt(units.sizes))
    if not any(move_together(x, panel.periods) for x in tested):
        return []
    averages = len(panel.raw.names) + 1
    has_room = np.median(panel.within.m) > averages + panel.random
    if not has_room and panel.within.time_effects:
        return []
    removal = {"time_effects": None, "cce": True} if has_room else {"time_effects": True}
    return [Objection("residuals and regressors both move together across units", removal | resampling.to_robust())]


def _persistent(sample: PanelSample) -> bool:
    x = sample.x[0, : sample.random]
    return bool(((x * sample.within.units.lag(x)).sum(axis=1) > 0.6 * (x * x).sum(axis=1)).any())
