"""The hanging rootogram: how often each count occurs, beside how often the Poisson fit expects it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from calpha.numerics.linalg import Array
from calpha.result.pictures import FAINT, NULL, shortened, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_BARS, MOST_BARS = 40, 45  # up to the 99th percentile, and in all
MOST_MEANS = 20_000  # that the expected frequencies are summed over


class Rootogram(NamedTuple):
    """Each row stands for ``counts`` observations."""

    label: str
    y: Array
    mean: Array
    counts: Array | None = None

    def draw(self, axes: "Axes") -> None:
        weight = np.ones(len(self.y)) if self.counts is None else self.counts
        width = int(np.quantile(self.y, 0.99) // USUAL_BARS) + 1  # counts to a bar
        bars = int(min(self.y.max() // width, MOST_BARS)) + 1
        observed = np.bincount(np.minimum(self.y // width, bars).astype(int), weight, bars + 1)[:bars]

        some = np.argsort(self.mean)[thinned(len(weight), MOST_MEANS)]
        last_counts = width * np.arange(1, bars + 1)[:, None] - 1
        cumulative = special.pdtr(last_counts, self.mean[some]) @ weight[some]
        expected = np.maximum(np.diff(cumulative, prepend=0), 0) * weight.sum() / weight[some].sum()

        place = width * np.arange(bars) + (width - 1) / 2
        top, height = np.sqrt(expected), np.sqrt(observed)
        axes.bar(place, height, width=0.85 * width, bottom=top - height, color=FAINT, label="observed")
        axes.plot(place, top, "o--", color=NULL, ms=3, lw=1, label="Poisson fit")
        axes.axhline(0, color="0.2", lw=0.8)
        axes.set(xlabel=shortened(self.label), ylabel="√frequency")
        axes.set_title("Hanging rootogram", loc="left")
        axes.legend()
