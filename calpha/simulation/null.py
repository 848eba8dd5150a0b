"""A null model as fitted to a user's data, from which data with heterogeneity can be drawn."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from calpha.core.sample import Sample
from calpha.errors import check_choice
from calpha.numerics.arrays import Groups
from calpha.numerics.autoregression import Spacing
from calpha.numerics.linalg import Array
from calpha.simulation.errors import draw_errors
from calpha.simulation.laws import Dependence, Law, draw_coefficients


class Laws(NamedTuple):
    """What to draw: heterogeneity of strength ``h``, and errors whose autocorrelation, if any, is ``rho``."""

    h: float
    mixing: Law
    slopes: Dependence
    errors: str
    rho: float


@dataclass(frozen=True, kw_only=True)
class FittedNull(ABC):
    """Each model has one in its null.py. It holds arrays alone, so a worker needs no pandas.

    ``x`` (k, n) holds the regressors of the random coefficients, whose standard deviations are h · ``scales``.
    The coefficients vary by ``groups``, or else by row.
    """

    x: Array
    scales: Array
    groups: Groups | None = None

    error_laws: ClassVar[tuple[str, ...]] = ("normal",)

    @abstractmethod
    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        """``size`` data sets."""

    def like_the_data(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        """The same, for saying what the test would detect. A model may keep closer to the data's own errors here."""
        return self.draw(laws, rng, size)

    @property
    def error_sd(self) -> float:
        """The size of an error, on the scale of the index x'β."""
        return 1.0

    def check_errors(self, law: str, model: str) -> None:
        check_choice(f"error law of this {model} model", law, self.error_laws)

    def departures(self, laws: Laws, rng: np.random.Generator, size: int) -> Array:
        """Each row's departures from the common coefficients, (B, k, n)."""
        count = len(self.groups.sizes) if self.groups else self.x.shape[1]
        U = draw_coefficients(laws.mixing, laws.slopes, laws.h, rng, (size, len(self.scales), count))
        scaled: Array = U * self.scales[:, None]
        return self.groups.spread(scaled) if self.groups else scaled

    def index_shift(self, laws: Laws, rng: np.random.Generator, size: int) -> Array:
        """What the heterogeneity adds to the index, (B, n). At h = 0 it is zero, and nothing is drawn."""
        if not laws.h:
            return np.zeros(1)
        return np.asarray(np.einsum("bkn,kn->bn", self.departures(laws, rng, size), self.x))

    def unit_errors(self, laws: Laws, rng: np.random.Generator, size: int, spacing: Spacing | None = None) -> Array:
        """Errors of variance 1, (B, n). A heteroskedastic law follows the first regressor."""
        first = self.x[0]
        standardised = (first - first.mean()) / (first.std() or 1)
        return draw_errors(laws.errors, laws.rho, standardised, rng, shape=(size, len(first)), spacing=spacing)


def coefficient_scales(x: Array, error_sd: float) -> Array:
    """One coefficient varies in its own units. Several vary so that each moves the index by h errors' worth."""
    if len(x) == 1:
        return np.ones(1)
    varies = np.ptp(x, axis=1) > 0
    return np.asarray(error_sd / np.where(varies, x.std(axis=1), np.abs(x[:, 0])))


def meaning_of_h(names: tuple[str, ...], scales: Array) -> str:
    if len(names) == 1:
        return f"h is the standard deviation of the coefficient of {names[0]}"
    each = [f"{scale:.3g} h for {name}" for name, scale in zip(names, scales, strict=True)]
    return f"the standard deviations are {', '.join(each)}"
