"""Simulation studies of the C(α) tests: `run` one, `load` stored ones, or `solve` for a power; also `FromData`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sims.api import load, run, solve
    from sims.designs.from_data import FromData
    from sims.results import Results

__all__ = ["FromData", "Results", "load", "run", "solve"]

# Names load on first use, so that workers import neither Hydra nor pandas.
_MODULES = {"FromData": "designs.from_data", "Results": "results", "load": "api", "run": "api", "solve": "api"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'sims' has no attribute {name!r}")
    return getattr(import_module(f"sims.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
