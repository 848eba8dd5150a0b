"""Neyman's C(α) tests for unobserved heterogeneity (Gu 2016, Econometric Theory 32(6))."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calpha.errors import CalphaError, DegenerateScoreError, SizeWarning

if TYPE_CHECKING:
    from calpha.core.chibar import ChiBarSquare
    from calpha.inference.power import local_power, sample_size
    from calpha.models.binomial import binomial_test
    from calpha.models.cone import cone_test
    from calpha.models.hazard import hazard_test
    from calpha.models.likelihood import likelihood_test, restriction_test
    from calpha.models.location_scale import location_scale_test
    from calpha.models.panel import panel_slope_test
    from calpha.models.poisson import poisson_test
    from calpha.models.regression import regression_test
    from calpha.result import Result

__version__ = "0.1.0"

__all__ = [
    "CalphaError",
    "ChiBarSquare",
    "DegenerateScoreError",
    "Result",
    "SizeWarning",
    "binomial_test",
    "cone_test",
    "hazard_test",
    "likelihood_test",
    "local_power",
    "location_scale_test",
    "panel_slope_test",
    "poisson_test",
    "regression_test",
    "restriction_test",
    "sample_size",
]

# Names load on first use, so that `calpha --help` and simulation workers never wait for pandas.
_MODULES = {
    "ChiBarSquare": "core.chibar",
    "Result": "result",
    "binomial_test": "models.binomial",
    "cone_test": "models.cone",
    "hazard_test": "models.hazard",
    "likelihood_test": "models.likelihood",
    "local_power": "inference.power",
    "location_scale_test": "models.location_scale",
    "panel_slope_test": "models.panel",
    "poisson_test": "models.poisson",
    "regression_test": "models.regression",
    "restriction_test": "models.likelihood",
    "sample_size": "inference.power",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'calpha' has no attribute {name!r}")
    return getattr(import_module(f"calpha.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
