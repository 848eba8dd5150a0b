"""A result's figure. This module, and with it matplotlib, is imported only when a plot is asked for."""

import warnings
from collections.abc import Sequence
from functools import singledispatch
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from calpha.core.distributions import Mixture, Normal
from calpha.display.figure import ShownFigure
from calpha.errors import CalphaError, one_line
from calpha.numerics.linalg import Array, ceil_divide
from calpha.result.pictures import Z_95, Intervals, Picture, Reference, Rootogram, Squares, Survival

DATA, NULL, FAINT = "#0072B2", "#D55E00", "#B8B8B8"
MOST_POINTS, MOST_UNITS, MOST_NAMED = 2000, 150, 50
PICTURE_WIDTH, PICTURE_HEIGHT, NAME_HEIGHT = 3.6, 3.2, 0.125  # inches
USUAL_BARS, MOST_BARS = 40, 45  # of a rootogram: up to the 99th percentile, and in all
LAST_STEPS = 200  # of a cumulative hazard, which are far apart and so are all drawn
FAR = 3  # ranges of the resamples; an observed value beyond that would squash them, and gets an arrow
STATISTICS = {"calpha": "C(α) statistic", "second_moment": "second moment statistic"}
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.usetex": False,
}


def figure(title: str, pictures: Sequence[Picture]) -> Figure:
    columns = 2 if len(pictures) == 4 else min(len(pictures), 3)
    rows = ceil_divide(len(pictures), columns)
    height = PICTURE_HEIGHT
    units = max((len(picture.units) for picture in pictures if isinstance(picture, Intervals)), default=0)
    if units <= MOST_NAMED:  # each gets a line for its name
        height = max(height, 0.9 + NAME_HEIGHT * units)
    with matplotlib.rc_context(STYLE):
        drawing = ShownFigure(figsize=(max(PICTURE_WIDTH * columns, 5), height * rows + 0.4), layout="constrained")
        drawing.suptitle(fill(title, width=42 * columns + 12), fontsize=10)
        for position, picture in enumerate(pictures, start=1):
            _draw(picture, drawing.add_subplot(rows, columns, position))
    return drawing


def save(drawing: Figure, path: Path) -> None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            drawing.savefig(path, dpi=200)
    except (OSError, ValueError) as error:
        raise CalphaError(f"cannot write the plot to {path}: {one_line(error)}") from None


def _short(text: object, most: int) -> str:
    return str(text) if len(str(text)) <= most else str(text)[: most - 1] + "…"


