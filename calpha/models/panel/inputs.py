"""How a panel is read: its random slopes, and the units and periods after a formula's bar."""

from collections.abc import Mapping
from typing import Any

from calpha.data.fitted import FitData
from calpha.data.model_data import ModelData
from calpha.data.readers.cells import name_key
from calpha.data.remarks import Remarks
from calpha.data.roles import Layout, is_name_of_time
from calpha.errors import CalphaError
from calpha.models import fits
from calpha.models.linear import LinearRules, slopes_among


class PanelRules(LinearRules):
    layout = Layout(needs_units=True, follows_units=True)
    has_unit_intercepts = True
    tests_intercept = False

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        """Each unit has its own intercept anyway."""
        return slopes_among(names) or super().random_coefficients(group, names)

    def data_of_fit(self, fit: Any) -> FitData:
        raise fits.wrong_kind(fit, "a formula or arrays")

    def with_effects(self, roles: Mapping[str, Any], columns: list[str], remarks: Remarks) -> dict[str, Any]:
        """Those columns that `entity` and `time` do not already name are the units, and then the periods."""
        named = [name_key(roles[role]) for role in ("entity", "time") if isinstance(roles.get(role), str)]
        unnamed = [column for column in columns if name_key(column) not in named]
        open_roles = [role for role in ("entity", "time") if role not in roles]
        if len(unnamed) > len(open_roles):
            raise CalphaError(
                f"a panel has fixed effects for its units and its periods, and {unnamed[-1]} is neither; "
                f"enter C({unnamed[-1]}) before the bar, and name the slopes to test in `random`"
            )
        from_bar = dict(zip(open_roles, unnamed, strict=False))
        if is_name_of_time(from_bar.get("entity")):
            remarks.warn(
                f"the units were taken from the first name after the bar, {from_bar['entity']}, though it looks like "
                "time; to settle it, name `entity` (--entity)"
            )
        return {**roles, **from_bar}


def has_time_effects(model: ModelData) -> bool:
    """Whether the formula's bar names the periods. Any name there but the units' is theirs."""
    return any(name_key(column) != name_key(model.read_as["units"]) for column in model.absorbed)
