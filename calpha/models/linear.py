"""How the three linear models read their input: offsets, a fit by OLS, and which of them takes a (1 + x | g)."""

from collections.abc import Mapping
from typing import Any

from calpha.data.expressions import Bound, Expression
from calpha.data.fitted import FitData
from calpha.data.remarks import Remarks
from calpha.data.rules import InputRules
from calpha.data.selection import Selection
from calpha.errors import CalphaError
from calpha.models import MODELS, fits
from calpha.numerics.linalg import Array


class LinearRules(InputRules):
    def check_offset(self, offset: Expression) -> None:
        """Any offset is taken."""

    def with_offset(self, values: Mapping[str, Array], offset: Bound, selection: Selection) -> dict[str, Array]:
        return {**values, "y": values["y"] - selection.numbers(offset)}

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        """Refused, with the call that takes them. Each of those two models overrides this for its own kind."""
        if not slopes_among(names):
            raise CalphaError(
                f"for random intercepts by {group} in a linear model, {_with_this_formula('location-scale')}"
            )
        raise CalphaError(
            f"for random slopes by {group} in a linear model, {_with_this_formula('panel')}; it gives each {group} an "
            "intercept of its own, and tests the slopes in the brackets; or for a random intercept instead, call "
            f"{MODELS['regression'].function} with random_intercept=True (calpha regression --random-intercept)"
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
        return fits.read_for("regression_test", fit, takes="a fitted OLS model").data


def slopes_among(names: list[str]) -> list[str]:
    return [name for name in names if name != "Intercept"]


def _with_this_formula(word: str) -> str:
    return f"call {MODELS[word].function} (calpha {word}) with the same formula"
