"""The null fits on a user's spells, checked, with their coefficients on the user's regressors."""

from dataclasses import replace

import numpy as np

from calpha.data.model_data import ModelData
from calpha.errors import CalphaError
from calpha.inference.fit_checks import check_fit, refuse_perfect_fit
from calpha.models.hazard.intervals import with_ties_made_exact
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.arrays import Groups, Periods, Regressors, ols_residuals
from calpha.numerics.linalg import Array, informative_columns

ABSORBED = 1e-11  # the share of a regressor's information that a baseline leaves by rounding
# The most events that a row's hazard would have brought before its entry. The score's variance is a difference of
# terms as large as the cube of that.
MOST_BEFORE_ENTRY = 1e4


def parametric_fit(model: ModelData, weibull: bool) -> tuple[HazardSample, dict[str, float]]:
    Q, _ = model.orthonormal()
    sample = HazardSample(time=model.y[None], event=model.extra["event"][None], X=Q, weibull=weibull)
    if weibull:  # if the regressors fix the durations, the shape is infinite
        refuse_perfect_fit(ols_residuals(np.log(sample.time), Q), np.log(model.y))
    check_fit(sample.fit)
    if not np.isfinite(sample.statistic("calpha").value[0]):
        raise CalphaError("the fitted hazard is degenerate; there are too few distinct durations for this model")
    return sample, named_coefficients(model, sample.fit.theta[0], weibull)


def named_coefficients(model: ModelData, theta: Array, weibull: bool) -> dict[str, float]:
    """From those on the orthonormal regressors, followed by any shape."""
    coefficients = model.coefficients(model.orthonormal()[1], theta[: len(model.names)])
    if weibull:
        coefficients["(shape)"] = float(theta[-1])
    return coefficients


def with_constant_first(model: ModelData) -> ModelData:
    """A free baseline always fits a constant, whatever the formula says."""
    slopes = model.columns(np.flatnonzero(~model.constant).tolist())
    X = np.vstack([np.ones(len(model.y)), slopes.X.T]).T
    return replace(slopes, X=X, names=["(baseline)", *slopes.names], factors=None)


def cox_fit(model: ModelData, by_group: bool = False) -> tuple[CoxSpells, dict[str, float]]:
    """With ``by_group`` each group has baselines of its own. A regressor that the baselines absorb is left out."""
    model = with_constant_first(model).full_rank()
    spells = _cox_spells(model, by_group)
    at_zero = spells.likelihood_at(np.zeros((1, len(spells.X.x))))
    sizes = model.orthonormal()[0].x[1:] ** 2 @ spells.sets.in_row_order(at_zero.hazard)[0]
    kept = informative_columns(at_zero.information[0], ABSORBED * np.maximum(sizes, 1 / len(model.y)))
    if len(kept) < len(sizes):
        model = model.columns([0, *(j + 1 for j in kept)])
        spells = _cox_spells(model, by_group)
    check_fit(spells.fit)
    if (spells.fitted.risk * spells.sets.before_entry(spells.fitted.steps)).max() > MOST_BEFORE_ENTRY:
        raise CalphaError(
            f"some rows enter with a fitted hazard over {MOST_BEFORE_ENTRY:,.0f} times that of earlier ones, "
            "and rounding would spoil the test; look for a regressor that foretells the event, has extreme values, "
            "or rises with time in every row"
        )
    slopes = model.columns(range(1, len(model.names)))
    return spells, slopes.coefficients(model.orthonormal()[1][1:, 1:], spells.fit.theta[0])


def _cox_spells(model: ModelData, by_group: bool) -> CoxSpells:
    x = model.orthonormal()[0].x[1:]
    stratum = model.extra.get("stratum")
    if by_group:
        stratum = model.extra["entity"] if stratum is None else model.extra["entity"] * (stratum.max() + 1) + stratum
    if stratum is not None:
        stratum = np.unique(stratum, return_inverse=True)[1]
        x = x - Periods(stratum).averages(x)  # or the strata's baselines could differ by more than floats hold
    entry = model.extra.get("start")
    sizes = np.bincount(model.extra["spell"]) if "spell" in model.extra else None
    return CoxSpells(
        time=(with_ties_made_exact(model.y) if entry is None else model.y)[None],
        event=model.extra["event"][None],
        X=Regressors(x),
        entry=entry,
        stratum=stratum,
        chains=None if sizes is None or sizes.max() == 1 else Groups(sizes),
    )
