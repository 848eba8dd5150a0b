"""Counts with fixed effects: which rows and regressors are left to use, and the fit.

The levels of one effect are the groups, whose totals the test takes as given. By default it is that with the most.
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
from calpha.models.counts.kernel.several_effects import SeveralEffects
from calpha.numerics.arrays import Groups
from calpha.numerics.effects import Effects, Iterated, Weighted
from calpha.numerics.factor import quick_qr
from calpha.numerics.linalg import RANK_TOLERANCE, Array, independent_columns
from calpha.numerics.loose import loose_directions

MOST_DUMMY_CELLS = 10**8  # that a study writes out: 800 MB
MOST_SIMULATED_LEVELS = 200  # of the further effects, so that printing a result stays quick
SHIFT = re.compile(r"\b(lag|lead|diff)\(|\b[LFD]\d*\.")


def with_effects_absorbed(model: ModelData, by: str | None = None) -> ModelData:
    """The data with the effects of the role ``by`` as its units and first among its levels.

    The rows that say nothing are left out.
    """
    _refuse_lagged_outcome(model)
    model = _without_idle_groups(model)
    by = by or max(sorted(model.levels), key=lambda role: np.count_nonzero(np.bincount(model.extra[role])))
    model = replace(model, units=model.levels[by], periods=None, extra={**model.extra, "entity": model.extra[by]})
    model, groups = replace(model, levels={by: model.levels[by], **model.levels}).by_entity()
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


def _further_codes(model: ModelData) -> list[Array]:
    """Of the effects other than the units', each from 0 without a gap."""
    return [_without_gaps(model.extra[role]) for role in sorted(list(model.levels)[1:])]


def _without_gaps(codes: Array) -> Array:
    """By counting, which is quicker than the sort in np.unique."""
    is_used = np.bincount(codes) > 0
    new_codes = np.cumsum(is_used) - 1
    return np.asarray(new_codes[codes])


def _further_effects(model: ModelData, groups: Groups) -> Effects | None:
    codes = _further_codes(model)
    if not codes:
        return None
    counts = np.array([of_one.max() + 1 for of_one in codes])
    cells = len(model.y) * (np.sum(counts - 1) + len(model.names))
    is_small = counts.max() <= limits.LEVELS and cells <= limits.CELLS
    return Effects(np.array(codes) + (np.cumsum(counts) - counts)[:, None], groups, is_small)


def with_dummies(model: ModelData) -> ModelData:
    """As a study shows the data, and names its random streams: with the further effects as the first regressors."""
    codes = _further_codes(model)
    if not codes or len(model.y) * sum(of_one.max() for of_one in codes) > MOST_DUMMY_CELLS:
        return model
    dummies = np.vstack([of_one == np.arange(1, of_one.max() + 1)[:, None] for of_one in reversed(codes)])
    names = [f"(level {j})" for j in range(len(dummies))]
    return replace(model, X=np.vstack([dummies, model.X.T]).T, names=[*names, *model.names], factors=None)


def _separated(model: ModelData, groups: Groups) -> Array:
    """The zeros that some direction of β and the effects fits perfectly, while the other rows' means stay in place."""
    is_positive = (model.y > 0).astype(float)
    if is_positive.all():
        return np.zeros(len(model.y), dtype=bool)
    x = model.X.T
    centres = groups.sum(x * is_positive) / groups.sum(is_positive)
    centred = _without_rounding(x - groups.spread(centres), x)
    loose_effects = None
    if effects := _further_effects(model, groups):
        fit = Iterated(effects, is_positive[None])  # on these rows alone, other levels may be redundant
        centred, loose_effects = _left_by(fit, centred), loose_directions(fit)
    return separated_rows(_of_full_rank(model, centred).orthonormal()[0], is_positive - 1, loose_effects)


def _left_by(fit: Weighted, x: Array) -> Array:
    """What the further effects leave of regressors (k, n) that are centred in the groups."""
    left = fit.residuals(x[None])[0]
    if not np.isfinite(left).all():
        raise CalphaError("the fixed effects could not be told apart; too few rows link their levels")
    return _without_rounding(left, x, RANK_TOLERANCE)


def _without_rounding(centred: Array, x: Array, share: float = CONSTANT_WITHIN) -> Array:
    varies = np.linalg.norm(centred, axis=1) > share * np.linalg.norm(x, axis=1)
    centred[~varies] = 0
    return centred


def _of_full_rank(model: ModelData, centred: Array) -> ModelData:
    """The model on these centred regressors (k, n), less those that the earlier ones explain."""
    varying = replace(model, X=centred.T, factors=None).columns(np.flatnonzero(centred.any(axis=1)).tolist())
    if factors := quick_qr(varying.X.T):  # then X has full rank
        return replace(varying, factors=factors)
    return varying.columns(independent_columns(varying.X))


def fit_with_free_intercepts(model: ModelData, groups: Groups) -> tuple[FreeIntercepts, dict[str, float]]:
    """The fit, and the coefficients of the regressors that the effects do not absorb."""
    effects = _further_effects(model, groups)
    left = _without_rounding(groups.demean(model.X.T), model.X.T)
    if effects:
        left = _left_by(effects.weighted(np.ones((1, len(model.y)))), left)
    within = _of_full_rank(model, left)
    if len(model.y) <= len(groups.sizes) + len(within.names) + (effects.rank if effects else 0):
        raise CalphaError(f"the model is a perfect fit: it has as many coefficients as usable rows, {len(model.y)}")
    Q, R = within.orthonormal()
    offset = np.log(model.extra.get("exposure", 1.0))
    fitted = FreeIntercepts(y=model.y[None], X=Q, groups=groups, offset=offset, trials=model.extra.get("trials"))
    if effects:
        fitted = SeveralEffects(y=fitted.y, X=Q, groups=groups, offset=offset, trials=None, effects=effects)
    check_fit(fitted.fit)
    return fitted, within.coefficients(R, fitted.fit.theta[0, : len(within.names)])


def slow_to_simulate(fitted: FreeIntercepts) -> str:
    """As `Problem.unknown_power`."""
    is_slow = isinstance(fitted, SeveralEffects) and fitted.effects.count > MOST_SIMULATED_LEVELS
    return "takes long to find beside so many fixed effects" if is_slow else ""
