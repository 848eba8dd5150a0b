"""The pictures that several models share. Each holds plain arrays, and draws itself on the axes that it is given."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from calpha.core.distributions import Z_95, Mixture, Normal
from calpha.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DATA, NULL, FAINT = "#0072B2", "#D55E00", "#B8B8B8"  # colours
MOST_POINTS, MOST_UNITS, MOST_NAMED = 2000, 150, 50
LONGEST_LABEL = 45  # characters under an axis
FAR = 3  # ranges of the resamples; an observed value beyond that would squash them, and gets an arrow
ZERO = 1e-9  # a statistic below this is at the apex of its cone


class Picture(Protocol):
    def draw(self, axes: "Axes") -> None: ...


def shortened(text: object, most: int = LONGEST_LABEL) -> str:
    return str(text) if len(str(text)) <= most else str(text)[: most - 1] + "…"


def thinned(n: int, most: int) -> Array:
    """Evenly spaced positions among n."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(int))


class Intervals(NamedTuple):
    """Units' own estimates, around the ``centre`` that the null gives them all."""

    label: str
    units: pd.Index
    estimates: Array
    errors: Array
    centre: float

    def draw(self, axes: "Axes") -> None:
        known = np.flatnonzero(np.isfinite(self.estimates) & np.isfinite(self.errors))
        order = known[np.argsort(self.estimates[known])][thinned(len(known), MOST_UNITS)]
        estimate = self.estimates[order]
        reach = Z_95 * self.errors[order]
        place = np.arange(len(order))
        are_named = len(order) <= MOST_NAMED
        axes.hlines(place, estimate - reach, estimate + reach, color=DATA, lw=0.8, alpha=0.7)
        axes.plot(estimate, place, "o", color=DATA, ms=3 if are_named else 1.5)
        axes.axvline(self.centre, color=NULL, lw=1.2, ls="--")
        column = shortened(self.units.name or "unit", 25)
        if are_named:
            axes.set_yticks(place, [shortened(name, 18) for name in self.units[order]], fontsize=7, parse_math=False)
            axes.set_ylim(-0.7, len(order) - 0.3)
            axes.set_ylabel(column)
        else:
            axes.set_yticks([])
            axes.set_ylabel(f"{column}: {len(order):,} of {len(known):,} units, in order")
        if len(order) > 4:  # one unit that hardly knows its value must not squash the rest
            low, high = np.quantile(estimate - reach, 0.1), np.quantile(estimate + reach, 0.9)
            left, right = axes.get_xlim()
            axes.set_xlim(max(left, 2 * low - high), min(right, 2 * high - low))
        axes.set_xlabel(shortened(self.label))
        axes.set_title("95% intervals; dashed: pooled", loc="left")


class Squares(NamedTuple):
    """Squared residuals against x, with their mean under the null. Each row stands for ``counts`` observations."""

    x_label: str
    y_label: str
    x: Array
    squares: Array
    expected: Array
    counts: Array | None = None

    def draw(self, axes: "Axes") -> None:
        order = np.argsort(self.x, kind="stable")
        x, squares, expected = self.x[order], self.squares[order], self.expected[order]
        weight = np.ones(len(x)) if self.counts is None else self.counts[order]
        bin_count = np.clip(weight.sum() // 10, 3, 12)  # of equal weight, and of ten observations or more if possible
        bins = (np.cumsum(weight) - weight) * bin_count // weight.sum()
        bins = np.unique(bins[np.searchsorted(x, x)], return_inverse=True)[1]  # equal x share a bin

        def in_bins(values: Array) -> Array:
            return np.asarray(np.bincount(bins, weight * values) / np.bincount(bins, weight))

        centre, mean, null = in_bins(x), in_bins(squares), in_bins(expected)
        shown = thinned(len(x), MOST_POINTS)
        axes.plot(x[shown], squares[shown], ".", color=FAINT, ms=3, label="rows", rasterized=True)
        axes.plot(centre, null, "--", color=NULL, marker="_", label="under the null")
        axes.plot(centre, mean, "o-", color=DATA, ms=4, lw=1, label="mean in bins")
        axes.set_yscale("function", functions=(lambda v: np.sqrt(np.maximum(v, 0)), np.square))
        top = 1.1 * max(squares[shown].max(), mean.max(), null.max())
        axes.set_yticks(sorted({float(f"{top * share:.1g}") for share in (0, 0.03, 0.12, 0.3, 0.7)}))
        axes.set(ylim=(0, top), xlabel=shortened(self.x_label), ylabel=f"{self.y_label} (root scale)")
        axes.legend(loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=3, columnspacing=0.8, handletextpad=0.3)


class Reference(NamedTuple):
    """The observed statistic against its resampled ``null``; failing that the χ̄² law of ``weights``, or N(0, 1).

    Of a ``two_sided`` one, ``observed`` and ``null`` are absolute values.
    """

    name: str
    observed: float
    null: Array | None
    weights: tuple[float, ...] | None
    two_sided: bool = False

    def draw(self, axes: "Axes") -> None:
        axes.set_title("The statistic under the null", loc="left")
        if self.null is None:
            self._draw_law(axes)
        else:
            self._draw_resamples(self.null[np.isfinite(self.null)], axes)
        axes.set_ylim(0, 1.25 * axes.get_ylim()[1])  # room for the legend
        left, right = axes.get_xlim()
        label = f"observed, {self.observed:,.0f}" if self.observed >= 1000 else f"observed, {self.observed:.3g}"
        if self.observed > left + FAR * (right - left):
            axes.plot(
                [1], [0.1], ">", color=DATA, transform=axes.transAxes, clip_on=False, label=f"{label} (off scale)"
            )
        else:
            axes.axvline(self.observed, ymax=0.8, color=DATA, lw=1.5, label=label)
        test = "C(α)" if self.name == "calpha" else self.name.replace("_", " ")
        axes.set_xlabel(f"{test} statistic" + (", without its sign" if self.two_sided else ""))
        axes.legend(loc="upper right")

    def _draw_law(self, axes: "Axes") -> None:
        law: Normal | Mixture
        if self.weights is None:
            law, start = Normal(self.two_sided), 0.0 if self.two_sided else -3.0
        else:
            law, start = Mixture(self.weights), 1e-6  # just past its mass at zero
        x = np.linspace(start, law.isf(0.001), 200)
        axes.plot(x, law.sf(x), color=NULL, ls="--", label="asymptotic law")
        axes.set_ylabel("chance of a larger value")

    @staticmethod
    def _draw_resamples(null: Array, axes: "Axes") -> None:
        """On a cone many are exactly zero, and would dwarf the rest."""
        is_zero = np.abs(null) < ZERO
        axes.set_ylabel("resamples")
        if is_zero.mean() < 0.05 or is_zero.all():
            axes.hist(null, bins=40, color=FAINT, label=f"{len(null):,} resamples")
        else:
            axes.hist(null[~is_zero], bins=30, color=FAINT, label=f"{np.sum(~is_zero):,} resamples above zero")
            axes.set_title(f"Under the null, where {is_zero.mean():.0%} are exactly zero", loc="left")
