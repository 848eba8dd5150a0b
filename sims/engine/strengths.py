"""A short pilot that picks values of h over which power climbs from the level to about 1.

It searches a ladder of values: step 0 is the design's typical h, and each DOUBLING steps double it.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from calpha.core.sample import batch_sizes, beyond
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from sims.designs import Design
from sims.designs.handling import describe, varied
from sims.engine.drawing import sampler
from sims.engine.recipe import Recipe
from sims.engine.streams import Streams, fixed_stream, identity

LEVEL = 0.05
NULL_DRAWS, DRAWS = 400, 150
POINTS = 8
DOUBLING = 4
LOWEST_STEP, HIGHEST_STEP = -30 * DOUBLING, 20 * DOUBLING  # a billionth of the typical h, and a million times it
NEARLY_ALL = 0.98  # as a power, and as the share of the draws that must not fail
FAILS = -1.0  # in place of the power, where the design refuses an h or often fails at it
LOW_POWER = 0.25  # where the climb starts
NOISY_LEVEL = 0.12  # a power that DRAWS cannot tell from the level
# Power has levelled off if it is above the first and two doublings add less than the second.
PLATEAU, LEAST_GAIN = 0.3, 0.03
NEAR_THE_BEST = 0.02

Power = Callable[[int], float]


def strengths(null: Design, recipe: Recipe, tests: Sequence[str]) -> list[float]:
    """0 and up to POINTS more, by the size-corrected power of C(α), or else of the first of these tests."""
    test = "calpha" if "calpha" in tests else tests[0]
    typical_h = describe(null).typical_h

    def h_at(step: float) -> float:
        return float(f"{typical_h * 2 ** (step / DOUBLING):.2g}")

    def evidence(h: float, count: int) -> Array:
        design = varied(null, h=h)
        design.check(fixed_stream(recipe.seed, design))
        draw = sampler(design, recipe.seed)
        # One stream for every h keeps the curve smooth.
        streams = Streams(recipe.seed, (identity(null), "strengths", bool(h)), by_batch=False)
        with np.errstate(all="ignore"):
            batches = ((draw(streams.of(), size), size) for size in batch_sizes(count, design.numbers))
            return np.concatenate([recipe.statistic(sample, size, test, streams).evidence for sample, size in batches])

    critical = float(np.nanquantile(evidence(0.0, NULL_DRAWS), 1 - LEVEL))

    @cache
    def power(step: int) -> float:
        try:
            values = evidence(h_at(step), DRAWS)
        except ValueError:
            return FAILS
        return float(np.mean(beyond(values, critical))) if np.isfinite(values).mean() > NEARLY_ALL else FAILS

    first, last = _range_of_steps(power)
    return [0.0, *sorted({h_at(step) for step in np.linspace(first, last, POINTS)})]


def _range_of_steps(power: Power) -> tuple[int, int]:
    """From a little below a quarter of the rise in power, to where the rise ends. It spans two doublings at least."""
    start = 0
    while start > LOWEST_STEP and not 0 <= power(start) < LOW_POWER:
        start -= DOUBLING
    if power(start) == FAILS:
        raise CalphaError("the pilot found no h at which this design works; give the values as study.grid.h=[...]")
    climbed = _climb(power, start)
    best = max(power(step) for step in [*climbed, *_just_below(climbed[-1])])

    enough = next((step for step in climbed if power(step) >= min(best - NEAR_THE_BEST, NEARLY_ALL)), climbed[-1])
    last = next((step for step in _just_below(enough) if power(step) >= min(best, NEARLY_ALL)), enough)

    weak = LEVEL + (best - LEVEL) / 4
    while start > LOWEST_STEP and power(start) > max(weak, NOISY_LEVEL):
        start -= DOUBLING
    last_weak = max((step for step in climbed if power(step) < weak), default=start)
    return min(last_weak - DOUBLING // 2, last - 2 * DOUBLING), last


def _climb(power: Power, start: int) -> list[int]:
    """Double h until nearly all draws reject. Power can level off before, when a few units carry the test."""
    steps = [start]
    while steps[-1] < HIGHEST_STEP and 0 <= power(steps[-1]) < NEARLY_ALL:
        if len(steps) > 3 and power(steps[-3]) > max(power(steps[-1]) - LEAST_GAIN, PLATEAU):
            break
        steps.append(steps[-1] + DOUBLING)
    return steps


def _just_below(step: int) -> range:
    """The steps between this one and the doubling before it."""
    return range(step - DOUBLING + 1, step)
