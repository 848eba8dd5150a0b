"""Fast draws from a fixed Poisson mixture for each observation, by inverting its distribution function."""

import numpy as np
from scipy.special import gammaln

from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array, ceil_divide

SLOTS = 2048  # a power of two, so that random bits pick one
MOST_OBSERVATIONS = 2000  # beyond it the table outgrows the processor's cache
LARGEST_MEAN = 20_000  # so that every count fits into 16 bits
SPLIT = -1  # in the table, for a slot that holds the boundary between two counts


def _support(means: Array) -> tuple[Array, Array]:
    """The least count and the number of counts for each column of ``means``. Beyond them lies under 1e-17."""
    low, high = means.min(axis=0), means.max(axis=0)
    first = np.maximum(np.floor(low - 9 * np.sqrt(low)), 0)
    end = np.ceil(high + 9 * np.sqrt(high) + 25)  # a small mean has a tail longer than nine standard deviations
    return first, (end - first).astype(int)


class CountTable:
    """Observation i is Poisson(means[j, i]) with chance ``chances[j]``.

    (0, 1) is cut into SLOTS equal slices. Most lie within one count, so most draws take 16 random bits and one
    look-up, which is many times faster than ``Generator.poisson``. The others search the distribution function.
    """

    def __init__(self, means: Array, chances: Array) -> None:
        first, widths = _support(means)
        rows = Groups(widths)
        self.counts = rows.spread(first) + rows.position
        means = rows.spread(np.maximum(means, TINY))
        mass = chances @ np.exp(self.counts * np.log(means) - means - gammaln(self.counts + 1))
        running = np.cumsum(mass)
        cdf = running - rows.spread(np.r_[0, running][rows.starts])
        # The observations' distribution functions lie end to end, each scaled to SLOTS.
        self.offsets = SLOTS * np.arange(len(widths))
        self.bounds = rows.spread(self.offsets) + SLOTS * (cdf / rows.spread(cdf[rows.starts + widths - 1]))
        slices = np.diff(np.ceil(self.bounds).astype(int), prepend=0)
        self.table = np.repeat(self.counts.astype(np.int16), slices)
        self.first_bound = np.repeat(np.arange(len(self.bounds), dtype=np.int32), slices)  # after each slot's start
        self.table[self.bounds[self.bounds % 1 > 0].astype(int)] = SPLIT

    @staticmethod
    def suits(means: Array) -> bool:
        """Whether the table would be small enough to be fast."""
        return bool(means.shape[1] <= MOST_OBSERVATIONS and means.max() < LARGEST_MEAN)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        n = len(self.offsets)
        words = rng.bit_generator.random_raw(ceil_divide(size * n, 4))  # of 64 bits, which serve four draws
        bits = words.view(np.uint16)[: size * n]
        # One observation's draws lie together, which keeps the look-ups and the search in the cache.
        slot = ((bits & (SLOTS - 1)).reshape(n, size) + self.offsets[:, None]).ravel()
        y = self.table.take(slot, mode="clip")  # no slot is out of range, and this mode is the fastest
        split = np.flatnonzero(y == SPLIT)
        y[split] = self._counts_within(slot[split], rng)
        return np.asarray(y.reshape(n, size).T, dtype=float, order="C")

    def _counts_within(self, slots: Array, rng: np.random.Generator) -> Array:
        """Most of these slots hold one boundary. Only those in the tails, which hold more, need a search."""
        points = slots + rng.random(len(slots))
        places = self.first_bound.take(slots)
        places += self.bounds.take(places) < points
        beyond = np.flatnonzero(self.bounds.take(places) < points)
        places[beyond] = np.searchsorted(self.bounds, points[beyond])
        return np.asarray(self.counts.take(places))
