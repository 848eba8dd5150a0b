"""Neyman's C(α) tests for unobserved heterogeneity (Gu 2016, Econometric Theory 32(6))."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calpha.errors import CalphaError as CalphaError
from calpha.errors import DegenerateScoreError as DegenerateScoreError
from calpha.errors import SizeWarning as SizeWarning
from calpha.models import MODELS as _MODELS

__version__ = "0.2.0"

# Names load on first use, so that `calpha --help` and simulation workers never wait for pandas.
# These are the ones that are not in the table of models.
_MODULES = {
    "ChiBarSquare": "calpha.core.chibar",
    "Result": "calpha.result",
    "cone_test": "calpha.inference.own_score",
    "likelihood_test": "calpha.models.likelihood.api",
    "local_power": "calpha.inference.power",
    "restriction_test": "calpha.models.likelihood.api",
    "sample_size": "calpha.inference.power",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(_MODULES[name]), name)
    for model in _MODELS.values():
        if model.function == name:
            return model.load()
    raise AttributeError(f"module 'calpha' has no attribute {name!r}")


def __dir__() -> list[str]:
    tests = [model.function for model in _MODELS.values()]
    return sorted(["CalphaError", "DegenerateScoreError", "SizeWarning", *_MODULES, *tests])


if TYPE_CHECKING:  # editors and type checkers run no code, so they are shown the same names
    from calpha.core.chibar import ChiBarSquare as ChiBarSquare
    from calpha.inference.own_score import cone_test as cone_test
    from calpha.inference.power import local_power as local_power
    from calpha.inference.power import sample_size as sample_size
    from calpha.models.counts.binomial import binomial_test as binomial_test
    from calpha.models.counts.poisson import poisson_test as poisson_test
    from calpha.models.hazard.api import hazard_test as hazard_test
    from calpha.models.likelihood.api import likelihood_test as likelihood_test
    from calpha.models.likelihood.api import restriction_test as restriction_test
    from calpha.models.location_scale.api import location_scale_test as location_scale_test
    from calpha.models.panel.api import panel_slope_test as panel_slope_test
    from calpha.models.regression.api import regression_test as regression_test
    from calpha.result import Result as Result
else:
    __all__ = __dir__()
