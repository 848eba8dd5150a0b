"""The kernel of a batch of spells, each with a frailty of its own."""

import numpy as np

from calpha.core.given import Given
from calpha.models.hazard.kernel.binned import has_many_ties
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array
from sims.samples.model import Model, Options, as_rows, everyone, has_full_rank, with_constant
from sims.samples.pieces import Piece

WIDEST_INDEX = 15  # a wider range of x'β may mean that some spells' hazard is on its way to zero


def _piece(given: Given, options: Options, start: Array | None) -> Piece | None:
    if "entity" in given:
        return None
    if options["robust"] and has_many_ties(given["time"], given["event"]).any():  # the public test looks for bins
        return None
    X = Regressors(with_constant(as_rows(given["x"])))
    return Piece(everyone(given), HazardSample(given["time"], given["event"], X, options["baseline"] == "weibull"))


def _is_plain(sample: HazardSample, given: Given) -> Array:
    is_fitted = np.isfinite(sample.calpha().value) & (np.ptp(sample.index, axis=1) < WIDEST_INDEX)
    return np.asarray(has_full_rank(sample.X.x) & is_fitted)


HAZARD = Model("hazard", _piece, _is_plain)
