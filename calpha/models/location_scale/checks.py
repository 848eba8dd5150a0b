"""Whether the errors are plainly not normal. Heavy tails pass for variances that differ between units."""

from dataclasses import replace

import numpy as np

from calpha.inference.diagnostics import PLAIN_Z, non_normal, plainly_nonzero
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import ROBUST, Resampling
from calpha.models.location_scale.kernel import LocationScaleSample
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array
from calpha.result.parts import ONE_SIDED_Z
from calpha.result.verdict import Objection

CONFIRMED = 0.025  # under heavy tails the robust score's asymptotic p-value is too small by about half
NOT_NORMAL = (
    "the errors are plainly not normal within units, which alone can move `scale` and `calpha`; "
    f"use {ROBUST}, or read the `location` test"
)


def normality_checks(sample: LocationScaleSample, resampling: Resampling) -> Findings:
    """A warning of errors that are not normal, and an objection unless the robust score confirms the rejection."""
    if sample.robust:
        return NOTHING
    e = sample.residuals[0]
    warnings = [NOT_NORMAL] if non_normal_within(e, sample.units) else []
    skewness_z, kurtosis_z = shape_within(e, sample.units)
    # Variances that differ raise the pooled kurtosis too, so it counts only with some sign of it within units.
    has_heavy_tails = non_normal(e) and (kurtosis_z > ONE_SIDED_Z or np.isnan(kurtosis_z))
    if not (warnings or abs(skewness_z) > PLAIN_Z or has_heavy_tails):
        return Findings(warnings=warnings)
    with np.errstate(all="ignore"):
        if replace(sample, robust=True).calpha().pvalue[0] <= CONFIRMED:
            return Findings(warnings=warnings)
    reason = "the errors are not normal, and the units differ little more than shuffled rows would"
    return Findings(warnings=warnings, objections=[Objection(reason, resampling.to_robust())])


def non_normal_within(e: Array, units: Groups) -> bool:
    """Whether the kurtosis is far from normal within units, where neither a random mean nor a random scale shows.

    For T normal errors less their mean, Σ e⁴/(Σ e²)² has the mean 3(T − 1)/(T(T + 1)).
    """
    T, e = units.sizes, units.demean(e)
    with np.errstate(all="ignore"):
        ratio = units.sum(e**4) / units.sum(e**2) ** 2
    excess = ratio * T * (T + 1) / (3 * np.maximum(T - 1, 1)) - 1
    return plainly_nonzero(excess[T > 3])


def shape_within(e: Array, units: Groups) -> tuple[float, float]:
    """The units' own skewness and kurtosis, each summed into a z. It is NaN where no unit is long enough to tell.

    The means and variances are the exact ones for T normal errors.
    """
    e = units.demean(e)
    squares = units.sum(e**2)
    usable = (units.sizes > 2) & (squares > 0)
    T, squares = units.sizes[usable].astype(float), squares[usable]
    skewness = np.sqrt(T) * units.sum(e**3)[usable] / squares**1.5
    kurtosis = T * units.sum(e**4)[usable] / squares**2 - 3 * (T - 1) / (T + 1)
    skewness_variance = np.sum(6 * (T - 2) / ((T + 1) * (T + 3)))
    kurtosis_variance = np.sum(24 * T * (T - 2) * (T - 3) / ((T + 1) ** 2 * (T + 3) * (T + 5)))
    return (
        float(skewness.sum() / np.sqrt(skewness_variance)) if skewness_variance else np.nan,
        float(kurtosis.sum() / np.sqrt(kurtosis_variance)) if kurtosis_variance else np.nan,
    )
