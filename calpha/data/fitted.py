"""A fitted statsmodels result: its data, if the fit is the plain one that the tests start from."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from calpha.data.rules import InputRules
from calpha.errors import CalphaError
from calpha.numerics.linalg import TINY, Array

AT_THE_MAXIMUM = 0.01  # a squared distance in standard errors, which any converged fit is far below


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


def unpack(fit: Any, rules: InputRules) -> tuple[pd.Series, pd.DataFrame, dict[str, Array]]:
    """y, X, and the exposure and frequency weights where the fit has them."""
    model = fit.model
    kind = type(model).__name__
    if kind == "GLM" and type(model.family.link).__name__.lower() == "log":
        kind = type(model.family).__name__
    if kind != rules.fit_class or np.any(getattr(model, "var_weights", 1) != 1):
        accepted = "a formula or arrays"
        if rules.fit_class:
            accepted = f"a fitted {rules.fit_class} model without variance weights"
        raise CalphaError(f"this test takes {accepted}, not this fitted {type(model).__name__}")
    if model.exog is None:
        raise CalphaError("the fitted model no longer holds its data; give the formula and the frame")
    roles = {}
    # statsmodels stores the exposure as its log.
    logs = [
        np.asarray(getattr(model, name)) for name in ("offset", "exposure") if getattr(model, name, None) is not None
    ]
    if logs:
        roles["exposure"] = np.exp(sum(logs))
    if np.any(getattr(model, "freq_weights", 1) != 1):
        roles["weights"] = np.asarray(model.freq_weights)
    _refuse_restricted(fit, rules, roles)
    X = pd.DataFrame(model.exog, columns=model.exog_names, index=model.data.row_labels)
    return pd.Series(model.endog, X.index, name=model.endog_names), X, roles


def _refuse_restricted(fit: Any, rules: InputRules, roles: dict[str, Array]) -> None:
    """The tests fit every coefficient freely, so the user's fit must be that one: its score must be zero."""
    advice = "the test needs the plain fit, so write the model that you mean as a formula"
    if getattr(fit, "constraints", None) is not None:
        raise CalphaError(f"the model was fitted with constraints; {advice}")
    X, y, weights = fit.model.exog, fit.model.endog, roles.get("weights", 1.0)
    mean, variance = rules.moments_of_fit(y, X @ np.asarray(fit.params), roles)
    X = X / np.maximum(np.abs(X).max(axis=0), TINY)
    score = (weights * (y - mean)) @ X
    information = (X.T * weights * variance) @ X
    if not score @ np.linalg.pinv(information, hermitian=True) @ score < AT_THE_MAXIMUM:
        raise CalphaError(
            f"the model was fitted with constraints or a penalty (regularized), or did not converge; {advice}"
        )
