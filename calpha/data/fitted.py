"""A fitted statsmodels result: its data, if the fit is the plain one that the tests start from."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from calpha.data.meaning import Family
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array


@runtime_checkable
class Fitted(Protocol):
    """What a statsmodels result has."""

    @property
    def model(self) -> Any: ...
    @property
    def params(self) -> Any: ...


def is_fitted(given: object) -> bool:
    # isinstance would not see through statsmodels' wrappers, which forward their attributes.
    return not isinstance(given, pd.DataFrame | pd.Series) and hasattr(given, "model") and hasattr(given, "params")


def unpack(fit: Any, family: Family) -> tuple[pd.Series, pd.DataFrame, dict[str, Array]]:
    """y, X, and the exposure and frequency weights where the fit has them."""
    model, kind = fit.model, type(fit.model).__name__
    if kind == "GLM" and type(model.family.link).__name__.lower() == "log":
        kind = type(model.family).__name__
    wanted = {"regression": "OLS", "location-scale": "OLS", "poisson": "Poisson"}.get(family)
    if kind != wanted or np.any(getattr(model, "var_weights", 1) != 1):
        accepted = f"a fitted {wanted} model without variance weights" if wanted else "a formula or arrays"
        raise CalphaError(f"this test takes {accepted}, not this fitted {type(model).__name__}")
    if model.exog is None:
        raise CalphaError("the fitted model no longer holds its data; give the formula and the frame")
    own = {}
    logs = [log for name in ("offset", "exposure") if (log := getattr(model, name, None)) is not None]
    if logs:  # statsmodels stores the exposure as its log
        own["exposure"] = np.exp(sum(np.asarray(log) for log in logs))
    if np.any(getattr(model, "freq_weights", 1) != 1):
        own["weights"] = np.asarray(model.freq_weights)
    _refuse_restricted(fit, family, own)
    X = pd.DataFrame(model.exog, columns=model.exog_names, index=model.data.row_labels)
    return pd.Series(model.endog, X.index, name=model.endog_names), X, own


def _refuse_restricted(fit: Any, family: Family, own: dict[str, Array]) -> None:
    """The tests fit every coefficient freely, so the user's fit must be that one."""
    advice = "the test needs the plain fit, so write the model that you mean as a formula"
    if getattr(fit, "constraints", None) is not None:
        raise CalphaError(f"the model was fitted with constraints; {advice}")
    X, y, weights = fit.model.exog, fit.model.endog, own.get("weights", 1.0)
    mean = X @ np.asarray(fit.params)
    if family == "poisson":
        mean = variance = np.exp(mean) * own.get("exposure", 1.0)
    else:
        variance = np.full(len(y), np.mean((y - mean) ** 2) + 1e-20 * np.mean(y**2))
    X = X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    score = (weights * (y - mean)) @ X
    # The squared distance from the maximum, in standard errors.
    if not score @ np.linalg.pinv((X.T * weights * variance) @ X, hermitian=True) @ score < 0.01:
        raise CalphaError(
            f"the model was fitted with constraints or a penalty (regularized), or did not converge; {advice}"
        )
