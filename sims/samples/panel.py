"""The kernel of a batch of panels that share their gaps."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calpha.core.given import Given
from calpha.models.panel.kernel.dynamics import lagged_outcomes
from calpha.models.panel.kernel.robust import Feedback, RobustPanelSample, are_trends
from calpha.models.panel.kernel.rows import Bootstrap, PanelSample
from calpha.models.panel.kernel.within import CLEARLY_NEW, CLEARLY_NEW_OF_RAW, Within, averages_vary, unit_basis
from calpha.numerics.arrays import Groups, Periods
from calpha.numerics.autoregression import Spacing
from calpha.numerics.linalg import Array, eliminate
from sims.samples.model import CLEAR_RESIDUALS, Model, Options, cone_of, everyone, is_present, tested_places
from sims.samples.pieces import Piece


class Layout(NamedTuple):
    """The places of the ``rows`` among all N·T, their ``times`` from 0, and the transformation without controls."""

    rows: Array
    times: Array
    periods: Periods
    within: Within


@lru_cache(maxsize=1)  # a cell's batches mostly share it, and time effects are costly to set up
def _layout(mask: bytes, T: int, time_effects: bool) -> Layout:
    is_used = np.frombuffer(mask, dtype=bool).reshape(-1, T)
    rows, sizes = np.flatnonzero(is_used), is_used.sum(axis=1)
    periods = Periods(np.unique(rows % T, return_inverse=True)[1])
    within = Within(Groups(sizes[sizes > 0]), np.empty((0, len(rows))), periods if time_effects else None)
    return Layout(rows, rows % T, periods, within)


def _piece(given: Given, options: Options, start: Array | None) -> Piece | None:
    size, _, T, k = given["x"].shape
    tested = [place - 1 for place in tested_places(options, k)]
    regressors = np.array(tested + [j for j in range(k) if j not in tested])
    is_used = is_present(given, 0)
    own_coefficients = 1 + (k + 1 if options["cce"] else 0) + len(tested)
    is_used[is_used.sum(axis=1) <= own_coefficients] = False
    if "controls" in given or is_used.any(axis=1).sum() < 2:
        return None

    layout = _layout(is_used.tobytes(), T, options["time_effects"])
    series = np.stack([given["y"], *(given["x"][..., j] for j in regressors)], axis=1).reshape(size, k + 1, -1)
    if not is_used.all():
        series = series.take(layout.rows, axis=-1)
    within = layout.within
    if options["cce"]:
        averages = layout.periods.averages(series)
        if not averages_vary(averages, series).all():
            return None
        within = Within(within.units, controls=unit_basis(averages, within.units))

    r = len(tested)
    cone, method = cone_of(options, r)
    sample: PanelSample | RobustPanelSample
    if options["robust"]:
        sample = RobustPanelSample(
            series=np.roll(series, -1, axis=1),  # y comes last there
            controls=0,
            units=within.units,
            m=within.m,
            random=r,
            cone=cone,
            spacing=Spacing.of(within.units, layout.times),
            averaged=layout.periods if options["cce"] else None,
            two_way=within if options["time_effects"] else None,
            calpha_method=method,
            has_trend=bool(are_trends(series[0, 1 : 1 + r], within.units).any()),
        )
        sample = _with_any_feedback(sample, layout)
    else:
        series = within.residuals_of_each(series)
        y, x = series[:, 0], series[:, 1:]
        xx = within.units.outer(x, x)
        bootstrap: Bootstrap = options["bootstrap"] or "parametric"
        sample = PanelSample(y, x, xx, within, random=r, cone=cone, bootstrap=bootstrap, calpha_method=method)
    return Piece(everyone(given), sample, layout.rows, regressors)


def _with_any_feedback(sample: RobustPanelSample, layout: Layout) -> RobustPanelSample:
    """A dynamic panel is not whitened. The first data set shows which regressors are lags."""
    *x, y = sample.series[0]
    lags = lagged_outcomes(y, x, sample.units, layout.times.astype(float))
    if not lags:
        return sample
    loadings = np.eye(len(x) + 1)
    feedback = tuple(Feedback(lag.source, loadings[lag.column], lag.cumulative) for lag in lags)
    return replace(sample, spacing=None, feedback=feedback, has_trend=False)


def _is_plain(sample: PanelSample | RobustPanelSample, given: Given) -> Array:
    """Each unit can estimate all its slopes, and has residuals."""
    moments = sample.moments
    M = np.moveaxis(moments.xx, 0, 2).copy()
    k = len(M)
    x = given["x"].reshape(len(given["x"]), -1)
    raw_squares = moments.m * np.fmax.reduce(np.abs(x), axis=1, keepdims=True) ** 2
    floor = CLEARLY_NEW * M[range(k), range(k)] + CLEARLY_NEW_OF_RAW * raw_squares
    pivots = eliminate(M, k)
    has_slopes = (np.isfinite(pivots) & (pivots > floor)).all(axis=0)
    has_residuals = moments.fit.variance * moments.m > CLEAR_RESIDUALS * moments.yy
    is_plain = (has_slopes & has_residuals).all(axis=1)
    if isinstance(sample, RobustPanelSample) and sample.spacing:  # the first data set has said whether there is a trend
        is_plain &= are_trends(sample.series[:, : sample.random], sample.units).any(axis=1) == sample.has_trend
    transformation = sample.within if isinstance(sample, PanelSample) else sample.two_way
    if transformation is not None and transformation.time_effects is not None:  # net of those, every unit seems to vary
        units_that_vary = (_ranges(given) > 0).all(axis=-1).sum(axis=1)
        is_plain &= units_that_vary >= 2
    return np.asarray(is_plain)


def has_flat_units(given: Given) -> Array:
    """For each data set, whether some regressor never varies in some unit."""
    return np.asarray((_ranges(given) == 0).any(axis=(1, 2)))


def _ranges(given: Given) -> Array:
    """Of each regressor in each unit, (B, N, k). NaN for a unit that has no period."""
    return np.asarray(np.fmax.reduce(given["x"], axis=2) - np.fmin.reduce(given["x"], axis=2))


PANEL = Model("panel", _piece, _is_plain, lambda given, _: [is_present(given)], ("swamy_joint", "delta_hac"))
