"""Data sets that a kernel has drawn from its own fit. They hold no arrays as given, so those are worked out."""

from collections.abc import Callable, Sequence

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.by_group import GroupedSample
from calpha.core.distributions import Statistic
from calpha.core.given import Given, for_each
from calpha.core.sample import Sample
from calpha.errors import CalphaError
from calpha.models.counts.kernel.absorbed import AbsorbedSample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.location_scale.kernel import LocationScaleSample
from calpha.models.panel.kernel.robust import RobustPanelSample
from calpha.models.panel.kernel.rows import PanelSample
from calpha.models.regression.kernel import RegressionSample
from calpha.numerics.arrays import ols_residuals
from calpha.numerics.linalg import Array
from sims.samples.pieces import Piece, Pieced

Origin = Callable[[], tuple[Given, Sequence[Piece]]]


class Redrawn(Pieced):
    """``origin`` gives the data whose fit each of the ``samples`` was drawn from, and the pieces that were fitted."""

    def __init__(self, origin: Origin, samples: Sequence[Piece], count: int, is_resample: bool) -> None:
        self.pieces, self.count = list(samples), count
        self._origin, self._is_resample = origin, is_resample

    @cached_property
    def _located(self) -> tuple[Given, list[Piece]]:
        """Its own arrays, and its pieces with their places in them."""
        given, fitted = self._origin()
        arrays = {name: np.array(for_each(array, self.count, array.ndim - 1)) for name, array in given.items()}
        located = []
        for before, after in zip(fitted, self.pieces, strict=True):
            located.append(before._replace(members=after.members, sample=after.sample))
            _write(arrays, located[-1], before.sample, self._is_resample)
        return Given(arrays), located

    @cached_property
    def given(self) -> Given:
        return self._located[0]

    def statistic(self, name: str) -> Statistic:
        if self._is_resample and self.pieces and name not in (*self.tests, *self.costly_tests):
            raise CalphaError(f"{name} is never resampled here, so leave it out of a study with bootstrap rows")
        return super().statistic(name)

    def resample(self, rng: np.random.Generator, size: int) -> "Redrawn":
        return Redrawn(lambda: self._located, self.resampled_pieces(rng, size), size, is_resample=True)


def _write(arrays: dict[str, Array], drawn: Piece, fitted: Sample, is_resample: bool) -> None:
    """Put one piece's new data into the arrays. Rows that the test has left out stay as they were."""
    outcome = arrays["y" if "y" in arrays else "time"]
    size = len(outcome)
    rows = np.arange(outcome[0].size)[drawn.rows]
    if len(np.unique(rows)) < len(rows):
        raise CalphaError("a resample has a row for each observation, so repeat the rows in place of `weights`")
    places = np.ix_(drawn.members, rows)
    if outcomes := _outcomes(drawn.sample):
        for name, values in outcomes.items():
            arrays[name].reshape(size, -1)[places] = values
        return
    y_change, x_change = _changes(fitted, drawn.sample, is_resample)
    arrays["y"].reshape(size, -1)[places] += y_change
    if x_change is not None:
        k = arrays["x"].shape[-1]
        arrays["x"].reshape(size, -1, k)[np.ix_(drawn.members, rows, np.arange(k)[drawn.regressors])] += x_change.mT


def _outcomes(sample: Sample) -> dict[str, Array]:
    """Those of a kernel that holds them as they are. A linear model's does not."""
    match sample:
        case PoissonSample():
            return {"y": sample.y}
        case GroupedSample():
            return sample.rows.outcomes()
        case AbsorbedSample():
            return sample.model.outcomes()
        case HazardSample() | BinnedSample():
            return {"time": sample.time, "event": sample.event}
    return {}


def _changes(fitted: Sample, drawn: Sample, is_resample: bool) -> tuple[Array, Array | None]:
    """How a linear model's y (B, n) and x (B, k, n) have moved. New errors take the place of the residuals."""
    if isinstance(drawn, PanelSample) and drawn.made_from:
        drawn, fitted = drawn.made_from
    match fitted, drawn:
        case RobustPanelSample(), RobustPanelSample():
            change = drawn.series - fitted.series
            if change[:, : fitted.controls].any():
                raise CalphaError("a lag among the controls is drawn anew and cannot be shown; make it a regressor")
            change = change[:, fitted.controls :]
            if fitted.to_basis is not None:
                change = np.linalg.solve(fitted.to_basis, change)
            return change[:, -1], change[:, :-1]
        case PanelSample(), PanelSample():
            return drawn.y - (fitted.y - fitted.X.index(fitted.moments.fit.weighted)), None
        case RegressionSample(), RegressionSample():
            return _new_errors(fitted, drawn.y, is_standard=is_resample and fitted.bootstrap == "parametric"), None
        case LocationScaleSample(), LocationScaleSample():
            return _new_errors(fitted, drawn.y, is_standard=is_resample and not fitted.robust), None
    raise CalphaError(f"cannot tell which data a {type(drawn).__name__} holds")


def _new_errors(fitted: RegressionSample | LocationScaleSample, errors: Array, is_standard: bool) -> Array:
    """Less the old. A parametric resample is standard normal, since none of our statistics depends on σ."""
    residuals = ols_residuals(fitted.y, fitted.Q)
    if is_standard:
        errors = errors * np.sqrt(np.mean(residuals**2, axis=1, keepdims=True))
    return np.asarray(errors - residuals)