def _thinned(n: int, most: int) -> Any:
    """Evenly spaced positions among n."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(int))


@singledispatch
def _draw(picture: Picture, axes: Axes) -> None:
    raise NotImplementedError(type(picture))


@_draw.register
def _intervals(picture: Intervals, axes: Axes) -> None:
    known = np.flatnonzero(np.isfinite(picture.estimates + picture.errors))
    order = known[np.argsort(picture.estimates[known])][_thinned(len(known), MOST_UNITS)]
    estimate = picture.estimates[order]
    reach = Z_95 * picture.errors[order]
    place = np.arange(len(order))
    axes.hlines(place, estimate - reach, estimate + reach, color=DATA, lw=0.8, alpha=0.7)
    axes.plot(estimate, place, "o", color=DATA, ms=3 if len(order) <= MOST_NAMED else 1.5)
    axes.axvline(picture.centre, color=NULL, lw=1.2, ls="--")
    column = _short(picture.units.name or "unit", 25)
    if len(order) <= MOST_NAMED:
        axes.set_yticks(place, [_short(name, 18) for name in picture.units[order]], fontsize=7, parse_math=False)
        axes.set_ylim(-0.7, len(order) - 0.3)
        axes.set_ylabel(column)
    else:
        axes.set_yticks([])
        axes.set_ylabel(f"{column}: {len(order):,} of {len(known):,} units, in order")
    if len(order) > 4:  # one unit that hardly knows its value must not squash the rest
        low, high = np.quantile(estimate - reach, 0.1), np.quantile(estimate + reach, 0.9)
        left, right = axes.get_xlim()
        axes.set_xlim(max(left, 2 * low - high), min(right, 2 * high - low))
    axes.set_xlabel(_short(picture.label, 45))
    axes.set_title("95% intervals; dashed: pooled", loc="left")


@_draw.register
def _squares(picture: Squares, axes: Axes) -> None:
    order = np.argsort(picture.x, kind="stable")
    x, squares, expected = picture.x[order], picture.squares[order], picture.expected[order]
    weight = np.ones(len(x)) if picture.counts is None else picture.counts[order]
    bin_count = np.clip(weight.sum() // 10, 3, 12)  # of equal weight, and of ten observations or more if possible
    bins = (np.cumsum(weight) - weight) * bin_count // weight.sum()
    bins = np.unique(bins[np.searchsorted(x, x)], return_inverse=True)[1]  # equal x share a bin
    centre, mean, null = (np.bincount(bins, weight * v) / np.bincount(bins, weight) for v in (x, squares, expected))
    shown = _thinned(len(x), MOST_POINTS)
    axes.plot(x[shown], squares[shown], ".", color=FAINT, ms=3, label="rows", rasterized=True)
    axes.plot(centre, null, "--", color=NULL, marker="_", label="under the null")
    axes.plot(centre, mean, "o-", color=DATA, ms=4, lw=1, label="mean in bins")
    axes.set_yscale("function", functions=(lambda v: np.sqrt(np.maximum(v, 0)), np.square))
    top = 1.1 * max(squares[shown].max(), mean.max(), null.max())
    axes.set_yticks(sorted({float(f"{top * share:.1g}") for share in (0, 0.03, 0.12, 0.3, 0.7)}))
    axes.set(ylim=(0, top), xlabel=_short(picture.x_label, 45), ylabel=f"{picture.y_label} (root scale)")
    axes.legend(loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=3, columnspacing=0.8, handletextpad=0.3)


@_draw.register
def _rootogram(picture: Rootogram, axes: Axes) -> None:
    weight = np.ones(len(picture.y)) if picture.counts is None else picture.counts
    width = int(np.quantile(picture.y, 0.99) // USUAL_BARS) + 1
    bins = int(min(picture.y.max() // width, MOST_BARS)) + 1
    observed = np.bincount(np.minimum(picture.y // width, bins).astype(int), weight, bins + 1)[:bins]
    some = np.argsort(picture.mean)[_thinned(len(weight), 10 * MOST_POINTS)]
    last_counts = width * np.arange(1, bins + 1)[:, None] - 1
    below = special.pdtr(last_counts, picture.mean[some]) @ weight[some]
    expected = np.sqrt(np.maximum(np.diff(below, prepend=0), 0) * weight.sum() / weight[some].sum())
    place = width * np.arange(bins) + (width - 1) / 2
    axes.bar(place, np.sqrt(observed), 0.85 * width, expected - np.sqrt(observed), color=FAINT, label="observed")
    axes.plot(place, expected, "o--", color=NULL, ms=3, lw=1, label="Poisson fit")
    axes.axhline(0, color="0.2", lw=0.8)
    axes.set(xlabel=_short(picture.label, 45), ylabel="√frequency")
    axes.set_title("Hanging rootogram", loc="left")
    axes.legend()


@_draw.register
def _survival(picture: Survival, axes: Axes) -> None:
    order = np.lexsort((1 - picture.event, picture.hazard))
    seen = np.cumsum(picture.event[order] / np.arange(len(order), 0, -1))
    shown = np.union1d(_thinned(len(order), MOST_POINTS), np.arange(len(order))[-LAST_STEPS:])
    axes.step(picture.hazard[order][shown], seen[shown], where="post", color=DATA, label="Nelson-Aalen estimate")
    axes.axline((0, 0), slope=1, color=NULL, ls="--", label="without frailty")
    axes.set(xlabel="Cox-Snell residual", ylabel="cumulative hazard")
    axes.set_title("Frailty bends the curve down", loc="left")
    axes.legend()


@_draw.register
def _reference(picture: Reference, axes: Axes) -> None:
    if picture.null is not None:
        title = _resamples(picture.null[np.isfinite(picture.null)], axes)
    else:
        law = Normal() if picture.weights is None else Mixture(picture.weights)
        x = np.linspace(-3 if picture.weights is None else 1e-6, law.isf(1e-3), 200)
        axes.plot(x, law.sf(x), color=NULL, ls="--", label="asymptotic law")
        axes.set_ylabel("chance of a larger value")
        title = "The statistic under the null"
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])  # room for the legend
    left, right = axes.get_xlim()
    observed = f"observed, {picture.observed:,.0f}" if picture.observed >= 1000 else f"observed, {picture.observed:.3g}"
    if picture.observed > left + FAR * (right - left):
        axes.plot([1], [0.1], ">", color=DATA, transform=axes.transAxes, clip_on=False, label=f"{observed} (off scale)")
    else:
        axes.axvline(picture.observed, ymax=0.8, color=DATA, lw=1.5, label=observed)
    axes.set_xlabel(STATISTICS.get(picture.name, picture.name))
    axes.set_title(title, loc="left")
    axes.legend(loc="upper right")


def _resamples(null: Array, axes: Axes) -> str:
    """Draw their histogram, and give its title. On a cone many are exactly zero, and would dwarf the rest."""
    is_zero = np.abs(null) < 1e-9
    axes.set_ylabel("resamples")
    if is_zero.mean() < 0.05 or is_zero.all():
        axes.hist(null, bins=40, color=FAINT, label=f"{len(null):,} resamples")
        return "The statistic under the null"
    axes.hist(null[~is_zero], bins=30, color=FAINT, label=f"{np.sum(~is_zero):,} resamples above zero")
    return f"Under the null, where {is_zero.mean():.0%} are exactly zero"
