"""A user's panel, sorted, checked and transformed within units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calpha import limits
from calpha.core.cone import check_dimension
from calpha.data.model_data import ModelData, Names
from calpha.data.readers.cells import LONG
from calpha.data.rows import refuse_duplicates
from calpha.errors import CalphaError, listing
from calpha.inference.coefficients import refuse_lone_group
from calpha.models.panel.kernel.dynamics import Lag, lagged_outcomes
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.kernel.within import Within, averages_vary, plainly_full_rank, unit_basis, unit_rank
from calpha.numerics.arrays import Groups, Periods
from calpha.numerics.factor import plainly_independent, qr
from calpha.numerics.linalg import RANK_TOLERANCE, Array, independent_columns


@dataclass(frozen=True, kw_only=True)
class Panel:
    """The ``raw`` data, whose first ``random`` regressors are under test.

    After ``within`` the outcome is ``y`` (n,), and the regressors are R'Q for an orthonormal Q (k, n).
    """

    raw: ModelData
    y: Array
    Q: Array
    R: Array
    within: Within
    random: int
    periods: Periods | None
    cce: bool

    @property
    def units(self) -> Groups:
        return self.within.units

    @property
    def names(self) -> tuple[str, ...]:
        """Of the regressors under test."""
        return tuple(self.raw.names[: self.random])

    @cached_property
    def lags(self) -> list[Lag]:
        raw = self.raw
        places = raw.places if raw.is_ordered else np.arange(len(raw.y), dtype=float)
        controls = raw.extra["controls"].T if "controls" in raw.extra else ()
        return lagged_outcomes(raw.y, [*controls, *raw.X.T], self.units, places)

    def has_flat_units(self) -> bool:
        """Whether a tested regressor has no variation of its own in some unit. Only time effects leave such in."""
        if self.within.time_effects is None:
            return False
        by_unit = replace(self.within, time_effects=None)
        x = by_unit.residuals(np.ascontiguousarray(self.raw.X.T[: self.random]))
        return bool(_lack_variation(self.raw, x, by_unit, list(range(self.random))).any())

    @property
    def doubt(self) -> str | None:
        """Why the order of the periods is not known; None if it is."""
        return self.raw.periods.doubt if self.raw.periods else "`time` is not given"


class Basis(NamedTuple):
    """For accuracy, the kernels get the orthonormal regressors X R⁻¹, and y less its fit ``ols`` on those."""

    R: Array
    ols: Array

    def pooled_slopes(self, moments: PanelMoments) -> Array:
        """The weighted fixed effects estimate, on the user's regressors."""
        return np.linalg.solve(self.R, self.ols + moments.fit.weighted[0])


def prepare_panel(model: ModelData, random: Names | None, *, time_effects: bool, cce: bool, resampled: bool) -> Panel:
    """Transform the data, leaving out regressors that it absorbs and units that cannot estimate their slopes."""
    if time_effects and cce:
        raise CalphaError("common correlated effects include time effects; give one of the two")
    if (time_effects or cce) and "time" not in model.extra:
        raise CalphaError("time effects and cross-sectional averages need the `time` column")
    model = model.columns(np.flatnonzero(~model.constant).tolist())
    while True:  # dropping a unit changes the averages and the ranks, so look again
        model, units = model.by_entity(any_order=not resampled and len(model.y) > LONG)
        periods = _periods(model)
        within = _within(model, units, periods, time_effects=time_effects, cce=cce)
        model, x = _transform_regressors(model, within)
        chosen = model.select(random)
        check_dimension(len(chosen))
        is_short = within.m <= len(chosen)
        is_flat = _lack_variation(model, x, within, chosen) & ~is_short
        if not (is_short | is_flat).any():
            break
        model = _without_units(model, within, chosen, is_short=is_short, is_flat=is_flat)

    tested_first = chosen + [j for j in range(len(model.names)) if j not in chosen]
    Q, R = qr(_rows(x, tested_first), may_overwrite=True)
    return Panel(
        raw=model.columns(tested_first),
        y=within.residuals(model.y[None])[0],
        Q=Q,
        R=R,
        within=within,
        random=len(chosen),
        periods=periods,
        cce=cce,
    )


