"""How surprising it is that a number equals a sum of others.

The surprise of a match is −log₁₀ of a rough chance that honest data would show it: the digits that agree, counted
over the range in which the sum could have fallen. Surprises add up over columns and groups.
"""

from functools import cached_property

import numpy as np

from calpha.numerics.linalg import Array

DOUBTFUL, PLAIN, BEYOND_DOUBT = 3.5, 6.0, 12.0
SAMPLE = 200  # values, enough to see how a column is written
SINGLE_PRECISION = 1.2e-7  # Stata stores no more
MOST_DECIMALS = 7  # that are looked for
# A published total is rounded apart from its terms. It may be off by this share at most, in decimals and in counts.
MOST_OFF, MOST_OFF_WHOLE = 0.05, 0.002


class Column:
    """One column's numbers, with zero for a missing one."""

    def __init__(self, values: Array) -> None:
        self.values = values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0, neginf=0)
        self.head = self.values[:SAMPLE]
        self.signed = bool(self.values.min() < 0)

    @cached_property
    def typical(self) -> float:
        return float(np.median(np.abs(self.head)))

    @cached_property
    def last_place(self) -> float:
        """The last decimal place written, or 0 beyond seven."""
        scaled = self.head * 10.0 ** np.arange(MOST_DECIMALS + 1)[:, None]
        allowed = SINGLE_PRECISION * np.minimum(np.abs(scaled), 1e4)  # capped, or any large number would look whole
        whole = (np.abs(scaled - np.rint(scaled)) <= allowed).all(axis=1)
        return float(10.0 ** -whole.argmax()) if whole.any() else 0.0

    @cached_property
    def grain(self) -> float:
        """The step between values, which for a scale or a design variable is coarser than the last decimal."""
        levels = np.unique(self.head)
        if 1 < len(levels) < len(self.head) / 3:
            return max(self.last_place, float(np.diff(levels).min()))
        return self.last_place

    def rounding(self, totals: Array, terms: Array) -> Array:
        """How far each of these totals may be from the sum of so many terms."""
        size = np.abs(totals)
        share = MOST_OFF if self.last_place < 1 else MOST_OFF_WHOLE
        written = np.minimum(self.last_place * (1 + np.sqrt(np.abs(terms))), share * size)
        return np.asarray(written + 2 * SINGLE_PRECISION * size)

    def surprise(self, totals: Array, sums: Array, terms: Array) -> Array:
        """That ``totals`` equal ``sums`` of so many nonzero ``terms``; 0 where they do not."""
        gap, size = np.abs(totals - sums), np.abs(totals)
        smallest = max(1e-9 * self.typical, 1.5 * self.last_place)  # centred data sum to zero, and 1 + 0 is 1
        hits = np.flatnonzero((gap <= self.rounding(totals, terms)) & (terms >= 2) & (size > smallest))
        gap, size, terms = gap[hits], size[hits], terms[hits]
        if self.signed:  # the sum wanders as a random walk does
            reach = np.maximum(size, 4 * self.typical * np.sqrt(terms))
        else:
            reach = size * (terms - 1) ** 2  # one positive value is seldom as large as many together
        surprises = np.zeros(len(totals))
        surprises[hits] = np.maximum(np.log10(reach / (2 * gap + self.grain + SINGLE_PRECISION * size)), 0)
        return surprises


def of_distinct(surprises: Array, totals: Array) -> float:
    """The sum of the surprises, without those that repeat a total: a design repeats itself, and data do not."""
    return float(surprises[np.unique(totals, return_index=True)[1]].sum())
