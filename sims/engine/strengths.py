"""A short pilot that picks values of h over which power climbs from the level to about 1."""

from functools import cache

import numpy as np

from calpha.core.sample import batch_sizes
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from sims.designs import Design
from sims.engine.blocks import Recipe, sampler
from sims.engine.streams import fixed_stream, identity, stream

NULL_DRAWS, DRAWS, POINTS = 400, 150, 8
NEARLY_ALL = 0.98


def strengths(null: Design, recipe: Recipe) -> list[float]:
    """0 and up to POINTS more, by the size-corrected power at 5% of C(α), or else of the first test."""
    test = "calpha" if "calpha" in recipe.tests else recipe.tests[0]

    def evidence(h: float, count: int) -> Array:
        design = null._varied(h=h)
        design.check(fixed_stream(recipe.seed, design))
        draw, rng = sampler(design, recipe.seed), stream(recipe.seed, identity(null), "strengths", bool(h))
        with np.errstate(all="ignore"):
            return np.concatenate(
                [recipe.statistic(draw(rng, size), test).evidence for size in batch_sizes(count, design.numbers)]
            )

    critical = np.nanquantile(evidence(0.0, NULL_DRAWS), 0.95)

    @cache
    def power(step: int) -> float:
        """At the step's h, or −1 where the design refuses it or often fails."""
        try:
            found = evidence(at(step), DRAWS)
        except ValueError:
            return -1
        return float(np.mean(found > critical)) if np.isfinite(found).mean() > 0.98 else -1

    def at(step: float) -> float:
        return float(f"{null._typical_h * 2 ** (step / 4):.2g}")

    low = 0
    while low > -120 and not 0 <= power(low) < 0.25:
        low -= 4
    steps = [low]
    # Power can level off below 1, when a few units carry the test or the design allows no more.
    while steps[-1] < 80 and 0 <= power(steps[-1]) < NEARLY_ALL:
        if len(steps) > 3 and max(power(steps[-1]) - 0.03, 0.3) < power(steps[-3]):
            break
        steps.append(steps[-1] + 4)
    if power(low) < 0:
        raise CalphaError("the pilot found no h at which this design works; give the values as study.grid.h=[...]")
    best = max(power(step) for step in [*steps, *range(steps[-1] - 3, steps[-1])])
    enough = next(
        step for step in [*steps, steps[-1]] if power(step) >= min(best - 0.02, NEARLY_ALL) or step == steps[-1]
    )
    top = next((step for step in range(enough - 3, enough) if power(step) >= min(best, NEARLY_ALL)), enough)
    weak = 0.05 + (best - 0.05) / 4
    while low > -120 and power(low) > max(weak, 0.12):
        low -= 4
    first = min(max((step for step in steps if power(step) < weak), default=low) - 2, top - 8)
    return [0.0, *sorted({at(step) for step in np.linspace(first, top, POINTS)})]
