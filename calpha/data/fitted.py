"""A fitted statsmodels result, read through its attributes: its kind, its data, and the rows that it dropped."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from calpha.data.roles import is_label
from calpha.errors import CalphaError, unknown
from calpha.models import CALLS_FOR_FITS
from calpha.numerics.linalg import TINY, Array

WHOLE = 1e-6  # the rounding in a share that was stored in single precision
AT_THE_MAXIMUM = 0.01  # a squared distance in standard errors, which any converged fit is far below


@runtime_checkable
class Fitted(Protocol):
    """What a statsmodels result has."""

    @property
    def model(self) -> Any: ...
    @property
    def params(self) -> Any: ...


class FitData(NamedTuple):
    """The rows that were fitted: y (n,), X (n, k) with a name for each column, and further columns by role."""

    y: Array
    X: Array
    names: list[str]
    roles: dict[str, Array]


def is_fitted(given: object) -> bool:
    # isinstance would not see through statsmodels' wrappers, which forward their attributes.
    return not isinstance(given, pd.DataFrame | pd.Series) and hasattr(given, "model") and hasattr(given, "params")


def kind_of(fit: Any) -> str:
    """The model's class; for a GLM, with its family and link, as in "GLM Gamma log"."""
    model = fit.model
    if type(model).__name__ != "GLM":
        return type(model).__name__
    return f"GLM {type(model.family).__name__} {type(model.family.link).__name__.lower()}"


def wrong_kind(fit: Any, accepted: str) -> CalphaError:
    """The refusal of a fit, with the call that takes it."""
    kind = kind_of(fit)
    call = CALLS_FOR_FITS.get(kind) if not has_variance_weights(fit) else None
    call = call or CALLS_FOR_FITS.get(type(fit.model).__name__)
    advice = f"; call {call}" if call else ""
    weights = " with variance weights" if has_variance_weights(fit) else ""
    return CalphaError(f"this test takes {accepted}, not this fitted {kind}{weights}{advice}")


def has_variance_weights(fit: Any) -> bool:
    return bool(np.any(getattr(fit.model, "var_weights", 1) != 1))


def trials_of(fit: Any) -> Array:
    """Of each row, where the outcome is a share of successes. They come as a second column, or as variance weights."""
    model = fit.model
    if has_variance_weights(fit) and np.isin(model.endog, (0, 1)).all():
        raise CalphaError(
            "the fit has variance weights, but every outcome is 0 or 1, so they are no numbers of trials; "
            "if they count equal rows, fit with freq_weights"
        )
    return np.asarray(getattr(model, "n_trials", 1) * getattr(model, "var_weights", 1) * np.ones(len(model.endog)))


def whole_totals(averages: Array, weights: Array) -> Array:
    """The counts behind rates or shares. If they are not whole, the fit is only a quasi-likelihood."""
    totals = averages * weights
    is_fractional = np.abs(totals - totals.round()) > WHOLE * np.maximum(totals, 1)
    if is_fractional.any():
        raise CalphaError(
            f"the fit has no likelihood: its outcome must be whole counts, but {is_fractional.sum():,} are not, "
            f"such as {totals[is_fractional][0]:.10g}"
        )
    return np.asarray(totals.round())


def plain_data(fit: Any) -> FitData:
    """With the roles "offset" and "weights", which are frequencies, where the fit has them."""
    model = fit.model
    if model.exog is None:
        raise CalphaError("the fitted model no longer holds its data; fit it again, or give the formula and the frame")
    roles = {}
    # statsmodels stores the exposure as its log.
    logs = [getattr(model, name) for name in ("offset", "exposure") if getattr(model, name, None) is not None]
    if logs:
        roles["offset"] = np.sum([np.broadcast_to(log, len(model.exog)) for log in logs], axis=0, dtype=float)
    if np.any(getattr(model, "freq_weights", 1) != 1):
        roles["weights"] = np.asarray(model.freq_weights)
    return FitData(y=np.asarray(model.endog), X=np.asarray(model.exog), names=list(model.exog_names), roles=roles)


def refuse_restricted(fit: Any, data: FitData, moments: Callable[[Array], tuple[Array, Array]]) -> None:
    """The tests fit every coefficient freely, so the user's fit must be that one: its score must be zero.

    ``moments`` gives the mean and variance of y at an index, under a canonical link.
    """
    advice = "the test needs the plain fit, so write the model that you mean as a formula"
    if getattr(fit, "constraints", None) is not None:
        raise CalphaError(f"the model was fitted with constraints; {advice}")
    weights = data.roles.get("weights", 1.0)
    mean, variance = moments(data.X @ np.asarray(fit.params) + data.roles.get("offset", 0.0))
    X = data.X / np.maximum(np.abs(data.X).max(axis=0), TINY)
    score = (weights * (data.y - mean)) @ X
    information = (X.T * weights * variance) @ X
    if not score @ np.linalg.pinv(information, hermitian=True) @ score < AT_THE_MAXIMUM:
        raise CalphaError(
            f"the model was fitted with constraints or a penalty (regularized), or did not converge; {advice}"
        )


