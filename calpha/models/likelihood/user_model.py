"""A user's own likelihood, checked: its scores, and their information by simulation or outer product."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calpha import limits
from calpha.data.roles import without_blanks
from calpha.errors import CalphaError, SizeWarning, unknown
from calpha.models.likelihood.kernel.differences import LogDensity, contributions, derivatives, difference_steps
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array

Function = Callable[[Any, Any], Any]
Estimate = ArrayLike | Mapping[str, float]
BATCHES = 20  # of simulations, for the jackknife
BIASED_Z = 6  # of the mean of a simulated score; chance gives that about once in 10⁹
OUTER_PRODUCT = (
    "without a sampler the information is an outer product, and the test's size can be far from its level "
    "even in large samples; pass `sampler`, with robust=True"
)


@dataclass(frozen=True)
class UserModel:
    """The arguments of `likelihood_test`. Scores come in units of ``steps``, so all have about one scale."""

    logpdf: Function
    data: Any
    estimate: Any
    groups: Any = None
    sampler: Function | None = None
    gradient: Function | None = None
    hessian: Function | None = None

    @cached_property
    def names(self) -> list[str]:
        if isinstance(self.estimate, Mapping | pd.Series):
            return [str(name) for name in dict(self.estimate)]
        return [f"theta[{j}]" for j in range(len(self.theta))]

    @cached_property
    def theta(self) -> Array:
        given = list(self.estimate.values()) if isinstance(self.estimate, Mapping) else self.estimate
        try:
            theta = np.atleast_1d(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            theta = np.array([np.nan])
        if theta.ndim != 1 or not np.isfinite(theta).all():
            raise CalphaError("the estimate must be a vector or a dict of finite numbers")
        limits.within_limit("the number of parameters", len(theta), limits.SCORE_LENGTH)
        return theta

    def positions(self, chosen: str | int | Sequence[str | int]) -> Array:
        """Of the parameters that the user named or numbered, each once."""
        positions = []
        for name in [chosen] if isinstance(chosen, str | int) else chosen:
            if isinstance(name, int | np.integer) and 0 <= name < len(self.theta):
                positions.append(int(name))
            elif name in self.names:
                positions.append(self.names.index(str(name)))
            else:
                raise unknown("parameter", name, self.names)
        if not positions:
            raise CalphaError("name at least one parameter to test")
        return np.array(list(dict.fromkeys(positions)))

    def _as_given(self, theta: Array) -> Any:
        if isinstance(self.estimate, pd.Series):
            return pd.Series(theta, index=self.estimate.index)
        if isinstance(self.estimate, Mapping):
            return dict(zip(self.estimate, theta, strict=True))
        return theta.copy()

    def _call(self, function: Function, theta: Array, data: Any) -> Array:
        with np.errstate(all="ignore"):  # a trial step may leave the parameter space
            return np.asarray(function(self._as_given(theta), data), dtype=float)

    def on(self, data: Any) -> LogDensity:
        """The log density of these data, as a function of θ alone."""
        return lambda theta: self._call(self.logpdf, theta, data)

    @cached_property
    def nobs(self) -> int:
        values = self._call(self.logpdf, self.theta, self.data)
        if values.ndim != 1 or len(values) < 2:
            raise CalphaError(f"logpdf must return one value for each observation, not the shape {values.shape}")
        if not np.isfinite(values).all():
            raise CalphaError(f"logpdf is not finite at the estimate for {(~np.isfinite(values)).sum():,} observations")
        return len(values)

    @cached_property
    def codes(self) -> Array | None:
        if self.groups is None:
            return None
        if np.shape(self.groups) != (self.nobs,) or without_blanks(pd.Series(np.asarray(self.groups))).isna().any():
            raise CalphaError(f"`groups` must hold a label for each of the {self.nobs:,} observations")
        codes, labels = pd.factorize(np.asarray(self.groups))
        if len(labels) < 2:
            raise CalphaError("the data have a single group; heterogeneity across groups needs at least two")
        return codes

    @property
    def labels(self) -> pd.Index:
        return pd.RangeIndex(self.nobs) if self.groups is None else pd.Index(pd.unique(np.asarray(self.groups)))

    @cached_property
    def steps(self) -> Array:
        _ = self.nobs  # checks what logpdf returns, before anything is built on it
        steps = difference_steps(self.on(self.data), self.theta)
        if np.isnan(steps).any():
            raise CalphaError(
                f"logpdf does not change smoothly with {self.names[np.isnan(steps).argmax()]} on both sides of the "
                "estimate; is it unused, or on the boundary of its range?"
            )
        return steps

    def scores(self, data: Any, random: Array, widen: float = 1.0) -> Array:
        """``contributions`` at the estimate. ``widen`` stretches the difference steps."""
        n, p = self.nobs, len(self.theta)
        first, second = pairs(len(random))
        a, b = random[first], random[second]
        hessian = np.empty((0, n))
        if self.gradient is None or (self.hessian is None and len(random)):
            gradient, hessian = derivatives(self.on(data), self.theta, widen * self.steps, random)
        if self.gradient is not None:
            gradient = self._supplied("gradient", self.gradient, data, (n, p)).T
        if self.hessian is not None:
            hessian = self._supplied("hessian", self.hessian, data, (n, p, p))[:, a, b].T
        if gradient.shape != (p, n):
            raise CalphaError(f"the sampler must return data like the original, with {n:,} observations")
        unit = self.steps[:, None]
        scores = contributions(gradient * unit, hessian * unit[a] * unit[b], random, self.codes)
        if not np.isfinite(scores).all():
            raise CalphaError("a derivative of logpdf is not finite at the estimate, on the data or on a simulated set")
        return scores

    def _supplied(self, name: str, function: Function, data: Any, shape: tuple[int, ...]) -> Array:
        values = self._call(function, self.theta, data)
        if values.shape != shape:
            raise CalphaError(f"`{name}` must return the shape {shape}, not {values.shape}")
        return values

    def draw(self, rng: np.random.Generator) -> Any:
        assert self.sampler is not None
        return self.sampler(self._as_given(self.theta), rng)

    def information(
        self, observed: Array, scores_of: Callable[[Any], Array], n_simulations: int, rng: np.random.Generator
    ) -> Array:
        """The covariance of the summed scores, (1, d, d). If simulated, its jackknife replicates follow it."""
        if self.sampler is None:
            warnings.warn(OUTER_PRODUCT, SizeWarning, stacklevel=4)
            return np.asarray(observed @ observed.T)[None]
        if not isinstance(n_simulations, int | np.integer) or n_simulations < BATCHES:
            raise CalphaError(f"n_simulations must be a whole number, at least {BATCHES}")
        limits.within_limit("n_simulations", n_simulations, limits.SIMULATIONS)
        squares = np.zeros((BATCHES, len(observed), len(observed)))
        total = np.zeros(len(observed))
        for simulation in range(n_simulations):
            scores = scores_of(self.draw(rng))
            squares[simulation % BATCHES] += scores @ scores.T
            total += scores.sum(axis=1)
        all_squares = squares.sum(axis=0)
        first_order = slice(-len(self.theta), None)
        is_biased = np.abs(total[first_order]) > BIASED_Z * np.sqrt(all_squares.diagonal()[first_order])
        if is_biased.any():
            name = self.names[is_biased.argmax()]
            raise CalphaError(f"the sampler does not draw from logpdf: the score of {name} has a nonzero mean")
        outside_batch = n_simulations - np.bincount(np.arange(n_simulations) % BATCHES)
        replicates = (all_squares - squares) / outside_batch[:, None, None]
        return np.concatenate([all_squares[None] / n_simulations, replicates])
