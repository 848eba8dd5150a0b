"""What a design is: frozen parameters, and a way to draw a batch of data sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, get_type_hints

import numpy as np

from calpha.core.sample import Sample
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

Draw = Callable[[np.random.Generator, int], Sample]


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """One cell of a study. Every field can be an axis of its grid.

    ``h`` is the strength of heterogeneity, and 0 is the null. ``design_seed`` picks the draw of whatever the
    design holds fixed across replications.
    """

    N: int = 100
    h: float = 0.0
    design_seed: int = 0

    # The tests reported unless the study names others. Empty means all that the sample has.
    tests: ClassVar[tuple[str, ...]] = ()

    # How a run of this design alone is reported, and whether a pilot picks h unless the study does.
    _report: ClassVar[str] = "power"
    _chooses_h: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require(self.N >= 2, f"N must be at least 2, not {self.N}")
        require(self.h >= 0, f"h must not be negative, but is {self.h}")
        require(self.design_seed >= 0, "design_seed must not be negative")

    @property
    def numbers(self) -> int:
        """About how many numbers one data set holds, which sets the size of a batch."""
        return self.N

    @property
    def footprint(self) -> int:
        """The same with the fixed covariates, which is what the memory limit judges."""
        return self.numbers

    @property
    def _typical_h(self) -> float:
        """Where the pilot for `study.grid.h=auto` starts its search."""
        return 0.1

    @abstractmethod
    def sampler(self, fixed: np.random.Generator) -> Draw:
        """A function ``draw(rng, size)`` that returns a Sample of ``size`` data sets.

        ``fixed`` is for covariates held fixed. Its stream depends on the run's seed and ``design_seed`` alone.
        """

    def check(self, fixed: np.random.Generator) -> None:  # noqa: B027
        """Refuse parameters that cannot work with the fixed covariates. Runs before any simulation."""

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        """A test's asymptotic power at this h, given data sets drawn at h = 0; None where it is not known."""
        return None

    # What follows is how the harness handles a design. A subclass need not touch it.

    @classmethod
    def _parameters(cls) -> list[str]:
        """The names that can be axes of a grid."""
        return [field.name for field in fields(cls) if field.init]

    @classmethod
    def _types(cls) -> dict[str, Any]:
        """The type of each setting that a config can hold."""
        try:
            hints = get_type_hints(cls)
        except NameError:  # a class made in a function may name types that only that function knows
            hints = {}
        return {field.name: hints.get(field.name, field.type) for field in fields(cls) if field.init}

    @classmethod
    def _builder(cls, instance: Self | None, given: Mapping[str, Any]) -> Callable[..., Self]:
        """A function from the values of a grid's axes to a design."""
        return lambda **axes: cls(**{**given, **axes})

    def _varied(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameters()}

    def _changed(self) -> dict[str, Any]:
        """What defines the design. Defaults are left out, so a new parameter does not move existing streams."""
        defaults = {field.name: field.default for field in fields(self)}
        return {name: value for name, value in self._settings().items() if not _same(value, defaults.get(name))}

    def _content(self) -> str:
        """A digest that stands for the instance in a cache key; empty if its pickle is to."""
        return ""

    def _node(self) -> dict[str, Any]:
        """The config that stands for this instance."""
        return {"_target_": type(self), **self._changed()}

    def _about(self) -> dict[str, Any]:
        """What reports should say of it, beyond its settings."""
        return {}


def _same(value: object, default: object) -> bool:
    if isinstance(value, float) and isinstance(default, float):
        return f"{value:.12g}" == f"{default:.12g}"
    try:
        return (value == default) is True
    except (TypeError, ValueError):  # arrays and frames of other shapes refuse to be compared
        return False


def require(condition: bool, message: str) -> None:
    if not condition:
        raise CalphaError(message)


def require_regressors(k: int, least: int, most: int) -> None:
    require(least <= k <= most, f"k, the number of regressors, must be from {least} to {most}, not {k}")


def with_constant(x: Array) -> Array:
    """Regressors (..., k, n) with a row of ones on top."""
    return np.concatenate([np.ones((*x.shape[:-2], 1, x.shape[-1])), x], axis=-2)
