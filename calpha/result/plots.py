"""A result's figure. This module, and with it matplotlib, is imported only when a plot is asked for."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from calpha.display.figure import ShownFigure
from calpha.errors import CalphaError, in_words
from calpha.files import replacing
from calpha.numerics.linalg import ceil_divide
from calpha.result.pictures import MOST_NAMED, Intervals, Picture

PICTURE_WIDTH, PICTURE_HEIGHT, NAME_HEIGHT = 3.6, 3.2, 0.125  # inches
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
            picture.draw(drawing.add_subplot(rows, columns, position))
    return drawing


def with_ending(path: Path) -> Path:
    """The file that a plot of this name goes to. Without an ending it gets matplotlib's usual one."""
    if path.suffix.strip("."):
        return path
    return path.parent / f"{path.name.rstrip('.')}.{matplotlib.rcParams['savefig.format']}"


def save(drawing: Figure, path: Path) -> None:
    """A failure leaves an earlier file as it was."""
    try:
        with warnings.catch_warnings(), replacing(with_ending(path)) as written:
            warnings.filterwarnings("ignore", "Glyph .* missing")
            drawing.savefig(written, dpi=200)
    except Exception as error:  # each format has errors of its own, as .pgf has without TeX
        raise CalphaError(f"cannot write the plot to {path}: {in_words(error)}") from None
