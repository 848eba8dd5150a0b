"""A user's panel, sorted, checked and transformed within units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calpha import limits
from calpha.core.cone import Cone, check_dimension
from calpha.data.dynamics import lagged_outcomes
from calpha.data.model_data import ModelData, Names
from calpha.data.readers.cells import LONG
from calpha.data.rows import refuse_duplicates
from calpha.errors import CalphaError, listing
from calpha.kernels.panel_robust import Feedback, RobustPanelSample
from calpha.kernels.whitening import Spacing
from calpha.kernels.within import Periods, Within, plainly_full_rank, unit_basis, unit_rank
from calpha.numerics.arrays import Groups
from calpha.numerics.factor import qr, quick_qr
from calpha.numerics.linalg import RANK_TOLERANCE, Array, independent_columns


@dataclass(frozen=True)
class Panel:
    """The data before and after ``within``. The first ``random`` columns of X are under test."""

    raw: ModelData
    transformed: ModelData
    within: Within
    random: int
    periods: Periods | None
    cce: bool

    @cached_property
    def lags(self) -> list[tuple[int, Array, bool]]:
        return list(lagged_outcomes(self.raw, self.within.units))

    @property
    def doubt(self) -> str | None:
        """Why the order of the periods is not known; None if it is."""
        return self.raw.periods.doubt if self.raw.periods else "`time` is not given"


def prepare_panel(model: ModelData, random: Names | None, time_effects: bool, cce: bool, resampled: bool) -> Panel:
    """Transform the data, leaving out regressors that it absorbs and units that cannot estimate their slopes."""
    if time_effects and cce:
        raise CalphaError("common correlated effects include time effects; give one of the two")
    if (time_effects or cce) and "time" not in model.extra:
        raise CalphaError("time effects and cross-sectional averages need the `time` column")
    model = model.columns(np.flatnonzero(~model.constant).tolist())
    while True:  # dropping a unit changes the averages and the ranks, so look again
        model, units = model.by_entity(any_order=not resampled and len(model.y) > LONG)
        periods = _periods(model)
        within = _within(model, units, periods, time_effects, cce)
        series = within.residuals(np.vstack([model.y, model.X.T]))
        for left, whole in zip(series[1:], model.X.T, strict=True):
            if np.linalg.norm(left) <= RANK_TOLERANCE * np.linalg.norm(whole - whole.mean()):
                left[:] = 0
        y, X, factors = series[0], series[1:].T, quick_qr(series[1:])
        kept = independent_columns(X) if model.names and not factors else list(range(len(model.names)))
        if model.names and not kept:
            raise CalphaError(
                f"no regressor varies within units, beyond what is partialled out: {listing(model.names)}"
            )
        model, X = (
            model.columns(kept, "collinear, or absorbed by the fixed effects or controls"),
            X if factors else X[:, kept],
        )
        chosen = model.select(random)
        k = len(chosen)
        check_dimension(k)

        # Raw values show whether what is left in a unit is variation or rounding.
        slopes = (X if time_effects else model.X).T[chosen]
        short, flat = within.m <= k, np.zeros(len(within.m), dtype=bool)
        if not plainly_full_rank(X.T[:k] if chosen == list(range(k)) else X.T[chosen], slopes, units):
            basis = unit_basis(np.vstack([within.controls, slopes]), units)
            flat = unit_rank(basis, units) - unit_rank(within.controls, units) < k
        if not (short | flat).any():
            break
        names = listing(model.names[j] for j in chosen)
        if (~(short | flat)).sum() < 2:
            raise CalphaError(
                f"fewer than two units can estimate the slopes of {names}: {short.sum():,} have too few periods "
                f"(they need {(units.sizes - within.m).max() + k + 1}) and in {(flat & ~short).sum():,} a regressor "
                "has no variation of its own; choose fewer with `random`"
            )
        model = model.noting(f"units left out: {listing(model.labels(units)[short | flat])}")
        flat_rows = units.spread(flat)[~units.spread(short)]
        model = model.without(units.spread(short), "in units with too few periods")
        model = model.without(flat_rows, "in units where a tested regressor has no variation of its own")

    order = chosen + [j for j in range(len(model.names)) if j not in chosen]
    raw = model.columns(order)
    if order != sorted(order):
        X, factors = X.T[order].T, None
    return Panel(raw, replace(raw, y=y, X=X, factors=factors), within, k, periods, cce)


def _periods(model: ModelData) -> Periods | None:
    """The periods that the rows have, numbered without gaps."""
    if model.periods is None or model.units is None or "time" not in model.extra:
        return None
    refuse_duplicates(model.extra["entity"], model.extra["time"], model.units, model.periods)
    return Periods((np.cumsum(np.bincount(model.extra["time"]) > 0) - 1)[model.extra["time"]])


def _within(model: ModelData, units: Groups, periods: Periods | None, time_effects: bool, cce: bool) -> Within:
    controls = model.extra["controls"].T if "controls" in model.extra else np.empty((0, len(model.y)))
    if periods is not None and cce:
        series = np.vstack([model.y, model.X.T])
        averages = periods.averages(series)
        # The averages of data already demeaned by period are only rounding.
        controls = np.vstack([controls, averages[np.ptp(averages, axis=1) > 1e-10 * np.ptp(series, axis=1)]])
    if periods is not None and time_effects:
        limits.within_limit("the number of time effects", len(periods.sizes), limits.TIME_EFFECTS, "use cce")
    basis = unit_basis(controls, units)
    return Within(units, basis[basis.any(axis=1)], periods if time_effects else None)


def robust_sample(panel: Panel, cone: Cone, R: Array) -> RobustPanelSample:
    """The panel's untransformed series, with X in the basis X R⁻¹ and y less its pooled fit, for accuracy."""
    raw, within, units = panel.raw, panel.within, panel.within.units
    controls = units.demean(raw.extra["controls"].T) if "controls" in raw.extra else np.empty((0, len(raw.y)))
    c, k = len(controls), len(raw.names)
    turn = np.eye(c + k + 1)
    if kept := independent_columns(controls.T) if c else []:
        turn[:c] = 0
        turn[np.ix_(kept, kept)] = np.linalg.inv(qr(controls[kept])[1]).T
    turn[c:-1, c:-1] = np.linalg.inv(R).T
    turn[-1, c:-1] = -np.linalg.solve(R, turn[c:-1, c:-1] @ (panel.transformed.y @ panel.transformed.X))
    series = turn @ np.vstack([controls, (raw.X - raw.X.mean(axis=0)).T, raw.y - raw.y.mean()])
    feedback = tuple(Feedback(source, turn[:, j], cumulative) for j, source, cumulative in panel.lags)
    spacing = None
    if raw.is_ordered and not feedback:
        spacing = Spacing.of(units, raw.whole_places)
    averaged, two_way = panel.periods if panel.cce else None, within if within.time_effects else None
    return RobustPanelSample(series[None], c, units, within.m, panel.random, cone, spacing, averaged, two_way, feedback)
