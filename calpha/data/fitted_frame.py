"""Whether a fit's frame still holds the rows that were fitted. statsmodels keeps the user's own, and no copy."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from calpha.data.binding import bind
from calpha.data.expressions import Expression, Use
from calpha.data.readers import Cells
from calpha.data.remarks import Remarks
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

SAME_VALUE = 1e-6  # a relative gap that single precision can leave


def is_as_fitted(fit: Any, frame: pd.DataFrame, in_fitted_rows: Callable[[pd.Series], pd.Series]) -> bool:
    """Some columns may have been edited, as long as the others tell every row from the rest."""
    witnesses = _then_and_now(fit, frame)
    unchanged = [then for then, now in witnesses if _agree(then, in_fitted_rows(now).to_numpy())]
    if len(unchanged) == len(witnesses):
        return True
    return bool(unchanged) and not pd.DataFrame(np.transpose(unchanged)).duplicated().any()


def _agree(then: Array, now: Array) -> bool:
    """But for their origin and unit, which move no row, and in which patsy's scale() differs from ours."""
    if not np.isfinite(now).all():
        return False
    if np.ptp(now) > 0:
        now = then.min() + np.ptp(then) * (now - now.min()) / np.ptp(now)
    return np.allclose(now, then, rtol=SAME_VALUE, atol=SAME_VALUE * np.ptp(then))


def _then_and_now(fit: Any, frame: pd.DataFrame) -> list[tuple[Array, pd.Series]]:
    """The outcome and the predictions: as they were in the fitted rows, and as the frame gives them now."""
    model, witnesses = fit.model, []
    for name, then in pd.DataFrame(model.data.orig_endog).items():
        with suppress(CalphaError, TypeError, ValueError):  # it may call a function of the user's own
            witnesses.append((then.to_numpy(float), _evaluated(str(name), frame)))

    # A zero-inflated model predicts its counts' part from the formula alone.
    part = {"which": "linear", "exog_infl": np.ones((1, model.k_inflate))} if hasattr(model, "k_inflate") else {}
    # The formula's engine has errors of its own, as for a column that is gone.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        fitted = np.asarray(fit.predict(model.exog, transform=False, **part), dtype=float)
        now = pd.Series(fit.predict(frame.reset_index(drop=True), **part)).reindex(range(len(frame)))
        witnesses.append((fitted, now.set_axis(frame.index)))
    return witnesses


def _evaluated(text: str, frame: pd.DataFrame) -> pd.Series:
    cells = Cells(frame)
    bound = bind(Expression.column(text) if cells.find(text) else Expression.parse(text), "value", cells, Remarks())
    inputs = {name: cells.raw(use.column) for name, use in bound.inputs.items() if isinstance(use, Use)}
    return pd.Series(np.asarray(bound.evaluate(inputs), dtype=float), frame.index)
