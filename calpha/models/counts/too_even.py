"""Counts that lack their zeros, or vary less than their law allows. Either hides heterogeneity."""

import numpy as np
from scipy import special

from calpha.inference.diagnostics import PLAIN_Z, PLAINLY, zeros_checks
from calpha.inference.findings import NOTHING, Findings
from calpha.models.counts.kernel.absorbed import AbsorbedSample
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.linalg import TINY


def evenness_checks(fitted: PoissonSample | BinomialSample) -> Findings:
    """Pearson's χ², less the part of each term that moves with y itself, so that it holds for small counts too."""
    y, mean = fitted.y[0], fitted.mean[0]
    if isinstance(fitted, PoissonSample):
        law, degrees = "Poisson", np.ones(len(y))
        counts = np.ones(len(y)) if fitted.weights is None else fitted.weights
        if (truncation := zeros_checks(y, counts @ np.exp(-mean))).warnings:
            return truncation
    else:
        law, degrees, counts = "binomial", 1 - 1 / fitted.trials, np.ones(len(y))
    e, (k2, k3, _) = y - mean, (cumulant[0] + TINY for cumulant in fitted.cumulants)
    chi_square = counts @ (degrees + (e**2 - k2 - k3 / k2 * e) / k2)
    df = counts @ degrees * (1 - len(fitted.X.x) / counts.sum())
    if df < 1 or special.chdtr(df, max(chi_square, TINY)) > PLAINLY:
        return NOTHING
    return _underdispersed(law) if counts @ (e**2 / k2) < counts.sum() else NOTHING


def evenness_given_totals_checks(sample: AbsorbedSample) -> Findings:
    """The same beside fixed effects."""
    y, groups = sample.model.y[0], sample.model.groups
    chances_of_zero = (1 - sample.shares[0]) ** groups.spread(groups.sum(y))
    if (truncation := zeros_checks(y, chances_of_zero.sum())).warnings:
        return truncation
    return _underdispersed("Poisson") if sample.statistic("second_factorial_moment").value[0] < -PLAIN_Z else NOTHING


def _underdispersed(law: str) -> Findings:
    warning = (
        f"the outcomes are underdispersed: they vary less than the {law} law allows, as when they are bounded or "
        "regular, and this test looks only for more variance, so it would miss heterogeneity"
    )
    return Findings(warnings=[warning])
