"""The laws of one row: each one's log density, its moments, its draws, and its points for an expectation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special
from scipy.special import betaln, gammaln, xlogy

from calpha.models.likelihood.kernel.links import Link
from calpha.models.likelihood.kernel.quadrature import Nodes, count_nodes, normal_nodes
from calpha.numerics.linalg import TINY, Array

LARGEST_MEAN = 1e15  # that is drawn from; NumPy refuses one near 2⁶³
BELOW_ONE = 1 - 1e-16
LEAST_TAIL = 1e-14  # SciPy's beta quantile can be NaN below 1e-16, where a point has no weight to speak of


@dataclass(frozen=True)
class Parameters:
    """Each row's "mean", and where the law has them its "dispersion" and "inflation".

    A row of this ``weight`` is the total of so many counts or trials, or the average of so many measurements.
    """

    links: Mapping[str, Link]
    indices: Mapping[str, Array]
    weight: Array

    def __getitem__(self, name: str) -> Array:
        return self.links[name].inverse(self.indices[name])

    @property
    def scale(self) -> Array | float:
        """A GLM's dispersion. One that is known has been divided into the weights."""
        return self["dispersion"] if "dispersion" in self.indices else 1.0

    def one_less(self, name: str) -> Array:
        return self.links[name].complement(self.indices[name])


