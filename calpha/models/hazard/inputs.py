"""How durations are read: Surv(), the codes of an event, and the rows that can be fitted."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from calpha.data.expressions import Bound, Expression
from calpha.data.fitted import FitData
from calpha.data.model_data import ModelData
from calpha.data.remarks import Remarks
from calpha.data.roles import Layout
from calpha.data.rules import InputRules
from calpha.data.selection import Selection
from calpha.data.whole import without_rounding
from calpha.errors import CalphaError
from calpha.inference.fit_checks import without_separated
from calpha.models import fits
from calpha.models.hazard.fits import with_constant_first
from calpha.models.hazard.intervals import checked_intervals
from calpha.numerics.linalg import Array

ONLY_COX = "use baseline='cox' (--baseline cox), with the groups as in + (1 | centre)"


class HazardRules(InputRules):
    """Those of a parametric baseline."""

    layout = Layout(takes_durations=True)

    def outcome(self, left: Expression) -> dict[str, Expression]:
        roles = _parts_of(left) if left.function == "Surv" else super().outcome(left)
        if "start" in roles:
            raise CalphaError(f"a parametric baseline takes no late entry, as in {left}; {ONLY_COX}")
        return roles

    def check_term(self, term: Expression) -> None:
        if term.function == "cluster" or term.function.startswith("frailty"):
            raise CalphaError(f"in place of {term}, write (1 | group) to test for a frailty that the group shares")
        if term.function == "strata":
            raise CalphaError(f"{term} must stand by itself; for a slope in each stratum, add a term such as x:C(g)")
        if term.function == "tt":
            raise CalphaError(f"hazard_test takes no {term}; split the spells, and write Surv(start, stop, event)")

    def check_strata(self, column: Expression) -> None:
        raise CalphaError(f"a parametric model fits one baseline, so it takes no strata({column}); {ONLY_COX}")

    def check_offset(self, offset: Expression) -> None:
        raise CalphaError(
            f"hazard_test takes no offset(); enter {offset} as a regressor, or for counts call poisson_test"
        )

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        if names != ["Intercept"]:
            raise no_random_slopes(group)
        return names

    def data_of_fit(self, fit: Any) -> FitData:
        raise fits.wrong_kind(fit, "a formula or arrays")

    def with_effects(self, roles: Mapping[str, Any], columns: list[str], remarks: Remarks) -> dict[str, Any]:
        raise CalphaError(
            f"in a hazard, an effect for each {columns[0]} biases the other coefficients (the incidental parameters "
            f"problem), so the test would be invalid; for a few large groups write C({columns[0]}), and to test "
            f"whether the groups differ, (1 | {columns[0]})"
        )

    def settled(
        self, values: Mapping[str, Array], outcome: Mapping[str, Bound], selection: Selection
    ) -> dict[str, Array]:
        """Say which code was taken for the event. Inside Surv(), the codes 1 and 2 are read as R reads them."""
        ended = without_rounding(values["event"])
        name = outcome["event"].text if "event" in outcome else selection.role_names["event"]
        if name is None:  # a number stood for the column
            selection.read_as["event"] = "every spell, with none censored"
            return dict(values)
        is_condition = re.search("[=<>%&|!]", name)
        meaning = name if is_condition else f"{name} = 1"
        if "event" in outcome and set(np.unique(ended)) == {1, 2}:
            ended = ended - 1
            meaning = f"{name} = 2"
            selection.record.add(f"{name} == 2", ended, selection.complete)
            selection.remarks.note(
                f"{name} is coded 1 and 2, and as in R 2 was taken as the event and 1 as censored; "
                f"if 1 is the event, write {name} == 1 in Surv()"
            )
        selection.read_as["event"] = f"{meaning}, in {np.count_nonzero(ended):,} of {len(ended):,} spells"
        return {**values, "event": ended}


class CoxRules(HazardRules):
    has_unit_intercepts = True  # the baseline is the constant

    def outcome(self, left: Expression) -> dict[str, Expression]:
        return _parts_of(left) if left.function == "Surv" else super().outcome(left)

    def check_strata(self, column: Expression) -> None:
        """Any strata are taken."""

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        return names


def _parts_of(surv: Expression) -> dict[str, Expression]:
    """As in R, the second of two arguments is the event."""
    parts = surv.arguments("time", "time2", "event")
    return dict(zip(("start", "y", "event") if len(parts) == 3 else ("y", "event"), parts, strict=False))


def no_random_slopes(group: str) -> CalphaError:
    return CalphaError(
        f"under a parametric baseline hazard_test tests a frailty alone, (1 | {group}); for random slopes use "
        f"baseline='cox' (--baseline cox), with (0 + x | {group})"
    )


def usable_spells(model: ModelData, has_free_baseline: bool) -> ModelData:
    """The data, checked, less the rows whose hazard has no finite estimate."""
    if has_free_baseline:
        model = with_constant_first(model)
    if "start" in model.extra:
        model = checked_intervals(model)
    else:
        is_impossible = model.y < 0 if has_free_baseline else model.y <= 0  # to Cox only the order of times matters
        if is_impossible.any():
            raise CalphaError(f"durations must be positive, but {is_impossible.sum():,} of {model.response!r} are not")
    ended = model.extra["event"]
    other_codes = ended[(ended != 0) & (ended != 1)]
    if other_codes.size:
        raise CalphaError(
            f"`event` must be 1 for an ended spell and 0 for a censored one, but holds {other_codes[0]:g}"
        )
    if not ended.any():
        raise CalphaError("every spell is censored, so there is no hazard to estimate")
    side = np.where(ended == 0, -1, 0)  # a censored spell is fitted best by a hazard of zero
    return without_separated(model, side, "whose fitted hazard is zero (such as a level without events)")
