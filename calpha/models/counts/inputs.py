"""How counts and proportions are read: exposures, cbind(successes, failures), and the rows that can be fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from calpha.data import matrices
from calpha.data.expressions import Bound, Expression
from calpha.data.fitted import FitData
from calpha.data.model_data import ModelData
from calpha.data.remarks import Remarks
from calpha.data.roles import Layout, role_of_effects
from calpha.data.rules import InputRules
from calpha.data.selection import Selection
from calpha.data.whole import whole_numbers, without_rounding
from calpha.errors import CalphaError
from calpha.inference.fit_checks import without_separated
from calpha.models import FRACTIONAL_COUNTS, fits
from calpha.numerics.linalg import Array

SEPARATED_COUNTS = "whose fitted mean is zero (such as a level of all zeros)"
WHOLE = "must be whole numbers from 0 up"


class PoissonRules(InputRules):
    on_many_levels = "; absorb it after a bar, as in y ~ x | group"

    def check_offset(self, offset: Expression) -> None:
        """Any offset is taken."""

    def with_offset(self, values: Mapping[str, Array], offset: Bound, selection: Selection) -> dict[str, Array]:
        """An offset is the log of an exposure. It may be −∞, for an exposure of zero."""
        with np.errstate(over="ignore"):
            exposure = values.get("exposure", 1) * np.exp(selection.numbers(offset, finite=False))
        return {**values, "exposure": matrices.finite_column(exposure, f"exp(offset({offset.text}))")}

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        return names

    def with_effects(self, roles: Mapping[str, Any], columns: list[str], remarks: Remarks) -> dict[str, Any]:
        return {**roles, **{role_of_effects(column): column for column in columns}}

    def data_of_fit(self, fit: Any) -> FitData:
        data = fits.read_for("poisson_test", fit, takes="a fitted Poisson model without variance weights").data
        if "offset" in data.roles:
            data.roles["exposure"] = np.exp(data.roles.pop("offset"))
        return data


class BinomialRules(InputRules):
    layout = Layout(takes_words=True)

    def data_of_fit(self, fit: Any) -> FitData:
        reading = fits.read_for("binomial_test", fit, takes="a fitted logit")
        if "offset" in reading.data.roles:
            raise CalphaError("binomial_test takes no offset; call likelihood_test(fit)")
        return reading.data._replace(roles={**reading.data.roles, "trials": reading.weight})

    def outcome(self, left: Expression) -> dict[str, Expression]:
        parts = left.arguments("successes", "failures") if left.function == "cbind" else []
        if len(parts) != 2:
            return super().outcome(left)
        return {"y": parts[0], "trials": parts[1]}

    def check_offset(self, offset: Expression) -> None:
        raise CalphaError(
            f"binomial_test takes no offset(); enter {offset} as a regressor, or for counts call poisson_test"
        )

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        return names

    def with_effects(self, roles: Mapping[str, Any], columns: list[str], remarks: Remarks) -> dict[str, Any]:
        raise CalphaError(
            f"in a logit, an effect for each {columns[0]} biases the other coefficients (the incidental parameters "
            f"problem), so the test would be invalid; for a few large groups write C({columns[0]}), and to test "
            f"whether the groups differ, (1 | {columns[0]})"
        )

    def settled(
        self, values: Mapping[str, Array], outcome: Mapping[str, Bound], selection: Selection
    ) -> dict[str, Array]:
        """The second column of cbind() holds the failures, to which the successes are still to be added."""
        if "trials" not in outcome:
            return dict(values)
        failures = without_rounding(values["trials"])
        if (failures < 0).any():
            raise CalphaError(f"the failures {outcome['trials'].text!r} are negative in some rows")
        return {**values, "trials": values["y"] + failures}


def usable_counts(model: ModelData) -> ModelData:
    """The data of a Poisson regression, checked, less the rows that say nothing."""
    model = checked_counts(model)
    return without_separated(model, np.where(model.y == 0, -1, 0), SEPARATED_COUNTS)


def checked_counts(model: ModelData) -> ModelData:
    """The part of that which does not depend on the regressors."""
    model = replace(model, y=whole_numbers(model.y, f"the counts {model.response!r} {WHOLE}", FRACTIONAL_COUNTS))
    if "exposure" in model.extra:
        exposure = model.extra["exposure"]
        if (exposure < 0).any():
            raise CalphaError(f"the exposure is negative in {(exposure < 0).sum():,} of the rows; is it a log?")
        if model.y[exposure == 0].any():
            raise CalphaError("some rows have zero exposure and a positive count, which no Poisson model allows")
        model = model.without(exposure == 0, "with zero exposure")
    if not model.y.any():
        raise CalphaError(f"the counts {model.response!r} are all zero, so there is no mean to estimate")
    return model


def usable_proportions(model: ModelData) -> ModelData:
    """The same for a binomial regression."""
    model = model.written_out()
    if "success" in model.read_as and (model.extra["trials"] != 1).any():
        raise CalphaError(f"{model.response!r} holds words, so each row is one trial; leave out cbind() or `trials`")
    successes = whole_numbers(model.y, f"the successes {model.response!r} {WHOLE}")
    trials = whole_numbers(model.extra["trials"], f"the trials {WHOLE}")
    model = replace(model, y=successes, extra={**model.extra, "trials": trials})
    too_many = model.y > model.extra["trials"]
    if too_many.any():
        raise CalphaError(f"{too_many.sum():,} of the rows have more successes than trials; name the `trials` column")
    model = model.without(model.extra["trials"] == 0, "with zero trials")
    side = np.select([model.y == 0, model.y == model.extra["trials"]], [-1, 1], default=0)
    model = without_separated(model, side, "whose fitted probability is 0 or 1 (separation)")
    if model.units is not None or (model.extra["trials"] > 1).any():
        return model
    return model.noting(
        "with one trial a row, heterogeneity shows only as a departure from the logit curve; "
        "group the rows with `entity` to test more"
    )
