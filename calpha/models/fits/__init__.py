"""How every test reads a fitted statsmodels model. It goes by the fit's attributes, and imports no statsmodels.

accepted   the classes, families, links and options that are understood; all else is refused by name
reading    from a fit to its law, its coefficients and its data
checks     that the reading gives the fit's own log likelihood, and that the fit is at its maximum
"""

from typing import Any

from calpha.errors import CalphaError
from calpha.models.fits import accepted, checks, reading
from calpha.models.fits.reading import Reading


def read(fit: Any) -> Reading:
    found = reading.of(fit)
    checks.confirm_likelihood(fit, found)
    return found


def read_for(test: str, fit: Any, takes: str) -> Reading:
    """For a ``test`` that fits its own model to the fit's data. ``takes`` says which fits those are."""
    found = read(fit)
    if found.test != test:
        raise wrong_kind(fit, takes)
    checks.confirm_maximum(found)
    return found


def wrong_kind(fit: Any, takes: str) -> CalphaError:
    """The refusal of a fit that another test takes."""
    test = reading.of(fit).test
    return CalphaError(f"this test takes {takes}, not this fitted {accepted.kind_of(fit)}; call {test}(fit)")
