"""How the three linear models read their input: offsets, a fit by OLS, and which of them takes a (1 + x | g)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calpha.data import fitted
from calpha.data.expressions import Bound, Expression
from calpha.data.fitted import FitData
from calpha.data.remarks import Remarks
from calpha.data.rules import InputRules
from calpha.data.selection import Selection
from calpha.errors import CalphaError
from calpha.models import MODELS
from calpha.numerics.linalg import Array

ROUNDING = 1e-20  # of a mean square; it keeps the variance of a perfect fit above zero


class LinearRules(InputRules):
    def check_offset(self, offset: Expression) -> None:
        """Any offset is taken."""

    def with_offset(self, values: Mapping[str, Array], offset: Bound, selection: Selection) -> dict[str, Array]:
        return {**values, "y": values["y"] - selection.numbers(offset)}

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        """Refused, with the call that takes them. Each of those two models overrides this for its own kind."""
        kind, word = ("slopes", "panel") if slopes_among(names) else ("intercepts", "location-scale")
        raise CalphaError(
            f"for random {kind} by {group} in a linear model, "
            f"call {MODELS[word].function}(..., entity={group!r}) (calpha {word} --entity {group})"
        )

    def with_effects(self, roles: Mapping[str, Any], columns: list[str], remarks: Remarks) -> dict[str, Any]:
        """Refused in the same way."""
        raise CalphaError(
            f"this test takes no fixed effects after a bar, since fitting one for each {columns[0]} would distort the "
            f"residuals that it reads; to test slopes given those effects, call {MODELS['panel'].function} "
            "(calpha panel)"
        )


class LeastSquaresRules(LinearRules):
    """Those of the two models whose null is fitted by OLS."""

    def data_of_fit(self, fit: Any) -> FitData:
        if fitted.kind_of(fit) != "OLS":
            raise fitted.wrong_kind(fit, "a fitted OLS model")
        data = fitted.plain_data(fit)

        def moments(index: Array) -> tuple[Array, Array]:
            variance = np.mean((data.y - index) ** 2) + ROUNDING * np.mean(data.y**2)
            return index, np.full(len(index), variance)

        fitted.refuse_restricted(fit, data, moments)
        return data


def slopes_among(names: list[str]) -> list[str]:
    return [name for name in names if name != "Intercept"]
