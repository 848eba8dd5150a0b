"""A few data sets drawn at the null, and what they show of a design: that it repeats, and that a copy of it does."""

import pickle
from dataclasses import dataclass, replace

import numpy as np

from calpha.core.sample import Sample, batch_sizes
from calpha.numerics.linalg import Array
from sims.designs.base import Design, Draw, require
from sims.designs.handling import describe
from sims.engine.blocks import Recipe, sampler
from sims.engine.fingerprint import Fingerprint, fingerprint
from sims.engine.packing import packed
from sims.engine.streams import identity, stream

DRAWS = 20
DECIMALS = 6  # to which statistics are compared: far above any processor's rounding
NOT_REPEATED = (
    "its pilot gave other numbers when run again, so the seed does not fix its results. "
    "Draw only from the generator that `draw` is given, as in law.rvs(size, random_state=rng)"
)
LOST_IN_PICKLING = "a pickled copy of it gives other numbers"


@dataclass(frozen=True)
class Pilot:
    """``sample`` holds ``size`` data sets, which ``draw`` made."""

    design: Design
    draw: Draw
    sample: Sample
    size: int

    def statistics(self, recipe: Recipe) -> bytes:
        """Each test's values, rounded."""
        with np.errstate(all="ignore"):
            values = np.array([recipe.statistic(self.sample, test).value for test in recipe.plain], dtype=float)
            rounded: Array = np.nan_to_num(values.round(DECIMALS))
        return (rounded + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def run_pilot(null: Design, seed: int, draw: Draw | None = None) -> Pilot:
    """Always the same data sets for one design and seed. Without ``draw``, a new sampler makes them."""
    draw = draw or sampler(null, seed)
    size = next(batch_sizes(DRAWS, null.numbers))
    sample = draw(stream(seed, identity(null), "pilot"), size)
    require(isinstance(sample, Sample), f"draw must return a Sample, not {type(sample).__name__}")
    return Pilot(null, draw, sample, size)


def curve_fingerprint(pilot: Pilot, recipe: Recipe) -> Fingerprint:
    """The fingerprint of a null design and its tests, which serves every h.

    The pilot's statistics are part of it, as a net under what no pickle shows, such as a library patched in memory.
    """
    design, statistics = pilot.design, pilot.statistics(recipe)
    of_curve = fingerprint((type(design), describe(design).content, dict(recipe.extra_tests), statistics))
    is_all_our_code = type(design).__module__.startswith("sims.") and not recipe.extra_tests
    if is_all_our_code:
        return of_curve
    for draw in (pilot.draw, None):  # the same sampler again, and a new one
        if run_pilot(design, recipe.seed, draw).statistics(recipe) != statistics:
            return replace(of_curve, doubt=NOT_REPEATED)
    if _statistics_of_a_copy(design, recipe) not in (None, statistics):
        return replace(of_curve, doubt=LOST_IN_PICKLING, sendable=False)
    return of_curve


def _statistics_of_a_copy(design: Design, recipe: Recipe) -> bytes | None:
    """None if there is no copy or it fails. That gives no wrong number, and a worker reports it."""
    try:
        copied_design, copied_recipe = pickle.loads(packed((design, recipe)))
        return run_pilot(design, recipe.seed, sampler(copied_design, recipe.seed)).statistics(copied_recipe)
    except Exception:
        return None
