"""Links: how a parameter of a row's law follows from that row's index."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from calpha.numerics.linalg import Array

Function = Callable[[Array], Array]

# Each inverse link, and one less it. Taken as a difference, that would lose all its digits near a chance of 1.
INVERSES: dict[str, tuple[Function, Function]] = {
    "log": (np.exp, lambda index: -np.expm1(index)),
    "logc": (lambda index: -np.expm1(index), np.exp),
    "logit": (expit, lambda index: expit(-index)),
    "probit": (ndtr, lambda index: ndtr(-index)),
    "cauchy": (lambda index: np.arctan2(1, -index) / np.pi, lambda index: np.arctan2(1, index) / np.pi),
    "cloglog": (lambda index: -np.expm1(-np.exp(index)), lambda index: np.exp(-np.exp(index))),
    "loglog": (lambda index: np.exp(-np.exp(-index)), lambda index: -np.expm1(-np.exp(-index))),
}


@dataclass(frozen=True)
class Link:
    """One of INVERSES; or "power", with index = μᶜ; or "nbinom", with index = log(cμ / (1 + cμ))."""

    name: str
    c: float = 1.0

    def inverse(self, index: Array) -> Array:
        if self.name == "power":
            return np.asarray(index ** (1 / self.c))
        if self.name == "nbinom":
            return np.asarray(1 / (self.c * np.expm1(-index)))
        return INVERSES[self.name][0](index)

    def complement(self, index: Array) -> Array:
        if self.name in INVERSES:
            return INVERSES[self.name][1](index)
        return np.asarray(1 - self.inverse(index))

    @property
    def has_units(self) -> bool:
        """Whether the index must stay on one side of zero, so that a change in it is small only beside its size."""
        return self.name in ("power", "nbinom")


LOG, IDENTITY = Link("log"), Link("power", 1.0)