def _periods(model: ModelData) -> Periods | None:
    """The periods that the rows have, numbered without gaps."""
    if model.periods is None or model.units is None or "time" not in model.extra:
        return None
    time = model.extra["time"]
    refuse_duplicates(model.extra["entity"], time, model.units, model.periods)
    new_number = np.cumsum(np.bincount(time) > 0) - 1
    return Periods(new_number[time])


def _within(model: ModelData, units: Groups, periods: Periods | None, *, time_effects: bool, cce: bool) -> Within:
    controls = model.extra["controls"].T if "controls" in model.extra else np.empty((0, len(model.y)))
    if periods is not None and cce:
        series = np.vstack([model.y, model.X.T])
        averages = periods.averages(series)
        controls = np.vstack([controls, averages[averages_vary(averages, series)]])
    if periods is not None and time_effects:
        limits.within_limit("the number of time effects", len(periods.sizes), limits.TIME_EFFECTS, "use cce")
    basis = unit_basis(controls, units)
    return Within(units, controls=basis[basis.any(axis=1)], time_effects=periods if time_effects else None)


def _rows(x: Array, positions: list[int]) -> Array:
    """x[positions], without a copy where those are the first rows."""
    return x[: len(positions)] if positions == list(range(len(positions))) else x[positions]


def _transform_regressors(model: ModelData, within: Within) -> tuple[ModelData, Array]:
    """The data and their regressors after ``within``, (k, n), both without those that it leaves collinear."""
    x = within.residuals(np.ascontiguousarray(model.X.T))
    for after, before in zip(x, model.X.T, strict=True):
        if np.linalg.norm(after) <= RANK_TOLERANCE * np.linalg.norm(before - before.mean()):
            after[:] = 0  # only rounding is left
    if plainly_independent(x):
        return model, x
    kept = independent_columns(x.T) if model.names else []
    if model.names and not kept:
        _refuse_lone_unit(model, within.units, range(len(model.names)))
        raise CalphaError(f"no regressor varies within units, beyond what is partialled out: {listing(model.names)}")
    model = model.columns(kept, "collinear, or absorbed by the fixed effects or controls")
    return model, _rows(x, kept)


def _lack_variation(model: ModelData, x: Array, within: Within, chosen: list[int]) -> Array:
    """The mask of the units in which some tested regressor has no variation of its own."""
    units, k = within.units, len(chosen)
    # Raw values show whether what is left in a unit is variation or rounding. Time effects do not act unit by unit.
    tested = _rows(x, chosen)
    raw = tested if within.time_effects else _rows(model.X.T, chosen)
    if plainly_full_rank(tested, raw, units):
        return np.zeros(len(units.sizes), dtype=bool)
    basis = unit_basis(np.vstack([within.controls, raw]), units)
    return np.asarray(unit_rank(basis, units) - unit_rank(within.controls, units) < k)


def _refuse_lone_unit(model: ModelData, units: Groups, columns: Sequence[int]) -> None:
    """As with one treated unit."""
    for j in columns:
        x = model.X[:, j]
        refuse_lone_group(model.names[j], x != units.spread(x[units.starts]), units, noun="unit")


def _without_units(
    model: ModelData, within: Within, chosen: list[int], *, is_short: Array, is_flat: Array
) -> ModelData:
    units, is_lost = within.units, is_short | is_flat
    if (~is_lost).sum() < 2:
        _refuse_lone_unit(model, units, chosen)
        names = listing(model.names[j] for j in chosen)
        needed = (units.sizes - within.m).max() + len(chosen) + 1
        raise CalphaError(
            f"fewer than two units can estimate the slopes of {names}: {is_short.sum():,} have too few periods "
            f"(they need {needed}) and in {is_flat.sum():,} a regressor "
            "has no variation of its own; choose fewer with `random`"
        )
    model = model.noting(f"units left out: {listing(model.labels(units)[is_lost])}")
    short_rows, flat_rows = units.spread(is_short), units.spread(is_flat)
    model = model.without(short_rows, "in units with too few periods")
    return model.without(flat_rows[~short_rows], "in units where a tested regressor has no variation of its own")
