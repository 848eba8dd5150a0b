"""What to tell the user when a panel contradicts what its p-value assumes, and which call would mend that."""

from typing import Any

import numpy as np

from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import ROBUST, Resampling
from calpha.models.panel.data import Panel
from calpha.models.panel.departures import Departures, departures, move_together
from calpha.models.panel.kernel.rows import PanelSample
from calpha.models.panel.kernel.within import unit_basis
from calpha.numerics.linalg import Array
from calpha.result.verdict import Objection

TRENDING = 0.6  # a regressor's first autocorrelation, beyond which the block bootstrap loses its size


def panel_checks(panel: Panel, sample: PanelSample, resampling: Resampling) -> Findings:
    errors = departures(sample.y[0], sample.x[0], panel.within, panel.periods, _order_in_time(panel))
    to_robust = resampling.to_robust()
    findings = NOTHING

    if errors.common_factor and not panel.cce:
        findings += Findings(warnings=[f"the residuals move together across units; use cce=True (--cce) with {ROBUST}"])
        if removal := _removal_of_factor(panel, sample):
            reason = "residuals and regressors both move together across units"
            findings += Findings(objections=[Objection(reason, removal | to_robust)])

    if not resampling.robust:
        findings += _what_robust_would_mend(errors, panel, sample, resampling)
    elif panel.doubt and not panel.lags:
        findings += Findings(warnings=[f"robust=True cannot allow for autocorrelation here, as {panel.doubt}"])

    if errors.autocorrelated and panel.doubt:
        reason = "in the order of the rows, the residuals are autocorrelated"
        advice = "Give `time` in a known order, or if each unit's rows are in order, run"
        findings += Findings(
            warnings=[f"{reason}; give `time` in a known order, or step='next' (--step next), and use {ROBUST}"],
            objections=[Objection(reason, {"step": "next", **to_robust}, advice)],
        )
    return findings


def _what_robust_would_mend(errors: Departures, panel: Panel, sample: PanelSample, resampling: Resampling) -> Findings:
    def fault(reason: str, advice: str = f"; use {ROBUST}") -> Findings:
        return Findings(warnings=[reason + advice], objections=[Objection(reason, resampling.to_robust())])

    findings = NOTHING
    if panel.lags:
        advice = f", and this p-value does not hold in a dynamic panel; use {ROBUST}"
        findings += fault("a lagged outcome is among the regressors", advice)

    bootstrap = resampling.bootstrap if resampling.n else None
    fails = "the block bootstrap rejects a true null far too often"
    if bootstrap == "block":
        if panel.cce:
            findings += fault(f"with cce, {fails}")
        elif errors.autocorrelated and _regressors_trend(sample):
            findings += fault(f"with autocorrelated errors and regressors that trend, {fails}")
    elif errors.autocorrelated and not panel.doubt:
        findings += fault("the residuals are autocorrelated")

    if errors.heteroskedastic and bootstrap not in ("wild", "block"):
        reason = "the residuals are heteroskedastic within units"
        if findings.warnings or (errors.common_factor and not panel.cce):
            findings += fault(reason)
        else:  # it is the only fault, so the wild bootstrap would do
            findings += fault(reason, f"; use {ROBUST}, or --bootstrap wild")
    return findings


def _order_in_time(panel: Panel) -> Array | None:
    """The order in which to look for autocorrelation. If that of the periods is not known, the rows may have it."""
    if panel.lags:  # a lagged outcome biases the residuals' autocorrelation, so that check would only mislead
        return None
    rows = panel.raw.extra["row"]
    if panel.doubt:
        return np.lexsort((rows, panel.units.codes()))
    return np.arange(len(rows))


def _removal_of_factor(panel: Panel, sample: PanelSample) -> dict[str, Any]:
    """The options that would remove a common factor from the errors; none if it does no harm, or none is left.

    It passes for heterogeneity only where a tested regressor has a common factor too.
    """
    assert panel.periods is not None
    units = panel.units
    of_length_one = unit_basis(sample.x[0, : sample.random, None], units)[:, 0]
    standardised = of_length_one * units.spread(np.sqrt(units.sizes))
    if not any(move_together(x, panel.periods) for x in standardised):
        return {}
    averages = len(panel.raw.names) + 1  # of the regressors and of y
    if np.median(panel.within.m) > averages + panel.random:
        return {"time_effects": None, "cce": True}
    return {} if panel.within.time_effects else {"time_effects": True}


def _regressors_trend(sample: PanelSample) -> bool:
    x = sample.x[0, : sample.random]
    return bool(((x * sample.units.lag(x)).sum(axis=1) > TRENDING * (x * x).sum(axis=1)).any())
