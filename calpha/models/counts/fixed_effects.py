"""Counts with fixed effects: which rows and regressors are left to use, and the fit.

The effects with the most levels are absorbed. Any others become columns of X, under names that are never reported.
"""

import re
from dataclasses import replace

import numpy as np

from calpha import limits
from calpha.data.model_data import ModelData
from calpha.errors import CalphaError, listing
from calpha.inference.by_group import CONSTANT_WITHIN
from calpha.inference.fit_checks import check_fit, separated_rows
from calpha.models.counts.inputs import SEPARATED_COUNTS
from calpha.models.counts.kernel.intercepts import FreeIntercepts
from calpha.numerics.arrays import Groups
from calpha.numerics.factor import quick_qr
from calpha.numerics.linalg import Array, independent_columns

SHIFT = re.compile(r"\b(lag|lead|diff)\(|\b[LFD]\d*\.")


def with_effects_absorbed(model: ModelData, by: str | None = None) -> ModelData:
    """The data with the effects of the role ``by`` as its units, less the rows that say nothing."""
    _refuse_lagged_outcome(model)
    model = _without_idle_groups(model)
    by = by or max(sorted(model.levels), key=lambda role: np.count_nonzero(np.bincount(model.extra[role])))
    model = replace(model, units=model.levels[by], periods=None, extra={**model.extra, "entity": model.extra[by]})
    for role in sorted(model.levels.keys() - {by}):
        model = _with_dummies(model, role)
    model, groups = model.by_entity()
    is_separated = _separated(model, groups)
    if is_separated.any():
        model = _without_idle_groups(model.without(is_separated, SEPARATED_COUNTS))
    return replace(model, read_as={**model.read_as, "fixed effects": listing(model.absorbed)})


def _refuse_lagged_outcome(model: ModelData) -> None:
    outcome = re.compile(rf"(?<!\w){re.escape(model.response)}(?!\w)")
    for term in model.terms:
        if SHIFT.search(term) and outcome.search(term):
            raise CalphaError(
                f"{term} depends on the outcome, and beside fixed effects its coefficient is biased however many "
                "groups there are (the incidental parameters problem), so the test would be invalid"
            )


def _without_idle_groups(model: ModelData) -> ModelData:
    """Less the groups that their effect fits perfectly. Dropping one can leave another so."""
    while True:
        rows = len(model.y)
        for role in sorted(model.levels):
            codes = model.extra[role]
            model = model.without(np.bincount(codes, model.y)[codes] == 0, "in groups whose counts are all zero")
            codes = model.extra[role]
            model = model.without(np.bincount(codes)[codes] == 1, "alone in their group")
        if len(model.y) == rows:
            return model


def _with_dummies(model: ModelData, role: str) -> ModelData:
    """They come first, so that of a regressor and an effect that are collinear, the regressor is left out."""
    levels, codes = np.unique(model.extra[role], return_inverse=True)
    advice = "only the effects with the most levels may have any number"
    limits.within_limit(f"the number of {role}", len(levels), limits.LEVELS, advice)
    columns = len(levels) - 1 + len(model.names)
    limits.within_limit("the number of rows times columns", len(codes) * columns, limits.CELLS, advice)
    dummies = codes == np.arange(1, len(levels))[:, None]
    names = [f"{role}[{level}]" for level in levels[1:]]
    return replace(model, X=np.vstack([dummies, model.X.T]).T, names=[*names, *model.names], factors=None)


def _separated(model: ModelData, groups: Groups) -> Array:
    """The zeros that some direction of β fits perfectly, while the effects keep the other rows' means in place."""
    is_positive = (model.y > 0).astype(float)
    if is_positive.all():
        return np.zeros(len(model.y), dtype=bool)
    x = model.X.T
    centres = groups.sum(x * is_positive) / groups.sum(is_positive)
    centred = _of_full_rank(model, x - groups.spread(centres))
    return separated_rows(centred.orthonormal()[0], side=is_positive - 1)


def _without_rounding(centred: Array, x: Array) -> Array:
    varies = np.linalg.norm(centred, axis=1) > CONSTANT_WITHIN * np.linalg.norm(x, axis=1)
    centred[~varies] = 0
    return centred


def _of_full_rank(model: ModelData, centred: Array) -> ModelData:
    """The model on these centred regressors (k, n), less those that the earlier ones explain."""
    centred = _without_rounding(centred, model.X.T)
    varying = replace(model, X=centred.T, factors=None).columns(np.flatnonzero(centred.any(axis=1)).tolist())
    if factors := quick_qr(varying.X.T):  # then X has full rank
        return replace(varying, factors=factors)
    return varying.columns(independent_columns(varying.X))


def fit_with_free_intercepts(model: ModelData, groups: Groups) -> tuple[FreeIntercepts, dict[str, float]]:
    """The fit, and the coefficients of the formula's regressors that vary within groups."""
    within = _of_full_rank(model, groups.demean(model.X.T))
    if len(model.y) <= len(groups.sizes) + len(within.names):
        raise CalphaError(f"the model is a perfect fit: it has as many coefficients as usable rows, {len(model.y)}")
    Q, R = within.orthonormal()
    offset = np.log(model.extra.get("exposure", 1.0))
    fitted = FreeIntercepts(y=model.y[None], X=Q, groups=groups, offset=offset, trials=model.extra.get("trials"))
    check_fit(fitted.fit)
    coefficients = within.coefficients(R, fitted.fit.theta[0])
    return fitted, {name: coefficients[name] for name in regressors(model) if name in coefficients}


def regressors(model: ModelData) -> list[str]:
    """The columns of X that the formula makes."""
    of_the_formula = {column for columns in model.terms.values() for column in columns}
    return [name for name in model.names if name in of_the_formula]
