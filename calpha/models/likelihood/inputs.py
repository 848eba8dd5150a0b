"""The fits that `likelihood_test` takes, and their regressors as one matrix."""

from typing import Any

import numpy as np

from calpha.data.fitted import FitData
from calpha.data.rules import InputRules
from calpha.errors import CalphaError
from calpha.models import fits
from calpha.models.fits import accepted
from calpha.models.fits.reading import Reading


class FitRules(InputRules):
    """X gets a column for each parameter of the fit, so that `random` can name any of them."""

    has_unit_intercepts = True  # whether there is a constant was the user's choice in the fit

    def __init__(self, reading: Reading) -> None:
        self.reading = reading

    def data_of_fit(self, fit: Any) -> FitData:
        parts, data, weight = self.reading.parts, self.reading.data, self.reading.weight
        X = np.hstack([part.X for part in parts])
        names = [name for part in parts for name in part.names]
        roles = data.roles if (weight == 1).all() else {**data.roles, "row weight": weight}
        return data._replace(X=X, names=names, roles=roles)


def read(fit: Any) -> Reading:
    """The fit's distance from the maximum is checked later, when it is fitted again."""
    accepted.model_of(fit)  # first, since a better fit of what is not accepted would be no use
    report = getattr(fit, "mle_retvals", None) or {}
    if not report.get("converged", getattr(fit, "converged", True)):
        raise CalphaError("the fit did not converge; fit it again with a larger maxiter, or with another method")
    reading = fits.read(fit)
    if reading.is_least_squares:
        raise fits.wrong_kind(fit, "a fitted count, binary, beta or generalised linear model")
    if reading.quasi_scale is not None:
        raise CalphaError(
            f"with scale={reading.quasi_scale:.3g} the fit is a quasi-likelihood, and has no likelihood; "
            "leave scale out"
        )
    return reading