class Law(ABC):
    name: ClassVar[str]
    is_discrete: ClassVar[bool] = False

    @abstractmethod
    def log_density(self, y: Array, p: Parameters) -> Array: ...

    @abstractmethod
    def moments(self, p: Parameters) -> tuple[Array, Array]:
        """The mean and the variance."""

    @abstractmethod
    def draw(self, p: Parameters, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def nodes(self, p: Parameters) -> Nodes: ...


class CountLaw(Law):
    is_discrete = True

    def nodes(self, p: Parameters) -> Nodes:
        points, weights = count_nodes(*self.moments(p))
        return Nodes(points, weights * np.exp(self.log_density(points, p)))


def _poisson_draws(mean: Array, rng: np.random.Generator) -> Array:
    return np.asarray(rng.poisson(np.minimum(mean, LARGEST_MEAN)), dtype=float)


@dataclass(frozen=True)
class Poisson(CountLaw):
    name = "Poisson"

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        mean = p.weight * p["mean"]
        return mean, mean

    def log_density(self, y: Array, p: Parameters) -> Array:
        mean = p.weight * p["mean"]
        return np.asarray(xlogy(y, mean) - mean - gammaln(y + 1))

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        return _poisson_draws(p.weight * p["mean"], rng)


@dataclass(frozen=True)
class NegativeBinomial(CountLaw):
    """The variance is μ + α μᵖᵒʷᵉʳ. The dispersion is α, unless that is ``known``."""

    power: float = 2
    known: float | None = None

    name = "negative binomial"

    def _mean_and_shape(self, p: Parameters) -> tuple[Array, Array]:
        mean = p["mean"]
        return mean, mean ** (2 - self.power) / (self.known or p["dispersion"])

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        mean, shape = self._mean_and_shape(p)
        return mean, mean + mean**2 / shape

    def log_density(self, y: Array, p: Parameters) -> Array:
        mean, shape = self._mean_and_shape(p)
        ways = gammaln(y + shape) - gammaln(shape) - gammaln(y + 1)
        return np.asarray(ways - shape * np.log1p(mean / shape) - y * np.log1p(shape / mean))

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        mean, shape = self._mean_and_shape(p)
        return _poisson_draws(rng.gamma(shape, mean / shape), rng)


@dataclass(frozen=True)
class GeneralizedPoisson(CountLaw):
    """Consul's law, with the variance μ(1 + α μᵖᵒʷᵉʳ)², for a dispersion α above zero.

    It counts a Poisson number of founders with all their descendants, where each has Poisson offspring.
    """

    power: float

    name = "generalized Poisson"

    def _founders_and_offspring(self, p: Parameters) -> tuple[Array, Array]:
        mean = p["mean"]
        excess = p["dispersion"] * mean**self.power
        return mean / (1 + excess), excess / (1 + excess)

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        founders, offspring = self._founders_and_offspring(p)
        return founders / (1 - offspring), founders / (1 - offspring) ** 3

    def log_density(self, y: Array, p: Parameters) -> Array:
        founders, offspring = self._founders_and_offspring(p)
        births = founders + offspring * y
        return np.asarray(np.log(founders) + (y - 1) * np.log(births) - births - gammaln(y + 1))

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        founders, offspring = self._founders_and_offspring(p)
        generation = y = _poisson_draws(founders, rng)
        while generation.any():
            generation = _poisson_draws(offspring * generation, rng)
            y = y + generation
        return y


@dataclass(frozen=True)
class ZeroInflated(CountLaw):
    """With the chance "inflation" a row is zero, and otherwise it has the law of ``counts``."""

    counts: CountLaw

    name = "zero-inflated"

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        mean, variance = self.counts.moments(p)
        share = p.one_less("inflation")
        return share * mean, share * (variance + p["inflation"] * mean**2)

    def nodes(self, p: Parameters) -> Nodes:
        points, weights = count_nodes(*self.counts.moments(p))
        return Nodes(points, weights * np.exp(self.log_density(points, p)))

    def log_density(self, y: Array, p: Parameters) -> Array:
        as_count = np.log(p.one_less("inflation")) + self.counts.log_density(y, p)
        return np.where(y == 0, np.logaddexp(np.log(p["inflation"]), as_count), as_count)

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        y = self.counts.draw(p, rng)
        return np.where(rng.random(y.shape) < p["inflation"], 0.0, y)


@dataclass(frozen=True)
class Binomial(Law):
    """Successes in as many trials as the row's weight. The "mean" is the chance of each."""

    name = "binomial"
    is_discrete = True

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        return p.weight * p["mean"], p.weight * p["mean"] * p.one_less("mean")

    def log_density(self, y: Array, p: Parameters) -> Array:
        failures = p.weight - y
        ways = gammaln(p.weight + 1) - gammaln(y + 1) - gammaln(failures + 1)
        return np.asarray(ways + xlogy(y, p["mean"]) + xlogy(failures, p.one_less("mean")))

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        return np.asarray(rng.binomial(p.weight.astype(int), p["mean"]), dtype=float)

    def nodes(self, p: Parameters) -> Nodes:
        """It is the rarer outcome that is counted."""
        rare = np.minimum(p["mean"], p.one_less("mean"))
        counts, weights = count_nodes(p.weight * rare, p.weight * rare * (1 - rare), most=p.weight)
        points = np.where(p["mean"] <= 0.5, counts, p.weight - counts)
        return Nodes(points, weights * np.exp(self.log_density(points, p)))


@dataclass(frozen=True)
class Normal(Law):
    """With φ the dispersion over the weight, the variance is φ here, and φμ² and φμ³ in the next two."""

    name = "normal"

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        return p["mean"], np.broadcast_to(p.scale / p.weight, p["mean"].shape)

    def log_density(self, y: Array, p: Parameters) -> Array:
        phi = p.scale / p.weight
        return np.asarray(-((y - p["mean"]) ** 2) / (2 * phi) - np.log(2 * np.pi * phi) / 2)

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        return rng.normal(p["mean"], np.sqrt(p.scale / p.weight))

    def nodes(self, p: Parameters) -> Nodes:
        z, weights = normal_nodes(len(p.weight))
        return Nodes(p["mean"] + z * np.sqrt(p.scale / p.weight), weights)


@dataclass(frozen=True)
class Gamma(Law):
    name = "gamma"

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        return p["mean"], p.scale / p.weight * p["mean"] ** 2

    def log_density(self, y: Array, p: Parameters) -> Array:
        shape, ratio = p.weight / p.scale, y / p["mean"]
        constant = shape * (np.log(shape) - 1) - gammaln(shape) - np.log(y)
        return np.asarray(constant + shape * (np.log(ratio) - (ratio - 1)))

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        shape = p.weight / p.scale
        return np.maximum(rng.gamma(shape, p["mean"] / shape), TINY)

    def nodes(self, p: Parameters) -> Nodes:
        shape = p.weight / p.scale
        z, weights = normal_nodes(len(shape))
        shapes, which = np.unique(shape, return_inverse=True)  # quantiles are slow, and most rows share theirs
        tail = special.ndtr(-np.abs(z[:, :1]))
        quantiles = np.where(z[:, :1] < 0, special.gammaincinv(shapes, tail), special.gammainccinv(shapes, tail))
        return Nodes(np.maximum(quantiles[:, which], TINY) * p["mean"] / shape, weights)


@dataclass(frozen=True)
class InverseGaussian(Law):
    name = "inverse Gaussian"

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        return p["mean"], p.scale / p.weight * p["mean"] ** 3

    def log_density(self, y: Array, p: Parameters) -> Array:
        phi = p.scale / p.weight
        return np.asarray(-((y / p["mean"] - 1) ** 2) / (2 * phi * y) - np.log(2 * np.pi * phi * y**3) / 2)

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        return rng.wald(p["mean"], p.weight / p.scale)

    def nodes(self, p: Parameters) -> Nodes:
        """With u = y/μ, (√u − 1/√u)/√(φμ) has the normal density times 2/(1 + u)."""
        z, weights = normal_nodes(len(p.weight))
        u = np.exp(2 * np.arcsinh(z * np.sqrt(p.scale / p.weight * p["mean"]) / 2))
        return Nodes(u * p["mean"], weights * 2 / (1 + u))


@dataclass(frozen=True)
class Beta(Law):
    """The "dispersion" is the precision a + b."""

    name = "beta"

    def moments(self, p: Parameters) -> tuple[Array, Array]:
        return p["mean"], p["mean"] * p.one_less("mean") / (1 + p["dispersion"])

    def _shapes(self, p: Parameters) -> tuple[Array, Array]:
        precision = p["dispersion"]
        return p["mean"] * precision, p.one_less("mean") * precision

    def log_density(self, y: Array, p: Parameters) -> Array:
        a, b = self._shapes(p)
        return np.asarray((a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b))

    def draw(self, p: Parameters, rng: np.random.Generator) -> Array:
        return np.clip(rng.beta(*self._shapes(p)), TINY, BELOW_ONE)

    def nodes(self, p: Parameters) -> Nodes:
        a, b = self._shapes(p)
        z, weights = normal_nodes(len(a))
        quantiles = special.betaincinv(a, b, np.maximum(special.ndtr(z), LEAST_TAIL))
        return Nodes(np.clip(quantiles, TINY, BELOW_ONE), weights)