def as_given(fit: Any, data: FitData, columns: Mapping[str, Any]) -> tuple[pd.Series, pd.DataFrame, dict[str, Any]]:
    """y, X and the roles, on the rows that the user gave to the fit. Those that it dropped are missing values.

    ``columns`` are the roles that the user has added.
    """
    rows = _Rows(fit, len(data.y))
    if twice := [role for role in data.roles if role in columns]:
        raise CalphaError(f"the fitted model already has its {' and '.join(twice)}")
    roles: dict[str, Any] = {role: rows.spread(pd.Series(values)) for role, values in data.roles.items()}
    for role, column in columns.items():
        if isinstance(column, str) and column in data.names and rows.column(column) is None:  # a regressor
            roles[role] = column
            continue
        fitted = rows.aligned(column)
        roles[role] = rows.spread(fitted.astype("category") if is_label(role) else fitted)
    response = fit.model.endog_names
    y = rows.spread(pd.Series(data.y, name=response if isinstance(response, str) else response[0]))
    return y, rows.spread(pd.DataFrame(data.X, columns=data.names)), roles


class _Rows:
    """Where a fit's n rows lie among those that it was given."""

    def __init__(self, fit: Any, n: int) -> None:
        data = fit.model.data
        dropped = getattr(data, "missing_row_idx", None) or []
        self.given = n + len(dropped)
        self.kept = np.delete(np.arange(self.given), dropped)
        self.labels: pd.Index | None = data.row_labels
        frame = getattr(data, "frame", None)
        self.frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
        if isinstance(frame, Mapping):
            self.frame = pd.DataFrame(
                {name: column for name, column in frame.items() if np.shape(column) == (self.given,)}
            )

    def _has_every_row(self, index: pd.Index) -> bool:
        return len(index) == self.given and (self.labels is None or index[self.kept].equals(self.labels))

    def spread(self, values: Any) -> Any:
        """A Series or frame of the fitted rows, under the user's labels. Dropped rows return if theirs are known."""
        if self.labels is not None and not self._has_every_row(self.frame.index):
            return values.set_axis(self.labels)
        every_row = values.set_axis(self.kept).reindex(range(self.given))
        return every_row if self.labels is None else every_row.set_axis(self.frame.index)

    def column(self, name: str) -> pd.Series | None:
        """The column or index level of this name, in the frame of the fit's formula."""
        if sum(column == name for column in self.frame.columns) == 1:
            return pd.Series(self.frame[name])
        if name in self.frame.index.names:
            return pd.Series(self.frame.index.get_level_values(name), self.frame.index)
        return None

    def aligned(self, column: Any) -> pd.Series:
        """A name, a Series or an array, as the values in the fitted rows."""
        if isinstance(column, str):
            if self.frame.empty:
                raise CalphaError(f"the fit was not made from a formula and a frame, so give the values of {column!r}")
            if (named := self.column(column)) is None:
                raise unknown("column", column, self.frame.columns)
            column = named
        if isinstance(column, pd.Series) and self.labels is not None:
            return self._by_label(column, self.labels)
        if np.ndim(column) == 0:
            column = np.full(len(self.kept), column)
        values = pd.Series(column if np.ndim(column) == 1 else np.ravel(column))
        if len(values) not in (len(self.kept), self.given):
            either = f", or for the {self.given:,} that it was given" if self.given > len(self.kept) else ""
            raise CalphaError(
                f"give a value for each of the fit's {len(self.kept):,} rows{either}, not {len(values):,}"
            )
        return values if len(values) == len(self.kept) else values.iloc[self.kept]

    def _by_label(self, column: pd.Series, labels: pd.Index) -> pd.Series:
        if column.index.equals(labels):
            return column
        if self._has_every_row(column.index):
            return column.iloc[self.kept]
        # Labels 0, 1, 2... may have been given anew to some of the rows, and would then match the wrong ones.
        may_be_renumbered = len(column) != self.given and labels.equals(pd.Index(self.kept))
        if may_be_renumbered or not column.index.is_unique or not labels.isin(column.index).all():
            raise CalphaError(
                f"{column.name or 'the Series'} is indexed differently from the fit's rows; "
                "take it from the very frame that was fitted, or name its column"
            )
        return column.reindex(labels)
