"""What goes beside a panel's C(α) test: the other tests that the data allow, and warnings about its size."""

import numpy as np

from calpha.core.distributions import Statistic
from calpha.data.panel import Panel
from calpha.errors import listing
from calpha.inference.diagnostics import panel_departures
from calpha.inference.resampling import ROBUST, Resampling
from calpha.kernels.panel import PanelMoments, swamy
from calpha.kernels.panel_rows import PanelSample
from calpha.kernels.within import unit_basis, unit_rank
from calpha.numerics.linalg import Array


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


def panel_warnings(panel: Panel, sample: PanelSample, resampling: Resampling) -> list[str]:
    # A lagged outcome biases the residuals' autocorrelation, so that check would only mislead.
    departures = panel_departures(
        sample.y[0], sample.x[0], panel.within, panel.periods, not (panel.doubt or panel.lags)
    )
    kind, told = resampling.bootstrap if resampling.n else None, []
    if "common factor" in departures and not panel.cce:
        told.append(f"the residuals move together across units; use cce=True (--cce) with {ROBUST}")
    if resampling.robust:
        unordered = f"robust=True cannot allow for autocorrelation here, as {panel.doubt}"
        return told + [unordered] * bool(panel.doubt and not panel.lags)
    if panel.lags:
        told.append(
            f"a lagged outcome is among the regressors, and this p-value does not hold in a dynamic panel; use {ROBUST}"
        )
    if kind == "block" and (panel.cce or ("autocorrelated" in departures and _persistent(sample))):
        cause = "with cce" if panel.cce else "with autocorrelated errors and regressors that trend"
        told.append(f"{cause}, the block bootstrap rejects a true null far too often; use {ROBUST}")
    elif "autocorrelated" in departures and kind != "block":
        told.append(f"the residuals are autocorrelated; use {ROBUST}")
    if "heteroskedastic" in departures and kind not in ("wild", "block"):
        enough = ", or --bootstrap wild" * (not told)
        told.append(f"the residuals are heteroskedastic within units; use {ROBUST}{enough}")
    return told


def _persistent(sample: PanelSample) -> bool:
    x = sample.x[0, : sample.random]
    return bool(((x * sample.within.units.lag(x)).sum(axis=1) > 0.6 * (x * x).sum(axis=1)).any())
