"""What a model makes of the parts of its input whose meaning depends on the model."""

from collections.abc import Mapping
from typing import Any, ClassVar

from calpha.data.expressions import Bound, Expression
from calpha.data.fitted import FitData
from calpha.data.remarks import Remarks
from calpha.data.roles import Layout
from calpha.data.selection import Selection
from calpha.errors import CalphaError
from calpha.models import MODELS
from calpha.numerics.linalg import Array


class InputRules:
    """As it stands this takes one outcome and its regressors, and refuses the rest. A model overrides what it takes."""

    layout: ClassVar[Layout] = Layout()
    has_unit_intercepts: ClassVar[bool] = False  # then X needs no constant
    tests_intercept: ClassVar[bool] = True  # whether the 1 of (1 + x | g) is among the coefficients to test
    on_many_levels: ClassVar[str] = ""  # advice, for a factor beyond the limit

    def outcome(self, left: Expression) -> dict[str, Expression]:
        """The left of a formula, by role: "y", and any other role that it gives."""
        for word, model in MODELS.items():
            if model.outcome and model.outcome[0] == left.function:
                raise CalphaError(f"{model.outcome[1]}; call {model.function} (calpha {word})")
        return {"y": left}

    def settled(
        self, values: Mapping[str, Array], outcome: Mapping[str, Bound], selection: Selection
    ) -> dict[str, Array]:
        """The ``values`` of "y" and the other roles, in the model's coding. ``outcome`` is the formula's, if any."""
        return dict(values)

    def check_term(self, term: Expression) -> None:
        """Refuse a function that other programs take in this model's formulas, with what to write here."""

    def check_offset(self, offset: Expression) -> None:
        """Refuse an offset(), before any data are read."""
        raise CalphaError(f"this test takes no offset(); enter {offset} as a regressor")

    def with_offset(self, values: Mapping[str, Array], offset: Bound, selection: Selection) -> dict[str, Array]:
        """The same ``values`` once this offset is in them. A model whose `check_offset` lets one pass defines it."""
        raise NotImplementedError

    def check_strata(self, column: Expression) -> None:
        """Refuse a strata(), before any data are read. Where one passes, the rows get the role "stratum"."""
        raise CalphaError(f"this test takes no strata(); enter C({column}) as a regressor")

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        """Which of the coefficients in a (1 + x | group) to test."""
        raise CalphaError(f"this test takes no random part, such as (1 | {group})")

    def with_effects(self, roles: Mapping[str, Any], columns: list[str], remarks: Remarks) -> dict[str, Any]:
        """The ``roles`` once these columns, from after the formula's bar, are among them."""
        raise CalphaError(f"this test takes no fixed effects after a bar; enter them as C({columns[0]})")

    def data_of_fit(self, fit: Any) -> FitData:
        """The data of a statsmodels fit, where one can stand for a formula and a frame."""
        raise CalphaError("this test takes a formula or arrays, and no fitted model")
