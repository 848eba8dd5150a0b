"""An estimator's records, and from them its bias, RMSE and coverage (Morris, White and Crowther 2019)."""

from math import nan, sqrt

import numpy as np
from numpy.typing import ArrayLike

from calpha.core.distributions import Z_95
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from sims.designs.base import require
from sims.designs.estimators import Estimate

RECORDS = ("value", "truth", "covers")
NO_INTERVAL = -1.0  # in "covers", for an estimator that gives none. One that has failed is NaN


def recorded(estimate: object, size: int, source: str) -> Array:
    """The RECORDS of ``size`` data sets. ``source`` names the estimator."""
    if not isinstance(estimate, Estimate):
        raise CalphaError(f"{source} must return an Estimate, not {type(estimate).__name__}")

    def one_each(values: ArrayLike, name: str, may_be_common: bool = True) -> Array:
        array = np.asarray(values, dtype=float)
        is_common = may_be_common and array.ndim == 0
        message = f"{source} must give one {name} for each of {size} data sets, not an array of the shape {array.shape}"
        require(is_common or array.shape == (size,), message)
        return np.broadcast_to(array, size)

    require(estimate.truth is not None, f"{source} gives no truth")
    value, truth = one_each(estimate.value, "value", may_be_common=False), one_each(estimate.truth, "truth")
    if estimate.interval is not None:
        require(estimate.se is None, f"{source} must give an se or an interval, and not both")
        low, high = (one_each(end, "end of an interval") for end in estimate.interval)
    elif estimate.se is not None:
        se = one_each(estimate.se, "se")
        low, high = value - Z_95 * se, value + Z_95 * se
    else:
        return np.array([value, truth, np.full(size, NO_INTERVAL)])
    require(not (low > high).any(), f"{source} gives a negative se, or an interval that ends before it starts")
    covers = np.where(np.isnan(low) | np.isnan(high), nan, (low <= truth) & (truth <= high))
    return np.array([value, truth, covers])


def performance(records: Array) -> dict[str, float]:
    """Among the replications that gave an estimate; for coverage, among those that gave an interval too."""
    is_valid = np.isfinite(records[0]) & np.isfinite(records[1])
    value, truth, covers = records[:, is_valid]
    errors = value - truth
    bias, bias_mcse = _mean(errors)
    mean_square, its_mcse = _mean(errors**2)
    rmse = sqrt(mean_square)
    judged = covers[covers >= 0]
    coverage = _mean(judged)[0]
    return {
        "truth": _mean(truth)[0],
        "bias": bias,
        "bias_mcse": bias_mcse,
        "rmse": rmse,
        "rmse_mcse": its_mcse / (2 * rmse) if rmse else its_mcse,  # by the delta method
        "coverage": coverage,
        "coverage_mcse": sqrt(coverage * (1 - coverage) / max(len(judged), 1)),
        "replications": len(is_valid),
        "failed": int(np.sum(~is_valid)),
        "failed_interval": int(np.isnan(covers).sum()),
    }


def _mean(values: Array) -> tuple[float, float]:
    """With its standard error."""
    n = len(values)
    with np.errstate(all="ignore"):  # a wild estimate's square may overflow
        return float(values.mean()) if n else nan, float(values.std(ddof=1) / sqrt(n)) if n > 1 else nan
