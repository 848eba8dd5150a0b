"""Spells drawn from a fitted hazard, with a frailty."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.core.by_group import GroupedSample
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import SpellRows
from calpha.numerics.linalg import Array
from calpha.simulation.null import FittedNull, Laws

TYPICAL_BATHTUB_TIME = 2.4  # of the median event, which then comes well after the hazard has turned, at log 2


@dataclass(frozen=True, kw_only=True)
class HazardNull(FittedNull):
    """The log frailty is a random intercept, whose ``x`` is a row of ones.

    The times are drawn from the fit of ``spells``. If groups share the coefficients, ``shared`` tests them.
    """

    spells: HazardSample | CoxSpells
    shared: GroupedSample | None = None

    error_laws = ("normal", "bathtub")

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> HazardSample | GroupedSample:
        drawn = self.spells.with_frailty(self.index_shift(laws, rng, size), rng, size)
        time = self._on_bathtub_clock(drawn.time) if laws.errors == "bathtub" else drawn.time
        if self.shared is not None:
            rows = self.shared.rows
            assert isinstance(rows, SpellRows)
            return replace(self.shared, rows=replace(rows, spells=rows.spells.with_times(time, drawn.event)))
        assert isinstance(drawn, HazardSample)
        return drawn.with_times(time, drawn.event)

    def _on_bathtub_clock(self, time: Array) -> Array:
        """Times at which the cumulative baseline hazard goes as √(eᵗ − 1): the hazard falls, and then soars.

        Their order stays, so hazards stay proportional and the same spells are censored.
        """
        spells = self.spells
        if isinstance(spells, CoxSpells) and spells.entry is not None:
            return time  # the entries would have to move too, and Cox's test reads only the order
        shape = spells.alpha if isinstance(spells, HazardSample) else 1.0
        relative_hazard = (time / np.median(spells.time[spells.event == 1])) ** shape
        return np.asarray(np.log1p(np.expm1(TYPICAL_BATHTUB_TIME) * relative_hazard**2))


@dataclass(frozen=True, kw_only=True)
class BinnedNull(FittedNull):
    """The same for single spells, whose new times are put in the data's own bins."""

    spells: BinnedSample

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> BinnedSample:
        return self.spells.with_frailty(self.index_shift(laws, rng, size), rng, size)
