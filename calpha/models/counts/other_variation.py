"""Statistics for ways in which counts or proportions may vary besides the one under test. `checks` judges them."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, expit, gammaln, logit

from calpha.models.counts.kernel.overdispersed import LEAST_CHANCE, variances
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array

RIDGE = 0.05  # on a group's own coefficients, so that a group of all zeros has finite ones
MOST_STEPS = 50
LAST_STEP = 1e-3  # in the index; a check needs no more
# In one step. A mean that overshoots upwards is slow to come down, and one that overshoots downwards is not.
LARGEST_RISE, LARGEST_FALL = 2, 8
LEAST_VARIANCE = 1e-4  # a row with less is fitted all but perfectly
LEAST_INFORMATION = 0.1  # on a group's intercept; with less its χ² term is far from χ²
DISPERSIONS = np.geomspace(1e-4, 100, 30)
LEAST_DISPERSION, LEAST_MEAN_CHANCE = 1e-7, 1e-6  # below these the log gamma functions lose their digits


class Counts(NamedTuple):
    """Outcomes (n,) with their fitted means. Counts have no ``trials``."""

    y: Array
    mean: Array
    trials: Array | None


def with_own_coefficients(counts: Counts, common: Array, own: Array, groups: Groups) -> Counts:
    """The fit once each group has its own coefficients on ``own`` (k, n), besides those on ``common`` (p, n).

    Newton's method, with each group's block eliminated from the equations of the common coefficients.
    """
    y, mean, trials = counts
    if trials is None:
        index = np.log(mean + TINY)
    else:
        index = logit(np.clip(mean / trials, LEAST_CHANCE, 1 - LEAST_CHANCE))
    own = own / np.sqrt(np.mean(own**2, axis=1, keepdims=True))
    effects = np.zeros((len(groups.sizes), len(own), 1))
    for _ in range(MOST_STEPS):
        weight = variances(mean, trials)
        blocks = np.moveaxis(groups.outer(own * weight, own), -1, 0) + RIDGE * np.eye(len(own))
        links = np.moveaxis(groups.outer(own * weight, common), -1, 0)
        own_step = np.linalg.solve(blocks, groups.sum(own * (y - mean)).T[..., None] - RIDGE * effects)
        shifts = np.linalg.solve(blocks, links)

        information = (common * weight) @ common.T - np.tensordot(links, shifts, axes=([0, 1], [0, 1]))
        score = common @ (y - mean) - np.tensordot(own_step[..., 0], links, axes=2)
        common_step = np.linalg.lstsq(information, score)[0]
        own_step -= shifts @ common_step[:, None]

        change = common_step @ common + (own * groups.spread(own_step[..., 0].T)).sum(axis=0)
        damping = 1 / max(1.0, change.max() / LARGEST_RISE, -change.min() / LARGEST_FALL)
        index = index + damping * change
        effects = effects + damping * own_step
        mean = np.exp(index) if trials is None else trials * expit(index)
        if np.abs(change).max() < LAST_STEP:
            break
    return Counts(y, mean, trials)


def rows_z(fitted: Counts, own: Array, groups: Groups) -> float:
    """Pearson's χ² of a fit by `with_own_coefficients`, as a z.

    In small counts each term also moves with y itself, which adds to the variance, but for the part that the group's
    own coefficients take. A group with an intercept, and no more events than coefficients, says nothing.
    """
    y, mean, trials = fitted
    variance = variances(mean, trials)
    used = variance > LEAST_VARIANCE
    if trials is not None:
        used &= trials > 1
    has_intercepts = (np.ptp(own, axis=1) == 0).any()
    if has_intercepts:  # the test is then given the totals, so it may select on them
        events = groups.sum(y) if trials is None else np.minimum(groups.sum(y), groups.sum(trials - y))
        used &= groups.spread(events > len(own))
    expected = np.maximum(groups.sum(used.astype(float)) - len(own), 0)
    if trials is not None:  # a fitted p(1 − p) is too small by one trial for each coefficient
        expected *= groups.sum(trials) / np.maximum(groups.sum(trials) - len(own), 1)
    df = expected.sum()
    if df == 0:
        return 0.0
    excess = ((y - mean)[used] ** 2 / variance[used]).sum() - df
    weight = np.where(used, variance, 0)
    skewness = 1 if trials is None else 1 - 2 * mean / trials  # κ₃/κ₂
    slope_in_y = _beyond_own(skewness / np.maximum(variance, LEAST_VARIANCE), own, weight, groups)
    return float(excess / np.sqrt(2 * df + weight @ slope_in_y**2))


def _beyond_own(values: Array, own: Array, weight: Array, groups: Groups) -> Array:
    """The residuals of each group's weighted regression of ``values`` (n,) on ``own`` (k, n)."""
    blocks = np.moveaxis(groups.outer(own * weight, own), -1, 0)
    slopes = np.linalg.pinv(blocks, hermitian=True) @ groups.sum(own * weight * values).T[..., None]
    return np.asarray(values - (own * groups.spread(slopes[..., 0].T)).sum(axis=0))


def intercepts_z(fitted: Counts, own: Array, groups: Groups) -> float:
    """The score test for an intercept in each group, beside its own slopes on ``own`` (k, n), as a z."""
    variance = variances(fitted.mean, fitted.trials)
    constant = _beyond_own(np.ones(len(variance)), own, variance, groups)
    information = groups.sum(variance * constant**2)
    used = information > LEAST_INFORMATION
    if not used.any():
        return 0.0
    chi_squares = groups.sum(constant * (fitted.y - fitted.mean))[used] ** 2 / information[used]
    return float((chi_squares.sum() - used.sum()) / np.sqrt(np.sum(2 + 1 / information[used])))


def evidence_for_even_spread(counts: Counts, x: Array) -> float:
    """The log likelihood ratio of overdispersion that is the same in all rows, to one that grows with x² (k, n).

    Random slopes give the second. If they are true, a ratio above t has a chance of about e⁻ᵗ at most.
    """
    squares = x**2 / np.mean(x**2, axis=1, keepdims=True)
    shapes = [*squares, squares.mean(axis=0)] if len(x) > 1 else [squares[0]]
    return _best_fit(counts, np.ones(1)) - max(_best_fit(counts, shape) for shape in shapes)


def _best_fit(counts: Counts, shape: Array) -> float:
    """The largest log likelihood when each row's index has a variance in proportion to ``shape``."""
    y, mean, trials = counts
    best = -np.inf
    for dispersion in DISPERSIONS:
        spread = np.maximum(dispersion * shape, LEAST_DISPERSION)
        if trials is None:  # negative binomial
            size = 1 / spread
            terms = gammaln(y + size) - gammaln(size) + y * np.log(mean / (mean + size) + TINY)
            terms -= size * np.log1p(mean / size)
        else:  # beta-binomial
            p = np.clip(mean / trials, LEAST_MEAN_CHANCE, 1 - LEAST_MEAN_CHANCE)
            a, b = 1 / (spread * (1 - p)), 1 / (spread * p)
            terms = betaln(y + a, trials - y + b) - betaln(a, b)
        best = max(best, float(terms.sum()))
    return best
